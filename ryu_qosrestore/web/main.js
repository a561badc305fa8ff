// Starts the page, and draws all of it whenever something has changed.

import { calendar } from "./calendar.js";
import { connectionTable } from "./connection_table.js";
import { stayInTouch } from "./contact.js";
import { dropUnused, keepFresh, read } from "./data.js";
import { byId, html, ignoreRepeats, keepingFocus, show } from "./dom.js";
import { eventList } from "./event_list.js";
import { drawFind, startFind } from "./find.js";
import { drawHeader, drawSummary, startHeader } from "./header.js";
import { linkTable } from "./link_table.js";
import { drawMap, startMap } from "./map.js";
import { report } from "./report.js";
import { drawSide, startSide } from "./side.js";
import { address, changed, drawWith, readAddress, state } from "./state.js";
import { sentence } from "./text.js";
import { button } from "./widgets.js";

const VIEWS = new Map([
  ["calendar", calendar],
  ["report", report],
]);
const LISTS = new Map([
  ["connections", connectionTable],
  ["links", linkTable],
  ["events", eventList],
]);

let isTall = false; // the list has the map's room too

function list() {
  const current = LISTS.has(state.list) ? state.list : "connections";
  const { controls, content, foot } = LISTS.get(current)();
  return [
    html(
      "div",
      { class: "bar" },
      html(
        "nav",
        { class: "tabs", "aria-label": "Lists" },
        [...LISTS.keys()].map((name) =>
          html(
            "a",
            {
              href: address({ list: name === "connections" ? null : name }),
              "aria-current": name === current && "page",
            },
            sentence(name),
          ),
        ),
      ),
      controls,
      button(isTall ? "▾" : "▴", () => (isTall = !isTall), {
        id: "tall",
        class: "quiet",
        "aria-label": "Hide the map",
        title: isTall ? "Show the map" : "Hide the map",
        "aria-pressed": String(isTall),
      }),
    ),
    content,
    foot && html("div", { class: "foot" }, foot),
  ];
}

function draw() {
  const [status, topology] = [read("status").data, read("topology").data];
  if (status && topology) Object.assign(state, { status, topology });
  const panel = drawSide();
  const view = VIEWS.get(state.view);
  byId("map-card").hidden = Boolean(view) || isTall;
  drawSummary();
  if (state.status) show(byId("list"), (view ?? list)());
  if (!byId("map-card").hidden) drawMap(panel);
  drawFind();
  dropUnused();
  drawHeader(panel.key);
}

drawWith(() => keepingFocus(draw));
addEventListener("hashchange", readAddress);
ignoreRepeats();
startHeader();
startFind();
startSide();
startMap();
readAddress();
keepFresh();
stayInTouch();
new ResizeObserver(() => changed()).observe(byId("map-card"));
