// The table of connections. The controller filters and pages it, so its size does not matter.

import { byId, html, onAction, show } from "./dom.js";
import { addressOf, onChange, PAGE_SIZE, setFilter, state } from "./state.js";
import { count, figure, period, rate, scheme, sentence, time } from "./text.js";
import { linkTo, stateBadge } from "./widgets.js";

function row(connection) {
  const { id, source, target, request, service, backup, reverse } = connection;
  const delays = [service, backup, reverse?.service, reverse?.backup].filter(Boolean).map((path) => path.delay_ms);
  const ends = `${source} ${reverse ? "↔" : "→"} ${target}`;
  const about = [
    connection.preempted_by && `Pre-empted by ${connection.preempted_by}`,
    connection.type === "ethernet" && "Ethernet",
    "priority" in request && `Priority ${request.priority}`,
    sentence(period(request)),
    connection.description,
  ].filter(Boolean).join(" · ");
  return html("tr", { "data-key": id, "aria-current": id === state.followed && "true" },
    html("th", { scope: "row" }, linkTo("connection", id)),
    html("td", { title: connection.detail }, stateBadge(connection)),
    html("td", { title: ends }, ends, about && html("div", { class: "note line", title: about }, about)),
    html("td", {}, scheme(connection.protection)),
    html("td", { class: "number" }, rate(request.rate_bps)),
    html("td", { class: "number" },
      delays.length ? figure(Math.max(...delays)) : "–", html("span", { class: "note" }, ` / ${time(request.max_delay_ms)}`)));
}

function draw() {
  const { listing: { total, connections }, filter, status } = state;
  const end = filter.offset + connections.length;
  show(byId("rows"), connections.map(row));
  show(byId("range"), total > 0 && `${count(filter.offset + 1)}–${count(end)} of ${count(total)}`);
  show(byId("link-filter"), filter.link && html("button", { type: "button", "data-action": "any-link", title: "Show all links" },
    `over ${filter.link} ✕`));
  byId("previous").disabled = filter.offset === 0;
  byId("next").disabled = end >= total;
  byId("table-empty").hidden = total > 0 || !status;
  show(byId("table-empty"), status?.connections.total ? "No connection matches." : "No connections yet.");
}

function turnPage(by) {
  setFilter({ offset: Math.max(0, state.filter.offset + by * PAGE_SIZE) });
  byId("table-scroll").scrollTop = 0;
}

export function startTable() {
  onChange(draw);
  onAction("any-link", () => setFilter({ link: "" }));
  byId("search").oninput = (event) => setFilter({ search: event.target.value.trim() });
  byId("state-filter").onchange = (event) => setFilter({ state: event.target.value });
  byId("previous").onclick = () => turnPage(-1);
  byId("next").onclick = () => turnPage(1);
  byId("rows").onclick = (event) => {
    const chosen = event.target.closest("tr");
    if (chosen && !event.target.closest("a")) location.hash = addressOf("connection", chosen.dataset.key);
  };
  byId("rows").onkeydown = (event) => {
    const step = { ArrowUp: "previousElementSibling", ArrowDown: "nextElementSibling" }[event.key];
    if (!step) return;
    event.preventDefault();
    event.target.closest("tr")[step]?.querySelector("a").focus();
  };
}
