"""The rules that belong to no connection: each switch's pipeline, links, and best effort."""

from collections import deque
from collections.abc import Iterator

from ryu_qosrestore.control.hosts import Host
from ryu_qosrestore.control.topology import Cable, Switch, Topology
from ryu_qosrestore.dataplane import layout, wire
from ryu_qosrestore.dataplane.connection_rules import match_fields
from ryu_qosrestore.dataplane.layout import Options, Rule
from ryu_qosrestore.model.match import Match

_TO_CONTROLLER = wire.apply(wire.output(wire.CONTROLLER))
_LLDP = wire.eth_type(wire.ETH_LLDP)
_PROBES_PER_S = 500


def switch_rules(
    switch: Switch, topology: Topology, options: Options, classes: list[Match]
) -> list[Rule]:
    edge_ports = sorted(topology.edge_ports(switch))
    entries = [(wire.group_key(layout.EDGE_GROUP), _to_each(edge_ports))]
    punt = punt_probe = _TO_CONTROLLER
    if switch.features.meters:
        # A host's flood stops in the switch, and cannot crowd out the probes of real links.
        for meter, rate in (
            (layout.PUNT_METER, options.punts_per_s),
            (layout.PROBE_METER, _PROBES_PER_S),
        ):
            entries.append((wire.meter_key(meter), wire.meter_body(rate, rate, packets=True)))
        punt = wire.use_meter(layout.PUNT_METER) + punt
        punt_probe = wire.use_meter(layout.PROBE_METER) + punt_probe

    def flow(table: int, priority: int, body: bytes, *fields: bytes) -> None:
        entries.append((wire.flow_key(table, priority, *fields), body))

    flow(layout.ENTRY, layout.GUARD_PRIORITY, punt_probe, _LLDP)
    for labelled in (wire.ETH_MPLS, wire.ETH_MPLS_MULTICAST):
        flow(layout.ENTRY, layout.GUARD_PRIORITY, b"", wire.eth_type(labelled))
    flow(layout.ENTRY, layout.EDGE_PRIORITY, wire.goto(layout.CLASSIFY))
    for port in sorted(switch.ports.keys() - edge_ports):
        flow(layout.ENTRY, layout.LABEL_PRIORITY, _TO_CONTROLLER, wire.in_port(port), _LLDP)
        flow(layout.ENTRY, layout.CORE_PRIORITY, wire.goto(layout.FORWARD), wire.in_port(port))
    flow(layout.CLASSIFY, 0, wire.goto(layout.SOURCE))
    for match in classes:
        for version in match.ip_versions:
            flow(layout.CLASSIFY, layout.CLASS_PRIORITY, punt, *match_fields(match, version))
    latch = wire.apply(wire.resubmit(layout.LEARNED)) if switch.features.open_vswitch else b""
    flow(layout.LATCH, 0, latch + wire.goto(layout.STEER))
    flow(layout.SOURCE, 0, punt)
    flow(layout.FORWARD, 0, punt)
    flow(layout.DELIVER, 0, wire.apply(wire.to_group(layout.EDGE_GROUP)))
    return [(switch.node.dpid, key, body) for key, body in entries]


def cable_rules(
    cable: Cable, topology: Topology, options: Options, bfd_interval_s: float | None
) -> Iterator[Rule]:
    if not topology.is_plugged(cable):
        return
    for dpid, port in cable.ends:
        if options.queues:
            capacity = topology.network.links[cable.index].capacity_bps
            yield layout.ovsdb_rule(dpid, layout.PORT_QOS, port, capacity)
        if cable.bfd and bfd_interval_s:
            yield layout.ovsdb_rule(dpid, layout.PORT_BFD, port, round(1000 * bfd_interval_s))


def bypass_rules(dpid: int, match: Match) -> list[Rule]:
    """Carry one flow of a traffic class as best effort, without asking the controller again."""
    (version,) = match.ip_versions
    key = wire.flow_key(layout.CLASSIFY, layout.BYPASS_PRIORITY, *match_fields(match, version))
    return [(dpid, key, wire.goto(layout.SOURCE))]


def host_rules(host: Host, topology: Topology, options: Options) -> Iterator[Rule]:
    mac, priority = int.from_bytes(host.mac), layout.PLAIN_PRIORITY
    to_host = wire.apply(wire.output(host.port))
    yield host.dpid, wire.flow_key(layout.DELIVER, priority, wire.eth_dst(mac)), to_host
    if not options.best_effort:
        return
    known = wire.flow_key(layout.SOURCE, priority, wire.in_port(host.port), wire.eth_src(mac))
    yield host.dpid, known, wire.goto(layout.FORWARD)
    towards = wire.flow_key(layout.FORWARD, priority, wire.eth_dst(mac))
    yield host.dpid, towards, to_host
    queue = wire.set_queue(layout.BEST_EFFORT_QUEUE) if options.queues else b""
    for dpid, port in exits_towards(topology.switches[host.dpid], topology):
        yield dpid, towards, wire.apply(queue, wire.output(port))


def exits_towards(target: Switch, topology: Topology) -> Iterator[tuple[int, int]]:
    """Each switch that can reach `target`, and its port on a path of fewest hops."""
    network = topology.network
    reached, frontier = {target.index}, deque([target.index])
    while frontier:
        for arc in network.out_arcs[frontier.popleft()]:
            node = network.head[arc]
            if node not in reached and arc >> 1 not in topology.down:
                reached.add(node)
                frontier.append(node)
                yield topology.exit_of(arc ^ 1)


def _to_each(ports: list[int]) -> bytes:
    return wire.group_body(wire.GROUP_ALL, *((wire.ANY, wire.output(port)) for port in ports))
