// The calendar: planned drains, and connections with a start or an end, on one axis of time.

import { html, svg } from "./dom.js";
import { PAGE_SIZE, Pages, table } from "./lists.js";
import { endsOf } from "./paths.js";
import { placeOf } from "./places.js";
import { address, go, NOTHING, state } from "./state.js";
import { dateOf, KIND_NAMES, moment, rate, ZONE } from "./text.js";
import { awaited, badge, button, linkTo, note, select, stateBadge, toneOf } from "./widgets.js";

const DAY_MS = 86_400_000;
const SPANS = [
  ["", "Fit all"],
  ["1", "Next 24 hours"],
  ["7", "Next 7 days"],
  ["31", "Next 31 days"],
  ["365", "Next year"],
];
const MOST_TICKS = 5;
const UNIT_MS = { Hours: DAY_MS / 24, Date: DAY_MS, Month: 30 * DAY_MS, FullYear: 365 * DAY_MS };
const STEPS = [
  ["Hours", 1],
  ["Hours", 3],
  ["Hours", 6],
  ["Hours", 12],
  ["Date", 1],
  ["Date", 2],
  ["Date", 7],
  ["Date", 14],
  ["Month", 1],
  ["Month", 3],
  ["Month", 6],
];
const PARTS = {
  Hours: { hour: "2-digit", minute: "2-digit" },
  Date: { day: "numeric", month: "short" },
  Month: { month: "short", year: "numeric" },
  FullYear: { year: "numeric" },
};

const [bookingPages, drainPages] = [new Pages(), new Pages()];
let days = "";
let toDrain = "";

const startOf = ({ start }) => (start ? +dateOf(start) : 0);

function plannedDrains() {
  const { links, nodes } = state.topology;
  const of = (kind, name, place) => place.planned_drains.map((window) => ({ kind, name, window }));
  return [
    ...links.flatMap((link) => of("link", link.id, link)),
    ...nodes.flatMap((node) => of("node", node.name, node)),
  ].sort((one, other) => startOf(one.window) - startOf(other.window));
}

/** Round times of the browser's zone, and how to write them. */
function ticksIn(now, span) {
  const [unit, every] = STEPS.find(([each, times]) => span / (times * UNIT_MS[each]) <= MOST_TICKS) ?? [
    "FullYear",
    Math.ceil(span / UNIT_MS.FullYear / MOST_TICKS),
  ];
  const date = new Date(now);
  date.setHours(0, 0, 0, 0);
  if (UNIT_MS[unit] > DAY_MS) date.setMonth(0, 1);
  const ticks = [];
  for (; date < now + 0.94 * span; date[`set${unit}`](date[`get${unit}`]() + every)) {
    const parts = PARTS[unit === "Hours" && date.getHours() === 0 ? "Date" : unit];
    if (date > now + 0.06 * span) ticks.push({ at: +date, text: date.toLocaleString("en-GB", parts) });
  }
  return ticks;
}

function axisFor(windows) {
  const now = Date.now();
  const last = Math.max(
    now + DAY_MS / 8,
    ...windows.flatMap(({ start, end }) => [start, end].filter(Boolean).map((at) => +dateOf(at))),
  );
  const span = days ? days * DAY_MS : 1.08 * (last - now);
  const within = (ms) => Math.min(100, Math.max(0, (100 * (ms - now)) / span));
  const ticks = ticksIn(now, span).map(({ at, text }) => ({ x: `${within(at).toFixed(1)}%`, text }));
  return {
    heading: () =>
      svg(
        "svg",
        { class: "axis", role: "img", "aria-label": "Time, from now" },
        ticks.map(({ x, text }) => svg("text", { x, y: 13 }, text)),
      ),
    bar: ({ start, end }, tone) => {
      const [from, to] = [start ? within(dateOf(start)) : 0, end ? within(dateOf(end)) : 100];
      return svg(
        "svg",
        { class: `span ${tone}`, "aria-hidden": "true" },
        ticks.map(({ x }) => svg("line", { x1: x, x2: x, y2: "100%" })),
        from < 100
          ? svg("rect", {
              x: `${from.toFixed(1)}%`,
              width: `${Math.max(1.2, to - from).toFixed(1)}%`,
              y: 6,
              height: 12,
              rx: 2,
            })
          : svg("text", { x: "100%", y: 16 }, "later ›"),
      );
    },
  };
}

