"""Carries ARP and neighbour discovery between the two hosts of a connection, with no controller.

Each message goes along both paths at once, from either end, so no failover is needed and a one-way
connection gets its answers too. The usual copy goes on as best effort.
"""

from collections.abc import Iterator
from ipaddress import ip_address

from ryu_qosrestore.control.connection import Leg, Plan
from ryu_qosrestore.control.ids import ID_BITS
from ryu_qosrestore.control.topology.hosts import Host, Hosts
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.dataplane.frames import NEIGHBOUR_ADVERT, NEIGHBOUR_SOLICITATION, Address
from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.dataplane.rules.connection_rules import Hops, vlan_of
from ryu_qosrestore.dataplane.rules.edge_rules import to_its_host
from ryu_qosrestore.dataplane.rules.layout import RESOLVING, Options, Rule
from ryu_qosrestore.model.match import PROTOCOLS
from ryu_qosrestore.openflow import wire

_GROUP_BITS = layout.RETURNING | layout.UPSTREAM


def resolution_rules(plan: Plan, topology: Topology, hosts: Hosts, options: Options) -> list[Rule]:
    ends = _ends(plan, hosts)
    if ends is None or not plan.legs or plan.legs[0].service is None:
        return []
    leg = plan.legs[0]
    paths = [Hops(leg, lsp, topology) for lsp in leg.lsps()]
    if [host.dpid for _, host in ends] != [paths[0].dpids[0], paths[0].dpids[-1]]:
        return []
    queue = wire.set_queue(layout.RETURN_QUEUE) if options.queues else b""
    return [
        *_one_way(leg, ends[0], ends[1], paths, queue, forwards=True),
        *_one_way(leg, ends[1], ends[0], paths, queue, forwards=False),
    ]


def _ends(plan: Plan, hosts: Hosts) -> list[tuple[Address, Host]] | None:
    """An end that was given as a switch counts if the match names one address there."""
    match, by_switch = plan.request.match, {switch: a for a, switch in plan.addresses()}
    if not (by_switch and match):
        return None
    ends: list[tuple[Address, Host]] = []
    for switch, prefix in (
        (plan.request.source, match.src_ip),
        (plan.request.target, match.dst_ip),
    ):
        named = str(prefix.network_address) if prefix and prefix.num_addresses == 1 else ""
        address = by_switch.get(switch, named)
        if address not in hosts.by_address:
            return None
        ends.append((ip_address(address), hosts.by_address[address]))
    return ends if ends[0][0].version == ends[1][0].version else None


def _one_way(
    leg: Leg,
    sender: tuple[Address, Host],
    receiver: tuple[Address, Host],
    paths: list[Hops],
    queue: bytes,
    forwards: bool,
) -> Iterator[Rule]:
    labels, vlan, buckets = paths[0].labels, vlan_of(leg), []
    eth_type = wire.ETH_ARP if sender[0].version == 4 else wire.ETH_IPV6
    [(of_its_type, pop)] = labels.pops(eth_type)
    for hops in paths:
        places = list(range(hops.last + 1))[:: 1 if forwards else -1]
        exits, entries = ([*hops.forth, 0], hops.back)[:: 1 if forwards else -1]
        for at, after in zip(places, [*places[1:], None], strict=True):
            label = RESOLVING | hops.ids[at]
            if after is None:
                key = hops.label_key(entries[at], label, *of_its_type)
                yield hops.dpids[at], key, to_its_host(vlan, pop)
                continue
            onward = labels.set(RESOLVING | hops.ids[after]) + queue + wire.output(exits[at])
            if at == places[0]:
                buckets.append((wire.ANY, onward))
            else:
                yield hops.dpids[at], hops.label_key(entries[at], label), wire.apply(onward)

    start = 0 if forwards else paths[0].last
    dpid, group = paths[0].dpids[start], paths[0].group(start, _GROUP_BITS)
    yield dpid, wire.group_key(group), wire.group_body(wire.GROUP_ALL, *buckets)
    # Two hosts may have several connections. One with two paths is the one to use.
    priority = (len(paths) - 1) << ID_BITS | paths[0].ids[start]
    # The port keeps a message that comes back by some other way from going round again.
    common = (wire.in_port(sender[1].port), wire.vlan(vlan), wire.eth_type(eth_type))
    # One push for both copies: Linux's datapath refuses to push a label after it has popped one.
    copy = wire.apply(labels.push(eth_type), wire.to_group(group), pop)
    for fields in _messages(sender[0], *receiver):
        key = wire.flow_key(layout.LOCATE, priority, *common, *fields)
        yield dpid, key, copy + wire.goto(layout.SOURCE)


def _messages(own: Address, other: Address, other_host: Host) -> Iterator[tuple[bytes, ...]]:
    """A host's questions to the other, and its answers."""
    if own.version == 4:
        yield wire.arp_spa(int(own)), wire.arp_tpa(int(other))
        return
    icmp = wire.ip_proto(PROTOCOLS["icmpv6"])
    yield icmp, wire.icmpv6_type(NEIGHBOUR_SOLICITATION), wire.nd_target(int(other))
    # By MAC, as the question may have come from a link-local address.
    asker = wire.eth_dst(int.from_bytes(other_host.mac))
    yield icmp, wire.icmpv6_type(NEIGHBOUR_ADVERT), wire.nd_target(int(own)), asker
