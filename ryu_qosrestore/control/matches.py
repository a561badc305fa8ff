"""Which connection takes which packets, so that none is in doubt.

A circuit has its port or VLAN to itself. One IP match may lie wholly inside another, and then has
the higher precedence.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import chain

from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.topology.hosts import Hosts
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.model.match import Match
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.service import Attachment, service_type

MOST_PRECEDENCE = 62_000
_STEP = 1024  # from a match to the next one inside it, which leaves room for others between them

Circuits = Collection[tuple[Attachment, Connection | None]]  # None: the one that is asked for


class Matches:
    def __init__(self, topology: Topology, hosts: Hosts) -> None:
        self._topology, self._hosts = topology, hosts
        # One-way IP requests by their ingress, and circuits' attachments by their switch.
        self._at: defaultdict[str, dict[Connection, list[Request]]] = defaultdict(dict)
        self._circuits: defaultdict[str, dict[Connection, list[Attachment]]] = defaultdict(dict)
        self._places: dict[Connection, set[str]] = {}

    def check(self, request: Request, own: Connection | None = None) -> None:
        if attachments := service_type(request).attachments(request):
            for attachment in attachments:
                self._check_circuit(attachment, own)
            return
        for direction in request.directions():
            if (match := direction.match) is None:
                return
            for other, taken, theirs in self._overlapping(direction.source, match, own):
                for_any = match.is_for_any_destination or theirs.is_for_any_destination
                if for_any or direction.target == taken.target:
                    _require_nesting(match, theirs, other)
        for node in (request.source, request.target):
            if blocker := self._shut_out(request, node, self._circuits_at(node, own)):
                raise _in_use(*blocker)

    def precedence(self, direction: Request, own: Connection) -> int:
        """Above each wider match at its ingress, below each narrower one, and equal to none."""
        match = direction.match
        if match is None or service_type(direction).attachments(direction):
            return 0
        low, high, taken = 0, MOST_PRECEDENCE, set()
        for other in {c: None for c, _, _ in self._overlapping(direction.source, match, own)}:
            for theirs, level in _levels(other, direction.source):
                taken.add(level)
                is_wider, is_narrower = theirs.contains(match), match.contains(theirs)
                if is_wider and not is_narrower:
                    low = max(low, level)
                elif is_narrower and not is_wider:
                    high = min(high, level)
        best = (low + high) // 2
        if bool(low) != (high < MOST_PRECEDENCE):
            best = min(best, low + _STEP) if low else max(best, high - _STEP)
        # A change keeps its own if it can, so that its classifiers stay the same flows.
        present = (level for _, level in _levels(own, direction.source))
        for level in chain(present, range(best, high), range(best, low, -1)):
            if low < level < high and level not in taken:
                return level
        detail = f"the matches at {direction.source} lie too deep inside each other for one more"
        raise Refusal("conflict", "match-overlap", detail)

    def add(self, connection: Connection, request: Request) -> None:
        places = self._places.setdefault(connection, set())
        if attachments := service_type(request).attachments(request):
            for attachment in attachments:
                self._circuits[attachment.node].setdefault(connection, []).append(attachment)
                places.add(attachment.node)
        elif request.match:
            for direction in request.directions():
                self._at[direction.source].setdefault(connection, []).append(direction)
                places.add(direction.source)

    def replace(self, connection: Connection, requests: Iterable[Request]) -> None:
        for node in self._places.pop(connection, ()):
            self._at[node].pop(connection, None)
            self._circuits[node].pop(connection, None)
        for request in requests:
            self.add(connection, request)

    def _overlapping(
        self, node: str, match: Match, own: Connection | None
    ) -> Iterator[tuple[Connection, Request, Match]]:
        for other, requests in self._at[node].items():
            for each in requests:
                if each.match and match.overlaps(each.match) and other is not own:
                    yield other, each, each.match

    def _circuits_at(self, node: str, own: Connection | None) -> Circuits:
        at_node = self._circuits[node].items()
        return [(each, other) for other, held in at_node if other is not own for each in held]

    def _check_circuit(self, wanted: Attachment, own: Connection | None) -> None:
        if link := self._topology.link_on(wanted.node, wanted.port):
            detail = f"port {wanted.port} of {wanted.node} belongs to link {link}"
            raise Refusal("conflict", "port-in-use", detail)
        circuits = self._circuits_at(wanted.node, own)
        for taken, other in circuits:
            vlans = {taken.vlan, wanted.vlan}
            if taken.port == wanted.port and (len(vlans) == 1 or None in vlans):
                raise _in_use(taken, other)
        with_it = [(wanted, None), *circuits]
        for other, requests in (item for at in self._at.values() for item in at.items()):
            for each in requests if other is not own else ():
                if wanted.node in (each.source, each.target):
                    blocker = self._shut_out(each, wanted.node, with_it)
                    if blocker and blocker[1] is None:
                        raise _in_use(wanted, other)

    def _shut_out(
        self, request: Request, node: str, circuits: Circuits
    ) -> tuple[Attachment, Connection | None] | None:
        """The first of the circuits that between them have each port an IP request could use."""
        if not circuits or (match := request.match) is None:
            return None
        switch = self._topology.switch_named(node)
        port, prefix = match.in_port, match.src_ip
        if node == request.target:
            port, prefix = match.out_port, match.dst_ip
        if port is None and prefix and prefix.num_addresses == 1:
            host = self._hosts.by_address.get(str(prefix.network_address))
            port = host.port if host and host.dpid == switch.node.dpid else None
        ports = {port} if port else set(self._topology.edge_ports(switch))
        blockers = [c for c in circuits if c[0].port in ports and c[0].vlan in (None, match.vlan)]
        return blockers[0] if blockers and ports == {each.port for each, _ in blockers} else None


def _levels(connection: Connection, node: str) -> Iterator[tuple[Match, int]]:
    for leg in (leg for plan in connection.plans() for leg in plan.legs):
        if leg.request.source == node and leg.request.match and leg.precedence:
            yield leg.request.match, leg.precedence


def _require_nesting(match: Match, theirs: Match, other: Connection) -> None:
    is_narrower, is_wider = theirs.contains(match), match.contains(theirs)
    if is_narrower == is_wider:
        how = "the same packets" if is_wider else "some of these packets"
        detail = f"connection {other.id!r} already takes {how}"
        detail += "" if is_wider else ", and neither match lies wholly inside the other"
        raise Refusal("conflict", "match-overlap", detail, conflicts_with=other.id)


def _in_use(place: Attachment, user: Connection | None) -> Refusal:
    assert user
    vlan = f"VLAN {place.vlan} on " if place.vlan else ""
    detail = f"{vlan}port {place.port} of {place.node} is in use by connection {user.id!r}"
    return Refusal("conflict", "match-overlap", detail, conflicts_with=user.id)
