"""The rules that belong to no connection: each switch's pipeline, links, and best effort."""

from collections import deque
from collections.abc import Iterator

from ryu_qosrestore.control.ids import switch_meters
from ryu_qosrestore.control.topology.hosts import Host
from ryu_qosrestore.control.topology.state import LinkState, Switch, Topology
from ryu_qosrestore.dataplane import frames
from ryu_qosrestore.dataplane.rules import edge_rules, layout
from ryu_qosrestore.dataplane.rules.labels import MPLS
from ryu_qosrestore.dataplane.rules.layout import Options, Rule
from ryu_qosrestore.dataplane.rules.port_rules import PortSettings, port_rule
from ryu_qosrestore.dataplane.rules.services import match_fields
from ryu_qosrestore.model.match import Match
from ryu_qosrestore.model.network import link_of, reverse_of
from ryu_qosrestore.model.service import LABEL_BYTES
from ryu_qosrestore.openflow import wire

_TO_CONTROLLER = wire.output(wire.CONTROLLER)
_UNTAGGED = wire.vlan(None)
_LLDP = wire.eth_type(wire.ETH_LLDP), _UNTAGGED  # behind a tag, it is a host's or a circuit's
_PROBES_PER_S = 500
_UNUSED_LABEL, _UNUSED_CLASS = 15, 7


def switch_rules(
    switch: Switch, topology: Topology, options: Options, classes: list[Match]
) -> list[Rule]:
    entries = [(wire.group_key(layout.EDGE_GROUP), edge_rules.to_each(topology.host_ports(switch)))]
    entries += edge_rules.entry_guards(switch, topology)
    entries += edge_rules.exit_guards(switch, topology)
    # A host's flood stops in the switch, and cannot crowd out the probes of real links.
    limits = [b"", b""]
    rates = (options.punts_per_s, _PROBES_PER_S)
    for nth, meter in enumerate(switch_meters(switch)):
        entries.append((wire.meter_key(meter), wire.meter_body(*[rates[nth]] * 2, packets=True)))
        limits[nth] = wire.use_meter(meter)
    punt, punt_probe = (limit + wire.apply(_TO_CONTROLLER) for limit in limits)

    def flow(table: int, priority: int, body: bytes, *fields: bytes) -> None:
        entries.append((wire.flow_key(table, priority, *fields), body))

    flow(layout.ENTRY, layout.GUARD_PRIORITY, punt_probe, *_LLDP)
    for labelled in (wire.ETH_MPLS, wire.ETH_MPLS_MULTICAST):
        flow(layout.ENTRY, layout.GUARD_PRIORITY, b"", wire.eth_type(labelled))
    # Open vSwitch's cached flow for a swap overwrites whatever no rule has looked at. This rule
    # makes every lookup read the traffic class, which tells IPv4 from IPv6.
    unused = wire.mpls_label(_UNUSED_LABEL), wire.mpls_tc(_UNUSED_CLASS), _UNTAGGED
    flow(layout.ENTRY, layout.LABEL_PRIORITY + 1, b"", wire.eth_type(wire.ETH_MPLS), *unused)
    flow(layout.ENTRY, layout.EDGE_PRIORITY, wire.goto(layout.LOCATE))
    for port in sorted(switch.ports.keys() - topology.edge_ports(switch)):
        entries += _link_port_flows(port)
    flow(layout.LOCATE, 0, wire.goto(layout.CLASSIFY))
    flow(layout.LOCATE, 1, _located(layout.MANY_HOSTS), wire.TO_A_GROUP)
    flow(layout.CLASSIFY, 0, wire.goto(layout.SOURCE))
    for match in classes:
        for version in match.ip_versions:
            for fields in match_fields(match, version, switch):
                flow(layout.CLASSIFY, layout.CLASS_PRIORITY, punt, *fields)
    latch = wire.apply(wire.resubmit(layout.LEARNED)) if switch.features.open_vswitch else b""
    flow(layout.LATCH, 0, latch + wire.goto(layout.STEER))
    flow(layout.SOURCE, 0, punt)
    flow(layout.FORWARD, 0, punt)
    flow(layout.FORWARD, 1, limits[0] + wire.apply(wire.POP_VLAN, _TO_CONTROLLER), wire.TAGGED)
    flow(layout.DELIVER, 0, wire.apply(wire.to_group(layout.EDGE_GROUP)))
    return [(switch.node.dpid, key, body) for key, body in entries]


