"""Which connection takes which packets, so that none is in doubt.

A circuit has its port or VLAN to itself. One IP match may lie wholly inside another, and then has
the higher precedence. Connections whose windows do not overlap are never in each other's way.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import chain

from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.control.match_index import MatchIndex, Taken
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.topology.hosts import Hosts
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.model.match import Match
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.service import Attachment, service_type
from ryu_qosrestore.model.window import Window

MOST_PRECEDENCE = 62_000
_UNTAGGED = 0  # no circuit's VLAN
_STEP = 1024  # from a match to the next one inside it, which leaves room for others between them

Circuit = tuple[Attachment, Connection]
Circuits = Collection[tuple[Attachment, Connection | None]]  # None: the one that is asked for


class Matches:
    def __init__(self, topology: Topology, hosts: Hosts, over: "Matches | None" = None) -> None:
        """It also holds what `over` does, but for the connections that it is told of itself."""
        self._topology, self._hosts, self._over = topology, hosts, over
        self._requests: dict[Connection, tuple[Request, ...]] = {}
        # IP requests by their ingress and by both their ends, and circuits by switch and VLAN.
        self._at: defaultdict[str, MatchIndex] = defaultdict(MatchIndex)
        self._ending_at: defaultdict[str, dict[Connection, None]] = defaultdict(dict)
        self._circuits: defaultdict[str, dict[int | None, list[Circuit]]] = defaultdict(dict)

    def check(self, request: Request, own: Connection | None = None) -> None:
        window = request.window
        if attachments := service_type(request).attachments(request):
            for attachment in attachments:
                self._check_circuit(attachment, own, window)
            return
        if request.match is None:
            return
        for source, target, match in _directions(request):
            for other, theirs, their_target in self._overlapping(source, match, own):
                for_any = match.is_for_any_destination or theirs.is_for_any_destination
                if (for_any or target == their_target) and self._meets(other, window):
                    _require_nesting(match, theirs, other)
        for node in (request.source, request.target):
            circuits = self._circuits_at(node, request.match.vlan or _UNTAGGED, own)
            circuits = [each for each in circuits if self._meets(each[1], window)]
            if blocker := self._shut_out(request, node, circuits):
                raise _in_use(*blocker)

    def precedence(self, direction: Request, own: Connection) -> int:
        """Above each wider match at its ingress, below each narrower one, and equal to none."""
        match = direction.match
        if match is None or service_type(direction).attachments(direction):
            return 0
        low, high, taken = 0, MOST_PRECEDENCE, set()
        # One that a trial has taken out may keep its classifiers until the new ones are in.
        layers = (self, self._over) if self._over else (self,)
        others = (each._overlapping(direction.source, match, own) for each in layers)
        for other in {each.connection: None for each in chain(*others)}:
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
        known = self._requests.get(connection, ())
        if any(each is request for each in known):
            return
        self._requests[connection] = (*known, request)
        if attachments := service_type(request).attachments(request):
            for each in attachments:
                self._circuits[each.node].setdefault(each.vlan, []).append((each, connection))
        elif request.match:
            for source, target, match in _directions(request):
                self._at[source].add(Taken(connection, match, target))
            for node in (request.source, request.target):
                self._ending_at[node][connection] = None

    def replace(self, connection: Connection, requests: Iterable[Request]) -> None:
        wanted, known = list(requests), self._requests.get(connection, ())
        if wanted and len(known) == 1 and all(each is known[0] for each in wanted):
            return
        for request in self._requests.pop(connection, ()):
            self._remove(connection, request)
        if self._over:
            self._requests[connection] = ()
        for request in wanted:
            self.add(connection, request)

    def _remove(self, connection: Connection, request: Request) -> None:
        if attachments := service_type(request).attachments(request):
            for each in attachments:
                by_vlan = self._circuits[each.node]
                by_vlan[each.vlan].remove((each, connection))
                if not by_vlan[each.vlan]:
                    del by_vlan[each.vlan]
        elif request.match:
            for source, _, match in _directions(request):
                self._at[source].remove(connection, match)
            for node in (request.source, request.target):
                self._ending_at[node].pop(connection, None)

    def _meets(self, other: Connection, window: Window) -> bool:
        if self._over and other not in self._requests:
            return self._over._meets(other, window)
        return any(request.window.overlaps(window) for request in self._requests[other])

    def _overlapping(self, node: str, match: Match, own: Connection | None) -> list[Taken]:
        found = list(self._at[node].overlapping(match, own))
        below = self._over._overlapping(node, match, own) if self._over else ()
        found += (each for each in below if each.connection not in self._requests)
        return sorted(found, key=lambda each: each.connection.serial)

    def _circuits_at(self, node: str, vlan: int | None, own: Connection | None) -> list[Circuit]:
        """Those that have a whole port or this VLAN. With no VLAN, all."""
        by_vlan = self._circuits[node]
        alike = by_vlan.values() if vlan is None else (by_vlan.get(v, ()) for v in (None, vlan))
        found = [each for circuits in alike for each in circuits if each[1] is not own]
        below = self._over._circuits_at(node, vlan, own) if self._over else ()
        return found + [each for each in below if each[1] not in self._requests]

    def _ip_requests_at(self, node: str) -> Iterator[tuple[Connection, Request]]:
        for connection in self._ending_at[node]:
            for request in self._requests[connection]:
                if request.type == "ip" and node in (request.source, request.target):
                    yield connection, request
        below = self._over._ip_requests_at(node) if self._over else ()
        yield from (each for each in below if each[0] not in self._requests)

    def _check_circuit(self, wanted: Attachment, own: Connection | None, window: Window) -> None:
        if link := self._topology.link_on(wanted.node, wanted.port):
            detail = f"port {wanted.port} of {wanted.node} belongs to link {link}"
            raise Refusal("conflict", "port-in-use", detail)
        circuits = self._circuits_at(wanted.node, wanted.vlan, own)
        circuits = [each for each in circuits if self._meets(each[1], window)]
        for taken, other in circuits:
            if taken.port == wanted.port:
                raise _in_use(taken, other)
        with_it = [(wanted, None), *circuits]
        for other, request in self._ip_requests_at(wanted.node):
            if other is own or not request.window.overlaps(window):
                continue
            if request.match and wanted.vlan in (None, request.match.vlan):
                blocker = self._shut_out(request, wanted.node, with_it)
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


def _directions(request: Request) -> Iterator[tuple[str, str, Match]]:
    """The ingress, the egress and the match of each."""
    assert request.match
    yield request.source, request.target, request.match
    if request.bidirectional:
        yield request.target, request.source, request.match.reversed()


def _levels(connection: Connection, node: str) -> Iterator[tuple[Match, int]]:
    for leg in (leg for plan in connection.plans() for leg in plan.routed):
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
