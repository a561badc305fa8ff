"""The rules at a switch's edge ports that keep Ethernet circuits private.

Each holds in the circuit's own switch, so none relies on another switch being up to date. A switch
reads one tag, so a tagged frame is checked while the tag above the host's repeats its VLAN.
"""

from collections.abc import Iterable, Iterator

from ryu_qosrestore.control.topology.state import Switch, Topology
from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.dataplane.rules.labels import OUTER_TAG
from ryu_qosrestore.openflow import wire

Entry = tuple[bytes, bytes]  # key, body

REPEATS_VLAN = wire.TAGGED, wire.vlan_pcp(layout.REPEATING_PCP)


def attachment_fields(port: int, vlan: int | None) -> tuple[bytes, ...]:
    return (wire.in_port(port),) if vlan is None else (wire.in_port(port), wire.vlan(vlan))


def entry_guards(switch: Switch, topology: Topology) -> Iterator[Entry]:
    """A circuit's frames meet only its classifier, and are dropped while it has none."""
    for port, vlans in _circuits(switch, topology).items():
        for vlan in vlans:
            fields = attachment_fields(port, vlan)
            yield wire.flow_key(layout.CLASSIFY, layout.PRIVATE_PRIORITY, *fields), b""
            key = wire.flow_key(layout.ENTRY, layout.ATTACHMENT_PRIORITY, *fields)
            yield key, wire.goto(layout.CLASSIFY)
    # A host skips a tag of VLAN 0, and would take the frame to be in the VLAN behind it.
    for tag in (wire.ETH_VLAN, wire.ETH_PROVIDER_VLAN):
        yield wire.flow_key(layout.CLASSIFY, 1, wire.vlan(0), wire.eth_type(tag)), b""


def exit_guards(switch: Switch, topology: Topology) -> Iterator[Entry]:
    """Deliver each tagged frame that is no circuit's, but never into a circuit's VLAN."""

    def flow(rank: int, body: bytes, port: int, *fields: bytes) -> Entry:
        match = wire.metadata(layout.TO_PORT | port), *fields
        return wire.flow_key(layout.DELIVER, layout.PLAIN_PRIORITY + rank, *match), body

    circuits = _circuits(switch, topology)
    any_port = wire.metadata.masked(layout.TO_PORT, layout.TO_PORT)
    yield wire.flow_key(layout.DELIVER, layout.PLAIN_PRIORITY + 1, any_port), b""
    for port in topology.host_ports(switch):
        yield from (flow(3, b"", port, wire.vlan(vlan)) for vlan in circuits.get(port, ()))
        tag = REPEATS_VLAN if port in circuits else (wire.TAGGED,)
        yield flow(2, wire.apply(wire.POP_VLAN, wire.output(port)), port, *tag)
    for vlan in sorted({vlan for vlans in circuits.values() for vlan in vlans if vlan}):
        outputs = map(wire.output, sorted(topology.host_ports(switch, vlan)))
        yield flow(3, wire.apply(wire.POP_VLAN, *outputs), 0, wire.vlan(vlan))
    yield flow(2, wire.apply(wire.POP_VLAN, wire.to_group(layout.EDGE_GROUP)), 0, wire.TAGGED)
    # A connection's packet, for a host that is not known to be here.
    key = wire.flow_key(layout.FORWARD, layout.PLAIN_PRIORITY + 1, wire.metadata(layout.TO_PORT))
    yield key, wire.goto(layout.DELIVER)


def to_its_host(vlan: int | None, pop: bytes) -> bytes:
    """The instructions that deliver a labelled packet by its destination's address."""
    if vlan is None:
        return wire.apply(pop) + wire.goto(layout.DELIVER)
    repeat = wire.apply(OUTER_TAG.set(layout.REPEATING | vlan))
    return repeat + wire.write_metadata(layout.TO_PORT) + wire.goto(layout.FORWARD)


def best_effort_tag(switch: Switch, repeats_vlan: bool) -> bytes:
    """The actions that put our tag above a host's."""
    if not repeats_vlan:
        return wire.PUSH_VLAN + wire.vlan_vid.set(wire.VLAN_PRESENT | layout.BEST_EFFORT_TAG)
    # By the standard, a new tag copies the VLAN of the one below it.
    push = wire.PUSH_SAME_VLAN if switch.features.open_vswitch else wire.PUSH_VLAN
    return push + wire.vlan_pcp.set(layout.REPEATING_PCP)


def has_vlan_circuits(topology: Topology) -> bool:
    return any(vlan for vlans in topology.circuits.values() for vlan in vlans)


def to_each(ports: Iterable[int]) -> bytes:
    """A group that copies a frame to these ports."""
    buckets = ((wire.ANY, wire.output(port)) for port in sorted(ports))
    return wire.group_body(wire.GROUP_ALL, *buckets)


def _circuits(switch: Switch, topology: Topology) -> dict[int, list[int | None]]:
    """By port. One that the switch lacks for now is then private from the moment it appears."""
    return {
        end[1]: sorted(vlans, key=lambda vlan: vlan or 0)
        for end, vlans in topology.circuits.items()
        if end[0] == switch.node.dpid and vlans and end not in topology.link_at
    }
