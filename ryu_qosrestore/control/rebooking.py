"""Which paths each connection has left after a failure, and what that does to the ledger."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Protocol

from ryu_qosrestore.control.connection import Connection, Leg, Lsp, Plan
from ryu_qosrestore.model.constraints import backup_risks
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import arcs_of, link_of
from ryu_qosrestore.model.paths import Pair

IsBroken = Callable[[Lsp], bool]
Changes = Iterator[tuple[Connection, Plan]]  # each with the plan that it had before


class Books(Protocol):
    @property
    def ledger(self) -> Ledger: ...

    @property
    def on_link(self) -> Mapping[int, Iterable[Connection]]: ...

    def plan_of(self, connection: Connection) -> Plan: ...

    def adopt(self, connection: Connection, plan: Plan) -> None: ...


def crosses(links: Collection[int]) -> IsBroken:
    return lambda lsp: lsp.path.crosses(links)


class Rebooking:
    """One burst of failures, from its first report to its last."""

    def __init__(self, books: Books) -> None:
        self._books = books
        self._moved: dict[int, list[tuple[Connection, Lsp]]] = {}  # by each of their ends
        self._suspects: set[int] | None = None  # the switches that every failed link is at

    def note_failed(self, links: Iterable[int]) -> None:
        for link in links:
            ends = {self._books.ledger.network.tail[arc] for arc in arcs_of(link)}
            self._suspects = ends if self._suspects is None else ends & self._suspects

    def after_failure(self, hit: Iterable[Connection], is_broken: IsBroken) -> Changes:
        """The ledger is true again only once all the changes have been drawn."""
        plan_of, loaded = self._books.plan_of, set[int]()

        def booked_first(connection: Connection) -> tuple[bool, int, int]:
            is_booked = all(leg.backup_booked for leg in plan_of(connection).legs)
            return not is_booked, *connection.standing()

        for connection in sorted(hit, key=booked_first):
            before = plan_of(connection)
            for index, leg in enumerate(before.legs):
                backup = leg.backup if leg.backup and not is_broken(leg.backup) else None
                if leg.service is None or not is_broken(leg.service):
                    if backup is not leg.backup:
                        self._change(connection, index, leg.without_backup())
                    continue
                if backup and leg.shared:
                    yield from self._make_room(leg.service, backup)
                    backup = backup if self._has_room(leg.service, backup) else None
                self._change(connection, index, leg.left_with(backup))
                if backup and leg.shared:
                    loaded.update(backup.path.arcs)
                    for end in (backup.nodes[0], backup.nodes[-1]):
                        self._moved.setdefault(end, []).append((connection, backup))
            self._keep_in_step(connection)
            yield connection, before
        # Not by their numbers, which follow the order of discovery and so cannot be foreseen.
        links = self._books.ledger.network.links
        for arc in sorted(loaded, key=lambda arc: (links[link_of(arc)].id, arc)):
            yield from self._unbook_displaced_backups(arc)

    def _change(self, connection: Connection, index: int, leg: Leg) -> None:
        self._books.adopt(connection, self._books.plan_of(connection).with_leg(index, leg))

    def _keep_in_step(self, connection: Connection) -> None:
        plan = self._books.plan_of(connection)
        if (in_step := plan.in_step()) is not plan:
            self._books.adopt(connection, in_step)

    def _has_room(self, service: Lsp, backup: Lsp) -> bool:
        return self._books.ledger.has_room_for_backup(Pair(service.path, backup.path, True))

    def _make_room(self, service: Lsp, backup: Lsp) -> Changes:
        """A switch's links are reported one by one, and the first reports move connections that
        end at it. They are lost anyway, and must not keep room promised to those that cross it.
        """
        if self._books.ledger.network.protect != "nodes":
            return
        arcs = set(backup.path.arcs)
        for node in service.nodes[1:-1]:
            if self._suspects is not None and node not in self._suspects:
                continue
            for rival, lsp in self._moved.get(node, ()):
                if self._has_room(service, backup):
                    return
                plan = self._books.plan_of(rival)
                for index, leg in enumerate(plan.legs):
                    if leg.service is lsp and not arcs.isdisjoint(lsp.path.arcs):
                        self._change(rival, index, leg.without_paths())
                        self._keep_in_step(rival)
                        yield rival, plan

    def _unbook_displaced_backups(self, arc: int) -> Changes:
        books, ledger = self._books, self._books.ledger
        if not ledger.is_overbooked(arc):
            return
        room = ledger.headroom[arc] + ledger.shared[arc]
        for connection in sorted(
            books.on_link[link_of(arc)], key=Connection.standing, reverse=True
        ):
            before = books.plan_of(connection)
            for index, leg in enumerate(before.legs):
                if lacks_room(ledger, leg, arc, room):
                    self._change(connection, index, leg.with_backup_unbooked())
                    self._keep_in_step(connection)
                    yield connection, before
            if not ledger.is_overbooked(arc):
                return


def lacks_room(ledger: Ledger, leg: Leg, arc: int, room: int) -> bool:
    """Whether a failure that needs the leg's backup would bring more than `room` onto the arc."""
    if not (leg.shared and leg.service and leg.backup and leg.backup_booked):
        return False
    if arc not in leg.backup.path.arcs:
        return False
    risks = backup_risks(ledger.network, Pair(leg.service.path, leg.backup.path, True))
    is_short = any(ledger.demand[arc].get(risk, 0) > room for risk in risks)
    return is_short or ledger.htb.is_overloaded(arc, risks)
