// The connections that depend on a place: those that suffer now, and those that would if it failed.

import { read } from "./data.js";
import { html } from "./dom.js";
import { lengthOf, names, showMore } from "./lists.js";
import { inOurWords } from "./request_fields.js";
import { counted, sentence } from "./text.js";
import { awaited, linkTo, note, notice, paragraph, sign, stateBadge } from "./widgets.js";

const AT_FIRST = {
  down: "would go down",
  unharmed: "would be pre-empted",
  "switches-to-backup": "would switch to backup",
  "loses-backup": "would be left without backup",
};
const WORST_FIRST = ["down", "warn", "good"];
const LISTED = 4;
const MORE = 100;

/** The connections that pass these filters now, each with its state. `title` gets their number. */
export function liveList(filters, tone, title, { about, whyOf = () => "" } = {}) {
  const key = JSON.stringify(filters);
  const limit = lengthOf(key, LISTED);
  // The shorter list stays, and with it the focus, until the longer one has come.
  const longer = read("connections", { ...filters, limit });
  const entry = longer.data || limit === LISTED ? longer : read("connections", { ...filters, limit: limit - MORE });
  if (!entry.data) return entry.problem && awaited(entry);
  const { total, connections } = entry.data;
  const row = (each) => {
    const why = whyOf(each.id) || each.detail;
    return html(
      "li",
      { "data-key": each.id },
      linkTo("connection", each.id),
      stateBadge(each),
      why && note(inOurWords(why)),
    );
  };
  return (
    total > 0 &&
    html(
      "div",
      { "data-key": key, tabindex: -1 },
      notice(
        tone,
        title(total),
        about && note(about),
        html("ul", { class: "live" }, connections.map(row)),
        showMore(key, limit, total, MORE),
      ),
    )
  );
}

export const are = (total) => `${counted(total, "connection")} ${total === 1 ? "is" : "are"}`;

export function harmed({ kind, name }) {
  const filters = { [kind]: name, harmed: true, confirmed: true };
  const about =
    kind === "node"
      ? "They end here, or have or had a path through it."
      : "They have or had a path over it, or need one.";
  return [
    liveList({ ...filters, state: "down" }, "down", (total) => `${are(total)} down`, { about }),
    liveList({ ...filters, state: "unprotected" }, "warn", (total) => `${are(total)} degraded`, { about }),
    liveList({ ...filters, state: "protected" }, "warn", (total) => `${are(total)} protected, but degraded`),
    liveList({ ...filters, state: "scheduled" }, "warn", (total) => `${are(total)} scheduled, and at risk`),
  ];
}

/** A tone and a phrase. Only one that stays up, and gets back all that it asked for, is ticked. */
function fate({ outcome = "unharmed", after_repair: after }) {
  const first = AT_FIRST[outcome];
  if (!after) return [outcome === "down" ? "down" : "warn", first];
  if (after.state === "down") return ["down", `${first}, and ${outcome === "down" ? "stay" : "end up"} down`];
  if (outcome === "down") return ["warn", `${first}, and come back ${after.state}`];
  if (after.state === "protected") return [after.degraded ? "warn" : "good", `${first}, and then be protected`];
  return [after.degraded ? "warn" : "good", `${first}, and stay unprotected`];
}

export function whatIf({ kind, name }) {
  const first = read("what-if", { [kind]: name, repair: false }, { everyMs: Infinity });
  if (!first.data) return awaited(first);
  if (!first.data.connections.length) return note("No running connection has a path here now.");
  const full = read("what-if", { [kind]: name }, { everyMs: Infinity, isCostly: true });
  const isKnown = Boolean(full.data?.after_repair);
  const answer = isKnown ? full.data : first.data;
  const groups = [...Map.groupBy([...answer.connections, ...answer.displaced], (each) => fate(each).join()).values()];
  const rank = ([each]) => WORST_FIRST.indexOf(fate(each)[0]);
  return html(
    "div",
    { class: "what-if" },
    groups
      .sort((one, other) => rank(one) - rank(other))
      .map((group) => {
        const [tone, text] = fate(group[0]);
        return html(
          "div",
          { "data-key": text },
          paragraph(sign(tone), html("strong", {}, counted(group.length, "connection")), ` ${text}`),
          names(
            `${kind} ${name} ${text}`,
            group.map((each) => each.id),
          ),
        );
      }),
    isKnown
      ? full.isBehind && note("The network has changed since. Working it out again…")
      : note(full.data || full.problem ? "What a repair would then do is not known." : "Working out the repair…"),
    full.data?.warnings.map((warning) => note(`${sentence(warning)}.`)),
  );
}
