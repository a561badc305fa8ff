"""The data plane's half of each service type: which packets enter an LSP, and how they leave it.

`model/service.py` has the other half.
"""

from collections.abc import Iterator
from typing import Protocol

from ryu_qosrestore.control.connection import Leg
from ryu_qosrestore.control.topology.state import Switch
from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.dataplane.rules.labels import Labels
from ryu_qosrestore.model.match import Match
from ryu_qosrestore.model.service import IP, service_type
from ryu_qosrestore.openflow import wire

_ETH_TYPES = {4: wire.ETH_IPV4, 6: wire.ETH_IPV6}

Classifier = tuple[bytes, bytes]


class ServiceRules(Protocol):
    def classifiers(self, leg: Leg, egress: Switch, labels: Labels) -> Iterator[Classifier]:
        """At the ingress: the key of each flow that takes packets, and the action to label them."""

    def pops(self, leg: Leg, labels: Labels) -> Iterator[tuple[tuple[bytes, ...], bytes]]:
        """At the egress: further fields to match, and the actions that take the label off."""

    def names_its_port(self, leg: Leg) -> bool:
        """Whether those actions also send the packet out. If not, its host is looked up."""


class _Ip:
    def classifiers(self, leg: Leg, egress: Switch, labels: Labels) -> Iterator[Classifier]:
        match = leg.request.match
        if match is None:
            return
        destinations: list[tuple[int, list[bytes]]] = [(layout.CONNECTION_PRIORITY, [])]
        if not match.is_for_any_destination:
            # A host that has never been seen may be at the egress. Connections to other switches
            # may have the same match, so each takes such packets at a priority of its own.
            destinations = [
                (layout.CONNECTION_PRIORITY, [wire.metadata(layout.place_of(egress))]),
                (layout.CONNECTION_PRIORITY + leg.meter, [wire.metadata(layout.UNKNOWN_HOST)]),
            ]
        for eth_type, fields in _kinds_of_packet(match):
            push = labels.push(eth_type)
            for priority, place in destinations:
                yield wire.flow_key(layout.CLASSIFY, priority, *fields, *place), push

    def pops(self, leg: Leg, labels: Labels) -> Iterator[tuple[tuple[bytes, ...], bytes]]:
        match = leg.request.match
        versions = match.ip_versions if match else (4,)
        to_port = wire.output(match.out_port) if match and match.out_port else b""
        for fields, pop in labels.pops(*(_ETH_TYPES[version] for version in versions)):
            yield fields, pop + to_port

    def names_its_port(self, leg: Leg) -> bool:
        return bool(leg.request.match and leg.request.match.out_port)


_RULES: dict[str, ServiceRules] = {IP.name: _Ip()}


def service_rules(leg: Leg) -> ServiceRules:
    return _RULES[service_type(leg.request).name]


def match_fields(match: Match, version: int) -> list[bytes]:
    fields = [wire.eth_type(_ETH_TYPES[version]), wire.vlan(match.vlan)]
    numbers = [
        (wire.in_port, match.in_port),
        (wire.ip_dscp, match.dscp),
        (wire.ip_proto, match.protocol),
    ]
    if match.protocol in wire.PORT_FIELDS:
        ports = (match.src_port, match.dst_port)
        numbers += zip(wire.PORT_FIELDS[match.protocol], ports, strict=True)
    fields += (make(value) for make, value in numbers if value is not None)
    prefixes = (match.src_ip, match.dst_ip)
    for number, prefix in zip(wire.ADDRESS_FIELDS[version], prefixes, strict=True):
        if prefix and prefix.prefixlen:
            mask = b"" if prefix.prefixlen == prefix.max_prefixlen else prefix.netmask.packed
            fields.append(wire.field(number, prefix.network_address.packed, mask))
    return fields


def _kinds_of_packet(match: Match) -> Iterator[tuple[int, list[bytes]]]:
    """Each EtherType that the match takes, with its fields."""
    for version in match.ip_versions:
        yield _ETH_TYPES[version], match_fields(match, version)
    if match.vlan is not None and not match.names_ip_fields:
        # A switch reads one tag, so it cannot see the IP header behind a second.
        port = [wire.in_port(match.in_port)] if match.in_port else []
        for tag in (wire.ETH_VLAN, wire.ETH_PROVIDER_VLAN):
            yield tag, [wire.eth_type(tag), wire.vlan(match.vlan), *port]
