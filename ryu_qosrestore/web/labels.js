// Where the map's words go. Those that have no room wait until the user zooms in.

import { pointAt, xy } from "./curves.js";
import { classes, svg } from "./dom.js";
import { fullestFirst, levelOf, loadOf } from "./places.js";
import { percent } from "./text.js";

const LABEL_HEIGHT = 14;
const LONGEST_LABEL = 24;
const SIDES = [
  [0, 1],
  [0, -1],
  [1, 0],
  [-1, 0],
  [1, 1],
  [-1, 1],
  [1, -1],
  [-1, -1],
];
const CELL = 5;
const AREA_OF_A_SHARE = 42_000; // square pixels of map for each percentage
const MOST_INK = 9; // cells of idle links that a name may cover
const FEW_SWITCHES = 10; // among so few, a missing name is worse than one that crosses a link
const LOADED_INK = 3; // a cell of a link with load counts this many times

const ruler = new OffscreenCanvas(1, 1).getContext("2d");
ruler.font = `600 12px ${getComputedStyle(document.documentElement).fontFamily}`;

/** The room on the map that is still free. */
export class Room {
  #taken;
  #ink = new Map();

  constructor(size, points, radius) {
    this.size = size;
    this.#taken = points.map((point) => ({ ...point, halfWidth: radius, halfHeight: radius }));
  }

  shows = ({ x, y }) => x > 0 && x < this.size.width && y > 0 && y < this.size.height;
  take = (box) => this.#taken.push(box);
  #cell = (x, y) => Math.floor(x / CELL) * 4096 + Math.floor(y / CELL);

  draw(curve, isLoaded) {
    const steps = Math.min(400, Math.ceil(curve.length / 3));
    for (let i = 1; i < steps; i++) {
      const { x, y } = pointAt(curve, i / steps);
      if (isLoaded || !this.#ink.has(this.#cell(x, y))) this.#ink.set(this.#cell(x, y), isLoaded ? LOADED_INK : 1);
    }
  }

  inkUnder(box) {
    let cells = 0;
    for (let x = box.x - box.halfWidth; x <= box.x + box.halfWidth; x += CELL) {
      for (const dy of [-CELL, 0, CELL]) cells += this.#ink.get(this.#cell(x, box.y + dy)) ?? 0;
    }
    return cells;
  }

  isInside = ({ x, y, halfWidth, halfHeight }) =>
    x > halfWidth && x < this.size.width - halfWidth && y > halfHeight && y < this.size.height - halfHeight;

  /** The area of this box that is taken. */
  overlap(box) {
    const depth = (other, axis, half) => Math.max(0, other[half] + box[half] - Math.abs(other[axis] - box[axis]));
    return this.#taken.reduce(
      (sum, other) => sum + depth(other, "x", "halfWidth") * depth(other, "y", "halfHeight"),
      0,
    );
  }

  isFree = (box) => this.isInside(box) && this.overlap(box) === 0;
}

/** The load of the fullest links that are in view, each on or beside its link. The fullest always gets its own. */
export function shares(links, curves, room) {
  const most = Math.max(3, Math.round((room.size.width * room.size.height) / AREA_OF_A_SHARE));
  const inView = links.filter(
    (link) => link.up && !link.drained && loadOf(link) > 0 && room.shows(pointAt(curves.get(link.id), 0.5)),
  );
  return fullestFirst(inView)
    .slice(0, most)
    .map((link, rank) => {
      const text = percent(loadOf(link));
      const [halfWidth, halfHeight] = [ruler.measureText(text).width * 0.45 + 4, 8];
      const curve = curves.get(link.id);
      const middle = pointAt(curve, 0.5);
      // On a short link it would hide the link itself.
      const points =
        curve.length > 3 * halfWidth + 12
          ? [0.5, 0.38, 0.62].map((t) => pointAt(curve, t))
          : SIDES.map(([dx, dy]) => ({ x: middle.x + dx * (halfWidth + 7), y: middle.y + dy * (halfHeight + 8) }));
      const boxes = points.map((point) => ({ ...point, halfWidth, halfHeight }));
      if (points.length === SIDES.length) boxes.sort((a, b) => room.inkUnder(a) - room.inkUnder(b));
      const box = boxes.find(room.isFree) ?? (rank === 0 && boxes[0]);
      if (!box) return null;
      room.take(box);
      return svg(
        "g",
        {
          class: `pill ${levelOf(loadOf(link))}`,
          "data-key": link.id,
          transform: `translate(${box.x.toFixed(1)} ${box.y.toFixed(1)})`,
        },
        points.length === SIDES.length &&
          svg("path", { d: `M0 0L${xy({ x: middle.x - box.x, y: middle.y - box.y })}` }),
        svg("rect", { x: -halfWidth, y: -halfHeight, width: 2 * halfWidth, height: 2 * halfHeight, rx: halfHeight }),
        svg("text", { y: 3.7 }, text),
      );
    });
}

/** Each name on the side where it hides least. `importance` is 2 for one that must be shown. */
export function switchNames(nodes, at, room, radius, importance) {
  const usual = [...at.values()].filter(room.shows).length <= FEW_SWITCHES ? 3 : 1;
  return nodes
    .filter((node) => room.shows(at.get(node.name)))
    .sort((a, b) => importance(b) - importance(a))
    .map((node) => {
      const letters = [...node.name];
      const text = letters.length > LONGEST_LABEL ? `${letters.slice(0, LONGEST_LABEL - 1).join("")}…` : node.name;
      const [halfWidth, halfHeight] = [
        ruler.measureText(text).width * (importance(node) ? 0.5 : 0.45) + 1,
        LABEL_HEIGHT / 2,
      ];
      const { x, y } = at.get(node.name);
      const boxes = SIDES.map(([dx, dy]) => {
        const gap = dx && dy ? radius + 0.5 : radius + 4;
        const inside = Math.min(room.size.width - halfWidth - 1, Math.max(halfWidth + 1, x + dx * (gap + halfWidth)));
        return { x: inside, y: y + dy * (gap + halfHeight), halfWidth, halfHeight };
      });
      const [best] = boxes
        .filter(room.isFree)
        .map((box) => ({ ...box, ink: room.inkUnder(box) }))
        .sort((a, b) => a.ink - b.ink);
      const leastInTheWay = () => boxes.filter(room.isInside).sort((a, b) => room.overlap(a) - room.overlap(b))[0];
      const box =
        best && best.ink <= MOST_INK * [usual, 2 * usual, Infinity][importance(node)]
          ? best
          : importance(node) > 1 && leastInTheWay();
      if (!box) return null;
      room.take(box);
      const flags = { label: true, "on-path": importance(node) > 0 };
      return svg(
        "text",
        { class: classes(flags), "data-key": node.name, x: box.x.toFixed(1), y: (box.y + 4).toFixed(1) },
        text,
      );
    });
}
