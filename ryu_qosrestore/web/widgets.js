// Pieces that several panels share.

import { html, svg } from "./dom.js";
import { addressOf, state } from "./state.js";
import { counted, figure, rate, sentence, time } from "./text.js";

// Each tone has its own sign, so that none rests on colour.
const SIGNS = { good: "✓", warn: "▲", down: "✕", plain: "•" };
const TONE_OF_STATE = { protected: "good", unprotected: "plain", down: "down", scheduled: "plain" };
const WHEN_DEGRADED = { protected: "At risk", unprotected: "Degraded", scheduled: "At risk" };

const DELAY_TERMS = [
  ["burst_ms", "Burst", "Draining a full burst at the reserved rate"],
  ["packets_ms", "Packets", "One largest packet at the reserved rate, on each hop"],
  ["transmission_ms", "Transmission", "Waiting for other connections' frames, on each hop"],
  ["propagation_ms", "Propagation", "The links' own delay"],
];

export const sign = (tone) => html("b", { class: tone, "aria-hidden": "true" }, SIGNS[tone]);
export const badge = (tone, text) => html("span", { class: `badge ${tone}` }, sign(tone), text);
/** A connection that asked for less than full protection, and has that, is no cause for alarm. */
export const toneOf = ({ state, degraded }) => (degraded && state !== "down" ? "warn" : TONE_OF_STATE[state]);
export const stateBadge = (connection) =>
  badge(toneOf(connection), (connection.degraded && WHEN_DEGRADED[connection.state]) || sentence(connection.state));

export const linkTo = (kind, name, text = name) =>
  html("a", { href: addressOf(kind, name), class: "name", title: name }, text);

export const joined = (items) => items.map((item, i) => [i > 0 && ", ", item]);

export const notice = (tone, title, ...body) =>
  html("div", { class: `notice ${tone}` }, html("strong", {}, sign(tone), title), body);

export const cautions = ({ warnings }) =>
  html("div", {}, warnings.length > 0 &&
    notice("warn", counted(warnings.length, "warning"), warnings.map((text) => html("p", {}, sentence(text)))));

/** Who makes way for a request, in an answer or a preview. */
export function displaced({ preempted = [], moved = [] }, isPreview) {
  const line = (ids, words) => ids.length > 0 && html("p", {}, words, joined(ids.map((id) => linkTo("connection", id))), ".");
  return [line(preempted, isPreview ? "It would pre-empt " : "It pre-empted "), line(moved, isPreview ? "It would move " : "It moved ")];
}

/** A risk is a link, a switch or a shared risk, and the controller gives only its name. */
export function risks(names) {
  const { nodes, links } = state.topology;
  const kindOf = (name) => (links.some(({ id }) => id === name) ? "link" : nodes.some((node) => node.name === name) ? "node" : "risk");
  return joined(names.map((name) => linkTo(kindOf(name), name)));
}

export const facts = (rows) =>
  html("dl", {}, rows.filter(Boolean).map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]));

/** A bar of `[class, amount]` parts, out of `whole`. The figures always stand beside it. */
export function gauge(parts, whole) {
  let start = 0;
  return svg("svg", { class: "gauge", "aria-hidden": "true" }, parts.map(([name, amount]) => {
    const [x, width] = [start, (100 * amount) / whole];
    start += width;
    return svg("rect", { class: name, x: `${x}%`, width: `${width}%`, height: "100%" });
  }));
}

export const swatch = (name) => svg("svg", { class: "swatch", "aria-hidden": "true" },
  svg("rect", { class: name, width: "100%", height: "100%" }));

/** Both paths of a connection or a preview, and those of its way back if it has one. */
export function pathCards({ service, backup, reverse, request }) {
  const cards = (way, suffix) => [
    pathCard("service", `Service path${suffix}`, way.service, request.max_delay_ms),
    request.protection !== "none" && pathCard("backup", `Backup path${suffix}`, way.backup, request.max_delay_ms),
  ];
  return [cards({ service, backup }, ""), reverse && cards(reverse, ", return")];
}

function pathCard(role, title, path, boundMs) {
  const key = svg("svg", { class: "key", "aria-hidden": "true" }, svg("path", { class: `route ${role}`, d: "M2 6H22" }));
  const heading = html("h3", {}, key, title, html("span", { class: "note" }, path ? rate(path.rate_bps) : "none"));
  if (!path) return html("section", { class: "path", "aria-label": title }, heading);
  const hop = (id) => html("a", { href: addressOf("link", id), class: "hop", title: id, "aria-label": `Link ${id}` }, "→");
  const terms = DELAY_TERMS.map(([field, name, meaning], i) =>
    ({ name, meaning, shade: `term-${i}`, ms: path.breakdown?.[field] ?? 0 }));
  return html("section", { class: "path", "aria-label": title },
    heading,
    html("p", { class: "hops" }, path.nodes.map((node, i) => [html("span", {}, node), path.links[i] && hop(path.links[i])])),
    html("p", { class: "split" },
      html("span", {}, "At most ", html("strong", {}, time(path.delay_ms))),
      html("span", { class: "note" }, `bound ${time(boundMs)}`)),
    gauge(terms.map((term) => [term.shade, term.ms]), boundMs),
    html("ul", { class: "terms" }, terms.map((term) =>
      html("li", { title: term.meaning }, swatch(term.shade), term.name, html("span", {}, `${figure(term.ms)} ms`)))));
}
