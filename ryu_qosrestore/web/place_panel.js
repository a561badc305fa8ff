// The panel of a link, a switch or a shared risk.

import { listOver } from "./connection_table.js";
import { are, harmed, liveList, whatIf } from "./dependants.js";
import { html } from "./dom.js";
import { names, some } from "./lists.js";
import { cautions } from "./paths.js";
import { drainActions, forgetAction, keyOf, labActions, whyDrained, whyStuck } from "./place_actions.js";
import { isDead, linkBadges, linksAt, losesPackets, nodeBadges, placeOf, shareOf } from "./places.js";
import { bookWith } from "./request_form.js";
import { address, go, state } from "./state.js";
import { figure, KIND_NAMES, percent, period, rate, sentence, size, time } from "./text.js";
import { button, facts, gauge, joined, linkTo, note, notice, paragraph, section, swatch } from "./widgets.js";
import { action } from "./writes.js";

export function placePanel(chosen) {
  const found = placeOf(chosen);
  const place = { kind: chosen.kind, name: found?.id ?? chosen.name };
  const about = { kind: KIND_NAMES[place.kind], title: place.name, key: keyOf(place) };
  const sharing = place.kind === "risk" ? state.topology.links.filter((link) => link.risks.includes(place.name)) : [];
  if (found) return { ...about, ...(place.kind === "link" ? linkPanel : nodePanel)(place, found) };
  if (!sharing.length) return { ...about, body: note("The controller does not know it.") };
  return {
    ...about,
    marked: sharing.map((link) => link.id),
    body: [
      sharing.some((link) => !link.up) && harmed(place),
      section("Links", linkList(place, sharing)),
      ifItFails(place),
    ],
  };
}

const linkList = (place, links, text = (link) => link.id) =>
  html(
    "ul",
    { class: "live" },
    some(`links of ${keyOf(place)}`, links, 12, (link) =>
      html("li", { "data-key": link.id }, linkTo("link", link.id, text(link)), linkBadges(link)),
    ),
  );

const ifItFails = (place) =>
  section(
    "If it fails",
    whatIf(place),
    button("List its connections", () => listOver(place), { class: "more" }),
  );

/** What is amiss there now. */
function troubles(place, found, hasFailed) {
  const isDraining = found.drained || found.planned_drains.length > 0;
  return [
    (hasFailed || losesPackets(found)) && harmed(place),
    found.lossy &&
      notice("warn", "It loses packets", paragraph("New paths keep off it, and connections are moved off it.")),
    found.drained &&
      found.drained_by?.every(({ kind }) => kind === "node") &&
      notice(
        "plain",
        whyDrained(found),
        names("drains", found.drained_by, ({ kind, name }) => linkTo(kind, name)),
      ),
    isDraining &&
      liveList({ [place.kind]: place.name, stuck: true }, "warn", (total) => `${are(total)} stuck on it`, {
        about: "The drain moves each as soon as it can.",
        whyOf: whyStuck(place),
      }),
    found.planned_drains.length > 0 &&
      section(
        "Planned drains",
        some(`drains of ${keyOf(place)}`, found.planned_drains, 3, (drain) => paragraph(sentence(period(drain)))),
      ),
  ];
}

function linkPanel(place, link) {
  const { measured_delay_ms: measured = null, changed } = link;
  const set = (key) => changed.includes(key) && html("span", { class: "note" }, " (changed here)");
  const end = (node, port) => [linkTo("node", node), port !== null && ` port ${port}`];
  return {
    badges: linkBadges(link),
    marked: [link.id],
    body: [
      troubles(place, link, !link.up),
      cautions(link),
      link.up &&
        html(
          "section",
          { class: "path", "aria-label": "Reserved" },
          direction(link, 0, link.a, link.b),
          direction(link, 1, link.b, link.a),
        ),
      link.up && ifItFails(place),
      section(
        "Details",
        facts([
          ["Capacity", [`${rate(link.capacity_bps)} each way`, set("capacity")]],
          ["Delay", [time(link.delay_ms), set("delay")]],
          measured !== null && ["Measured delay", `≈ ${figure(measured)} ms`],
          typeof link.loss === "number" && ["Measured loss", percent(link.loss, 1)],
          ["MTU", [size(link.mtu), set("mtu")]],
          link.framing > 0 && ["Framing", `${size(link.framing)} a frame`],
          [
            "Shared risks",
            [link.risks.length ? joined(link.risks.map((risk) => linkTo("risk", risk))) : "None", set("risks")],
          ],
          ["Ends", joined([end(link.a, link.a_port), end(link.b, link.b_port)])],
          ["Scheduler", [...new Set(link.schedulers)].map((kind) => kind?.toUpperCase() ?? "None").join(", ")],
          ["Watched by", link.bfd ? "BFD and probes" : "Probes"],
        ]),
      ),
      !link.up && forgetAction(place),
    ],
    actions: [
      drainActions(place, link),
      action(keyOf(place), "Change…", () => go(address({ form: "link" }))),
      labActions(link),
    ],
  };
}

function direction(link, way, from, to) {
  const claimed = link.claimed_bps[way];
  const uses = [
    ["service", link.service_bps[way]],
    ["backup", link.backup_bps[way]],
    claimed > 0 && ["claimed", claimed],
    ["free", Math.max(0, link.free_bps[way] - claimed)],
  ].filter(Boolean);
  return html(
    "div",
    { class: "direction" },
    html("h3", {}, `${from} → ${to}`, html("span", { class: "share" }, percent(shareOf(link, way)))),
    gauge(
      uses.map(([use, bps]) => [`fill-${use}`, bps]),
      link.capacity_bps,
    ),
    html(
      "ul",
      { class: "uses" },
      uses.map(([use, bps]) =>
        html(
          "li",
          { title: use === "claimed" && "Kept for connections that will return to it" },
          html("span", { class: "note" }, swatch(`fill-${use}`), sentence(use)),
          rate(bps),
        ),
      ),
    ),
  );
}

function nodePanel(place, node) {
  const addresses = state.topology.hosts.filter((host) => host.node === node.name).flatMap((host) => host.addresses);
  const own = linksAt(node.name);
  const useAs = (field, text) => action(keyOf(place), text, () => bookWith(field, node.name));
  return {
    badges: nodeBadges(node),
    body: [
      troubles(place, node, !node.connected || own.some((link) => !link.up)),
      !node.connected && !isDead(node) && note("It may still forward. No new path crosses it until it is back."),
      !isDead(node) && ifItFails(place),
      section(
        "Links",
        own.length ? linkList(place, own, (link) => `to ${link.a === node.name ? link.b : link.a}`) : note("None."),
      ),
      section(
        "Details",
        facts([
          ["Datapath id", node.dpid],
          [
            "Hosts",
            addresses.length
              ? names(`hosts of ${node.name}`, addresses, (each) => html("span", {}, each))
              : "None seen",
          ],
        ]),
      ),
      !node.connected && forgetAction(place),
    ],
    actions: [
      drainActions(place, node),
      html("div", { class: "actions" }, useAs("source", "Book from here"), useAs("target", "Book to here")),
    ],
  };
}