const when = ({ start, end }) => [
  html("div", {}, start ? moment(start) : "Has begun"),
  html("div", { class: "note" }, end ? `until ${moment(end)}` : "with no end"),
];

function planner() {
  const { links, nodes } = state.topology;
  const places = [
    ...links.map(({ id }) => ({ kind: "link", name: id })),
    ...nodes.map(({ name }) => ({ kind: "node", name })),
  ];
  const options = places
    .map((place) => [JSON.stringify(place), `${KIND_NAMES[place.kind]} ${place.name}`])
    .sort(([, one], [, other]) => one.localeCompare(other));
  const place = toDrain && JSON.parse(toDrain);
  return [
    select(
      "The link or switch to drain",
      toDrain,
      [["", "Choose a link or switch"], ...options],
      (value) => (toDrain = value),
    ),
    button("Plan a drain…", () => go(address({ ...NOTHING, [place.kind]: place.name, form: "drain" })), {
      off: !(place && placeOf(place)) && "Choose a link or switch first.",
      whenOff: () => document.querySelector("[aria-label='The link or switch to drain']").focus(),
    }),
  ];
}

export function calendar() {
  const listing = bookingPages.read({ timed: true });
  const [bookings, allDrains] = [listing.data?.connections ?? [], plannedDrains()];
  const drains = drainPages.of(allDrains);
  const axis = axisFor([...drains.map((each) => each.window), ...bookings.map((each) => each.request)]);
  const columns = (first) => [
    [first, "who"],
    ["State", "state"],
    ["When", "when"],
    [axis.heading(), "time"],
  ];
  const drainRow = ({ kind, name, window }) => ({
    kind,
    name,
    key: `${name} ${window.start} ${window.end}`,
    cells: [
      [linkTo(kind, name), html("div", { class: "note" }, KIND_NAMES[kind])],
      startOf(window) <= Date.now() ? badge("warn", "In force") : badge("plain", "Planned"),
      when(window),
      axis.bar(window, "drain"),
    ],
  });
  const bookingRow = (each) => ({
    kind: "connection",
    name: each.id,
    cells: [
      [
        linkTo("connection", each.id),
        html("div", { class: "note" }, `${endsOf(each)} · ${rate(each.request.rate_bps)}`),
      ],
      stateBadge(each),
      when(each.request),
      axis.bar(each.request, toneOf(each)),
    ],
  });
  return [
    html(
      "div",
      { class: "bar" },
      html("h2", {}, "Calendar"),
      note(`Times are in ${ZONE}`),
      select("Time shown", days, SPANS, (value) => (days = value)),
    ),
    html(
      "div",
      { class: "sheet" },
      html(
        "section",
        { "aria-label": "Planned drains" },
        html(
          "div",
          { class: "bar" },
          html("h3", {}, "Planned drains"),
          planner(),
          allDrains.length > PAGE_SIZE && drainPages.controls(allDrains.length),
        ),
        table({
          name: "calendar",
          key: "drains",
          columns: columns("Link or switch"),
          rows: drains.map(drainRow),
          empty: "No drain is planned.",
        }),
      ),
      html(
        "section",
        { "aria-label": "Bookings" },
        html(
          "div",
          { class: "bar" },
          html("h3", {}, "Bookings"),
          bookingPages.controls(listing.data?.total ?? 0, listing.offset),
        ),
        table({
          name: "calendar",
          key: "bookings",
          columns: columns("Connection"),
          rows: bookings.map(bookingRow),
          isOld: listing.isOld,
          empty: listing.data
            ? "No connection has a start or an end. Give one under “Priority and time” when you book."
            : awaited(listing),
        }),
      ),
    ),
  ];
}
