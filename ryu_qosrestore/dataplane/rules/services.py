"""The data plane's half of each service type: which packets enter an LSP, and how they leave it.

`model/service.py` has the other half.
"""

from collections.abc import Iterator
from itertools import product
from typing import Protocol

from ryu_qosrestore.control.connection import Leg
from ryu_qosrestore.control.topology.state import Switch
from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.dataplane.rules.edge_rules import attachment_fields
from ryu_qosrestore.dataplane.rules.labels import Labels
from ryu_qosrestore.model.match import Match
from ryu_qosrestore.model.port_ranges import MOST_PORT_RULES, Ports, masked_ports, ranges_of
from ryu_qosrestore.model.service import ETHERNET, IP, service_type
from ryu_qosrestore.openflow import wire

_ETH_TYPES = {4: wire.ETH_IPV4, 6: wire.ETH_IPV6}

Classifier = tuple[bytes, bytes]


class ServiceRules(Protocol):
    def classifiers(
        self, leg: Leg, ingress: Switch, egress: Switch, labels: Labels
    ) -> Iterator[Classifier]:
        """At the ingress: the key of each flow that takes packets, and the action to label them."""

    def pops(self, leg: Leg, labels: Labels) -> Iterator[tuple[tuple[bytes, ...], bytes]]:
        """At the egress: further fields to match, and the actions that take the label off."""

    def names_its_port(self, leg: Leg) -> bool:
        """Whether those actions also send the packet out. If not, its host is looked up."""


class _Ip:
    def classifiers(
        self, leg: Leg, ingress: Switch, egress: Switch, labels: Labels
    ) -> Iterator[Classifier]:
        match = leg.request.match
        if match is None:
            return
        priority = layout.CONNECTION_PRIORITY + leg.precedence
        places: list[list[bytes]] = [[]]
        if not match.is_for_any_destination:
            # A host that has never been seen may be at the egress.
            places = [[wire.metadata(at)] for at in (layout.place_of(egress), layout.UNKNOWN_HOST)]
        for eth_type, fields in _kinds_of_packet(match, ingress):
            push = labels.push(eth_type)
            for place in places:
                yield wire.flow_key(layout.CLASSIFY, priority, *fields, *place), push

    def pops(self, leg: Leg, labels: Labels) -> Iterator[tuple[tuple[bytes, ...], bytes]]:
        match = leg.request.match
        versions = match.ip_versions if match else (4,)
        to_port = wire.output(match.out_port) if match and match.out_port else b""
        for fields, pop in labels.pops(*(_ETH_TYPES[version] for version in versions)):
            yield fields, pop + to_port

    def names_its_port(self, leg: Leg) -> bool:
        return bool(leg.request.match and leg.request.match.out_port)


class _Ethernet:
    """Open vSwitch sees one tag, and keeps track of two. So a VLAN is translated or taken off
    before the label goes on, and one that is to be added is made of the label at the egress."""

    def classifiers(
        self, leg: Leg, ingress: Switch, egress: Switch, labels: Labels
    ) -> Iterator[Classifier]:
        match = leg.request.match
        if not (match and match.in_port):
            return
        translate = b""
        if match.vlan not in (None, match.far_vlan):
            translate = _retag(match.far_vlan)
        # While a change from one to the other is under way, a VLAN wins over its whole port.
        priority = layout.PRIVATE_PRIORITY + 1 + (match.vlan is not None)
        fields = attachment_fields(match.in_port, match.vlan)
        yield wire.flow_key(layout.CLASSIFY, priority, *fields), translate + wire.PUSH_VLAN

    def pops(self, leg: Leg, labels: Labels) -> Iterator[tuple[tuple[bytes, ...], bytes]]:
        if (match := leg.request.match) and match.out_port:
            added = match.far_vlan if match.vlan is None else None
            yield (), _retag(added) + wire.output(match.out_port)

    def names_its_port(self, leg: Leg) -> bool:
        return True


def _retag(vlan: int | None) -> bytes:
    """Gives the outer tag this VLAN, or takes it off."""
    return wire.POP_VLAN if vlan is None else wire.vlan_vid.set(wire.VLAN_PRESENT | vlan)


_RULES: dict[str, ServiceRules] = {IP.name: _Ip(), ETHERNET.name: _Ethernet()}


def service_rules(leg: Leg) -> ServiceRules:
    return _RULES[service_type(leg.request).name]


def match_fields(match: Match, version: int, switch: Switch) -> Iterator[list[bytes]]:
    """The fields of each flow that the match needs in this switch."""
    fields = [wire.eth_type(_ETH_TYPES[version]), wire.vlan(match.vlan)]
    numbers = (
        (wire.in_port, match.in_port),
        (wire.ip_dscp, match.dscp),
        (wire.ip_proto, match.protocol),
    )
    fields += (make(value) for make, value in numbers if value is not None)
    prefixes = (match.src_ip, match.dst_ip)
    for number, prefix in zip(wire.ADDRESS_FIELDS[version], prefixes, strict=True):
        if prefix and prefix.prefixlen:
            mask = b"" if prefix.prefixlen == prefix.max_prefixlen else prefix.netmask.packed
            fields.append(wire.field(number, prefix.network_address.packed, mask))
    if match.protocol not in wire.PORT_FIELDS:
        yield fields
        return
    # OpenFlow 1.3 has no masks for ports.
    masks = switch.features.open_vswitch or match.port_rules(masks=False) > MOST_PORT_RULES
    ends = zip(wire.PORT_FIELDS[match.protocol], (match.src_port, match.dst_port), strict=True)
    for pair in product(*(_port_fields(field, ports, masks) for field, ports in ends)):
        yield [*fields, *filter(None, pair)]


def _port_fields(field: wire.Field, ports: Ports | None, masks: bool) -> list[bytes]:
    if masks or ports is None:
        return [field.masked(port, mask) for port, mask in masked_ports(ports)]
    return [field(port) for first, last in ranges_of(ports) for port in range(first, last + 1)]


def _kinds_of_packet(match: Match, switch: Switch) -> Iterator[tuple[int, list[bytes]]]:
    """Each EtherType that the match takes, with the fields of each of its flows."""
    for version in match.ip_versions:
        for fields in match_fields(match, version, switch):
            yield _ETH_TYPES[version], fields
    if match.vlan is not None and not match.names_ip_fields:
        # A switch reads one tag, so it cannot see the IP header behind a second.
        port = [wire.in_port(match.in_port)] if match.in_port else []
        for tag in (wire.ETH_VLAN, wire.ETH_PROVIDER_VLAN):
            yield tag, [wire.eth_type(tag), wire.vlan(match.vlan), *port]
