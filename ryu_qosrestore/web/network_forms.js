// Changing the network: a link's figures, the topology file, and a drain for later.

import { placePath } from "./api.js";
import { html } from "./dom.js";
import { names, some } from "./lists.js";
import { cautions } from "./paths.js";
import { drainAnswer, keyOf } from "./place_actions.js";
import { placeOf } from "./places.js";
import { inOurWords, listOf, sharedRisks, TIME_FIELD } from "./request_fields.js";
import { address, go, state } from "./state.js";
import { counted, rate, size, time, ZONE } from "./text.js";
import { TrialForm } from "./trial.js";
import { button, linkTo, note, notice, paragraph, stateBadge } from "./widgets.js";
import { action, isBusy, refusal, say, tryOut, write } from "./writes.js";

const LINK_FIELDS = [
  { name: "capacity", label: "Capacity", hint: "as in the file" },
  { name: "delay", label: "Delay", hint: "as in the file" },
  { name: "mtu", label: "MTU", hint: "as in the file" },
  { name: "risks", label: "Shared risks", hint: "names, with commas between them", ...listOf(sharedRisks) },
  {
    name: "risks_of_file",
    label: "Go back to the file’s shared risks",
    type: "checkbox",
    isImplied: true,
    when: (text) => Boolean(text("has_own_risks")),
  },
];
const DRAIN_FIELDS = [
  { name: "start", label: "Start", ...TIME_FIELD },
  { name: "end", label: "End", ...TIME_FIELD },
];

const forms = new Map(); // by key, so that edits outlast a look at something else

function formOf(key, fields) {
  if (!forms.has(key)) forms.set(key, new TrialForm(key, fields));
  return forms.get(key);
}

function close(form) {
  form.discard();
  forms.delete(form.key);
  go(address({ form: null }));
}

/** The answer goes to the place's own panel, which opens unless the user has gone elsewhere. */
function finish(form, place, from, draw) {
  forms.delete(form.key);
  say(keyOf(place), draw);
  if (location.hash === from) go(address({ form: null }));
}

const cancel = (form) => button("Cancel", () => close(form), { class: "quiet last", off: isBusy(form.key) });

function effects(key, { moved, broken }, isPreview, title) {
  const row = (each) =>
    html(
      "li",
      {},
      linkTo("connection", each.id),
      stateBadge({ ...each, degraded: true }),
      note(inOurWords(each.detail)),
    );
  return [
    notice(
      broken.length ? "warn" : "good",
      title,
      !moved.length && !broken.length && paragraph(`No connection ${isPreview ? "would be" : "was"} moved or harmed.`),
    ),
    broken.length > 0 &&
      notice(
        "down",
        `It ${isPreview ? "would harm" : "harmed"} ${counted(broken.length, "connection")}`,
        html("ul", { class: "live" }, some(`broken ${key}`, broken, 4, row)),
      ),
    moved.length > 0 &&
      notice(
        "plain",
        `It ${isPreview ? "would move" : "moved"} ${counted(moved.length, "connection")}`,
        names(`moved ${key}`, moved),
      ),
  ];
}

const textsOf = (link) => ({
  capacity: rate(link.capacity_bps),
  delay: time(link.delay_ms),
  mtu: size(link.mtu),
  risks: link.risks.join(", "),
  has_own_risks: link.changed.includes("risks") ? "yes" : "",
});

export function linkForm(link) {
  const place = { kind: "link", name: link.id };
  const [form, path, from] = [formOf(`set ${link.id}`, LINK_FIELDS), placePath(place), location.hash];
  form.rebase(textsOf(link));
  const body = () => {
    const changes = form.editor.changes();
    if (changes?.risks === null) changes.risks = [];
    return changes && form.editor.text("risks_of_file") ? { ...changes, risks: null } : changes;
  };
  const preview = () =>
    form.preview(
      body(),
      (changes) => tryOut("PATCH", path, {}, changes),
      ({ answer, problem }) =>
        problem
          ? refusal("This cannot be done", problem)
          : [effects(form.key, answer, true, "Nothing is changed yet"), cautions(answer)],
    );
  const commit = ({ body: changes }) =>
    write(form.key, {
      what: `Changing ${link.id}`,
      request: ["PATCH", path, changes],
      done: (answer) => finish(form, place, from, () => effects(form.key, answer, false, "Changed")),
    });
  return {
    kind: "Change link",
    title: link.id,
    key: form.key,
    isForm: true,
    marked: [link.id],
    body: [
      form.editor.draw(LINK_FIELDS, preview),
      note("A change wins over the topology file. Empty a figure to go back to what the file or the port says."),
    ],
    actions: [form.actions(preview, "Change", commit), cancel(form)],
  };
}

export function drainForm(chosen) {
  const place = { kind: chosen.kind, name: placeOf(chosen).id ?? chosen.name };
  const [form, from] = [formOf(`drain ${keyOf(place)}`, DRAIN_FIELDS), location.hash];
  const plan = () => {
    const window = form.editor.changes();
    if (window && !window.start && !window.end) form.editor.blame("start: give a start, an end or both");
    if (form.editor.fault) return say(form.key, form.showFault());
    write(form.key, {
      what: `Planning a drain of ${place.name}`,
      request: ["PUT", `drains/${placePath(place)}`, window],
      done: (answer) => finish(form, place, from, drainAnswer(place, answer)),
      refused: (problem) => form.explain(problem) ?? (() => refusal("Not planned", problem)),
    });
  };
  const button = action(form.key, "Plan the drain", plan, { class: "primary" });
  return {
    kind: "Plan a drain",
    title: place.name,
    key: form.key,
    isForm: true,
    marked: place.kind === "link" ? [place.name] : [],
    body: [
      form.editor.draw(DRAIN_FIELDS, button.onclick),
      note(
        `Times are in ${ZONE}. Without a start, it begins now. Running connections leave at the start, and return after the end.`,
      ),
    ],
    actions: [button, cancel(form)],
  };
}

export function reloadForm() {
  const form = formOf("reload", []);
  const draw = (answer, isPreview) => {
    const renamed = Object.entries(answer.renamed);
    return [
      effects(form.key, answer, isPreview, isPreview ? "Nothing is changed yet" : "The file was read again"),
      notice(
        "plain",
        `${counted(answer.changed.length, "link")} ${isPreview ? "would change" : "changed"}`,
        names("reloaded", answer.changed, (id) => linkTo("link", id)),
      ),
      renamed.length > 0 &&
        notice(
          "plain",
          counted(renamed.length, "new name"),
          some("renamed", renamed, 8, ([old, now]) => paragraph(`${old} → ${now}`)),
        ),
      cautions(answer),
    ];
  };
  const preview = () =>
    form.preview(
      {},
      () => tryOut("POST", "reload"),
      ({ answer, problem }) => (problem ? refusal("The file cannot be used", problem) : draw(answer, true)),
    );
  const commit = () =>
    write(form.key, {
      what: "Reloading the topology file",
      request: ["POST", "reload"],
      done: (answer) => {
        form.outcome = null;
        return () => draw(answer, false);
      },
    });
  return {
    kind: state.topology.name,
    title: "Reload the topology file",
    key: form.key,
    isForm: true,
    body: note(
      "The controller reads its file again. That can change links’ figures and names, and move the connections that no longer fit.",
    ),
    actions: [form.actions(preview, "Reload", commit), cancel(form)],
  };
}
