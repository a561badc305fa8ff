// The table of links, the fullest first.

import { html } from "./dom.js";
import { PAGE_SIZE, Pages, table } from "./lists.js";
import { fullestFirst, levelOf, linkBadges, loadOf, losesPackets, searchFor, shareOf } from "./places.js";
import { state } from "./state.js";
import { figure, percent, rate, time } from "./text.js";
import { gauge, linkTo, searchBox, select, sign } from "./widgets.js";

const COLUMNS = [
  ["Link", "who"],
  ["State", "state"],
  ["Reserved, fuller way", "load"],
  ["Capacity", "number"],
  ["Delay", "number delay"],
];
const CONDITIONS = {
  "": ["Any state", () => true],
  down: ["Down", (link) => !link.up],
  drained: ["Drained", (link) => link.drained],
  lossy: ["Losing packets", losesPackets],
  warned: ["With warnings", (link) => link.warnings.length > 0],
};

const pages = new Pages();
let filter = { search: "", condition: "" };

function narrow(changes) {
  filter = { ...filter, ...changes };
  pages.offset = 0;
}

function row(link) {
  const [load, measured] = [loadOf(link), link.measured_delay_ms ?? null];
  const way =
    shareOf(link, 0) === shareOf(link, 1) ? "both ways" : `from ${shareOf(link, 0) === load ? link.a : link.b}`;
  return {
    kind: "link",
    name: link.id,
    cells: [
      [
        linkTo("link", link.id),
        link.warnings.length > 0 && html("div", { class: "note" }, sign("warn"), "Has a warning"),
      ],
      linkBadges(link),
      html(
        "div",
        { class: "meter", title: `${percent(load, 1)} ${way}` },
        gauge([[levelOf(load), load]], 1),
        html("span", { class: "number" }, percent(load)),
      ),
      rate(link.capacity_bps),
      [time(link.delay_ms), measured !== null && html("div", { class: "note" }, `measured ${figure(measured)} ms`)],
    ],
  };
}

export function linkTable() {
  const [fits, [, passes]] = [searchFor(filter.search), CONDITIONS[filter.condition]];
  const links = fullestFirst(
    state.topology.links.filter((link) => passes(link) && fits(link.id, link.a, link.b, ...link.risks)),
  );
  const rows = pages.of(links).map(row);
  return {
    controls: [
      searchBox("Filter the links", filter.search, "Filter", (search) => narrow({ search })),
      select(
        "Show links in this state",
        filter.condition,
        Object.entries(CONDITIONS).map(([key, [text]]) => [key, text]),
        (condition) => narrow({ condition }),
      ),
    ],
    content: table({
      name: "links",
      key: pages.offset,
      columns: COLUMNS,
      rows,
      empty: state.topology.links.length ? "No link matches." : "No link has been found yet.",
    }),
    foot: links.length > PAGE_SIZE && pages.controls(links.length),
  };
}
