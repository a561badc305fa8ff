// A connection's changes of state, the newest first, and what they add up to.

import { connectionPath } from "./api.js";
import { read } from "./data.js";
import { html } from "./dom.js";
import { some } from "./lists.js";
import { inOurWords } from "./request_fields.js";
import { clock, counted, duration, moment, percent, sentence } from "./text.js";
import { awaited, facts, note, sign, toneOf } from "./widgets.js";

const AT_FIRST = 20;
export const DIRECTIONS = { forward: " (outward)", reverse: " (way back)" };

export const availability = (share) => (share === null ? "Not known" : percent(share, 4));

function item({ time, state, cause, degraded, direction }) {
  const isShort = degraded && state !== "down" && state !== "unknown";
  return html("li", {}, html("time", { title: moment(time) }, clock(time)), sign(toneOf({ state, degraded: isShort })),
    html("div", {}, sentence(state), isShort && ", degraded", DIRECTIONS[direction], cause && note(inOurWords(cause))));
}

export function history(id) {
  const entry = read(`${connectionPath(id)}/history`);
  if (entry.data === null) return note("None is kept.");
  if (!entry.data) return awaited(entry);
  const report = read("report", { id }).data;
  const totals = report?.connections[0];
  return [
    totals && facts([
      ["Availability", `${availability(totals.availability)} since ${clock(report.from)}`],
      ["Down", `${duration(totals.down_s)}, with ${counted(totals.failovers, "failover")}`],
      ["Unprotected", duration(totals.unprotected_s)],
      totals.unknown_s > 0 && ["Not watched", duration(totals.unknown_s)],
    ]),
    html("section", { "aria-label": "Changes of state", tabindex: -1 },
      html("ol", { class: "timeline" }, some(`history of ${id}`, entry.data.history.toReversed(), AT_FIRST, item))),
  ];
}
