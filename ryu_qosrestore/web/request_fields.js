// The fields of a request: their labels, and their text in a form and in a sentence.

import { instant, inWordsOf, nameList, spelt } from "./editor.js";
import { state } from "./state.js";
import { localTime, moment, rate, sentence, size, time } from "./text.js";

const DEFAULT_MIN_PACKET = 64;
const INSTANT = /\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-]\d\d:\d\d)/g;

const switches = () => state.topology.nodes.map((node) => node.name);
const links = () => state.topology.links.map((link) => link.id);
export const sharedRisks = () => [...new Set(state.topology.links.flatMap((link) => link.risks))];

const isCircuit = (text) => text("type") === "ethernet";
const isIp = (text) => !isCircuit(text);
const whole = (text) => (/^\d{1,15}$/.test(text) ? Number(text) : text);
const ports = (text) =>
  text
    .replace(/\s*[-–]\s*/g, "-")
    .split(/[\s,;]+/)
    .filter(Boolean)
    .map(whole);
const end = {
  required: true,
  hint: "switch or host’s IP",
  parse: (text) => spelt(text, switches()),
  suggest: () => [...switches(), ...state.topology.hosts.flatMap((host) => host.addresses)],
};

/** Suggestions carry on from the last comma. */
export const listOf = (known) => ({
  isWide: true,
  parse: (text) => nameList(text, known()),
  suggest: (text) => known().map((name) => text.replace(/[^,]*$/, "").replace(/,$/, ", ") + name),
});
export const TIME_FIELD = { type: "datetime-local", isWide: true, parse: instant };

const MATCH = [
  { name: "match.src_ip", label: "Source IP", hint: "address or prefix", when: isIp },
  { name: "match.dst_ip", label: "Destination IP", hint: "address or prefix", when: isIp },
  {
    name: "match.protocol",
    label: "Protocol",
    hint: "any",
    parse: whole,
    suggest: () => ["udp", "tcp", "sctp", "icmp", "icmpv6"],
    when: isIp,
  },
  { name: "match.dscp", label: "DSCP", hint: "any", parse: whole, when: isIp },
  { name: "match.src_port", label: "Source port", hint: "any", parse: ports, when: isIp },
  { name: "match.dst_port", label: "Destination port", hint: "5060, 6000-6099", parse: ports, when: isIp },
  { name: "match.in_port", label: "Entry port", hint: "of the switch", parse: whole },
  { name: "match.out_port", label: "Exit port", hint: "of the switch", parse: whole },
  { name: "match.vlan", label: "VLAN", hint: "none", parse: whole },
  { name: "match.out_vlan", label: "Exit VLAN", hint: "the same", parse: whole, when: isCircuit },
];
export const hasMatchField = (text) => MATCH.some((field) => (field.when?.(text) ?? true) && text(field.name).trim());

export const GROUPS = [
  {
    fields: [
      { name: "source", label: "From", ...end },
      { name: "target", label: "To", ...end },
      { name: "rate", label: "Rate", hint: "400 kbit/s", required: true },
      { name: "max_delay", label: "Delay bound", hint: "250 ms", required: true },
      {
        name: "type",
        label: "Type",
        options: [
          ["ip", "IP"],
          ["ethernet", "Ethernet circuit"],
        ],
      },
      {
        name: "protection",
        label: "Protection",
        options: [
          ["shared", "Shared (1:1)"],
          ["dedicated", "Dedicated (1+1)"],
          ["partial", "Partial"],
          ["none", "None"],
        ],
      },
      { name: "id", label: "Name", hint: "optional" },
      {
        name: "bidirectional",
        label: "Both directions",
        type: "checkbox",
        isNarrow: true,
        parse: () => true,
        when: isIp,
      },
      { name: "description", label: "Description", type: "textarea", hint: "optional", isWide: true },
    ],
  },
  {
    title: "Which packets",
    fields: [
      ...MATCH,
      {
        name: "match",
        label: "All IP packets",
        type: "checkbox",
        isImplied: true,
        when: (text) => isIp(text) && !hasMatchField(text),
      },
    ],
  },
  {
    title: "Traffic shape",
    fields: [
      { name: "peak", label: "Peak rate", hint: "no limit" },
      { name: "burst", label: "Burst", hint: "two packets" },
      { name: "max_packet", label: "Largest packet", hint: "1518 B" },
      { name: "min_packet", label: "Smallest packet", hint: "64 B" },
      { name: "max_rate", label: "Reservation cap", hint: "the peak rate" },
      {
        name: "excess",
        label: "Excess traffic",
        options: [
          ["", "Hold back"],
          ["drop", "Drop at once"],
        ],
      },
    ],
  },
  {
    title: "Constraints",
    fields: [
      { name: "avoid.nodes", label: "Avoid switches", hint: "names, with commas between them", ...listOf(switches) },
      { name: "avoid.links", label: "Avoid links", ...listOf(links) },
      { name: "avoid.risks", label: "Avoid shared risks", ...listOf(sharedRisks) },
      { name: "service_path", label: "Service path", hint: "links, from the first switch on", ...listOf(links) },
      { name: "backup_path", label: "Backup path", ...listOf(links), when: (text) => text("protection") !== "none" },
      {
        name: "co_routed",
        label: "Way back",
        options: [
          ["", "By default"],
          ["yes", "Same links"],
          ["no", "Any links"],
        ],
        parse: (text) => text === "yes",
        when: (text) => isCircuit(text) || Boolean(text("bidirectional")),
      },
      { name: "router", label: "Router", hint: "the controller’s" },
    ],
  },
  {
    title: "Priority and time",
    fields: [
      {
        name: "priority",
        label: "Priority",
        parse: Number,
        options: [
          ["", "None"],
          ["0", "0, the highest"],
          ...[..."123456"].map((each) => [each, each]),
          ["7", "7, the lowest"],
        ],
      },
      {
        name: "make_room",
        label: "Move others to fit",
        options: [
          ["", "By default"],
          ["yes", "Yes"],
          ["no", "No"],
        ],
        parse: (text) => text === "yes",
      },
      { name: "start", label: "Start", ...TIME_FIELD },
      { name: "end", label: "End", ...TIME_FIELD },
    ],
  },
];
export const FIELDS = GROUPS.flatMap((group) => group.fields);

