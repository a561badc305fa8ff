// The panel of one connection: its paths, its request, its history and its diagnosis.

import { connectionPath, withQuery } from "./api.js";
import { read } from "./data.js";
import { diagnosis } from "./diagnosis.js";
import { html } from "./dom.js";
import { history } from "./history.js";
import { names } from "./lists.js";
import { cautions, endsOf, packetFacts, pathCards } from "./paths.js";
import { inOurWords } from "./request_fields.js";
import { address, go } from "./state.js";
import { count, counted, moment, rate, roughRate, scheme, sentence, size, time } from "./text.js";
import {
  awaited,
  badge,
  button,
  facts,
  joined,
  linkTo,
  note,
  notice,
  paragraph,
  placeLink,
  section,
  stateBadge,
  tag,
  toneOf,
} from "./widgets.js";
import { action, forget, isUnknown, refusal, say, write } from "./writes.js";

export const readConnection = (id) => read(connectionPath(id));
/** Tells a connection from an earlier one of the same name. */
export const serialOf = ({ version }) => version.split(".")[0];

export function connectionPanel(id) {
  const entry = readConnection(id);
  const connection = entry.data;
  const about = { kind: "Connection", title: id, key: `connection ${id}` };
  if (connection === null)
    return { ...about, body: [note("It has been released, or never existed."), section("History", history(id))] };
  if (!connection) return { ...about, body: awaited(entry) };
  return {
    ...about,
    badges: badges(connection),
    tabs: {
      Paths: () => paths(connection),
      Request: () => request(connection),
      History: () => history(id),
      Diagnosis: () => diagnosis(id),
    },
    actions: [
      action(about.key, "Change…", () => go(address({ form: "change" }))),
      action(about.key, "Release…", () => isUnknown(about.key) || askToRelease(about.key, connection)),
    ],
  };
}

function badges(connection) {
  const { protection, type, enforcement, state, confirmed } = connection;
  const missing = [!enforcement.policed && "not policed", !enforcement.queued && "not queued"].filter(Boolean);
  return [
    stateBadge(connection),
    type === "ethernet" && tag("Ethernet circuit"),
    tag(
      { none: "No protection", partial: "Partial protection" }[protection] ??
        `${sentence(protection)} ${scheme(protection)}`,
    ),
    confirmed && state !== "scheduled" && missing.length > 0 && badge("warn", sentence(missing.join(", "))),
  ];
}

function condition(connection) {
  const { confirmed, detail, suspects = [], preempted_by: taker } = connection;
  if (!confirmed) {
    return notice(
      "unknown",
      "Its state is not known yet",
      paragraph("The controller has not read all of its switches. They go on forwarding meanwhile."),
    );
  }
  return (
    detail &&
    notice(
      toneOf(connection),
      inOurWords(detail),
      suspects.length > 0 && paragraph("Packets vanish at ", joined(suspects.map(placeLink)), "."),
      taker && paragraph("Pre-empted by ", linkTo("connection", taker), "."),
    )
  );
}

function paths(connection) {
  const { id, request, description, exposed, protection, state, failover, failovers, enforced } = connection;
  const measured = state !== "scheduled" && read("traffic", { id }, { afterEvents: false }).data?.connections[0];
  return [
    html("p", { class: "lead" }, endsOf(connection), html("span", { class: "note" }, ` · ${rate(request.rate_bps)}`)),
    description && html("p", { class: "description" }, description),
    state === "scheduled" && request.start && notice("plain", `It starts on ${moment(request.start)}`),
    condition(connection),
    cautions(connection, 1),
    pathCards(connection),
    facts([
      ...packetFacts(connection),
      measured && [
        "Measured",
        `${roughRate(measured.rate_bps)}, ${counted(measured.policer_drops, "packet")} dropped for excess`,
      ],
      enforced && ["Enforced", "Policed and queued"],
      exposed.length > 0 && connection.confirmed && ["Exposed to", names(`exposed ${id}`, exposed, placeLink)],
      protection !== "none" && [
        "Failover",
        `By the ${failover === "switch" ? "switches" : "controller"}, ${count(failovers)} so far`,
      ],
    ]),
  ];
}

function request(connection) {
  const { request: asked, origin } = connection;
  const { avoid = {}, service_path: service, backup_path: backup } = asked;
  const limit = (bps, otherwise) => (bps ? rate(bps) : otherwise);
  const avoided = ["node", "link", "risk"].flatMap((kind) =>
    (avoid[`${kind}s`] ?? []).map((name) => linkTo(kind, name)),
  );
  const path = (ids) => joined(ids.map((id) => linkTo("link", id)));
  return facts([
    ["From", asked.source],
    ["To", asked.target],
    ["Rate", rate(asked.rate_bps)],
    ["Delay bound", time(asked.max_delay_ms)],
    ...packetFacts(connection),
    ["Peak rate", limit(asked.peak_bps, "No limit")],
    ["Burst", size(asked.burst_bytes)],
    ["Largest packet", size(asked.max_packet_bytes)],
    ["Smallest packet", size(asked.min_packet_bytes)],
    ["Reservation cap", limit(asked.max_rate_bps, asked.peak_bps ? "The peak rate" : "No limit")],
    ["Excess traffic", asked.excess === "drop" ? "Dropped at once" : "Held back"],
    ["Way back", !asked.bidirectional ? "None" : asked.co_routed ? "On the same links" : "On any links"],
    avoided.length > 0 && ["Avoids", joined(avoided)],
    service && ["Service path", path(service)],
    backup && ["Backup path", path(backup)],
    ["Priority", String(asked.priority ?? "None")],
    ["Start", asked.start ? moment(asked.start) : "At once"],
    ["End", asked.end ? moment(asked.end) : "Never"],
    asked.router && ["Router", asked.router],
    origin === "traffic" && ["Booked by", "Its own traffic"],
  ]);
}

/** The question is about this version. It lapses if the connection is changed or replaced. */
function askToRelease(key, connection) {
  const { id, version } = connection;
  const release = () =>
    write(key, {
      what: `Releasing ${id}`,
      request: ["DELETE", withQuery(connectionPath(id), { if_version: version })],
      isDone: ({ reason }) => reason === "not-known",
      done: () => () => !readConnection(id).data && notice("good", "Released"),
      refused: (problem) => () => refusal("Not released", problem),
    });
  say(
    key,
    () => {
      const { data } = readConnection(id);
      if (data && data.version !== version) {
        return notice(
          "warn",
          "Not released",
          paragraph(
            serialOf(data) === serialOf(connection)
              ? "Someone else has changed it meanwhile."
              : "Another connection has taken this name.",
          ),
        );
      }
      return (
        data &&
        notice(
          "warn",
          `Release ${id}?`,
          paragraph(`${endsOf(connection)} loses its guarantee. This cannot be undone.`),
          html(
            "div",
            { class: "actions" },
            button("Keep it", () => forget(key)),
            action(key, "Release for good", release, { class: "danger" }),
          ),
        )
      );
    },
    { isPassing: true },
  );
}
