// What the user has chosen, which lives in the address's fragment, and when the page is drawn.

const PLACES = ["link", "node", "risk"];
const KEYS = ["view", "list", "connection", ...PLACES, "form"];
const SOON_MS = 100;

export const state = {
  status: null,
  topology: { name: "", nodes: [], links: [], hosts: [] },
  lost: null, // {why, since} while the controller does not answer
  view: "network",
  list: "connections", // under the map
  followed: null, // id of the connection that the map draws
  place: null, // {kind, name} of the chosen link, node or risk
  form: null, // the one that the side panel has
};

let draw = () => {};
let isDue = false;
let timer = null;
const afterwards = [];

export function drawWith(function_) {
  draw = function_;
}

/** Draw the page again, before the next event, and then run `then`. */
export function changed(then) {
  if (then) afterwards.push(then);
  if (isDue) return;
  isDue = true;
  queueMicrotask(() => {
    isDue = false;
    draw();
    afterwards.splice(0).forEach((each) => each());
  });
}

/** For news that comes in bursts. */
export function changedSoon() {
  timer ??= setTimeout(() => {
    timer = null;
    changed();
  }, SOON_MS);
}

export const isStandby = () => state.status?.role === "standby";

export function whyNoWrites() {
  if (!state.status || state.lost) return "The controller does not answer.";
  if (state.status.read_only) return "This token may only read.";
  return isStandby() ? "This controller is a standby. Make changes at the active." : null;
}

const fragment = () => new URLSearchParams(location.hash.slice(1));

/** The present address with these keys changed. Null takes one out. */
export function address(changes) {
  const wanted = { ...Object.fromEntries(fragment()), ...changes };
  return `#${new URLSearchParams(KEYS.filter((key) => typeof wanted[key] === "string").map((key) => [key, wanted[key]]))}`;
}

export const NO_PLACE = { link: null, node: null, risk: null, form: null };
export const NOTHING = { ...NO_PLACE, connection: null };

/** A connection stays on the map while a place is chosen, so that its failover can be watched. */
export const addressOf = (kind, name) => address({ ...NO_PLACE, [kind]: name });

export function readAddress() {
  const given = fragment();
  const kind = PLACES.find((each) => given.has(each));
  state.view = given.get("view") ?? "network";
  state.list = given.get("list") ?? "connections";
  state.followed = given.get("connection") || null;
  state.place = kind ? { kind, name: given.get(kind) } : null;
  state.form = given.get("form");
  changed();
}

export function go(to) {
  location.hash = to;
  readAddress();
}
