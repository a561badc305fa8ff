// The map's picture, as a function of the state and of where the switches are.

import { curveOf, piece, pointAt, xy } from "./curves.js";
import { classes, svg } from "./dom.js";
import { rate } from "./text.js";

const COVERED = { top: 44, bottom: 34 }; // by the controls and the legend
const LABEL_HEIGHT = 14;
const LONGEST_LABEL = 22;
const SIDES = [[0, 1], [0, -1], [1, 0], [-1, 0], [1, 1], [-1, 1], [1, -1], [-1, -1]];

const ruler = new OffscreenCanvas(1, 1).getContext("2d");
ruler.font = `600 12px ${getComputedStyle(document.documentElement).fontFamily}`;

/**
 * `at` maps a switch's name to its point. `shown` is the connection or preview whose paths to draw,
 * `marked` the ids of links to pick out, and `cursor` the one item that Tab reaches.
 */
export function picture({ topology, at, bows, size, radius, shown, marked, chosenNode, cursor }) {
  const curves = new Map(topology.links.map(({ id, a, b }, i) =>
    [id, { start: a, ...curveOf(at.get(a), at.get(b), bows[i]) }]));
  const paths = [shown?.reverse, shown].flatMap((way) =>
    ["backup", "service"].filter((role) => way?.[role]).map((role) => ({ role, ...way[role] })));
  const onPath = new Set(paths.flatMap((path) => path.nodes));
  const ends = [shown?.source, shown?.target];
  const item = (kind, name, flags, label, ...shapes) =>
    svg("g", {
      class: classes({ [kind]: true, ...flags }),
      role: "button",
      tabindex: cursor.kind === kind && cursor.name === name ? 0 : -1,
      "data-kind": kind,
      "data-name": name,
    }, svg("title", {}, label), shapes);

  const links = topology.links.map((link) => {
    const curve = curves.get(link.id);
    const flags = { failed: !link.up, drained: link.drained, marked: marked.has(link.id) };
    return item("link", link.id, flags, describeLink(link),
      svg("path", { class: "reach", d: piece(curve, 0, 1) }),
      svg("path", { class: "track", d: piece(curve, 0, 1) }),
      svg("g", { class: "load" }, link.up && [0, 1].map((way) => load(link, curve, way, radius))));
  });
  const signs = topology.links.filter((link) => !link.up || link.drained)
    .map((link) => sign(pointAt(curves.get(link.id), 0.5), link.up ? "drained" : "failed"));
  const nodes = topology.nodes.map((node) => {
    const { x, y } = at.get(node.name);
    const isEnd = ends.includes(node.name);
    const flags = { end: isEnd, "on-path": onPath.has(node.name), marked: node.name === chosenNode };
    const label = `Switch ${node.name}${node.connected ? "" : ", not connected"}${node.drained ? ", drained" : ""}`;
    return item("node", node.name, flags, label,
      svg("circle", { class: "reach", cx: x, cy: y, r: radius + 7 }),
      svg("circle", { class: "dot", cx: x, cy: y, r: radius + (isEnd ? 2 : 0) }),
      (!node.connected || node.drained) && sign({ x, y }, node.connected ? "drained" : "absent"));
  });
  const important = (node) => 2 * (node.name === chosenNode || ends.includes(node.name)) + onPath.has(node.name);
  return [
    svg("g", {}, links),
    svg("g", { class: "overlay" }, paths.map((path) => route(path, curves))),
    svg("g", { class: "overlay" }, signs),
    svg("g", {}, nodes),
    svg("g", { class: "overlay", "aria-hidden": "true" }, labels(topology.nodes, at, curves, size, radius, important)),
  ];
}

function describeLink(link) {
  const use = (way, from, to) =>
    `${from} → ${to}: ${rate(link.service_bps[way])} service, ${rate(link.backup_bps[way])} backup, ${rate(link.free_bps[way])} free` +
    (link.claimed_bps[way] ? `, ${rate(link.claimed_bps[way])} claimed` : "");
  const condition = `${link.up ? "up" : "down"}${link.drained ? ", drained" : ""}`;
  return `Link ${link.id}, ${condition}\n${use(0, link.a, link.b)}\n${use(1, link.b, link.a)}`;
}

