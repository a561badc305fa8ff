"""The matches that a drill's connections may have, and the ports and VLANs that it picks."""

from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

from mininet_scenarios.errors import LabError
from mininet_scenarios.layout import HostSpec
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.match import PROTOCOLS, Match
from ryu_qosrestore.model.port_ranges import LAST_PORT, Ports, ports_overlap, ranges_of
from ryu_qosrestore.model.request import Request

OWN_PORTS = 20_000  # for connections. Those that follow are for floods.
_FIRST_PORT = 10_000  # the first 20,000 from here are below those that Linux hands to senders
_LEAST_SPARE = OWN_PORTS + 5_000
_VLANS = range(2, 4095)


def with_host_ports(fields: dict[str, Any]) -> dict[str, Any]:
    """A circuit's match need not name the port, which is 1 on nearly every switch of a lab."""
    match = fields.get("match")
    if fields.get("type") != "ethernet" or not isinstance(match, Mapping):
        return fields
    return fields | {"match": {"in_port": 1, "out_port": 1, **match}}


def check_match(request: Request, tcp: bool) -> None:
    if request.type == "ethernet":
        return
    if request.bidirectional and not tcp:
        raise InputError("leave out `bidirectional`: a drill sends its own UDP, one way")
    protocol = "tcp" if tcp else "udp"
    if (match := request.match) and (
        not match.dst_port or match != Match(protocol=PROTOCOLS[protocol], dst_port=match.dst_port)
    ):
        raise InputError(
            f"leave out `match`, or give just `protocol: {protocol}` and `dst_port`: "
            "a drill sends its own traffic"
        )


def whole_ports(request: Request) -> list[str]:
    """The switches whose host's port it has to itself."""
    if request.type != "ethernet" or request.match is None:
        return []
    ends = ((request.source, request.match.vlan), (request.target, request.match.far_vlan))
    return [switch for switch, vlan in ends if vlan is None]


def spare_ports(requests: Iterable[Request]) -> list[int]:
    """The UDP and TCP ports that none of these names."""
    named: list[tuple[str, Ports]] = [
        (request.id, request.match.dst_port)
        for request in requests
        if request.match and request.match.dst_port
    ]
    for (one, ports), (other, others) in combinations(named, 2):
        if ports_overlap(ports, others):
            raise InputError(
                f"{one} and {other} share a dst_port, by which a drill tells them apart"
            )
    taken = {port for _, ports in named for a, b in ranges_of(ports) for port in range(a, b + 1)}
    spare = [port for port in range(_FIRST_PORT, LAST_PORT + 1) if port not in taken]
    if len(spare) < _LEAST_SPARE:
        raise InputError(
            f"dst_port: leave {_LEAST_SPARE:,} ports from {_FIRST_PORT} up for the drill's own use"
        )
    return spare


def circuit_match(
    request: Request, source: HostSpec, sink: HostSpec, others: Iterable[Request]
) -> Match:
    """Its own, or else two VLANs that none of the others has."""
    if request.match is None:
        matches = [other.match for other in others if other.match]
        taken = {vlan for match in matches for vlan in (match.vlan, match.far_vlan)}
        free = [vlan for vlan in _VLANS if vlan not in taken]
        if len(free) < 2:
            raise LabError(f"no VLAN is left for {request.id}")
        return Match(in_port=source.port, vlan=free[0], out_port=sink.port, out_vlan=free[1])
    for host, port in ((source, request.match.in_port), (sink, request.match.out_port)):
        if port != host.port:
            raise LabError(f"{request.id}: the host of {host.name} is on port {host.port}")
    return request.match