def _link_port_flows(number: int) -> Iterator[tuple[bytes, bytes]]:
    port, onward = wire.in_port(number), wire.goto(layout.FORWARD)
    echo = wire.eth_dst(int.from_bytes(frames.ECHO_MAC))
    back = wire.eth_dst.set(int.from_bytes(frames.PROBE_MAC)), wire.output(wire.IN_PORT)
    for priority, body, fields in (
        (layout.LABEL_PRIORITY + 1, wire.apply(*back), (*_LLDP, echo)),
        (layout.LABEL_PRIORITY, wire.apply(_TO_CONTROLLER), _LLDP),
        (layout.CORE_PRIORITY + 2, onward, (wire.vlan(layout.BEST_EFFORT_TAG),)),
        (layout.CORE_PRIORITY + 2, onward, edge_rules.REPEATS_VLAN),
        (layout.CORE_PRIORITY + 1, b"", (wire.TAGGED,)),  # the label of a path that is gone
        (layout.CORE_PRIORITY, onward, ()),
    ):
        yield wire.flow_key(layout.ENTRY, priority, port, *fields), body
    yield key_for_test_frames(number), b""


def key_for_test_frames(port: int) -> bytes:
    fields = wire.split_fields(wire.in_port(port) + MPLS.match(layout.TEST_LABEL))
    return wire.flow_key(layout.ENTRY, layout.LABEL_PRIORITY, *fields)


def link_rules(
    state: LinkState, topology: Topology, options: Options, bfd_interval_s: float | None
) -> list[Rule]:
    if not (options.ovsdb and topology.is_plugged(state)):
        return []
    link = topology.network.links[state.index]
    settings = PortSettings(
        capacity_bps=link.capacity_bps if options.queues else 0,
        mtu=link.mtu + LABEL_BYTES,
        bfd_ms=round(1000 * bfd_interval_s) if state.bfd and bfd_interval_s else 0,
        bfd_address=state.bfd_address,
        bfd_guarded=state.bfd_guarded,
    )
    return [port_rule(dpid, port, settings) for dpid, port in state.ends]


def bypass_rules(switch: Switch, match: Match) -> list[Rule]:
    """Carry one flow of a traffic class as best effort, without asking the controller again."""
    (version,) = match.ip_versions
    (fields,) = match_fields(match, version, switch)
    key = wire.flow_key(layout.CLASSIFY, layout.BYPASS_PRIORITY, *fields)
    return [(switch.node.dpid, key, wire.goto(layout.SOURCE))]


def host_rules(
    host: Host, topology: Topology, options: Options, repeats_vlan: bool
) -> Iterator[Rule]:
    mac, priority = int.from_bytes(host.mac), layout.PLAIN_PRIORITY
    to_host = wire.apply(wire.output(host.port))
    yield host.dpid, wire.flow_key(layout.DELIVER, priority, wire.eth_dst(mac)), to_host
    wrapped = wire.flow_key(layout.FORWARD, priority + 2, wire.eth_dst(mac), wire.TAGGED)
    to_port = wire.write_metadata(layout.TO_PORT | host.port) + wire.goto(layout.DELIVER)
    yield host.dpid, wrapped, to_port
    if not options.best_effort:
        return
    known = wire.flow_key(layout.SOURCE, priority, wire.in_port(host.port), wire.eth_src(mac))
    yield host.dpid, known, wire.goto(layout.FORWARD)
    sender = wire.in_port(host.port), wire.eth_src(mac), wire.TAGGED
    our_tag = edge_rules.best_effort_tag(topology.switches[host.dpid], repeats_vlan)
    wrap = wire.apply(our_tag) + wire.goto(layout.FORWARD)
    yield host.dpid, wire.flow_key(layout.SOURCE, priority + 1, *sender), wrap
    towards = wire.flow_key(layout.FORWARD, priority, wire.eth_dst(mac))
    yield host.dpid, towards, to_host
    queue = wire.set_queue(layout.BEST_EFFORT_QUEUE) if options.queues else b""
    for dpid, port in exits_towards(topology.switches[host.dpid], topology):
        yield dpid, towards, wire.apply(queue, wire.output(port))


def location_rules(host: Host, topology: Topology) -> list[Rule]:
    """Tell every switch's classifiers where the host is."""
    key = wire.flow_key(layout.LOCATE, 2, wire.eth_dst(int.from_bytes(host.mac)))
    body = _located(layout.place_of(topology.switches[host.dpid]))
    return [(dpid, key, body) for dpid in topology.switches]


def _located(place: int) -> bytes:
    return wire.write_metadata(place) + wire.goto(layout.CLASSIFY)


def exits_towards(target: Switch, topology: Topology) -> Iterator[tuple[int, int]]:
    """Each switch that can reach `target`, and its port on a path of fewest hops."""
    network = topology.network
    reached, frontier = {target.index}, deque([target.index])
    while frontier:
        for arc in network.out_arcs[frontier.popleft()]:
            node = network.head[arc]
            if node not in reached and link_of(arc) not in topology.down:
                reached.add(node)
                frontier.append(node)
                yield topology.exit_of(reverse_of(arc))
