"""Which paths each connection has left after a failure, and what that does to the ledger."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Protocol

from ryu_qosrestore.control.connection import Connection, Leg, Plan, Tunnel
from ryu_qosrestore.model.ledger import Ledger

IsBroken = Callable[[Tunnel], bool]
Changes = Iterator[tuple[Connection, Plan]]  # each with the plan that it had before


class Books(Protocol):
    @property
    def ledger(self) -> Ledger: ...

    @property
    def on_link(self) -> Mapping[int, Iterable[Connection]]: ...

    def plan_of(self, connection: Connection) -> Plan: ...

    def adopt(self, connection: Connection, plan: Plan) -> None: ...


class Rehearsal:
    """A copy of the books, on which a failure can be tried out a little at a time."""

    def __init__(self, books: Books, connections: Iterable[Connection]) -> None:
        self.ledger = books.ledger.grown(books.ledger.network)
        self.on_link = {link: list(on_it) for link, on_it in books.on_link.items()}
        self._plans = {connection: connection.plan for connection in connections}

    def plan_of(self, connection: Connection) -> Plan:
        return self._plans[connection]

    def adopt(self, connection: Connection, plan: Plan) -> None:
        for pair in self._plans[connection].bookings():
            self.ledger.release(pair)
        for pair in plan.bookings():
            self.ledger.book(pair)
        self._plans[connection] = plan


def crosses(links: Collection[int]) -> IsBroken:
    return lambda tunnel: any(arc >> 1 in links for arc in tunnel.path.arcs)


class Rebooking:
    """One burst of failures, from its first report to its last."""

    def __init__(self, books: Books) -> None:
        self._books = books
        self._moved: dict[int, list[tuple[Connection, Tunnel]]] = {}  # by each of their ends

    def after_failure(self, hit: Iterable[Connection], is_broken: IsBroken) -> Changes:
        """The ledger is true again only once all the changes have been drawn."""
        plan_of, loaded = self._books.plan_of, set[int]()

        def promised_first(connection: Connection) -> tuple[bool, int]:
            return not all(leg.backup_booked for leg in plan_of(connection).legs), connection.serial

        for connection in sorted(hit, key=promised_first):
            before = plan_of(connection)
            for index, leg in enumerate(before.legs):
                backup = leg.backup if leg.backup and not is_broken(leg.backup) else None
                if leg.service is None or not is_broken(leg.service):
                    if backup is not leg.backup:
                        self._change(connection, index, leg.without_backup())
                    continue
                if backup and leg.shared:
                    yield from self._make_room(leg.service, backup)
                    backup = backup if self._has_room(backup) else None
                self._change(connection, index, replace(leg.without_paths(), service=backup))
                if backup and leg.shared:
                    loaded.update(backup.path.arcs)
                    for end in (backup.nodes[0], backup.nodes[-1]):
                        self._moved.setdefault(end, []).append((connection, backup))
            yield connection, before
        for arc in sorted(loaded):
            yield from self._unbook_crowded_backups(arc)

    def _change(self, connection: Connection, index: int, leg: Leg) -> None:
        self._books.adopt(connection, self._books.plan_of(connection).with_leg(index, leg))

    def _has_room(self, backup: Tunnel) -> bool:
        ledger, path = self._books.ledger, backup.path
        if any(ledger.headroom[arc] + ledger.shared[arc] < path.rate_bps for arc in path.arcs):
            return False
        hops = zip(path.arcs, path.classes, strict=False)
        return all(ledger.htb.has_room_now(arc, served) for arc, served in hops if served)

    def _make_room(self, service: Tunnel, backup: Tunnel) -> Changes:
        """A switch's links are reported one by one, and the first reports move connections that
        end at it. They are lost anyway, and must not keep room promised to those that cross it.
        """
        if self._books.ledger.network.protect != "nodes":
            return
        arcs = set(backup.path.arcs)
        for node in service.nodes[1:-1]:
            for rival, tunnel in self._moved.get(node, ()):
                if self._has_room(backup):
                    return
                plan = self._books.plan_of(rival)
                for index, leg in enumerate(plan.legs):
                    if leg.service is tunnel and not arcs.isdisjoint(tunnel.path.arcs):
                        self._change(rival, index, leg.without_paths())
                        yield rival, plan

    def _unbook_crowded_backups(self, arc: int) -> Changes:
        books, ledger = self._books, self._books.ledger
        if not self._is_overbooked(arc):
            return
        room = ledger.headroom[arc] + ledger.shared[arc]
        for connection in sorted(books.on_link[arc >> 1], key=lambda c: -c.serial):
            before = books.plan_of(connection)
            for index, leg in enumerate(before.legs):
                if self._crowds(leg, arc, room):
                    self._change(connection, index, replace(leg, backup_booked=False))
                    yield connection, before
            if not self._is_overbooked(arc):
                return

    def _is_overbooked(self, arc: int) -> bool:
        ledger = self._books.ledger
        return ledger.headroom[arc] < 0 or ledger.htb.is_overloaded(arc)

    def _crowds(self, leg: Leg, arc: int, room: int) -> bool:
        if not (leg.shared and leg.service and leg.backup and leg.backup_booked):
            return False
        if arc not in leg.backup.path.arcs:
            return False
        ledger = self._books.ledger
        risks = ledger.network.path_risks(leg.service.path.arcs)
        is_short = any(ledger.demand[arc].get(risk, 0) > room for risk in risks)
        return is_short or ledger.htb.is_overloaded(arc, risks)
