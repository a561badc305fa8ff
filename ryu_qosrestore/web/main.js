// Starts the page, and keeps it in touch with the controller.

import * as api from "./api.js";
import { startBooking } from "./booking.js";
import { startDetails } from "./details.js";
import { byId, html, show } from "./dom.js";
import { startMap } from "./map.js";
import { changed, isStandby, onChange, readAddress, refresh, refreshAfterEvents, refreshNow, state } from "./state.js";
import { startTable } from "./table.js";
import { clock, count, rate, sentence } from "./text.js";
import { record, startTimeline } from "./timeline.js";
import { sign } from "./widgets.js";

const HISTORY = 2000;
const RETRY_MS = 1000;
const POLL_MS = 3000; // measured rates and new hosts change without an event

function drawSummary() {
  const { status, topology } = state;
  if (!status) return;
  const { switches, links, connections, bandwidth } = status;
  const tile = (value, label, tone) => html("li", {}, html("strong", {}, tone && sign(tone), value), label);
  const share = (part, whole, label) => tile(`${count(part)}/${count(whole)}`, label, part < whole && "warn");
  document.title = `${isStandby() ? "Standby · " : ""}${topology.name ? `${topology.name} · ` : ""}qosrestore`;
  show(byId("network-name"), topology.name);
  show(byId("summary"),
    share(switches.connected, switches.known, "switches"),
    share(links.up, links.known, "links up"),
    tile(count(connections.protected), "protected", connections.protected > 0 && "good"),
    tile(count(connections.unprotected), "unprotected", connections.unprotected > 0 && connections.degraded > connections.down && "warn"),
    connections.degraded > 0 && tile(count(connections.degraded), "degraded", "warn"),
    tile(count(connections.down), "down", connections.down > 0 && "down"),
    connections.scheduled > 0 && tile(count(connections.scheduled), "scheduled"),
    tile(rate(bandwidth.saved_by_sharing_bps), "saved by sharing"));
}

function drawNotices() {
  const notices = (state.status?.warnings ?? []).map((warning) => [sentence(warning)]);
  if (isStandby()) {
    const url = state.status.active_url;
    // The address comes from the database, and must not be able to run a script.
    const link = /^https?:\/\//i.test(url) ? html("a", { href: `${url}/${location.hash}` }, url) : url;
    notices.unshift([html("strong", {}, "This controller is a standby"), ", so changes are off here. ",
      url ? ["The active is ", link] : "There is no active at present."]);
  }
  byId("notices").hidden = !notices.length;
  show(byId("notices"), notices.map((words) => html("li", {}, sign("warn"), words)));
}

function setContact(failure) {
  const lost = failure !== null;
  if (lost && !state.lost) {
    const age = state.status ? ` What you see is from ${clock(Date.now() / 1000)}, and may no longer be true.` : "";
    show(byId("lost"), html("strong", {}, "Lost the controller"), `: ${failure}.${age} Trying again…`);
  }
  state.lost = lost;
  byId("lost").hidden = !lost;
  document.body.classList.toggle("stale", lost);
  byId("liveness").className = `badge ${lost ? "down" : "good"}`;
  show(byId("liveness"), sign(lost ? "down" : "good"), lost ? "Offline" : "Live");
  changed();
}

function askForToken() {
  const dialog = byId("sign-in");
  const form = dialog.querySelector("form");
  show(byId("sign-in-error"), api.token.get() && "That token is not right.");
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = resolve;
    form.onsubmit = (event) => {
      event.preventDefault();
      api.token.set(form.elements.token.value.trim());
      form.reset();
      dialog.close();
    };
  });
}

async function stayInTouch() {
  const onOpen = () => {
    setContact(null);
    refreshAfterEvents();
  };
  const onEvents = (events) => {
    record(events);
    refreshAfterEvents();
    if (events.some(({ type }) => type === "role")) refreshNow();
  };
  for (;;) {
    const problem = await api.follow(HISTORY, onOpen, onEvents).then(() => ({}), (error) => error.document ?? {});
    if (problem.status === 401) {
      await askForToken();
    } else {
      setContact(problem.detail ?? "it does not answer");
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

function startTheme() {
  const root = document.documentElement;
  root.dataset.theme = localStorage.getItem("theme") ?? "";
  byId("theme").onclick = () => {
    const systemIsDark = matchMedia("(prefers-color-scheme: dark)").matches;
    const other = systemIsDark ? "light" : "dark";
    root.dataset.theme = root.dataset.theme === other ? "" : other;
    localStorage.setItem("theme", root.dataset.theme);
  };
}

addEventListener("hashchange", readAddress); // first, as the panels' own listeners need its result
startTheme();
onChange(drawSummary);
onChange(drawNotices);
startMap();
startDetails();
startBooking();
startTable();
startTimeline();
readAddress();
stayInTouch();
document.addEventListener("visibilitychange", refresh);
setInterval(() => state.status && !state.lost && refresh(), POLL_MS);
