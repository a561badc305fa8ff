// A connection's changes of state, the newest first, and what they add up to.

import { connectionPath } from "./api.js";
import { read } from "./data.js";
import { html } from "./dom.js";
import { lengthen, lengthOf } from "./lists.js";
import { inOurWords } from "./request_fields.js";
import { clock, counted, duration, moment, percent, sentence } from "./text.js";
import { awaited, button, facts, note, sign, toneOf } from "./widgets.js";

const PAGE = 100;
export const DIRECTIONS = { forward: " (outward)", reverse: " (way back)" };

export const availability = (share) => (share === null ? "Not known" : percent(share, 4));

function item({ time, state, cause, degraded, direction, failover, outage_ms: outageMs, silent_for_ms: silentMs }) {
  const isShort = degraded && state !== "down" && state !== "unknown";
  const timing = failover
    ? `A failover. ${typeof outageMs === "number" ? `Traffic stopped for at most ${duration(outageMs / 1000)}.` : ""}`
    : silentMs > 0 && `It may have begun up to ${duration(silentMs / 1000)} earlier.`;
  return html(
    "li",
    {},
    html("time", { title: moment(time) }, clock(time)),
    sign(toneOf({ state, degraded: isShort })),
    html(
      "div",
      {},
      sentence(state),
      isShort && ", degraded",
      DIRECTIONS[direction],
      cause && cause !== state && note(`${inOurWords(cause)}.`),
      timing && note(timing),
    ),
  );
}

/** As many pages as the user has asked for, the newest first. */
function entries(id, newest) {
  const [key, found] = [`history of ${id}`, newest.history.toReversed()];
  let { earlier } = newest;
  while (earlier && found.length < lengthOf(key, PAGE)) {
    const entry = read(
      `${connectionPath(id)}/history`,
      { limit: PAGE, before: earlier },
      { everyMs: Infinity, afterEvents: false },
    );
    if (!entry.data) return [html("ol", { class: "timeline" }, found.map(item)), awaited(entry)];
    found.push(...entry.data.history.toReversed());
    ({ earlier } = entry.data);
  }
  return [
    html("ol", { class: "timeline" }, found.map(item)),
    earlier && button("Show older", () => lengthen(key, found.length + PAGE), { class: "more" }),
  ];
}

export function history(id) {
  const entry = read(`${connectionPath(id)}/history`, { limit: PAGE });
  if (entry.data === null) return note("None is kept.");
  if (!entry.data) return awaited(entry);
  const report = read("report", { id }, { isCostly: true }).data;
  const totals = report?.connections[0];
  return [
    totals &&
      facts([
        ["Availability", availability(totals.availability)],
        ["Watched for", duration(totals.watched_s)],
        totals.unknown_s > 0 && ["Not watched", duration(totals.unknown_s)],
        ["Down", `${duration(totals.down_s)}, with ${counted(totals.failovers, "failover")}`],
        ["Unprotected", duration(totals.unprotected_s)],
      ]),
    html("section", { "aria-label": "Changes of state", tabindex: -1 }, entries(id, entry.data)),
  ];
}
