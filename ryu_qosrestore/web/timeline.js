// The event timeline. One cut can move thousands of connections, so similar events share a line.

import { byId, html, show } from "./dom.js";
import { onChange } from "./state.js";
import { clock, count, period, time } from "./text.js";
import { linkTo, sign, toneOf } from "./widgets.js";

const KEPT_LINES = 150;
const BURST_S = 2;
const BURST_LINES = 6; // how far back a similar event is looked for

const lines = []; // newest first: {likeness, event, names, lastTime, longestMs}

// The tone of each type of event, and what to say after its subject.
const WORDING = {
  admitted: () => ["good", "admitted"],
  rejected: (event) => ["warn", `rejected: ${event.reason.replaceAll("-", " ")}`],
  state: (event) => [toneOf(event), `now ${event.state}`],
  degraded: (event) => (event.degraded ? ["warn", "degraded"] : ["good", "no longer degraded"]),
  broken: (event) => [toneOf({ ...event, degraded: true }), `left ${event.state} by a change of the network`],
  failover: (event) => ["warn", "failed over", event.link && [" from ", linkTo("link", event.link)]],
  "failover-confirmed": (_, line) => ["good", `confirmed on the backup within ${time(line.longestMs)}`],
  rerouted: (event) => ["plain", `rerouted: ${event.cause}`],
  modified: () => ["plain", "changed"],
  preempted: (event) => ["warn", "pre-empted by ", linkTo("connection", event.by)],
  deleted: (event) => ["plain", event.cause === "ended" ? "ended" : "released"],
  link: (event) => (event.up ? ["good", "up"] : ["down", "down"]),
  switch: (event) => (event.connected ? ["good", "connected"] : ["down", "disconnected"]),
  drain: (event) => ["plain", period(event) ? `drained ${period(event)}` : event.drained ? "drained" : "back in use"],
  "link-changed": () => ["plain", "changed"],
  forgotten: () => ["plain", "forgotten"],
  reloaded: () => ["plain", "The topology file was read again"],
  audit: () => ["warn", "repaired by an audit"],
  role: (event) => (event.role === "active" ? ["good", "This controller is now the active"] : ["warn", "This controller is now a standby"]),
  gap: () => ["plain", "Some events were missed"],
};

function subject(event, size) {
  const [kind, name] = "id" in event ? ["connection", event.id]
    : "kind" in event ? [event.kind, event.name]
    : "link" in event ? ["link", event.link] : ["node", event.node];
  if (name === undefined) return null;
  if (size > 1) return `${count(size)} ${{ connection: "connections", link: "links", node: "switches" }[kind]} `;
  return [["rejected", "deleted", "forgotten"].includes(event.type) ? name : linkTo(kind, name), " "];
}

export function record(events) {
  for (const event of events.filter(({ type }) => type in WORDING)) {
    const { type, state, reason, cause, up, connected, kind, drained, degraded, role, by, start, end } = event;
    const likeness = JSON.stringify([type, state, reason, cause, up, connected, kind, drained, degraded, role, by, start, end, "id" in event && event.link]);
    const name = event.id ?? event.link ?? event.node ?? event.name;
    const recent = lines.slice(0, BURST_LINES).filter((line) => event.time - line.lastTime < BURST_S);
    // Folding an event into a line below a later one about the same thing would reverse their order.
    const found = recent.find((line) => line.likeness === likeness || line.names.has(name));
    const joins = found?.likeness === likeness && !found.names.has(name);
    const line = joins ? found : { likeness, event, names: new Set(), longestMs: 0 };
    if (!joins) lines.unshift(line);
    line.names.add(name);
    Object.assign(line, { lastTime: event.time, longestMs: Math.max(line.longestMs, event.duration_ms ?? 0) });
  }
  lines.splice(KEPT_LINES);
}

function draw() {
  const items = lines.map((line) => {
    const [tone, ...words] = WORDING[line.event.type](line.event, line);
    return html("li", {}, html("time", {}, clock(line.event.time)), sign(tone),
      html("span", {}, subject(line.event, line.names.size), words));
  });
  show(byId("timeline"), items.length ? items : html("li", { class: "empty" }, "Nothing has happened yet."));
}

export const startTimeline = () => onChange(draw);
