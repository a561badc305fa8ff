// Where an arrow key goes in the map. Every switch and every link can be reached.

import { linkNamed, linksAt } from "./places.js";

/**
 * Left and right go through all switches in their order across the map, or from a link to that end
 * of it. Up and down go round the links of the last switch, `pivot`.
 */
export function step(cursor, key, at) {
  const across = [...at.keys()].sort((one, other) => at.get(one).x - at.get(other).x);
  const link = cursor.kind === "link" && linkNamed(cursor.name);
  const ends = link ? across.filter((name) => name === link.a || name === link.b) : [cursor.name];
  const pivot = ends.includes(cursor.pivot) ? cursor.pivot : ends[0];
  const by = key === "ArrowRight" || key === "ArrowDown" ? 1 : -1;
  if (key === "ArrowLeft" || key === "ArrowRight") {
    const name = link ? ends.at(by > 0 ? -1 : 0) : (across[across.indexOf(pivot) + by] ?? pivot);
    return { kind: "node", name, pivot: name };
  }
  const clockwise = ({ a, b }) => {
    const [from, to] = [at.get(pivot), at.get(a === pivot ? b : a)];
    return -Math.atan2(to.x - from.x, to.y - from.y);
  };
  const round = linksAt(pivot).sort((one, other) => clockwise(one) - clockwise(other));
  const next = round.at(link ? (round.indexOf(link) + by) % round.length : Math.min(0, by));
  return next ? { kind: "link", name: next.id, pivot } : cursor;
}
