// A connection's paths, packets and warnings, the same for one that is booked and for a preview.

import { html, svg } from "./dom.js";
import { some } from "./lists.js";
import { inOurWords, packetsOf } from "./request_fields.js";
import { addressOf } from "./state.js";
import { atMost, counted, figure, rate, sentence, time } from "./text.js";
import { gauge, notice, paragraph, swatch } from "./widgets.js";

const DELAY_TERMS = [
  ["burst_ms", "Burst", "Draining a full burst at the reserved rate"],
  ["packets_ms", "Packets", "One largest packet at the reserved rate, on each hop"],
  ["transmission_ms", "Transmission", "Waiting for other connections' frames, on each hop"],
  ["propagation_ms", "Propagation", "The links' own delay"],
];

export const pathsOf = ({ service, backup, reverse }) =>
  [service, backup, reverse?.service, reverse?.backup].filter(Boolean);
export const mostOf = (connection, key) => Math.max(...pathsOf(connection).map((path) => path[key]));
export const endsOf = ({ source, target, reverse }) => `${source} ${reverse ? "↔" : "→"} ${target}`;

export const packetFacts = ({ match, reverse, type }) => [
  ["Carries", packetsOf(match, type)],
  reverse?.match && ["And back", packetsOf(reverse.match, type)],
];

export const cautions = ({ id, warnings }, atFirst = Infinity) =>
  warnings.length > 0 &&
  notice(
    "warn",
    counted(warnings.length, "warning"),
    some(`warnings ${id} ${atFirst}`, warnings, atFirst, (text) => paragraph(`${inOurWords(text)}.`)),
  );

export const isMirror = (path, back) =>
  Boolean(path && back) && JSON.stringify(path.links) === JSON.stringify(back.links.toReversed());

/** The way back has a card of its own only where it differs. */
export function pathCards(connection) {
  const { reverse, request } = connection;
  return (request.protection === "none" ? ["service"] : ["service", "backup"]).map((role) => {
    const [path, back] = [connection[role], reverse?.[role]];
    const isAlike =
      path === back || (isMirror(path, back) && path.rate_bps === back.rate_bps && path.delay_ms === back.delay_ms);
    const card = (suffix, shown, arrow = "→") =>
      pathCard(role, `${sentence(role)} path${suffix}`, shown, request.max_delay_ms, arrow);
    return !reverse ? card("", path) : isAlike ? card("", path, "↔") : [card("", path), card(", back", back)];
  });
}

function pathCard(role, title, path, boundMs, arrow) {
  const key = svg(
    "svg",
    { class: "key", "aria-hidden": "true" },
    svg("path", { class: `route ${role}`, d: "M2 6H22" }),
  );
  const heading = html(
    "h3",
    {},
    key,
    title,
    html("span", { class: "note" }, path ? `reserves ${rate(path.rate_bps)}` : "none"),
  );
  if (!path) return html("section", { class: "path", "aria-label": title }, heading);
  const hop = (id) =>
    html("a", { href: addressOf("link", id), class: "hop", title: id, "aria-label": `Link ${id}` }, arrow);
  const terms = DELAY_TERMS.map(([field, name, meaning], i) => ({
    name,
    meaning,
    shade: `term-${i}`,
    ms: path.breakdown?.[field] ?? 0,
  }));
  return html(
    "section",
    { class: "path", "aria-label": title },
    heading,
    html(
      "p",
      { class: "hops" },
      path.nodes.map((node, i) => [html("span", {}, node), path.links[i] && hop(path.links[i])]),
    ),
    html(
      "details",
      {},
      html(
        "summary",
        {},
        "At most ",
        html("strong", {}, time(atMost(path.delay_ms, boundMs))),
        html("span", { class: "note" }, ` of ${time(boundMs)}`),
        gauge(
          terms.map((term) => [term.shade, term.ms]),
          Math.max(boundMs, path.delay_ms),
        ),
      ),
      html(
        "ul",
        { class: "terms" },
        terms.map((term) =>
          html("li", { title: term.meaning }, swatch(term.shade), term.name, html("span", {}, `${figure(term.ms)} ms`)),
        ),
      ),
    ),
  );
}
