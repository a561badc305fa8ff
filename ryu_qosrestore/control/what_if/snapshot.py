"""The controller's state at one moment. Failures are tried on copies of it, and never change it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

from ryu_qosrestore.control.connection import Connection, Plan
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.topology.state import Topology

T = TypeVar("T")


class Snapshot:
    def __init__(self, registry: Registry, pause: Callable[[], None] = lambda: None) -> None:
        """All work on it calls `pause` often. The controller may go on running meanwhile."""
        self.pause, self.network = pause, registry.topology.network
        self.topology, self.bookings = detached(registry.topology), registry.bookings.copied()
        self.policy, self.hosts, self.wall = registry.policy, registry.hosts, registry.wall
        self.drains, self.planned_drains = registry.drains, registry.planned_drains
        self.taken_ids = registry.ids.taken.copy()
        self.connections: list[Connection] = []
        self.on_link: defaultdict[int, list[Connection]] = defaultdict(list)
        fixed = [(each, each.plan, each.confirmed, each.stage) for each in registry.known()]
        for connection, plan, confirmed, stage in self.paced(fixed):
            # A failure interrupts every move, and makes an admission start again.
            if not plan.legs or self.bookings.get(connection.serial).held:
                self.bookings.put(connection.serial, registry.reservation(plan))
            if plan.legs:
                self._add(replace(connection, plan=plan, confirmed=confirmed, stage=stage))

    def paced(self, items: Iterable[T]) -> Iterator[T]:
        for item in items:
            self.pause()
            yield item

    def _add(self, twin: Connection) -> None:
        twin.staged = twin.previous = twin.retired = None
        self.connections.append(twin)
        for link in twin.plan.links():
            self.on_link[link].append(twin)


def detached(topology: Topology) -> Topology:
    """A copy whose links can go down, and that does not follow the original's."""
    other = topology.copied()
    other.down, other.unsettled = topology.down.copy(), topology.unsettled.copy()
    other.unready, other.unseen = topology.unready.copy(), topology.unseen.copy()
    other.unwatched, other.watched_since = topology.unwatched.copy(), topology.watched_since.copy()
    other.circuits = {end: vlans.copy() for end, vlans in topology.circuits.items()}
    return other


class WhatIfState:
    """The books that `Rebooking` needs, with a ledger of their own."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.on_link = snapshot.on_link
        self.ledger = snapshot.bookings.ledger.grown(snapshot.network)
        self.changed: dict[Connection, Plan] = {}

    def plan_of(self, connection: Connection) -> Plan:
        return self.changed.get(connection, connection.plan)

    def adopt(self, connection: Connection, plan: Plan) -> None:
        for old, new in zip(self.plan_of(connection).legs, plan.legs, strict=True):
            if old is not new:
                for pair in old.bookings():
                    self.ledger.release(pair)
                for pair in new.bookings():
                    self.ledger.book(pair)
        self.changed[connection] = plan
