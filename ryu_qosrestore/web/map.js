// The map's behaviour: zooming, dragging, the keyboard, and choosing.

import { readConnection } from "./connection_panel.js";
import { chooseBows } from "./curves.js";
import { byId, html, show } from "./dom.js";
import { picture } from "./drawing.js";
import { fit, place } from "./layout.js";
import { step } from "./map_keys.js";
import { linkNamed, placeOf } from "./places.js";
import { address, addressOf, changed, go, state } from "./state.js";
import { stateBadge } from "./widgets.js";

const MARGIN = { x: 64, y: 26 };
const MAX_ZOOM = 16;
const EDGE = 16;

const map = byId("map");
let view = { zoom: 1, x: 0, y: 0 };
let layout = {};
let at = new Map();
let cursor = {};
let drawn = null;
let revealed = null; // the place that was last brought into view

function positions(size) {
  const { nodes, links } = state.topology;
  const shape = JSON.stringify([nodes.map((n) => [n.name, n.lon, n.lat]), links.map((l) => l.id)]);
  if (shape !== layout.shape) {
    const index = new Map(nodes.map((node, i) => [node.name, i]));
    const edges = links.map((link) => [index.get(link.a), index.get(link.b)]);
    layout = { shape, edges, placed: place(nodes, edges) };
  }
  if (layout.width !== size.width || layout.height !== size.height) {
    const x = Math.min(MARGIN.x, size.width / 12);
    const box = { x, y: MARGIN.y, width: size.width - 2 * x, height: size.height - 2 * MARGIN.y };
    const points = fit(layout.placed, layout.edges, box);
    Object.assign(layout, size, { points, bows: chooseBows(points, layout.edges) });
  }
  const onScreen = ({ x, y }) => ({ x: x * view.zoom + view.x, y: y * view.zoom + view.y });
  return new Map(nodes.map((node, i) => [node.name, onScreen(layout.points[i])]));
}

/** The side panel may say which paths are `drawn`, and which links are `marked`. */
export function drawMap(panel) {
  const { topology, place: chosen, followed, status } = state;
  const connection = followed !== null && readConnection(followed).data;
  const shown = panel.drawn ?? (connection || null);
  byId("map-empty").hidden = !status || topology.nodes.length > 0;
  byId("map-card").classList.toggle("with-paths", Boolean(shown));
  show(
    byId("following"),
    connection &&
      chosen &&
      html(
        "span",
        { class: "chip" },
        html("a", { href: addressOf("connection", followed), class: "name" }, followed),
        stateBadge(connection),
        html(
          "a",
          { href: address({ connection: null }), class: "close", "aria-label": "Stop showing this connection" },
          "✕",
        ),
      ),
  );

  const size = { width: map.clientWidth, height: map.clientHeight };
  if (!size.width) return;
  if (!placeOf(cursor)) cursor = { kind: "node", name: topology.nodes[0]?.name };
  cursor.isFocused = map.contains(document.activeElement);
  const [marked, chosenNode] = [panel.marked ?? [], chosen?.kind === "node" ? chosen.name : null];
  const inputs = JSON.stringify([topology, shown, chosenNode, marked, size, view, cursor]);
  if (inputs !== drawn) {
    drawn = inputs;
    at = topology.nodes.length ? positions(size) : new Map();
    const room = view.zoom * Math.sqrt((size.width * size.height) / topology.nodes.length);
    const radius = Math.max(2.5, Math.min(7, room / 16));
    map.style.setProperty("--weight", radius / 7);
    show(
      map,
      picture({ topology, at, bows: layout.bows, size, radius, shown, marked: new Set(marked), chosenNode, cursor }),
    );
  }
  if (revealed !== panel.key && chosen && pointOf(chosen)) bringIntoView(chosen);
  revealed = panel.key;
}

function pointOf({ kind, name }) {
  if (kind === "node") return at.get(name);
  const link = linkNamed(name);
  const [a, b] = [at.get(link?.a), at.get(link?.b)];
  return a && b && { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 };
}

let frame = 0;

function setView(zoom, x, y) {
  const within = (offset, length) => Math.min(length / 3, Math.max(length * (2 / 3 - zoom), offset));
  view = { zoom, x: within(x, map.clientWidth), y: within(y, map.clientHeight) };
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(() => changed());
}

function zoomBy(factor, x = map.clientWidth / 2, y = map.clientHeight / 2) {
  const zoom = Math.min(MAX_ZOOM, Math.max(1, view.zoom * factor));
  const growth = zoom / view.zoom;
  if (zoom === 1) setView(1, 0, 0);
  else setView(zoom, x - (x - view.x) * growth, y - (y - view.y) * growth);
}

function bringIntoView(item) {
  const { x, y } = pointOf(item);
  const [width, height] = [map.clientWidth, map.clientHeight];
  if (x < EDGE || x > width - EDGE || y < EDGE || y > height - EDGE) {
    setView(view.zoom, view.x + width / 2 - x, view.y + height / 2 - y);
  }
}

function moveCursor(from, key) {
  cursor = step({ ...cursor, kind: from.kind, name: from.name }, key, at);
  const isThere = ({ dataset }) => dataset.kind === cursor.kind && dataset.name === cursor.name;
  [...map.querySelectorAll("[data-kind]")].find(isThere).focus({ preventScroll: true });
  bringIntoView(cursor);
  changed();
}

function choose(item) {
  cursor = { ...cursor, kind: item.kind, name: item.name };
  go(addressOf(item.kind, item.name));
}

function listenToKeys() {
  const commands = {
    Enter: (event) => choose(event.target.dataset),
    " ": (event) => choose(event.target.dataset),
    "+": () => zoomBy(1.5),
    "=": () => zoomBy(1.5),
    "-": () => zoomBy(1 / 1.5),
    0: () => zoomBy(0),
  };
  map.addEventListener("keydown", (event) => {
    const command = event.key.startsWith("Arrow")
      ? () => moveCursor(event.target.dataset, event.key)
      : commands[event.key];
    if (!command || !event.target.dataset.kind || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    command(event);
  });
}

function listenToPointer() {
  let grip = null;
  map.addEventListener("pointerdown", (event) => {
    grip = { x: event.clientX, y: event.clientY, view };
  });
  map.addEventListener("pointermove", (event) => {
    if (!grip || !event.buttons) return;
    const [dx, dy] = [event.clientX - grip.x, event.clientY - grip.y];
    if (!grip.dragged && Math.hypot(dx, dy) < 5) return;
    grip.dragged = true;
    map.setPointerCapture(event.pointerId); // the click that ends a drag then chooses nothing
    setView(view.zoom, grip.view.x + dx, grip.view.y + dy);
  });
  map.addEventListener("pointerup", () => (grip = null));
  map.addEventListener("click", (event) => {
    const item = event.target.closest("[data-kind]");
    if (item) choose(item.dataset);
  });
  map.addEventListener(
    "wheel",
    (event) => {
      event.preventDefault();
      const { left, top } = map.getBoundingClientRect();
      zoomBy(Math.exp(-event.deltaY / 400), event.clientX - left, event.clientY - top);
    },
    { passive: false },
  );
}

export function startMap() {
  listenToKeys();
  listenToPointer();
  byId("zoom-in").onclick = () => zoomBy(1.5);
  byId("zoom-out").onclick = () => zoomBy(1 / 1.5);
  byId("zoom-fit").onclick = () => zoomBy(0);
}
