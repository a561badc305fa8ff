// What may be said of a link or a switch, wherever it is shown.

import { state } from "./state.js";
import { percent } from "./text.js";
import { badge } from "./widgets.js";

export const linkNamed = (id) => state.topology.links.find((link) => link.id === id);
const nodeNamed = (name) => state.topology.nodes.find((node) => node.name === name);
export const linksAt = (name) => state.topology.links.filter((link) => link.a === name || link.b === name);

/** An address may give a link's ends in the other order. */
export function placeOf({ kind, name }) {
  if (kind === "node") return nodeNamed(name);
  return kind === "link" && (linkNamed(name) ?? state.topology.links.find(({ a, b }) => `${b}--${a}` === name));
}

/** The share of one direction's capacity that is reserved, and that of the fuller direction. */
export const shareOf = (link, way) => link.reserved_bps[way] / link.capacity_bps;
export const loadOf = (link) => Math.max(shareOf(link, 0), shareOf(link, 1));
export const levelOf = (share) => `level-${[0, 0.5, 0.8].filter((least) => share > least).length}`;
export const fullestFirst = (links) => links.toSorted((one, other) => loadOf(other) - loadOf(one));

export const losesPackets = (place) => Boolean(place.lossy || place.loss > 0);
const lossBadge = (place) =>
  losesPackets(place) &&
  badge("warn", place.loss > 0 ? `${place.lossy ? "Loses" : "May lose"} ${percent(place.loss, 1)}` : "Lossy");

export function linkBadges(link) {
  const isSeen = [link.a, link.b].some((name) => nodeNamed(name)?.connected);
  return [
    link.up
      ? isSeen
        ? !losesPackets(link) && badge("good", "Up")
        : badge("unknown", "Unconfirmed")
      : badge("down", "Down"),
    lossBadge(link),
    link.drained && badge("warn", "Drained"),
  ];
}

/** With all its links down too, it carries nothing. */
export const isDead = (node) => !node.connected && linksAt(node.name).every((link) => !link.up);

export const nodeBadges = (node) => [
  node.connected
    ? badge("good", "Connected")
    : isDead(node)
      ? badge("down", "Down")
      : node.confirmed
        ? badge("warn", "No control channel")
        : badge("unknown", "Not read since the restart"),
  node.drained && badge("warn", "Drained"),
];

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

/** A test for names: each word must be in one of them, in any order and any letter case. */
export function searchFor(text) {
  const words = folded(text)
    .split(/\s+|--|[→↔–]/)
    .filter(Boolean);
  return (...names) => {
    const all = folded(names.join("\n"));
    return words.every((word) => all.includes(word));
  };
}
