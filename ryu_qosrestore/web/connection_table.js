// The table of connections. The controller filters and pages it, so their number does not matter.

import { html } from "./dom.js";
import { Pages, table } from "./lists.js";
import { endsOf, mostOf, pathsOf } from "./paths.js";
import { address, go, state } from "./state.js";
import { atMost, count, rate, scheme, time } from "./text.js";
import { awaited, button, linkTo, searchBox, select, stateBadge } from "./widgets.js";

const CONDITIONS = {
  "": ["Any state", {}],
  protected: ["Protected", { state: "protected" }],
  unprotected: ["Unprotected", { state: "unprotected", confirmed: true }],
  degraded: ["Degraded or down", { degraded: true, confirmed: true }],
  down: ["Down", { state: "down", confirmed: true }],
  scheduled: ["Scheduled", { state: "scheduled" }],
  stuck: ["Stuck on a drain", { stuck: true }],
  unconfirmed: ["Unconfirmed", { confirmed: false }],
};
const COLUMNS = [
  ["Name", "who"],
  ["State", "state"],
  ["From → to", "ends"],
  ["Rate", "number"],
  ["Delay / bound", "number delay"],
];
const UNFILTERED = { search: "", condition: "", place: null };

const pages = new Pages();
let filter = UNFILTERED;

function narrow(changes) {
  filter = { ...filter, ...changes };
  pages.offset = 0;
}

export function listOnly(changes) {
  narrow({ ...UNFILTERED, ...changes });
  // On a phone, a panel would hide the table.
  go(
    address({
      view: null,
      list: null,
      ...(matchMedia("(max-width: 900px)").matches && {
        link: null,
        node: null,
        risk: null,
        connection: null,
        form: null,
      }),
    }),
  );
  queueMicrotask(() => document.getElementById("list").scrollIntoView({ block: "nearest" }));
}

export const listOver = (place) => listOnly({ place });

const about = ({ request, type, protection, preempted_by: taker, description }) =>
  html(
    "div",
    { class: "note line" },
    [
      taker && `Pre-empted by ${taker}`,
      type === "ethernet" && "Ethernet",
      { none: "No protection", shared: "" }[protection] ?? scheme(protection),
      "priority" in request && `Priority ${request.priority}`,
      description,
    ]
      .filter(Boolean)
      .join(" · "),
  );

function row(connection) {
  const {
    id,
    request: { rate_bps: bps, max_delay_ms: bound },
  } = connection;
  const delay = pathsOf(connection).length ? atMost(mostOf(connection, "delay_ms"), bound) : "–";
  return {
    kind: "connection",
    name: id,
    cells: [
      [linkTo("connection", id), about(connection)],
      stateBadge(connection),
      endsOf(connection),
      rate(bps),
      [delay, html("span", { class: "note" }, ` / ${time(bound)}`)],
    ],
  };
}

export function connectionTable() {
  const { search, condition, place } = filter;
  const listing = pages.read({
    ...CONDITIONS[condition][1],
    search: search.trim(),
    ...(place && { [place.kind]: place.name }),
  });
  const { data, isOld, offset } = listing;
  const isNarrowed = Boolean(search || condition || place);
  return {
    controls: [
      searchBox("Filter the connections", search, "Filter", (text) => narrow({ search: text })),
      select(
        "Show connections in this state",
        condition,
        Object.entries(CONDITIONS).map(([key, [text]]) => [key, text]),
        (key) => narrow({ condition: key }),
      ),
    ],
    content: table({
      name: "connections",
      key: offset,
      columns: COLUMNS,
      isOld,
      rows: data?.connections.map(row) ?? [],
      empty: !data
        ? awaited(listing)
        : state.status.connections.total
          ? "No connection matches."
          : "No connections yet.",
    }),
    foot: (isNarrowed || data?.total > data?.connections.length) && [
      isNarrowed &&
        html(
          "span",
          { class: "note narrowed" },
          data && !isOld && `${count(data.total)} of ${count(state.status.connections.total)}`,
          place && [" use ", linkTo(place.kind, place.name)],
        ),
      isNarrowed && button("Show all", () => narrow(UNFILTERED), { class: "more" }),
      pages.controls(data?.total ?? 0, offset),
    ],
  };
}
