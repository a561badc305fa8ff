// What is wrong with a connection, if anything, and its counters hop by hop.

import { connectionPath } from "./api.js";
import { read } from "./data.js";
import { html } from "./dom.js";
import { inOurWords } from "./request_fields.js";
import { clock, count, sentence } from "./text.js";
import { awaited, facts, joined, linkTo, note, notice, paragraph, placeLink, section, sign } from "./widgets.js";

const EVERY_MS = 5_000;
const FINDINGS = {
  healthy: ["good", "Healthy"],
  loss: ["down", "It loses packets"],
  "over-contract": ["warn", "It sends more than its contract"],
  "no-match": ["warn", "No packet matches"],
  "host-unknown": ["warn", "A host is not known"],
  down: ["down", "It is down"],
  scheduled: ["plain", "It has not started"],
};

const counter = (value) => (value === null ? "–" : count(value));
const cell = (value, isFault, title) =>
  html("td", { class: "number", title }, isFault && value > 0 && sign("warn"), counter(value));

const hopTable = ({ role, hops }) =>
  html(
    "table",
    { class: "counters" },
    html(
      "thead",
      {},
      html(
        "tr",
        {},
        html("th", { scope: "col" }, `${sentence(role)} path`),
        ["Packets", "Queue drops", "Lost next"].map((text) => html("th", { scope: "col", class: "number" }, text)),
      ),
    ),
    html(
      "tbody",
      {},
      hops.map(({ node, link, packets, bytes, queue_drops: drops, lost }) =>
        html(
          "tr",
          {},
          html("th", { scope: "row" }, linkTo("node", node)),
          cell(packets, false, `${counter(bytes)} bytes`),
          cell(drops, true),
          cell(lost, true, link && `Lately, on ${link}`),
        ),
      ),
    ),
  );

export function diagnosis(id) {
  const entry = read(`${connectionPath(id)}/diagnosis`, {}, { everyMs: EVERY_MS, afterEvents: false, isCostly: true });
  if (!entry.data) return awaited(entry);
  const { finding, summary, suspects, directions } = entry.data;
  return [
    notice(
      ...(FINDINGS[finding] ?? ["unknown", "Not known"]),
      paragraph(inOurWords(summary)),
      suspects.length > 0 && paragraph("See ", joined(suspects.map(placeLink)), "."),
    ),
    directions.map(({ source, target, offered, policer_drops: drops, paths }) =>
      section(
        `${source} → ${target}`,
        facts([
          ["Packets offered", counter(offered)],
          ["Dropped for excess", counter(drops)],
        ]),
        paths.map(hopTable),
      ),
    ),
    note(
      `Read at ${clock(entry.at)}. “Lost next” counts the packets that lately vanished on the way to the next switch.`,
    ),
  ];
}
