// What the side panel says about a connection, a link, a switch or a shared risk.

import { html } from "./dom.js";
import { mayWrite, state } from "./state.js";
import { count, counted, period, rate, scheme, sentence, time } from "./text.js";
import { badge, cautions, facts, gauge, joined, linkTo, notice, pathCards, risks, sign, stateBadge, swatch, toneOf } from "./widgets.js";

const LISTED_DEPENDANTS = 12;
const AT_FIRST = {
  down: "would go down",
  unharmed: "would be pre-empted",
  "switches-to-backup": "would switch to backup",
  "loses-backup": "would be left without backup",
};
const WORST_FIRST = ["down", "warn", "good"];

const button = (action, text, attributes = {}) =>
  html("button", { type: "button", "data-action": action, disabled: !mayWrite(), ...attributes }, text);
const note = (text) => html("p", { class: "note" }, text);

function packets({ request, source, target }) {
  const match = {
    ...(request.source !== source && { src_ip: request.source }),
    ...(request.target !== target && { dst_ip: request.target }),
    ...request.match,
  };
  return request.match || Object.keys(match).length ? matchText(match) : "None: it only books the paths";
}

const matchText = (match) =>
  Object.entries(match).map(([name, value]) => `${name} ${value ?? "none"}`).join(", ") || "All IP packets";

function constraints({ avoid, service_path: service, backup_path: backup, co_routed: coRouted }) {
  const named = (kind, names = []) => names.map((name) => linkTo(kind, name));
  return [
    avoid && ["Avoids", joined(["node", "link", "risk"].flatMap((kind) => named(kind, avoid[`${kind}s`])))],
    service && ["Named service", joined(named("link", service))],
    backup && ["Named backup", joined(named("link", backup))],
    coRouted !== undefined && ["Co-routed", coRouted ? "Yes" : "No"],
  ];
}

export function connectionPanel(report, confirming) {
  const { connection, measured } = state;
  if (!connection) return note(connection === null ? "It has been released, or never existed." : "Loading…");
  const { request, enforcement, protection, reverse, exposed = [] } = connection;
  const missing = [!enforcement.policed && "not policed", !enforcement.queued && "not queued"].filter(Boolean);
  return [
    html("p", { class: "badges" },
      stateBadge(connection),
      request.type === "ethernet" && html("span", { class: "badge" }, "Ethernet circuit"),
      html("span", { class: "badge" },
        { none: "No protection", partial: "Partial protection" }[protection] ?? `${sentence(protection)} ${scheme(protection)}`),
      connection.state === "scheduled" ? html("span", { class: "badge" }, "Carries nothing yet")
        : missing.length ? badge("warn", sentence(missing.join(", "))) : html("span", { class: "badge" }, "Policed and queued")),
    html("div", { class: "description" }, request.description),
    html("div", {}, connection.detail && notice(toneOf(connection), sentence(connection.detail))),
    cautions(connection),
    html("div", {}, pathCards(connection)),
    facts([
      connection.preempted_by && ["Pre-empted by", linkTo("connection", connection.preempted_by)],
      period(request) && ["Window", sentence(period(request))],
      "priority" in request && ["Priority", String(request.priority)],
      ["Asked for", `${rate(request.rate_bps)}, bursts of ${count(request.burst_bytes)} B`],
      measured && ["Measured", `${rate(measured.rate_bps)}, ${counted(measured.policer_drops, "policer drop")}`],
      ["Packets", packets(connection)],
      reverse?.match && ["On the way back", matchText(reverse.match)],
      exposed.length > 0 && ["Exposed to", risks(exposed)],
      ...constraints(request),
      protection !== "none" && ["Failover", `By the ${connection.failover === "switch" ? "switches" : "controller"}, ${count(connection.failovers)} so far`],
    ]),
    html("details", {},
      html("summary", {}, "Change rate or bound"),
      html("form", { class: "fields", autocomplete: "off" },
        html("label", {}, "New rate", html("input", { name: "rate", placeholder: rate(request.rate_bps) })),
        html("label", {}, "New bound", html("input", { name: "max_delay", placeholder: time(request.max_delay_ms) })),
        html("button", { disabled: !mayWrite() }, "Change"))),
    report,
    html("div", { class: "actions" },
      button("confirm", confirming ? "Keep it" : "Release…"),
      confirming && button("release", "Release for good", { class: "danger" })),
  ];
}

export function placePanel(report) {
  const { place: { kind, name }, topology: { nodes, links }, status } = state;
  if (!status) return note("Loading…");
  const link = kind === "link" && links.find((each) => each.id === name);
  const node = kind === "node" && nodes.find((each) => each.name === name);
  const sharing = kind === "risk" ? links.filter((each) => each.risks.includes(name)) : [];
  if (link) return linkPanel(link, report);
  if (node) return nodePanel(node, report);
  if (sharing.length) return [facts([["Links", joined(sharing.map((each) => linkTo("link", each.id)))]]), whatIf()];
  return note("The controller does not know it.");
}

const drainButton = ({ drained, planned_drains: planned }) =>
  (drained ? button("undrain", planned.length ? "End it, and cancel all drains" : "End the drain")
    : [button("drain", "Drain"), planned.length > 0 && button("undrain", "Cancel planned drains")]);
const plannedDrains = (place) => place.planned_drains.map((drain) => ["Planned drain", sentence(period(drain))]);