/** One direction's bandwidth, as a gauge from the switch that it leaves to the middle of the link. */
function load(link, curve, way, radius) {
  const start = Math.min(0.4, (radius + 1) / curve.length);
  const along = (bps) => {
    const t = start + (0.5 - start) * Math.min(1, bps / link.capacity_bps);
    return way ? 1 - t : t;
  };
  const [service, backup] = [link.service_bps[way], link.backup_bps[way]];
  return [
    way === 0 && svg("path", { class: "middle", d: piece(curve, 0.5 - 0.7 / curve.length, 0.5 + 0.7 / curve.length) }),
    backup > 0 && svg("path", { class: "use-backup", d: piece(curve, along(service), along(service + backup)) }),
    service > 0 && svg("path", { class: "use-service", d: piece(curve, along(0), along(service)) }),
  ];
}

function route({ role, nodes, links }, curves) {
  const hops = links.map((id, i) => ({ curve: curves.get(id), from: nodes[i] })).filter((hop) => hop.curve)
    .map(({ curve, from }) => (curve.start === from ? curve : { ...curve, from: curve.to, to: curve.from }));
  const d = hops.map((curve) => piece(curve, 0, 1)).join("");
  const arrows = hops.filter((curve) => curve.length > 44).map((curve) => {
    const angle = (Math.atan2(curve.to.y - curve.from.y, curve.to.x - curve.from.x) * 180) / Math.PI;
    const transform = `translate(${xy(pointAt(curve, 0.56))}) rotate(${angle.toFixed(1)})`;
    return svg("path", { class: `arrow ${role}`, d: "M-6 -7L8 0L-6 7Z", transform });
  });
  // The key makes a new path a new element, so that it fades in.
  return svg("g", { class: "arriving", "data-key": JSON.stringify([role, links]) },
    svg("path", { class: `glow ${role}`, d }), svg("path", { class: `route ${role}`, d }), arrows);
}

const SIGNS = {
  failed: "M-3 -3L3 3M3 -3L-3 3",
  drained: "M-2 -3.5V3.5M2 -3.5V3.5",
  absent: "M0 -4V0.5M0 3.9V4",
};

const sign = (point, kind) =>
  svg("g", { class: `sign ${kind}`, transform: `translate(${xy(point)})` },
    svg("circle", { r: 8.5 }), svg("path", { d: SIGNS[kind] }));

/** Each name on the side where it hides least. One with no room waits until the user zooms in. */
function labels(nodes, at, curves, size, radius, important) {
  const inView = (p) => p.x > 0 && p.x < size.width && p.y > 0 && p.y < size.height;
  const visible = nodes.filter((node) => inView(at.get(node.name)));
  const taken = visible.map((node) => ({ ...at.get(node.name), halfWidth: radius, halfHeight: radius }));
  const ink = new Set();
  const cell = (x, y) => Math.floor(x / 6) * 4096 + Math.floor(y / 6);
  for (const curve of curves.values()) {
    const steps = Math.min(400, Math.ceil(curve.length / 4));
    for (let i = 1; i < steps; i++) {
      const { x, y } = pointAt(curve, i / steps);
      ink.add(cell(x, y));
    }
  }
  const inkUnder = (box) => {
    let cells = 0;
    for (let x = box.x - box.halfWidth; x <= box.x + box.halfWidth; x += 6) {
      for (const dy of [-6, 0, 6]) cells += ink.has(cell(x, box.y + dy));
    }
    return cells;
  };
  const isFree = (box) =>
    box.x > box.halfWidth && box.x < size.width - box.halfWidth &&
    box.y - box.halfHeight > COVERED.top && box.y + box.halfHeight < size.height - COVERED.bottom && !taken.some((other) =>
      Math.abs(other.x - box.x) < other.halfWidth + box.halfWidth &&
      Math.abs(other.y - box.y) < other.halfHeight + box.halfHeight);

  return visible.sort((a, b) => important(b) - important(a)).map((node) => {
    const letters = [...node.name];
    const text = letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL - 1).join("")}…` : node.name;
    const [halfWidth, halfHeight] = [ruler.measureText(text).width / 2 + 1, LABEL_HEIGHT / 2];
    const { x, y } = at.get(node.name);
    const boxes = SIDES.map(([dx, dy]) => {
      const gap = dx && dy ? radius + 0.5 : radius + 4;
      return { x: x + dx * (gap + halfWidth), y: y + dy * (gap + halfHeight), halfWidth, halfHeight };
    });
    const free = boxes.filter(isFree).map((box) => ({ ...box, ink: inkUnder(box) })).sort((a, b) => a.ink - b.ink);
    const box = free[0] ?? (important(node) > 1 && boxes[0]);
    if (!box) return null;
    taken.push(box);
    const flags = { label: true, "on-path": important(node) > 0 };
    return svg("text", { class: classes(flags), x: box.x.toFixed(1), y: (box.y + 4).toFixed(1) }, text);
  });
}
