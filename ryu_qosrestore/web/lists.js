// Long lists. Each says how long it is, and has a way to the rest.

import { read } from "./data.js";
import { html } from "./dom.js";
import { addressOf, go, state } from "./state.js";
import { count } from "./text.js";
import { button, linkTo } from "./widgets.js";

export const PAGE_SIZE = 50;
const MOST_AT_ONCE = 500;

const lengths = new Map(); // by key, of the lists that the user has made longer

export const lengthOf = (key, atFirst) => lengths.get(key) ?? atFirst;
export const lengthen = (key, length) => lengths.set(key, length);

export function showMore(key, shown, total, step = MOST_AT_ONCE) {
  const rest = total - shown;
  const text = rest <= step ? `Show all ${count(total)}` : `Show ${step} more of ${count(total)}`;
  return rest > 0 && button(text, () => lengthen(key, shown + step), { class: "more", "data-key": "more" });
}

/** The first few items, drawn by `draw`, and a button for more. */
export function some(key, items, atFirst, draw) {
  const shown = items.slice(0, lengthOf(key, atFirst));
  return [shown.map(draw), showMore(key, shown.length, items.length)];
}

export const names = (key, items, draw = (id) => linkTo("connection", id), atFirst = 4) =>
  html("p", { class: "names", tabindex: -1 }, some(key, items, atFirst, draw));

/** The place in a table, which is turned a page at a time. */
export class Pages {
  offset = 0;
  #last = undefined;

  /** The rows of this page, of a list that the page has whole. */
  of(items) {
    this.#keepWithin(items.length);
    return items.slice(this.offset, this.offset + PAGE_SIZE);
  }

  /** This page of the controller's connections. The last one stays until it has come. */
  read(filters) {
    const ask = () => read("connections", { ...filters, offset: this.offset, limit: PAGE_SIZE });
    if (ask().data) this.#keepWithin(ask().data.total);
    const entry = ask();
    const isOld = entry.data === undefined && !entry.problem && Date.now() < this.#last?.until;
    if (!isOld) this.#last = { data: entry.data, offset: this.offset, until: Date.now() + 5_000 };
    return { ...this.#last, problem: entry.problem, isOld };
  }

  #keepWithin(total) {
    this.offset = Math.min(this.offset, lastOffset(total));
  }

  controls(total, from = this.offset) {
    const turn = (text, label, to) =>
      button(text, () => (this.offset = to), { "aria-label": label, off: to === this.offset });
    return html(
      "div",
      { class: "pages" },
      html(
        "span",
        { class: "note range", role: "status" },
        total > PAGE_SIZE && `${count(from + 1)}–${count(Math.min(total, from + PAGE_SIZE))} of ${count(total)}`,
      ),
      total > PAGE_SIZE &&
        html(
          "div",
          { class: "joined" },
          turn("«", "First page", 0),
          turn("‹", "Previous page", Math.max(0, this.offset - PAGE_SIZE)),
          turn("›", "Next page", Math.min(lastOffset(total), this.offset + PAGE_SIZE)),
          turn("»", "Last page", lastOffset(total)),
        ),
    );
  }
}

const lastOffset = (total) => Math.max(0, Math.ceil(total / PAGE_SIZE) - 1) * PAGE_SIZE;

const labelOf = ([heading, , label]) => label ?? (typeof heading === "string" && heading);

/** Each column is a heading, a class, and a label if the heading is no text. A new `key` scrolls it back to the top. */
export function table({ name, key, columns, rows, empty, isOld }) {
  const isChosen = (row) => row.name === (row.kind === "connection" ? state.followed : state.place?.name);
  const entrance = rows.find(isChosen) ?? rows[0];
  const drawRow = (row) => {
    const element = html(
      "tr",
      {
        "data-key": `${row.kind} ${row.key ?? row.name}`,
        "aria-current": isChosen(row) && "true",
        onclick: ({ target }) => void (target.closest("a, button") || go(addressOf(row.kind, row.name))),
      },
      row.cells.map((cell, i) =>
        html(i ? "td" : "th", { scope: !i && "row", class: columns[i][1], "data-label": labelOf(columns[i]) }, cell),
      ),
    );
    element.querySelector("a").tabIndex = row === entrance ? 0 : -1; // the arrow keys reach the others
    return element;
  };
  return html(
    "div",
    { class: "scroll", "data-key": `${name} ${key}`, "aria-busy": isOld && "true" },
    rows.length === 0
      ? html("div", { class: "empty" }, empty)
      : html(
          "table",
          { class: name },
          html(
            "thead",
            {},
            html(
              "tr",
              {},
              columns.map(([text, kind]) => html("th", { scope: "col", class: kind }, text)),
            ),
          ),
          html("tbody", { onkeydown: moveInRows }, rows.map(drawRow)),
        ),
  );
}

function moveInRows(event) {
  const step = { ArrowUp: "previousElementSibling", ArrowDown: "nextElementSibling" }[event.key];
  if (!step) return;
  event.preventDefault();
  event.target.closest("tr")[step]?.querySelector("a").focus();
}
