"""Sentences on what a link's operator, or a connection's owner, may not expect."""

from collections.abc import Iterator, Mapping

from ryu_qosrestore.control.connection import Leg, Plan
from ryu_qosrestore.control.shortfall import strays
from ryu_qosrestore.control.topology.hosts import Hosts
from ryu_qosrestore.control.topology.state import LinkState, Topology
from ryu_qosrestore.dataplane.rules.layout import Options
from ryu_qosrestore.model.constraints import check_names
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.ports import End, PortFacts
from ryu_qosrestore.model.quantities import format_rate, format_time
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.service import LABEL_BYTES

_MANY_TIMES = 2
_ETHERNET_HEADER_BYTES = 14
_WITHOUT_OVSDB = (
    "`ovsdb` is not set, so there are no queues, and nothing checks that the links' MTU has "
    f"{LABEL_BYTES} B to spare for the label"
)


def port_name(end: End, facts: PortFacts, topology: Topology) -> str:
    return f"port {facts.name or end[1]} of {topology.switches[end[0]].node.name}"


def link_warnings(state: LinkState, topology: Topology) -> Iterator[str]:
    yield from _bound_warnings(state, topology)
    yield from _short_mtus(state, topology, topology.network.links[state.index].mtu)


def _bound_warnings(state: LinkState, topology: Topology) -> Iterator[str]:
    """Where what the ports show makes the link's bounds doubtful."""
    link, speeds = topology.network.links[state.index], []
    for end, facts in zip(state.ends, state.facts, strict=True):
        port = topology.switches[end[0]].ports.get(end[1])
        rates = filter(None, (port.speed_bps if port else 0, facts.limit_bps))
        speeds.append(speed_bps := min(rates, default=0))
        if 0 < speed_bps < link.capacity_bps:
            yield (
                f"{port_name(end, facts, topology)} runs at {format_rate(speed_bps)}, but link "
                f"{link.id} is booked as {format_rate(link.capacity_bps)}; correct its capacity"
            )
    if not (any(speeds) or state.speed_bps or topology.is_declared_link(state)):
        yield (
            f"the speed of link {link.id} is not known, so it is booked as "
            f"{format_rate(link.capacity_bps)}; give its capacity in the topology file"
        )
    if (delay_s := max(facts.delay_s for facts in state.facts)) > link.delay_s * 1.01:
        yield (
            f"tc delays link {link.id} by {format_time(delay_s)}, but its bounds count "
            f"{format_time(link.delay_s)}; correct its delay"
        )
    if not link.framing and any(facts.is_card for facts in state.facts):
        yield (
            f"link {link.id} has a network card, and no `framing` in the topology file. Ethernet "
            "adds 24 B to each frame, so small packets take more of it than is booked"
        )


def _short_mtus(state: LinkState, topology: Topology, payload: int) -> Iterator[str]:
    needed = payload + LABEL_BYTES
    for end, facts in zip(state.ends, state.facts, strict=True):
        if facts.mtu and facts.mtu < needed:
            yield (
                f"{port_name(end, facts, topology)} has an MTU of {facts.mtu}, so packets over "
                f"{facts.mtu - LABEL_BYTES} B are lost once they have a label. Raise it to "
                f"{needed}: ovs-vsctl set Interface {facts.name} mtu_request={needed}"
            )


def missing_queues(plan: Plan, topology: Topology, options: Options) -> Iterator[str]:
    """Why `queued` is false; nothing if it is true."""
    if not options.queues:
        yield "queues are switched off" if options.ovsdb else _WITHOUT_OVSDB
        return
    for arc in (arc for leg in plan.legs for lsp in leg.lsps() for arc in lsp.path.arcs):
        end = topology.exit_of(arc)
        switch = topology.switches[end[0]]
        facts = switch.facts.get(end[1])
        if facts is None:
            yield f"the OVSDB of {switch.node.name} does not answer"
        elif facts.unqueued:
            yield f"{port_name(end, facts, topology)} {facts.unqueued}"


def connection_warnings(
    plan: Plan, topology: Topology, hosts: Hosts, link_warnings: Mapping[int, tuple[str, ...]]
) -> Iterator[str]:
    request = plan.request
    yield from _match_warnings(request, topology, hosts)
    yield from _constraint_warnings(plan, topology.network)
    for leg in plan.legs:
        yield from _path_warnings(leg, request)
    for state in map(topology.links.__getitem__, sorted(plan.links())):
        if link_warnings.get(state.index):
            yield from _bound_warnings(state, topology)
            largest = request.max_packet_bytes - _ETHERNET_HEADER_BYTES
            mtu = topology.network.links[state.index].mtu
            yield from _short_mtus(state, topology, min(largest, mtu))


def _constraint_warnings(plan: Plan, network: Network) -> Iterator[str]:
    for key in (key for leg in plan.legs for key in strays(leg, network)):
        yield f"it is not on its {key}, to which it returns when that can be had"
    if plan.request.avoid:
        try:
            check_names(network, plan.request)
        except InputError as error:
            yield f"{error}. The network has lost that name, so it rules nothing out"


def _match_warnings(request: Request, topology: Topology, hosts: Hosts) -> Iterator[str]:
    match = request.match
    if match is None:
        yield "it carries no packets: give it a match, or hosts' addresses as its ends"
        return
    for node, port in _ends_with_circuits(request, topology):
        yield f"it carries nothing of port {port} of {node}, which a circuit has to itself"
    if match.src_port is not None or match.dst_port is not None:
        yield (
            "a match on ports misses IP fragments, which go as best effort; keep datagrams within "
            "the MTU, or leave the ports out"
        )
    for key, prefix, name in (
        ("src_ip", match.src_ip, request.source),
        ("dst_ip", match.dst_ip, request.target),
    ):
        is_one = prefix and prefix.num_addresses == 1
        host = hosts.by_address.get(str(prefix.network_address)) if prefix and is_one else None
        if host and (place := topology.switches[host.dpid].node.name) != name:
            taken = key == "dst_ip" and match.out_port
            fate = "are diverted from it" if taken else "are not carried"
            address = prefix and prefix.network_address
            yield f"{key} {address} is a host at {place}, not at {name}, so its packets {fate}"


def _ends_with_circuits(request: Request, topology: Topology) -> Iterator[tuple[str, int]]:
    """The ports that a circuit takes away from a match on any port and any host."""
    match = request.match
    if not (topology.circuits and match):
        return
    for name, port, prefix in (
        (request.source, match.in_port, match.src_ip),
        (request.target, match.out_port, match.dst_ip),
    ):
        if port is None and not (prefix and prefix.num_addresses == 1):
            switch = topology.switch_named(name)
            for each in sorted(topology.edge_ports(switch)):
                if topology.is_private((switch.node.dpid, each), match.vlan):
                    yield name, each


def _path_warnings(leg: Leg, request: Request) -> Iterator[str]:
    paths = [lsp.path for lsp in leg.lsps()]
    for path in paths:
        if path.late:
            yield (
                f"its links have changed, and a path is no longer sure to keep the bound of "
                f"{format_time(request.max_delay_s)} for all traffic within the contract. It "
                "moves as soon as there is one that does"
            )
    most_bps = max((path.rate_bps for path in paths), default=0)
    if most_bps >= _MANY_TIMES * request.rate_bps:
        yield (
            f"it reserves {format_rate(most_bps)}, {most_bps / request.rate_bps:.1f} times its "
            "rate. A looser max_delay, a smaller burst or a larger min_packet would need less"
        )
