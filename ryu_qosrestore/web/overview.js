// The side panel while nothing is chosen: what needs attention, the fullest links, and the controller.

import { listOnly } from "./connection_table.js";
import { read } from "./data.js";
import { are, liveList } from "./dependants.js";
import { html } from "./dom.js";
import { eventLines } from "./event_list.js";
import { names, some } from "./lists.js";
import { fullestFirst, levelOf, linkBadges, loadOf, losesPackets, nodeBadges } from "./places.js";
import { address, go, isStandby, state } from "./state.js";
import { counted, duration, percent, roughRate, sentence } from "./text.js";
import { button, facts, gauge, linkTo, note, notice, paragraph, section } from "./widgets.js";
import { action, write } from "./writes.js";

const KEY = "overview";
const FULLEST = 4;
const LATEST = 4;
const DATABASE = {
  none: "None: a restart removes every connection",
  ok: "In order",
  unreachable: "Unreachable",
  behind: "Behind the switches",
};

const toList = (list, text) => html("a", { class: "more", href: address({ view: null, list }) }, text);

function degraded() {
  const total = read("connections", { degraded: true, confirmed: true, limit: 0 }).data?.total;
  return (
    total > 0 &&
    button(`${counted(total, "connection")} with less than was asked for`, () => listOnly({ condition: "degraded" }), {
      class: "more",
      "data-key": "degraded",
    })
  );
}

function attention() {
  const {
    topology: { nodes, links },
    status: { connections },
  } = state;
  const places = [
    ...nodes
      .filter((node) => (!node.connected && node.confirmed) || node.drained)
      .map((node) => [linkTo("node", node.name), nodeBadges(node)]),
    ...links
      .filter((link) => !link.up || link.drained || losesPackets(link) || link.warnings.length)
      .map((link) => [
        linkTo("link", link.id),
        linkBadges(link),
        link.warnings.length > 0 && note(counted(link.warnings.length, "warning")),
      ]),
  ];
  const lists = [
    connections.down > 0 && liveList({ state: "down", confirmed: true }, "down", (total) => `${are(total)} down`),
    connections.degraded > connections.down && degraded(),
    [...nodes, ...links].some((each) => each.drained || each.planned_drains.length) &&
      liveList({ stuck: true }, "warn", (total) => `${are(total)} stuck on a drain`),
  ].filter(Boolean);
  return (
    places.length + lists.length > 0 &&
    section(
      "Needs attention",
      html(
        "ul",
        { class: "live" },
        some("attention", places, 4, (row) => html("li", {}, row)),
      ),
      lists,
    )
  );
}

function fullest() {
  const links = fullestFirst(state.topology.links.filter((link) => link.up && loadOf(link) > 0)).slice(0, FULLEST);
  return section(
    "Fullest links",
    links.length
      ? html(
          "ul",
          { class: "ranking" },
          links.map((link) =>
            html(
              "li",
              { "data-key": link.id },
              linkTo("link", link.id),
              gauge([[levelOf(loadOf(link)), loadOf(link)]], 1),
              html("span", { class: "number" }, percent(loadOf(link))),
            ),
          ),
        )
      : note("Nothing is reserved yet. Choose “New connection” to book something."),
    links.length > 0 && toList("links", "All links"),
  );
}

function controller() {
  const { version, uptime_s: uptime, active_url: active, database, bandwidth } = state.status;
  return section(
    "This controller",
    facts([
      ["Role", isStandby() ? "Standby" : active ? "Active" : "Active, and the only one"],
      active && ["The active", active],
      ["Database", DATABASE[database]],
      ["Running", `Version ${version}, for ${duration(Math.round(uptime))}`],
      ["Sharing saves", `${roughRate(bandwidth.saved_by_sharing_bps)} of backup bandwidth`],
    ]),
  );
}

const optimise = () =>
  write(KEY, {
    what: "Optimising the backups",
    request: ["POST", "optimise"],
    done:
      ({ moved, freed_bps: freed }) =>
      () =>
        notice(
          "good",
          moved.length ? `Freed ${roughRate(freed)}` : "No backup has a cheaper path",
          names("optimised", moved),
        ),
  });

const audit = () =>
  write(KEY, {
    what: "Auditing the switches",
    request: ["POST", "audit"],
    done:
      ({ switches, repaired, unreachable }) =>
      () => {
        const part = (words, nodes) =>
          nodes.length > 0 && [paragraph(sentence(words)), names(words, nodes, (name) => linkTo("node", name))];
        return notice(
          repaired.length + unreachable.length ? "warn" : "good",
          `Audited ${counted(switches, "switch", "switches")}`,
          !repaired.length && paragraph("No rule had to be repaired."),
          part(
            "repaired:",
            repaired.map((each) => each.node),
          ),
          part("not reached:", unreachable),
        );
      },
  });

export const overview = () => ({
  title: "Overview",
  key: KEY,
  isOverview: true,
  body: [
    attention(),
    fullest(),
    state.list !== "events" && section("Latest events", eventLines(LATEST), toList("events", "All events")),
    controller(),
  ],
  actions: [
    action(KEY, "Reload topology…", () => go(address({ form: "reload" }))),
    action(KEY, "Optimise", optimise, { "aria-description": "Moves idle backups where that frees capacity" }),
    action(KEY, "Audit", audit, { "aria-description": "Compares every switch with what it should hold" }),
  ],
});
