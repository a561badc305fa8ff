// Small pieces that all parts of the page share.

import { html, svg } from "./dom.js";
import { addressOf, changed, state } from "./state.js";
import { sentence } from "./text.js";

// Each tone has its own sign, so that none rests on colour.
const SIGNS = { good: "✓", warn: "▲", down: "✕", plain: "•", unknown: "?", busy: "…" };
const TONE_OF_STATE = { protected: "good", down: "down", unknown: "unknown" };

export const sign = (tone) => html("b", { class: `mark ${tone}`, "aria-hidden": "true" }, SIGNS[tone]);
export const badge = (tone, text) => html("span", { class: `badge ${tone}` }, sign(tone), text);
export const tag = (text) => html("span", { class: "badge" }, text);
export const note = (...words) => html("p", { class: "note" }, words);
export const paragraph = (...words) => html("p", {}, words);
export const joined = (items) => items.map((item, i) => [i > 0 && ", ", item]);

/** A connection that asked for less than full protection, and has that, is no cause for alarm. */
export const toneOf = ({ state, degraded, confirmed }) =>
  confirmed === false ? "unknown" : degraded && state !== "down" ? "warn" : (TONE_OF_STATE[state] ?? "plain");

/** After a restart, `down` means only that its switches have yet to be read. */
export function stateBadge(connection) {
  const { state, degraded, confirmed, suspects } = connection;
  const short = suspects?.length ? "Losing packets" : state === "scheduled" ? "At risk" : "Degraded";
  return badge(
    toneOf(connection),
    confirmed === false ? "Unconfirmed" : degraded && state !== "down" ? short : sentence(state),
  );
}

export const linkTo = (kind, name, text = name) => html("a", { href: addressOf(kind, name), class: "name" }, text);

/** The controller gives only the name of a risk or a suspect: a link, a switch or a shared risk. */
export function placeLink(name) {
  const { nodes, links } = state.topology;
  return linkTo(
    links.some(({ id }) => id === name) ? "link" : nodes.some((node) => node.name === name) ? "node" : "risk",
    name,
  );
}

export const notice = (tone, title, ...body) =>
  html("div", { class: `notice ${tone}` }, html("strong", {}, sign(tone), title), body);

export const section = (title, ...body) =>
  html("section", { "aria-label": title, tabindex: -1 }, html("h3", {}, title), body);

export const facts = (rows) =>
  html(
    "dl",
    {},
    rows.filter(Boolean).map(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]),
  );

/** One that is `off` stays in its place and in the order of Tab, and its title says why. */
export const button = (text, onclick, { off, whenOff, ...attributes } = {}) =>
  html(
    "button",
    {
      type: "button",
      "aria-disabled": off && "true",
      title: typeof off === "string" && off,
      onclick: () => {
        (off ? whenOff : onclick)?.();
        changed();
      },
      ...attributes,
    },
    text,
  );

export const select = (label, value, options, choose) =>
  html(
    "select",
    {
      "aria-label": label,
      value,
      oninput: ({ target }) => {
        choose(target.value);
        changed();
      },
    },
    options.map(([each, text]) => html("option", { value: each }, text)),
  );

export const searchBox = (label, value, placeholder, search) =>
  html("input", {
    type: "search",
    "aria-label": label,
    placeholder,
    value,
    oninput: ({ target }) => {
      search(target.value);
      changed();
    },
  });

/** What to show in place of something that has not been read. */
export const awaited = ({ problem }) =>
  problem ? notice("warn", "This could not be read", paragraph(`${sentence(problem.detail)}.`)) : note("Loading…");

/** A bar of `[class, amount]` parts, out of `whole`. The figures always stand beside it. */
export function gauge(parts, whole) {
  let start = 0;
  return svg(
    "svg",
    { class: "gauge", "aria-hidden": "true" },
    parts.map(([name, amount]) => {
      const [x, width] = [start, Math.max(0, (100 * amount) / whole)];
      start += width;
      return svg("rect", { class: name, x: `${x}%`, width: `${width}%`, height: "100%" });
    }),
  );
}

export const swatch = (name) =>
  svg("svg", { class: "swatch", "aria-hidden": "true" }, svg("rect", { class: name, width: "100%", height: "100%" }));
