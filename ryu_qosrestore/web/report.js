// Each connection's availability in a period, the worst first.

import { read, readAgain } from "./data.js";
import { html } from "./dom.js";
import { availability } from "./history.js";
import { Pages, table } from "./lists.js";
import { searchFor } from "./places.js";
import { changed } from "./state.js";
import { count, duration, localTime, moment, sentence } from "./text.js";
import { awaited, button, linkTo, note, searchBox, select } from "./widgets.js";

const HOUR_MS = 3_600_000;
const AWAY_MS = 30_000;
const lastHours = (hours) => () => [new Date(Date.now() - hours * HOUR_MS)];
const monthStart = (back) => new Date(new Date().getFullYear(), new Date().getMonth() - back);
const PERIODS = {
  hour: ["Last hour", lastHours(1)],
  day: ["Last 24 hours", lastHours(24)],
  week: ["Last 7 days", lastHours(7 * 24)],
  month: ["This month", () => [monthStart(0)]],
  before: ["Last month", () => [monthStart(1), monthStart(0)]],
  all: ["All that is kept", () => []],
  other: ["Other period", () => [typed.from, typed.to].map((text) => text && new Date(text))],
};
// Each column's heading, its text, and what to sort by, worst first.
const COLUMNS = [
  ["Availability", (row) => availability(row.availability), (row) => -(row.availability ?? 2)],
  ["Down", (row) => duration(row.down_s), (row) => row.down_s],
  ["Unprotected", (row) => duration(row.unprotected_s), (row) => row.unprotected_s],
  ["Watched", (row) => duration(row.watched_s), (row) => -row.watched_s],
  ["Not watched", (row) => duration(row.unknown_s), (row) => row.unknown_s],
  ["Failovers", (row) => count(row.failovers), (row) => row.failovers],
];
const SAVED = ["id", "availability", "down_s", "unprotected_s", "degraded_s", "unknown_s", "watched_s", "failovers"];

const pages = new Pages();
const typed = { from: "", to: "" };
let [chosen, query, search, order] = ["day", null, "", COLUMNS[0]];
let drawnAt = 0;
let sorted = {}; // the rows in order, and what they were made from

function choose(period) {
  if (period === "other" && chosen !== "other")
    Object.assign(typed, { from: query.from ? localTime(query.from) : "", to: query.to ? localTime(query.to) : "" });
  const [from, to] = PERIODS[period][1]().map((date) =>
    date && !Number.isNaN(+date) ? date.toISOString() : undefined,
  );
  [chosen, query, pages.offset] = [period, { from, to }, 0];
}

function rowsOf(data) {
  if (sorted.data !== data || sorted.search !== search || sorted.order !== order) {
    const [fits, badness] = [searchFor(search), order[2]];
    sorted = {
      data,
      search,
      order,
      rows: data.connections.filter(({ id }) => fits(id)).sort((one, other) => badness(other) - badness(one)),
    };
  }
  return sorted.rows;
}

/** As the command writes it: text that a spreadsheet would run as a formula gets an apostrophe. */
function download({ from, to, connections }) {
  const cell = (value) =>
    typeof value === "string"
      ? `"${value.replace(/(^|[;\t\n\r])(?=[\s"]*[-=+@＝＋－＠])/g, "$1'").replaceAll('"', '""')}"`
      : (value ?? "");
  const rows = [[...SAVED, "from", "to"], ...connections.map((row) => [...SAVED.map((key) => row[key]), from, to])];
  const file = new Blob(["\ufeff", ...rows.map((row) => `${row.map(cell).join()}\r\n`)], { type: "text/csv" });
  const link = html("a", { href: URL.createObjectURL(file), download: "availability.csv" });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

function totals(rows) {
  const tile = (value, label) => html("li", {}, html("strong", {}, value), label);
  const known = rows.filter((row) => row.availability !== null);
  return html(
    "ul",
    { class: "totals" },
    tile(count(rows.length), "connections"),
    tile(
      availability(known.length ? known.reduce((least, row) => Math.min(least, row.availability), 1) : null),
      "lowest availability",
    ),
    tile(count(rows.filter((row) => row.down_s > 0).length), "were down at some time"),
    tile(count(rows.reduce((sum, row) => sum + row.failovers, 0)), "failovers"),
  );
}

const timeInput = (key) =>
  html("input", {
    type: "datetime-local",
    "aria-label": sentence(key),
    value: typed[key],
    oninput: ({ target }) => {
      typed[key] = target.value;
      choose("other");
      changed();
    },
  });

export function report() {
  if (Date.now() - drawnAt > AWAY_MS) choose(chosen); // "the last hour" has moved on since
  drawnAt = Date.now();
  const entry = read("report", query, { everyMs: Infinity, afterEvents: false, isCostly: true });
  const { data } = entry;
  const rows = data ? rowsOf(data) : [];
  const heading = (column) =>
    button([column[0], column === order && " ▾"], () => ([order, pages.offset] = [column, 0]), {
      class: "quiet",
      "aria-pressed": String(column === order),
      "data-key": column[0],
    });
  const update = () => (["hour", "day", "week"].includes(chosen) ? choose(chosen) : readAgain(entry));
  const shown = pages
    .of(rows)
    .map((row) => ({
      kind: "connection",
      name: row.id,
      cells: [linkTo("connection", row.id), ...COLUMNS.map(([, text]) => text(row))],
    }));
  return [
    html(
      "div",
      { class: "bar" },
      html("h2", {}, "Availability"),
      searchBox("Filter the report", search, "Filter", (text) => ([search, pages.offset] = [text, 0])),
      select(
        "Period",
        chosen,
        Object.entries(PERIODS).map(([key, [text]]) => [key, text]),
        choose,
      ),
      chosen === "other" && [timeInput("from"), timeInput("to")],
      button("Update", update, { off: Boolean(entry.attempt) }),
      button("Save as CSV", () => download(data), { off: !data }),
    ),
    html(
      "div",
      { class: "padded", role: "status" },
      data &&
        note(
          `From ${moment(data.from)} until ${moment(data.to)}. Availability is of the time in which a connection ran and a controller watched.`,
        ),
    ),
    data && totals(rows),
    table({
      name: "report",
      key: pages.offset,
      rows: shown,
      columns: [["Connection", "who"], ...COLUMNS.map((column) => [heading(column), "number", column[0]])],
      empty:
        data === null
          ? "The period must end after it begins."
          : !data
            ? awaited(entry)
            : search
              ? "No connection matches."
              : "No connection ran in this period.",
    }),
    rows.length > shown.length && html("div", { class: "foot" }, pages.controls(rows.length)),
  ];
}
