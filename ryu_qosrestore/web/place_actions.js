// What can be done to a link or a switch. Doing and undoing are two buttons, each in a place of its own.

import { placePath } from "./api.js";
import { read } from "./data.js";
import { html } from "./dom.js";
import { names } from "./lists.js";
import { placeOf } from "./places.js";
import { address, go, state } from "./state.js";
import { clock, counted, percent } from "./text.js";
import { button, note, notice, paragraph } from "./widgets.js";
import { action, forget, refusal, say, write } from "./writes.js";

const LOSS = 0.1;

export const keyOf = ({ kind, name }) => `${kind} ${name}`;

const reasons = new Map(); // by place: why its last drain could not move each connection
export const whyStuck = (place) => (id) => reasons.get(keyOf(place))?.get(id);

const hasOwnDrain = (place) => {
  const found = placeOf(place);
  return Boolean(found && (found.drained_by?.some(({ kind }) => kind === "link") ?? found.drained));
};
const hasAnyDrain = (place) => hasOwnDrain(place) || placeOf(place)?.planned_drains.length > 0;

/** What to draw once a drain is in force, or planned. Who is still there is shown in the panel. */
export function drainAnswer(place, { moved, stuck, start }) {
  reasons.set(keyOf(place), new Map(stuck.map(({ id, detail }) => [id, `At ${clock(Date.now() / 1000)}: ${detail}`])));
  return () =>
    hasAnyDrain(place) &&
    notice(
      stuck.length ? "warn" : "good",
      start ? "The drain is planned" : "Drained",
      paragraph(
        `It moved ${counted(moved.length, "connection")}${stuck.length ? `, and could not move ${stuck.length}` : ""}.`,
      ),
      moved.length > 0 && names(`moved off ${keyOf(place)}`, moved),
    );
}

export function drainActions(place, found) {
  const [key, path, planned] = [keyOf(place), `drains/${placePath(place)}`, found.planned_drains.length];
  const drain = () =>
    write(key, {
      what: `Draining ${place.name}`,
      request: ["PUT", path],
      done: (answer) => drainAnswer(place, answer),
    });
  const undrain = () =>
    write(key, {
      what: `Ending the drain of ${place.name}`,
      request: ["DELETE", path],
      done: () => () =>
        !hasAnyDrain(place) &&
        (placeOf(place)?.drained
          ? notice("warn", "Its own drain has ended", paragraph(whyDrained(placeOf(place))))
          : notice("good", "It is no longer drained")),
    });
  const ask = () =>
    say(
      key,
      () =>
        hasAnyDrain(place) &&
        notice(
          "warn",
          `This cancels ${counted(placeOf(place).planned_drains.length, "planned drain")}`,
          html(
            "div",
            { class: "actions" },
            button("Keep them", () => forget(key)),
            action(key, "Cancel all its drains", undrain, { class: "danger" }),
          ),
        ),
      { isPassing: true },
    );
  return [
    action(key, "Drain", drain, { off: hasOwnDrain(place) && "It is drained already." }),
    action(key, "End the drain", planned ? ask : undrain, {
      off: !hasAnyDrain(place) && (found.drained ? whyDrained(found) : "It is not drained."),
    }),
    action(key, "Plan…", () => go(address({ form: "drain" })), { "aria-label": "Plan a drain" }),
  ];
}

export function whyDrained({ drained_by: drains }) {
  const ends = drains.filter(({ kind }) => kind === "node").map(({ name }) => name);
  return ends.length
    ? `It is drained with the switch ${ends.join(" and ")}. End the drain there.`
    : "It counts as drained because the topology file does not list it.";
}

export function labActions(link) {
  if (!state.status.lab) return null;
  const faultNow = () => {
    const { data } = read("lab/links");
    return data && (data.links.find(({ id }) => id === link.id) ?? { cut: null, loss: 0, dead_ends: [] });
  };
  const [key, fault] = [keyOf({ kind: "link", name: link.id }), faultNow()];
  const isWhole = ({ cut, loss }) => !cut && !loss;
  const act = (text, path, body, title, holds, off) =>
    action(
      key,
      text,
      () =>
        write(key, {
          what: `${path === "cut" ? "Cutting" : "Mending"} ${link.id}`,
          request: ["POST", `lab/${path}`, { link: link.id, ...body }],
          done: () => () =>
            holds(faultNow() ?? {}) &&
            notice("plain", title, faultNow()?.dead_ends.length > 0 && paragraph(stopped(faultNow()))),
        }),
      { off: fault ? off : "The lab has not said how this link is." },
    );
  const cannotCut = fault && (fault.cut ? "It is cut already." : fault.dead_ends.length > 0 && stopped(fault));
  return html(
    "div",
    { class: "actions lab", role: "group", "aria-label": "In the lab" },
    act("Cut", "cut", {}, "Cut", ({ cut }) => cut, cannotCut),
    act("Cut silently", "cut", { silent: true }, "Cut, with its carrier left up", ({ cut }) => cut, cannotCut),
    act(
      `Lose ${percent(LOSS)}`,
      "cut",
      { loss: LOSS },
      `It loses ${percent(LOSS)} of labelled packets`,
      ({ loss }) => loss,
      cannotCut || (fault?.loss > 0 && "It loses packets already."),
    ),
    act(
      "Mend",
      "mend",
      {},
      "Mended",
      isWhole,
      fault && isWhole(fault) && (fault.dead_ends.length ? stopped(fault) : "It is not cut."),
    ),
  );
}

const stopped = ({ dead_ends: ends }) =>
  `It is down because the switch ${ends.join(" and ")} is stopped. Start that with “qosrestore lab switch start”.`;

/** For one that is gone. */
export function forgetAction(place) {
  const key = keyOf(place);
  const run = () =>
    write(key, {
      what: `Forgetting ${place.name}`,
      request: ["DELETE", placePath(place)],
      isDone: ({ reason }) => reason === "not-known",
      done: () => () => !placeOf(place) && notice("good", "Forgotten"),
      refused: (problem) => () =>
        refusal("Not forgotten", problem, problem.needed_by?.length > 0 && names(`needs ${key}`, problem.needed_by)),
    });
  const ask = () =>
    say(
      key,
      () =>
        placeOf(place) &&
        notice(
          "warn",
          `Forget ${place.name}?`,
          paragraph("Connections stop waiting to return to it. If it comes back, it is discovered anew."),
          html(
            "div",
            { class: "actions" },
            button("Keep it", () => forget(key)),
            action(key, "Forget for good", run, { class: "danger" }),
          ),
        ),
      { isPassing: true },
    );
  return html("div", { class: "split" }, note("Taken out for good?"), action(key, "Forget…", ask));
}
