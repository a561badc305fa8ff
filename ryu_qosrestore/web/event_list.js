// The timeline in words. It claims no more than an event shows.

import { html } from "./dom.js";
import { DIRECTIONS } from "./history.js";
import { names, PAGE_SIZE, Pages } from "./lists.js";
import { searchFor } from "./places.js";
import { clock, count, duration, percent, period } from "./text.js";
import { lines, mayBePartial, subjectOf } from "./timeline.js";
import { button, linkTo, note, searchBox, sign, toneOf } from "./widgets.js";

const PLURALS = { connection: "connections", link: "links", node: "switches" };
const NOTICED_BY = {
  carrier: "loss of carrier",
  bfd: "BFD",
  probes: "missing probes",
  reconnection: "a switch as it connected",
  active: "the active",
  "bfd-start": "the start of BFD",
};
const GONE = ["rejected", "forgotten"];

const CAUSES = {
  repair: "to repair it",
  revert: "back to its own paths",
  drain: "for a drain",
  loss: "away from loss",
  optimise: "to free capacity",
  "link-change": "for a change of a link",
  "host-moved": "to follow its host",
  "make-room": "to make room",
  preemption: "for a higher priority",
  rebook: "to keep its booking",
};

const linkDown = ({ noticed_by: by }, { unnoticedMs }) => [
  "down",
  "down",
  by && `, noticed by ${NOTICED_BY[by] ?? by}`,
  unnoticedMs < Infinity && ` up to ${duration(unnoticedMs / 1000)} after it failed`,
];

/** Packets are lost from the failure on, so the time that it went unnoticed counts too. */
const onBackup = (_, { unnoticedMs, handledMs }) => [
  "plain",
  unnoticedMs < Infinity
    ? `on the backup, up to ${duration((unnoticedMs + handledMs) / 1000)} after the failure`
    : "on the backup. When the failure began is not known",
];

const LOSS = {
  suspected: ({ share }) => ["warn", `may be losing ${percent(share, 1)} of packets`],
  lossy: ({ share }) => ["down", `loses ${percent(share, 1)} of packets, and is avoided`],
  cleared: () => ["plain", "no longer counted as losing packets"],
};

// The tone of each type of event, and what to say after its subject.
const WORDING = {
  admitted: () => ["good", "admitted"],
  rejected: (event) => ["warn", `rejected: ${event.reason.replaceAll("-", " ")}`],
  state: (event) => [toneOf(event), event.confirmed === false ? "not confirmed yet" : `now ${event.state}`],
  degraded: (event) => (event.degraded ? ["warn", "degraded"] : ["good", "no longer degraded"]),
  broken: (event) => [toneOf({ ...event, degraded: true }), `left ${event.state} by a change of the network`],
  failover: (event) => ["warn", "failing over", event.link && [" from ", linkTo("link", event.link)]],
  "failover-confirmed": onBackup,
  rerouted: (event) => ["plain", `rerouted ${CAUSES[event.cause] ?? `(${event.cause})`}`],
  modified: () => ["plain", "changed"],
  preempted: (event) => ["warn", "pre-empted by ", linkTo("connection", event.by)],
  deleted: (event) => ["plain", event.cause === "ended" ? "ended" : "released"],
  link: (event, line) => (event.up ? ["good", "up"] : linkDown(event, line)),
  switch: (event) => (event.connected ? ["good", "connected"] : ["down", "disconnected"]),
  loss: (event) => LOSS[event.stage](event),
  drain: (event) => [
    "plain",
    period(event) ? `to be drained ${period(event)}` : event.drained ? "drained" : "not drained any more",
  ],
  "link-changed": () => ["plain", "changed"],
  forgotten: () => ["plain", "forgotten"],
  reloaded: () => ["plain", "The topology file was read again"],
  audit: () => ["warn", "repaired by an audit"],
  role: (event) =>
    event.role === "active"
      ? ["good", "This controller is now the active"]
      : ["warn", "This controller is now a standby"],
  gap: () => ["unknown", "Some events were missed"],
};

const opened = new Set();

function item(line) {
  const { event, key, names: all } = line;
  const { kind, name } = subjectOf(event);
  const [tone, ...words] = WORDING[event.type]?.(event, line) ?? ["plain", event.type.replaceAll("-", " ")];
  const named = (each) => (GONE.includes(event.type) ? html("span", {}, each) : linkTo(kind, each));
  const toggle = () => opened.delete(key) || opened.add(key);
  const subject =
    all.size > 1
      ? button(`${mayBePartial(line) ? "At least " : ""}${count(all.size)} ${PLURALS[kind]}`, toggle, {
          class: "more group",
          "data-key": "group",
          "aria-expanded": String(opened.has(key)),
        })
      : name !== undefined && named(name);
  return html(
    "li",
    { "data-key": key },
    html("time", {}, clock(event.time)),
    sign(tone),
    html(
      "div",
      {},
      subject,
      subject && " ",
      words,
      DIRECTIONS[line.direction],
      opened.has(key) && names(`line ${key}`, [...all], named, 30),
    ),
  );
}

const list = (shown) =>
  shown.length ? html("ol", { class: "timeline" }, shown.map(item)) : note("Nothing has happened yet.");

export const eventLines = (most) => list(lines.slice(0, most));

const pages = new Pages();
let search = "";

export function eventList() {
  const fits = searchFor(search);
  const found = search
    ? lines.filter(({ event, names: all }) => [...all].some((name) => fits(name, event.link, event.type, event.state)))
    : lines;
  const shown = pages.of(found);
  return {
    controls: searchBox("Filter the events", search, "Filter", (text) => ([search, pages.offset] = [text, 0])),
    content: html(
      "div",
      { class: "scroll padded", id: "timeline", tabindex: 0, "data-key": pages.offset },
      search && !found.length ? note("No event matches.") : list(shown),
      lines.length > 0 &&
        shown.at(-1) === found.at(-1) &&
        note("Older events are not kept here. Each connection has its own history."),
    ),
    foot: found.length > PAGE_SIZE && pages.controls(found.length),
  };
}
