// The side panel of whatever is chosen, and the actions that it offers.

import * as api from "./api.js";
import { byId, html, onAction, show } from "./dom.js";
import { connectionPanel, placePanel } from "./panels.js";
import { address, changed, onChange, refreshNow, setFilter, state } from "./state.js";
import { counted, sentence } from "./text.js";
import { displaced, linkTo, notice } from "./widgets.js";

const LISTED_STUCK = 20;

const panel = byId("details");
let outcome = null; // draws the result of the last action
let confirming = false;

const closed = () => (state.place ? address(state.followed, null) : address(null, null));

function draw() {
  const { place, followed } = state;
  panel.hidden = !place && followed === null;
  byId("booking").hidden = !panel.hidden;
  if (panel.hidden) return show(panel);
  const kind = { link: "Link", node: "Switch", risk: "Shared risk" }[place?.kind] ?? "Connection";
  const report = html("div", { role: "status" }, outcome?.());
  show(panel, html("div", { "data-key": address(followed, place) },
    html("div", { class: "split" },
      html("span", { class: "kind" }, kind),
      html("a", { href: closed() }, place && followed !== null ? "‹ Back to the connection" : "+ New connection")),
    html("h2", { tabindex: -1 }, place?.name ?? followed),
    place ? placePanel(report) : connectionPanel(report, confirming)));
}

async function act(method, path, body, describe = () => null) {
  const chosen = location.hash;
  panel.setAttribute("aria-busy", true);
  const result = await api.send(method, path, body).then(
    (answer) => () => describe(answer),
    (error) => () => notice("down", "Not done", html("p", {}, sentence(api.problemOf(error).detail))));
  panel.removeAttribute("aria-busy");
  if (chosen === location.hash) outcome = result;
  changed();
  refreshNow();
}

const drained = ({ moved, stuck }) =>
  notice(stuck.length ? "warn" : "good", `Moved ${counted(moved.length, "connection")}`,
    stuck.length > 0 && html("p", {}, `${counted(stuck.length, "connection")} could not move:`),
    stuck.slice(0, LISTED_STUCK).map(({ id, detail }) => html("p", {}, linkTo("connection", id), `: ${detail}`)));

function listenToActions() {
  const drainPath = () => `drains/${state.place.kind}s/${encodeURIComponent(state.place.name)}`;
  onAction("cut", ({ silent }) => act("POST", "lab/cut", { link: state.place.name, silent: Boolean(silent) }));
  onAction("mend", () => act("POST", "lab/mend", { link: state.place.name }));
  onAction("drain", () => act("PUT", drainPath(), undefined, drained));
  onAction("undrain", () => act("DELETE", drainPath()));
  onAction("list", () => setFilter({ link: state.place.name }));
  onAction("confirm", () => {
    confirming = !confirming;
    changed();
  });
  onAction("release", () => {
    confirming = false;
    act("DELETE", api.connectionPath(state.followed));
  });
  panel.onsubmit = (event) => {
    event.preventDefault();
    const changes = Object.fromEntries([...new FormData(event.target)].filter(([, value]) => value.trim()));
    act("PATCH", api.connectionPath(state.followed), changes, (answer) => notice("good", "Changed", displaced(answer, false)));
  };
}

export function startDetails() {
  onChange(draw);
  listenToActions();
  addEventListener("hashchange", () => {
    [outcome, confirming] = [null, false];
    draw();
    byId("side").scrollTop = 0;
    // What had the focus may have gone with the old panel. In the map and the table it stays.
    if (!document.activeElement.closest("#map, #rows")) {
      (panel.querySelector("h2") ?? byId("booking").elements[0]).focus();
    }
  });
  addEventListener("keydown", (event) => {
    if (event.key === "Escape" && !panel.hidden && !event.target.closest("input, select")) location.hash = closed();
  });
}
