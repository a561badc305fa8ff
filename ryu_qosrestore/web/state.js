// What the page knows, and what the user has chosen. The choice lives in the address's fragment.

import * as api from "./api.js";

export const PAGE_SIZE = 50;
const PLACES = ["link", "node", "risk"];
const SHORTEST_REST_MS = 100;
const LONGEST_REST_MS = 1000;

export const state = {
  status: null,
  topology: { name: "", nodes: [], links: [], hosts: [] },
  lost: false,
  followed: null, // id of the connection that the map draws
  place: null, // {kind, name} of the chosen link, node or risk
  connection: undefined, // undefined while loading, null if there is none
  measured: null,
  whatIf: undefined,
  repair: undefined, // the last what-if that includes the repair; null if there is none to be had
  preview: null,
  refusal: null, // the problem document that the form got instead
  filter: { state: "", search: "", link: "", offset: 0 },
  listing: { total: 0, connections: [] },
};

const views = [];
export const onChange = (view) => views.push(view);
export const changed = () => views.forEach((view) => view());

export const isStandby = () => state.status?.role === "standby";
export const mayWrite = () => Boolean(state.status) && !state.status.read_only && !state.lost && !isStandby();

export const linksInTheWay = () =>
  ["full_links", "narrow_links", "unavailable_links", "bridges"].flatMap((key) => state.refusal?.hints?.[key] ?? []);

/** The address that shows this connection and this place. */
export function address(followed, place) {
  const fragment = new URLSearchParams();
  if (followed !== null) fragment.set("connection", followed);
  if (place) fragment.set(place.kind, place.name);
  return `#${fragment}`;
}

/** A connection stays on the map while a place is chosen, so that its failover can be watched. */
export const addressOf = (kind, name) =>
  kind === "connection" ? address(name, null) : address(state.followed, { kind, name });

export function readAddress() {
  const fragment = new URLSearchParams(location.hash.slice(1));
  const kind = PLACES.find((each) => fragment.has(each));
  if (fragment.get("connection") !== state.followed) {
    Object.assign(state, { followed: fragment.get("connection"), connection: undefined, measured: null });
  }
  Object.assign(state, { place: kind ? { kind, name: fragment.get(kind) } : null, whatIf: undefined, repair: undefined });
  changed();
  refreshNow();
}

let running = false;
let wanted = false;
let urgent = false;
let wake = () => {};

/** Refresh without the usual pause, since the user is waiting. */
export function refreshNow() {
  urgent = true;
  wake();
  refresh();
}

/** Fetch it all again. In a burst of events, pause between rounds to spare the controller. */
export async function refresh() {
  wanted = true;
  if (running || document.hidden) return;
  running = true;
  while (wanted && !document.hidden) {
    wanted = urgent = false;
    const began = performance.now();
    // If the controller has gone, the event stream says so.
    await load().catch(() => {});
    const rest = Math.min(LONGEST_REST_MS, Math.max(SHORTEST_REST_MS, 3 * (performance.now() - began)));
    setTimeout(changed); // a fault in a view must not end this loop
    if (!urgent) await new Promise((resolve) => setTimeout((wake = resolve), rest));
  }
  running = false;
}

let eventsSeen = 0;
let whatIfAt = 0;

export function refreshAfterEvents() {
  eventsSeen++;
  refresh();
}

/** This is the costliest request, so it is repeated only after an event. */
async function askWhatIf(place) {
  const seen = eventsSeen;
  if (state.whatIf && whatIfAt === seen) return state.whatIf;
  const answer = await api.find("what-if", { [place.kind]: place.name, repair: false });
  whatIfAt = seen;
  return answer;
}

const REPAIR_TIMEOUT_MS = 70_000;
let askingForRepair = false;
let repairOf = null;

/** It can take many seconds, so nothing waits for it, and only one is under way at a time. */
async function askRepair() {
  if (askingForRepair) return;
  askingForRepair = true;
  while (state.place && state.whatIf && state.whatIf !== repairOf) {
    const { place } = state;
    repairOf = state.whatIf;
    const answer = await api.get("what-if", { [place.kind]: place.name }, REPAIR_TIMEOUT_MS).catch(() => null);
    if (place === state.place) state.repair = answer?.after_repair ? answer : null;
    setTimeout(changed);
  }
  askingForRepair = false;
}

async function load() {
  const { followed, place, filter } = state;
  const [status, topology, listing, connection, traffic, whatIf] = await Promise.all([
    api.get("status"),
    api.get("topology"),
    api.find("connections", { ...filter, limit: PAGE_SIZE }),
    followed && api.find(api.connectionPath(followed)),
    followed && api.find("traffic", { id: followed }),
    place && askWhatIf(place),
  ]);
  Object.assign(state, { status, topology });
  // The user may have chosen something else meanwhile; then another round is already due.
  if (followed === state.followed) {
    Object.assign(state, { connection: connection || null, measured: traffic?.connections?.[0] });
  }
  if (place === state.place) state.whatIf = whatIf;
  askRepair();
  if (filter === state.filter) {
    state.listing = listing ?? { total: 0, connections: [] };
    if (filter.offset && filter.offset >= state.listing.total) setFilter({});
  }
}

export function setFilter(changes) {
  state.filter = { ...state.filter, offset: 0, ...changes };
  refreshNow();
}