/** Each field's text for a request of the controller's. A size that follows another stays empty. */
export function textsOf(request) {
  const { max_packet_bytes: largest, pinned = [], match, avoid = {} } = request;
  const given = (key, draw) => (request[key] === undefined ? "" : draw(request[key]));
  const unlessDerived = (key, derived) => (request[key] === derived && !pinned.includes(key) ? "" : size(request[key]));
  const parts = (prefix, part) =>
    Object.fromEntries(Object.entries(part).map(([key, value]) => [`${prefix}.${key}`, [value].flat().join(", ")]));
  const isCoRoutedByDefault = request.type === "ethernet";
  return {
    ...Object.fromEntries(
      ["source", "target", "type", "protection", "description", "router", "priority"].map((key) => [
        key,
        given(key, String),
      ]),
    ),
    rate: rate(request.rate_bps),
    max_delay: time(request.max_delay_ms),
    bidirectional: request.bidirectional ? "yes" : "",
    peak: given("peak_bps", rate),
    max_rate: given("max_rate_bps", rate),
    max_packet: size(largest),
    burst: unlessDerived("burst_bytes", 2 * largest),
    min_packet: unlessDerived("min_packet_bytes", Math.min(DEFAULT_MIN_PACKET, largest)),
    excess: request.excess === "drop" ? "drop" : "",
    match: match && !Object.keys(match).length ? "yes" : "",
    ...parts("match", match ?? {}),
    ...parts("avoid", avoid),
    service_path: given("service_path", (ids) => ids.join(", ")),
    backup_path: given("backup_path", (ids) => ids.join(", ")),
    co_routed: given("co_routed", (is) => (is === isCoRoutedByDefault ? "" : is ? "yes" : "no")),
    start: given("start", localTime),
    end: given("end", localTime),
  };
}

/** One of the controller's sentences, with the form's names for fields and the browser's time zone. */
export const inOurWords = (text) =>
  sentence(
    inWordsOf(FIELDS, text)
      .replace("give it a match, or hosts' addresses", "fill in “Which packets”, or give hosts’ addresses")
      .replace(/`(\w+)`/g, "“$1”")
      .replace(INSTANT, (at) => (Number.isNaN(Date.parse(at)) ? at : moment(at))),
  );

export function packetsOf(match, type) {
  if (!match) return "None. It only reserves the paths.";
  if (type === "ethernet") {
    const at = (port, vlan) => (vlan ? `VLAN ${vlan} on port ${port}` : `the whole of port ${port}`);
    return `Every frame, from ${at(match.in_port, match.vlan)} to ${at(match.out_port, "out_vlan" in match ? match.out_vlan : match.vlan)}`;
  }
  const { protocol, dscp, vlan, in_port: entry, out_port: exit } = match;
  const side = (word, address, port) =>
    (address || port !== undefined) &&
    [word, address, port !== undefined && `port ${[port].flat().join(", ")}`].filter(Boolean).join(" ");
  const kind =
    protocol === undefined
      ? "All IP packets"
      : typeof protocol === "number"
        ? `IP protocol ${protocol}`
        : protocol.toUpperCase();
  return [
    [kind, side("from", match.src_ip, match.src_port), side("to", match.dst_ip, match.dst_port)]
      .filter(Boolean)
      .join(" "),
    dscp !== undefined && `with DSCP ${dscp}`,
    vlan && `in VLAN ${vlan}`,
    entry && `entering at port ${entry}`,
    exit && `leaving at port ${exit}`,
  ]
    .filter(Boolean)
    .join(", ");
}
