// The map's behaviour: zooming, dragging, the keyboard, and choosing.

import { chooseBows } from "./curves.js";
import { byId, html, show } from "./dom.js";
import { picture } from "./drawing.js";
import { fit, place } from "./layout.js";
import { address, addressOf, linksInTheWay, onChange, state } from "./state.js";
import { stateBadge } from "./widgets.js";

const MARGIN = { x: 64, top: 70, bottom: 62 };
const MAX_ZOOM = 16;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

const map = byId("map");
let view = { zoom: 1, x: 0, y: 0 };
let layout = {};
let at = new Map();
let cursor = {};
let drawn = null;

function positions(size) {
  const { nodes, links } = state.topology;
  const shape = JSON.stringify([nodes.map((n) => [n.name, n.lon, n.lat]), links.map((l) => l.id)]);
  if (shape !== layout.shape) {
    const index = new Map(nodes.map((node, i) => [node.name, i]));
    const edges = links.map((link) => [index.get(link.a), index.get(link.b)]);
    layout = { shape, edges, placed: place(nodes, edges) };
    show(byId("places"), [...index.keys(), ...links.map((l) => l.id)].map((value) => html("option", { value })));
  }
  if (layout.width !== size.width || layout.height !== size.height) {
    const x = Math.min(MARGIN.x, size.width / 12);
    const box = { x, y: MARGIN.top, width: size.width - 2 * x, height: size.height - MARGIN.top - MARGIN.bottom };
    const points = fit(layout.placed, layout.edges, box);
    Object.assign(layout, size, { points, bows: chooseBows(points, layout.edges) });
  }
  const onScreen = ({ x, y }) => ({ x: x * view.zoom + view.x, y: y * view.zoom + view.y });
  return new Map(nodes.map((node, i) => [node.name, onScreen(layout.points[i])]));
}

function draw() {
  const { topology, place: chosen, followed, connection, preview, whatIf } = state;
  const shown = followed === null ? preview : connection;
  const size = { width: map.clientWidth, height: map.clientHeight };
  if (!pointOf(cursor)) cursor = { kind: "node", name: topology.nodes[0]?.name };
  const marked = chosen?.kind === "link" ? [chosen.name] : chosen ? whatIf?.links : followed === null ? linksInTheWay() : [];
  const inputs = JSON.stringify([topology, shown, chosen, marked, size, view, cursor]);
  if (inputs === drawn) return;
  drawn = inputs;
  at = topology.nodes.length ? positions(size) : new Map();
  const room = view.zoom * Math.sqrt((size.width * size.height) / topology.nodes.length);
  const radius = Math.max(3, Math.min(7, room / 16));
  map.style.setProperty("--weight", radius / 7);
  byId("map-card").classList.toggle("with-paths", Boolean(shown));
  const chosenNode = chosen?.kind === "node" ? chosen.name : null;
  const { bows } = layout;
  show(map, picture({ topology, at, bows, size, radius, shown, marked: new Set(marked), chosenNode, cursor }));
}

function drawFollowing() {
  const { connection, followed, place: chosen, status, topology } = state;
  byId("map-empty").hidden = !status || topology.nodes.length > 0;
  show(byId("following"), connection && html("span", { class: "chip" },
    html("a", { href: address(followed, null), class: "name" }, followed),
    stateBadge(connection),
    html("a", { href: address(null, chosen), class: "close", "aria-label": "Stop showing this connection" }, "✕")));
}

function pointOf({ kind, name }) {
  if (kind === "node") return at.get(name);
  const link = state.topology.links.find((each) => each.id === name);
  const [a, b] = [at.get(link?.a), at.get(link?.b)];
  return a && b && { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 };
}

let frame = 0;

function setView(zoom, x, y) {
  const within = (offset, length) => Math.min(length / 3, Math.max(length * (2 / 3 - zoom), offset));
  view = { zoom, x: within(x, map.clientWidth), y: within(y, map.clientHeight) };
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(draw);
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
  if (x < 20 || x > width - 20 || y < 50 || y > height - 50) {
    setView(view.zoom, view.x + width / 2 - x, view.y + height / 2 - y);
  }
}

/** Go to the nearest switch or link that lies in this direction. */
function moveCursor([dx, dy]) {
  const items = [...map.querySelectorAll("[data-kind]")];
  const centreOf = (element) => {
    const { x, y, width, height } = element.querySelector(".reach").getBBox();
    return { x: x + width / 2, y: y + height / 2 };
  };
  const origin = centreOf(document.activeElement);
  const effort = (element) => {
    const { x, y } = centreOf(element);
    const ahead = (x - origin.x) * dx + (y - origin.y) * dy;
    return ahead > 0.5 ? ahead + 2 * Math.abs((x - origin.x) * dy - (y - origin.y) * dx) : Infinity;
  };
  const [best] = items.map((element) => ({ element, effort: effort(element) })).sort((a, b) => a.effort - b.effort);
  if (best.effort === Infinity) return;
  cursor = { ...best.element.dataset };
  best.element.focus({ preventScroll: true });
  bringIntoView(cursor);
  draw();
}

function choose(item) {
  cursor = { kind: item.kind, name: item.name };
  location.hash = addressOf(item.kind, item.name);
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
    const command = event.key in ARROWS ? () => moveCursor(ARROWS[event.key]) : commands[event.key];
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
  map.addEventListener("wheel", (event) => {
    event.preventDefault();
    const { left, top } = map.getBoundingClientRect();
    zoomBy(Math.exp(-event.deltaY / 400), event.clientX - left, event.clientY - top);
  }, { passive: false });
}

export function startMap() {
  onChange(draw);
  onChange(drawFollowing);
  new ResizeObserver(draw).observe(byId("map-card"));
  listenToKeys();
  listenToPointer();
  byId("zoom-in").onclick = () => zoomBy(1.5);
  byId("zoom-out").onclick = () => zoomBy(1 / 1.5);
  byId("zoom-fit").onclick = () => zoomBy(0);
  byId("find").onchange = ({ target }) => {
    const item = ["node", "link"].map((kind) => ({ kind, name: target.value })).find(pointOf);
    if (!item) return;
    target.value = "";
    bringIntoView(item);
    choose(item);
  };
}
