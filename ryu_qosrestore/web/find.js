// The search box in the header, which finds connections, switches, links, shared risks and hosts.

import { listOnly } from "./connection_table.js";
import { read } from "./data.js";
import { byId, html, show } from "./dom.js";
import { searchFor } from "./places.js";
import { sharedRisks } from "./request_fields.js";
import { addressOf, changed, go, state } from "./state.js";
import { count, KIND_NAMES } from "./text.js";

const PLACES_AT_FIRST = 7;
const CONNECTIONS = 5;

const input = byId("find");
let [isOpen, showsAll, active, options] = [false, false, 0, []];
let waitsForEnter = false; // it was pressed before the connections had come

function places(text) {
  const { nodes, links, hosts } = state.topology;
  const fits = searchFor(text);
  const option = (kind, name, about = KIND_NAMES[kind], label = name) => ({
    label,
    about,
    take: () => go(addressOf(kind, name)),
  });
  return [
    ...nodes.filter(({ name }) => fits(name)).map(({ name }) => option("node", name)),
    ...hosts.flatMap(({ addresses, mac, node }) =>
      [...addresses, mac]
        .filter((each) => /[.:]/.test(text) && fits(each))
        .map((each) => option("node", node, `Host at ${node}`, each)),
    ),
    ...sharedRisks()
      .filter((name) => fits(name))
      .map((name) => option("risk", name)),
    ...links
      .filter(({ id, a, b }) => fits(id, a, b))
      .map(({ id, a, b }) => ({ ...option("link", id), alias: `${b}--${a}` })),
  ];
}

function search(text) {
  const { data, problem } = read("connections", { search: text, limit: CONNECTIONS });
  const isExact = ({ label, alias }) => [label, alias].some((each) => each?.toLowerCase() === text.toLowerCase());
  const all = places(text).sort((one, other) => isExact(other) - isExact(one));
  const shown = showsAll ? all : all.slice(0, PLACES_AT_FIRST);
  const connections = (data?.connections ?? []).map(({ id, source, target }) => ({
    label: id,
    about: `${source} → ${target}`,
    take: () => go(addressOf("connection", id)),
  }));
  const found = [
    ...shown,
    all.length > shown.length && {
      label: `Show all ${count(all.length)} places`,
      stays: true,
      take: () => (showsAll = true),
    },
    ...connections,
    data?.total > CONNECTIONS && {
      label: `List all ${count(data.total)} connections`,
      take: () => listOnly({ search: text }),
    },
  ]
    .filter(Boolean)
    .sort((one, other) => isExact(other) - isExact(one));
  return { found, isPending: !data && !problem && !found.some(isExact), problem };
}

function take(option) {
  if (!option.stays) [input.value, isOpen] = ["", false];
  option.take();
  changed();
}

export function drawFind() {
  const text = input.value.trim();
  const isShown = isOpen && text !== "" && state.status !== null;
  const { found = [], isPending, problem } = isShown ? search(text) : {};
  options = found;
  active = Math.max(0, Math.min(active, options.length - 1));
  if (waitsForEnter && !isPending) {
    waitsForEnter = false;
    if (options[active]) changed(() => take(options[active]));
  }
  byId("found").hidden = !isShown;
  input.setAttribute("aria-expanded", isShown);
  input.setAttribute("aria-activedescendant", options.length ? `found-${active}` : "");
  const status = isPending
    ? "Searching…"
    : problem
      ? "The connections could not be searched."
      : !options.length && "Nothing has this name or address.";
  show(
    byId("found"),
    options.map((option, i) =>
      html(
        "li",
        { id: `found-${i}`, role: "option", "aria-selected": String(i === active), onclick: () => take(option) },
        html("span", { class: "name" }, option.label),
        html("span", { class: "note" }, option.about),
      ),
    ),
    isShown && status && html("li", { class: "note", role: "option", "aria-disabled": "true" }, status),
  );
}

export function startFind() {
  input.oninput = input.onfocus = () => {
    [isOpen, showsAll, active, waitsForEnter] = [true, false, 0, false];
    changed();
  };
  input.onblur = () => {
    isOpen = false;
    changed();
  };
  byId("found").onmousedown = (event) => event.preventDefault(); // the box keeps the focus
  input.onkeydown = ({ key }) => {
    active += { ArrowDown: 1, ArrowUp: -1 }[key] ?? 0;
    waitsForEnter = key === "Enter";
    changed(() => byId(`found-${active}`)?.scrollIntoView({ block: "nearest" }));
  };
}
