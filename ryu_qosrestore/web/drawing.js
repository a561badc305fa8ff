// The map's picture, as a function of the state and of where the switches are.

import { curveOf, piece, pointAt, xy } from "./curves.js";
import { classes, svg } from "./dom.js";
import { Room, shares, switchNames } from "./labels.js";
import { isMirror } from "./paths.js";
import { isDead, levelOf, loadOf, losesPackets, shareOf } from "./places.js";
import { percent } from "./text.js";

const SIGN_RADIUS = 8.5;
const SIGNS = { failed: "M-3 -3L3 3M3 -3L-3 3", drained: "M-2 -3.5V3.5M2 -3.5V3.5", troubled: "M0 -4V0.5M0 3.9V4" };

const linkSign = (link) => (!link.up ? "failed" : losesPackets(link) ? "troubled" : link.drained && "drained");
const nodeSign = (node) =>
  isDead(node) ? "failed" : !node.connected && node.confirmed ? "troubled" : node.drained && "drained";

/**
 * `at` maps a switch's name to its point. `shown` is the connection or preview whose paths to draw,
 * `marked` the ids of links to pick out, and `cursor` the one item that Tab reaches.
 */
export function picture({ topology, at, bows, size, radius, shown, marked, chosenNode, cursor }) {
  const curves = new Map(
    topology.links.map(({ id, a, b }, i) => [id, { start: a, ...curveOf(at.get(a), at.get(b), bows[i]) }]),
  );
  const paths = [shown?.reverse, shown].flatMap((way) =>
    ["backup", "service"]
      .filter((role) => way?.[role])
      .map((role) => ({ role, ...way[role], isDrawn: way !== shown && isMirror(way[role], shown[role]) })),
  );
  const markedEnds = topology.links.filter(({ id }) => marked.has(id)).flatMap(({ a, b }) => [a, b]);
  const ends = [
    shown?.source,
    shown?.target,
    chosenNode,
    cursor.isFocused && cursor.kind === "node" && cursor.name,
    ...(marked.size === 1 ? markedEnds : []),
  ];
  const onPath = new Set([...paths.flatMap((path) => path.nodes), ...markedEnds]);
  const item = (kind, name, flags, label, ...shapes) =>
    svg(
      "g",
      {
        class: classes({ [kind]: true, ...flags }),
        role: "button",
        tabindex: cursor.kind === kind && cursor.name === name ? 0 : -1,
        "data-key": name,
        "data-kind": kind,
        "data-name": name,
      },
      svg("title", {}, label),
      shapes,
    );

  const links = topology.links.map((link) => {
    const d = piece(curves.get(link.id), 0, 1);
    const flags = { failed: !link.up, drained: link.drained, marked: marked.has(link.id) };
    return item(
      "link",
      link.id,
      flags,
      describeLink(link),
      svg("path", { class: "reach", d }),
      svg("path", { class: `track ${levelOf(loadOf(link))}`, d }),
    );
  });
  const nodes = topology.nodes.map((node) => {
    const { x, y } = at.get(node.name);
    const isEnd = node.name === shown?.source || node.name === shown?.target;
    const flags = {
      end: isEnd,
      "on-path": onPath.has(node.name),
      marked: node.name === chosenNode,
      unread: !node.confirmed,
    };
    return item(
      "node",
      node.name,
      flags,
      describeNode(node),
      svg("circle", { class: "reach", cx: x, cy: y, r: radius + 7 }),
      svg("circle", { class: "dot", cx: x, cy: y, r: radius + (isEnd ? 2 : 0) }),
      nodeSign(node) && sign({ x, y }, nodeSign(node)),
    );
  });

  const room = new Room(size, [...at.values()], radius);
  const onPaths = new Set(paths.flatMap((path) => path.links));
  for (const link of topology.links) room.draw(curves.get(link.id), shown ? onPaths.has(link.id) : loadOf(link) > 0.5);
  const signs = topology.links.filter(linkSign).map((link) => {
    const middle = pointAt(curves.get(link.id), 0.5);
    room.take({ ...middle, halfWidth: SIGN_RADIUS, halfHeight: SIGN_RADIUS });
    return sign(middle, linkSign(link));
  });
  const importance = (node) =>
    ends.includes(node.name) ? 2 : Number(onPath.has(node.name) || Boolean(nodeSign(node)));
  return [
    svg("g", { class: "links" }, links),
    svg(
      "g",
      { class: "routes overlay" },
      paths.toSorted((a, b) => a.isDrawn - b.isDrawn).map((path) => route(path, curves)),
    ),
    svg("g", { class: "signs overlay" }, signs),
    svg("g", { class: "nodes" }, nodes),
    svg(
      "g",
      { class: "words overlay", "aria-hidden": "true" },
      !shown && shares(topology.links, curves, room),
      switchNames(topology.nodes, at, room, radius, importance),
    ),
  ];
}

function describeLink(link) {
  const condition = [link.up ? "up" : "down", link.drained && "drained", losesPackets(link) && "loses packets"]
    .filter(Boolean)
    .join(", ");
  return `Link ${link.id}, ${condition}\n${percent(shareOf(link, 0))} reserved from ${link.a}, ${percent(shareOf(link, 1))} from ${link.b}`;
}

const describeNode = (node) =>
  [
    `Switch ${node.name}`,
    !node.connected && (node.confirmed ? "not connected" : "not read yet"),
    node.drained && "drained",
  ]
    .filter(Boolean)
    .join(", ");

/** A way back that `isDrawn` already gets only its arrows. */
function route({ role, nodes, links, isDrawn }, curves) {
  const hops = links
    .map((id, i) => ({ curve: curves.get(id), from: nodes[i] }))
    .filter((hop) => hop.curve)
    .map(({ curve, from }) => (curve.start === from ? curve : { ...curve, from: curve.to, to: curve.from }));
  const d = hops.map((curve) => piece(curve, 0, 1)).join("");
  const arrows = hops
    .filter((curve) => curve.length > 44)
    .map((curve) => {
      const angle = (Math.atan2(curve.to.y - curve.from.y, curve.to.x - curve.from.x) * 180) / Math.PI;
      const transform = `translate(${xy(pointAt(curve, 0.6))}) rotate(${angle.toFixed(1)})`;
      return svg("path", { class: `arrow ${role}`, d: "M-6 -7L8 0L-6 7Z", transform });
    });
  // The key makes a new path a new element, so that it fades in.
  return svg(
    "g",
    { class: "arriving", "data-key": JSON.stringify([role, links]) },
    !isDrawn && [svg("path", { class: `glow ${role}`, d }), svg("path", { class: `route ${role}`, d })],
    arrows,
  );
}

const sign = (point, kind) =>
  svg(
    "g",
    { class: `sign ${kind}`, transform: `translate(${xy(point)})` },
    svg("circle", { r: SIGN_RADIUS }),
    svg("path", { d: SIGNS[kind] }),
  );