function linkPanel(link, report) {
  return [
    html("p", { class: "badges" },
      link.up ? badge("good", "Up") : badge("down", "Down"), link.drained && badge("warn", "Drained")),
    html("div", { class: "actions" },
      state.status.lab && (link.up ? button("cut", "Cut", { class: "danger" }) : button("mend", "Mend", { class: "primary" })),
      state.status.lab && button("cut", "Cut silently", {
        "data-silent": "yes", title: "Drop packets, and leave the carrier up", disabled: !mayWrite() || !link.up,
      }),
      drainButton(link)),
    report,
    cautions(link),
    direction(link, 0, link.a, link.b),
    direction(link, 1, link.b, link.a),
    facts([
      ...plannedDrains(link),
      ["Capacity", `${rate(link.capacity_bps)} each way`],
      ["Delay, MTU", `${time(link.delay_ms)}, ${link.mtu} B`],
      ["Ends", joined([[link.a, link.a_port], [link.b, link.b_port]].map(([node, port]) =>
        [linkTo("node", node), port !== null && ` port ${port}`]))],
      link.framing > 0 && ["Framing", `${link.framing} B a frame`],
      ["Scheduler", [...new Set(link.schedulers)].map((kind) => kind?.toUpperCase() ?? "None").join(", ")],
      ["Watched by", link.bfd ? "BFD and LLDP" : "LLDP"],
      link.risks.length > 0 && ["Shared risks", joined(link.risks.map((risk) => linkTo("risk", risk)))],
    ]),
    link.up && whatIf(),
  ];
}

function direction(link, way, from, to) {
  const uses = ["service", "backup", "free"].map((use) => [use, link[`${use}_bps`][way]]);
  return html("section", { class: "path" },
    html("h3", {}, `${from} → ${to}`),
    gauge(uses.map(([use, bps]) => [`fill-${use}`, Math.max(0, bps)]), link.capacity_bps),
    html("ul", { class: "uses" }, uses.map(([use, bps]) =>
      html("li", {}, html("span", { class: "note" }, swatch(`fill-${use}`), sentence(use)), rate(bps)))));
}

function nodePanel(node, report) {
  const { links, hosts } = state.topology;
  const own = links.filter((link) => link.a === node.name || link.b === node.name);
  const addresses = hosts.filter((host) => host.node === node.name).flatMap((host) => host.addresses);
  const useAs = (field, text) => button("use-as-end", text, { "data-field": field, "data-value": node.name });
  const neighbour = (link) => [linkTo("link", link.id, link.a === node.name ? link.b : link.a), !link.up && " (down)"];
  return [
    html("p", { class: "badges" },
      node.connected ? badge("good", "Connected") : badge("warn", "No control channel"),
      node.drained && badge("warn", "Drained")),
    html("div", { class: "actions" }, useAs("source", "Book from here"), useAs("target", "Book to here"), drainButton(node)),
    report,
    facts([
      ...plannedDrains(node),
      ["Datapath id", node.dpid],
      ["Links to", own.length ? joined(own.map(neighbour)) : "None"],
      ["Hosts", addresses.join(", ") || "None seen"],
    ]),
    whatIf(),
  ];
}

/** A tone and a phrase. Only one that stays up, and gets back all that it asked for, is ticked. */
function fate({ outcome = "unharmed", after_repair: after }) {
  const first = AT_FIRST[outcome];
  if (!after) return [outcome === "down" ? "down" : "warn", first];
  if (after.state === "down") return ["down", `${first}, and ${outcome === "down" ? "stay" : "end up"} down`];
  if (outcome === "down") return ["warn", `${first}, and come back ${after.state}`];
  if (after.state === "protected") return [after.degraded ? "warn" : "good", `${first}, and then be protected`];
  return [after.degraded ? "warn" : "good", `${first}, and stay unprotected`];
}

function whatIf() {
  const answer = state.repair ?? state.whatIf;
  const dependants = answer ? [...answer.connections, ...answer.displaced] : undefined;
  const groups = [...Map.groupBy(dependants ?? [], (each) => fate(each).join()).values()];
  const rank = ([first]) => WORST_FIRST.indexOf(fate(first)[0]);
  return html("section", { class: "what-if", "aria-label": "If it fails" },
    html("h3", {}, "If it fails"),
    !dependants ? note("Loading…") : !dependants.length && note("No connection depends on it."),
    groups.sort((one, other) => rank(one) - rank(other)).map((group) => {
      const [tone, text] = fate(group[0]);
      const more = group.length - LISTED_DEPENDANTS;
      return html("div", {},
        html("p", {}, sign(tone), html("strong", {}, counted(group.length, "connection")), ` ${text}`),
        html("p", { class: "names" },
          group.slice(0, LISTED_DEPENDANTS).map((each) => linkTo("connection", each.id)),
          more > 0 && html("span", { class: "note" }, `and ${count(more)} more`)));
    }),
    dependants?.length > 0 && !state.repair &&
      note(state.repair === null ? "What a repair would then do is not known." : "Working out the repair…"),
    state.repair?.warnings.map((warning) => note(`${sentence(warning)}.`)),
    dependants?.length > 0 && state.place.kind === "link" &&
      html("div", { class: "actions" }, button("list", "List them in the table", { disabled: false })));
}
