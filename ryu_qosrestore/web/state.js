// What the page knows, and what the user has chosen. The choice lives in the address's fragment.

import * as api from "./api.js";

export const PAGE_SIZE = 50;
export const PLACES = ["link", "node", "risk"];
const SHORTEST_REST_MS = 100;

export const state = {
  status: null,
  topology: { name: "", nodes: [], links: [], hosts: [] },
  lost: false,
  followed: null, // id of the connection that the map draws
  place: null, // {kind, name} of the chosen link, node or risk
  connection: undefined, // undefined while loading, null if there is none
  measured: null,
  whatIf: undefined,
  preview: null,
  filter: { state: "", search: "", link: "", offset: 0 },
  listing: { total: 0, connections: [] },
};

const views = [];
export const onChange = (view) => views.push(view);
export const changed = () => views.forEach((view) => view());

export const mayWrite = () => Boolean(state.status) && !state.status.read_only && !state.lost;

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
  Object.assign(state, { place: kind ? { kind, name: fragment.get(kind) } : null, whatIf: undefined });
  changed();
  refresh();
}

let running = false;
let wanted = false;

/** Fetch it all again. In a storm of events, rest between rounds: the controller has work to do. */
export async function refresh() {
  wanted = true;
  if (running || document.hidden) return;
  running = true;
  while (wanted && !document.hidden) {
    wanted = false;
    const began = performance.now();
    // If the controller has gone, the event stream says so.
    if (await load().then(() => true, () => false)) changed();
    const rest = Math.min(1000, Math.max(SHORTEST_REST_MS, 4 * (performance.now() - began)));
    await new Promise((resolve) => setTimeout(resolve, rest));
  }
  running = false;
}

async function load() {
  const { followed, place, filter } = state;
  const [status, topology, listing, connection, traffic, whatIf] = await Promise.all([
    api.get("status"),
    api.get("topology"),
    api.find("connections", { ...filter, limit: PAGE_SIZE }),
    followed && api.find(api.connectionPath(followed)),
    followed && api.get("traffic", { id: followed }),
    place && api.find("what-if", { [place.kind]: place.name }),
  ]);
  Object.assign(state, { status, topology });
  // The user may have chosen something else meanwhile; then another round is already due.
  if (followed === state.followed) {
    Object.assign(state, { connection: connection || null, measured: traffic?.connections?.[0] });
  }
  if (place === state.place) state.whatIf = whatIf;
  if (filter === state.filter) {
    state.listing = listing ?? { total: 0, connections: [] };
    if (filter.offset && filter.offset >= state.listing.total) setFilter({});
  }
}

export function setFilter(changes) {
  state.filter = { ...state.filter, offset: 0, ...changes };
  refresh();
}
