// The top of the page: the views, the counts, and banners for what must not be missed.

import { token } from "./api.js";
import { listOnly } from "./connection_table.js";
import { read, staleness } from "./data.js";
import { byId, html, show } from "./dom.js";
import { address, go, isStandby, NOTHING, state } from "./state.js";
import { clock, count, sentence } from "./text.js";
import { badge, button, sign } from "./widgets.js";
import { answersElsewhere } from "./writes.js";

const VIEWS = { network: "Network", calendar: "Calendar", report: "Report" };

/** Until its switches have been read, a connection's state says nothing, so it is counted apart. */
function counts() {
  const { connections: all, ready } = state.status;
  if (ready && !isStandby()) return { ...all, unconfirmed: 0 };
  const total = (filters) => read("connections", { ...filters, limit: 0 }).data?.total;
  return {
    ...all,
    down: total({ state: "down", confirmed: true }),
    unprotected: total({ state: "unprotected", confirmed: true }),
    degraded: total({ degraded: true, confirmed: true }),
    unconfirmed: total({ confirmed: false }),
  };
}

export function drawSummary() {
  if (!state.status) return;
  const [{ switches, links }, all] = [state.status, counts()];
  const words = (value, label, tone) => [tone && sign(tone), html("strong", {}, value), ` ${label}`];
  const share = (part, whole, label, tone = "warn") =>
    words(`${count(part)}/${count(whole)}`, label, part < whole && tone);
  const tile = (condition, tone, isShown = all[condition] > 0, label = condition) =>
    isShown &&
    html(
      "li",
      { "data-key": condition },
      button(
        words(all[condition] === undefined ? "…" : count(all[condition]), label, all[condition] > 0 && tone),
        () => listOnly({ condition }),
        { class: "quiet", "data-key": condition },
      ),
    );
  const isReading = state.topology.nodes.every((node) => node.connected || !node.confirmed);
  show(
    byId("summary"),
    tile("protected", "good", true),
    tile("down", "down", true),
    tile("degraded", "warn", all.degraded > all.down, all.down ? "degraded or down" : "degraded"),
    tile("unprotected"),
    tile("scheduled"),
    tile("unconfirmed", "unknown"),
    html(
      "li",
      { class: "last" },
      share(switches.connected, switches.known, "switches", isReading ? "unknown" : "warn"),
    ),
    html(
      "li",
      { "data-key": "links" },
      html("a", { href: address({ view: null, list: "links" }) }, share(links.up, links.known, "links up")),
    ),
  );
}

function notices(here) {
  const { status, topology } = state;
  const unread = topology.nodes.filter((node) => !node.confirmed).length;
  const url = status?.active_url;
  // The address comes from the database, and must not be able to run a script.
  const active = /^https?:\/\//i.test(url) ? html("a", { href: `${url}/${location.hash}` }, url) : url;
  return [
    isStandby() && [
      "warn",
      html("strong", {}, "This controller is a standby"),
      ", so changes are off here, and states can lag. ",
      url ? ["The active is ", active] : "There is no active at present.",
    ],
    unread > 0 && [
      "unknown",
      `Since its start, the controller has yet to read ${count(unread)} of ${count(topology.nodes.length)} switches. Connections over them are unconfirmed, which does not mean down.`,
    ],
    ...(status?.warnings ?? []).map((warning) => ["warn", sentence(warning)]),
    ...answersElsewhere(here).map((words) => ["unknown", words]),
  ].filter(Boolean);
}

function signOut() {
  token.forget();
  location.reload();
}

/** `here` is the key of the side panel. It comes last, as it must know of all that was read. */
export function drawHeader(here) {
  const { status, topology, lost } = state;
  const stale = staleness();
  const age = (at) => at && ` What you see is from ${clock(at)}, and may no longer be true.`;
  document.title = [lost && "Offline", isStandby() && "Standby", topology.name, "qosrestore"]
    .filter(Boolean)
    .join(" · ");
  document.body.classList.toggle("stale", Boolean(lost || stale));
  show(byId("network-name"), topology.name);
  show(
    byId("views"),
    Object.entries(VIEWS).map(([view, text]) =>
      html(
        "a",
        {
          href: address({ ...NOTHING, view: view === "network" ? null : view }),
          "aria-current": state.view === view && "page",
        },
        text,
      ),
    ),
  );
  const role = isStandby() ? "Standby" : status?.read_only ? "Read-only" : status?.active_url ? "Active" : "Live";
  show(
    byId("liveness"),
    lost
      ? badge("down", "Offline")
      : stale
        ? badge("warn", "Out of date")
        : status
          ? badge(isStandby() ? "warn" : "good", role)
          : badge("busy", "Connecting"),
  );
  show(byId("account"), token.get() && button("Sign out", signOut, { class: "quiet" }));
  byId("lost").hidden = !lost && !stale;
  show(
    byId("lost"),
    lost
      ? [html("strong", {}, "Lost the controller"), `: ${lost.why}.`, age(lost.since), " Trying again…"]
      : stale && [
          html("strong", {}, "Could not refresh"),
          `: ${stale.problem.detail}.`,
          age(stale.at),
          " Trying again…",
        ],
  );
  const all = lost ? answersElsewhere(here).map((words) => ["unknown", words]) : notices(here);
  byId("notices").hidden = !all.length;
  show(
    byId("notices"),
    all.map(([tone, ...words]) => html("li", { class: tone }, sign(tone), words)),
  );
}

export function startHeader() {
  const root = document.documentElement;
  root.dataset.theme = localStorage.getItem("theme") ?? "";
  byId("theme").onclick = () => {
    const other = matchMedia("(prefers-color-scheme: dark)").matches ? "light" : "dark";
    root.dataset.theme = root.dataset.theme === other ? "" : other;
    localStorage.setItem("theme", root.dataset.theme);
  };
  byId("new").onclick = () => go(address({ ...NOTHING, form: "new" }));
}
