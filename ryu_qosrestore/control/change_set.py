"""The one way in which connections get new plans: a change set, of any number of connections.

    GATHERING   Connections join it. It holds their bandwidth, and has told no switch.
    RESERVED    It holds bandwidth and ids for the new plans beside the old ones.
                The switches are adding the new LSPs, which get no traffic yet.
    STAGED      The new LSPs are there. The store is writing the new plans.
    PERSISTED   A restart would find the new plans. The ingresses are being redirected.
    COMMITTED   They have confirmed that. The old bandwidth is free.
    ROLLED_BACK Every connection has its old plan, and the store is told so.

A set passes a phase at once if it has no need of it. An admission stages nothing, since it has no
traffic to lose, and a repair does not wait for the store. Sets that share no connection run side by
side, so one that waits for a switch or the disk delays no other.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from enum import Enum, auto

from ryu_qosrestore.control.connection import Connection, Leg, Plan
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.storage import Storage
from ryu_qosrestore.model.network import arcs_of

MOST_AT_ONCE = 32  # the rules of a larger set are made a few at a time, between other work


class Phase(Enum):
    GATHERING = auto()
    RESERVED = auto()
    STAGED = auto()
    PERSISTED = auto()
    COMMITTED = auto()
    ROLLED_BACK = auto()


class Trigger(Enum):
    CLOSED = auto()  # it has all its connections
    CONFIRMED = auto()  # by every switch
    STORED = auto()
    FAILED = auto()  # a switch or the store will not have it
    INTERRUPTED = auto()  # a failure, a drain or a deletion needs its connections now


# Any other trigger is late news, and is ignored.
TRANSITIONS = {
    (Phase.GATHERING, Trigger.CLOSED): Phase.RESERVED,
    (Phase.RESERVED, Trigger.CONFIRMED): Phase.STAGED,
    (Phase.STAGED, Trigger.STORED): Phase.PERSISTED,
    (Phase.PERSISTED, Trigger.CONFIRMED): Phase.COMMITTED,
    (Phase.GATHERING, Trigger.FAILED): Phase.ROLLED_BACK,
    (Phase.RESERVED, Trigger.FAILED): Phase.ROLLED_BACK,
    (Phase.STAGED, Trigger.FAILED): Phase.ROLLED_BACK,
    (Phase.PERSISTED, Trigger.FAILED): Phase.ROLLED_BACK,
    (Phase.GATHERING, Trigger.INTERRUPTED): Phase.ROLLED_BACK,
    (Phase.RESERVED, Trigger.INTERRUPTED): Phase.ROLLED_BACK,
    (Phase.STAGED, Trigger.INTERRUPTED): Phase.ROLLED_BACK,
    (Phase.PERSISTED, Trigger.INTERRUPTED): Phase.COMMITTED,  # the redirect is on its way
}


@dataclass(frozen=True, slots=True)
class Failure:
    refusal: Refusal
    node: int | None = None  # the switch that failed it; None for the store
    is_silent: bool = False  # it never answered, so nobody knows what it holds


@dataclass(eq=False, slots=True)
class ChangeSet:
    plans: dict[Connection, Plan]  # one without legs removes its connection
    on_end: Callable[["ChangeSet"], None]
    stages: bool = False  # make-before-break
    waits_for_store: bool = True
    waits_for_switches: bool = True
    phase: Phase = Phase.GATHERING
    failure: Failure | None = None
    may_be_stored: bool = False
    holds_old_room: bool = True
    unconfirmed: set[Connection] = field(default_factory=set)

    @property
    def is_removal(self) -> bool:
        """A plain DELETE, which nothing but the store can stop."""
        return not self.stages and not any(plan.legs for plan in self.plans.values())

    @property
    def has_ended(self) -> bool:
        return self.phase in (Phase.COMMITTED, Phase.ROLLED_BACK)

    @property
    def is_large(self) -> bool:
        return len(self.plans) > MOST_AT_ONCE


class ChangeSets:
    """Those that are under way. A connection is in one at a time."""

    def __init__(self, registry: Registry, storage: Storage) -> None:
        self._registry, self._storage = registry, storage
        self.of: dict[Connection, ChangeSet] = {}

    def begin(self, change: ChangeSet) -> None:
        for connection, plan in change.plans.items():
            self.gather(change, connection, plan)
        self.close(change)

    def gather(self, change: ChangeSet, connection: Connection, plan: Plan) -> None:
        """Its ingresses are redirected in this order, so those that free room should come first."""
        self.of[connection] = change
        connection.staged = change.plans[connection] = plan
        if change.stages or change.waits_for_store:
            self._registry.hold(connection, plan)
        if plan.request is not connection.plan.request:
            self._registry.matches.add(connection, plan.request)

    def close(self, change: ChangeSet) -> None:
        self._fire(change, Trigger.CLOSED)

    def abandon(self, change: ChangeSet, failure: Failure | None = None) -> None:
        if not change.has_ended:
            change.failure = failure
            self._fire(change, Trigger.FAILED)

    def installed(self, connection: Connection) -> None:
        if change := self.of.get(connection):
            change.unconfirmed.discard(connection)
            if not change.unconfirmed:
                self._fire(change, Trigger.CONFIRMED)

    def fail(self, connection: Connection, failure: Failure) -> bool:
        """Roll back the connection's change set. False if it has none that a switch can fail."""
        change = self.of.get(connection)
        if change is None or change.is_removal:
            return False
        change.failure = failure
        self._fire(change, Trigger.FAILED)
        return True

    def interrupt(self, connection: Connection) -> None:
        change = self.of.get(connection)
        if change and not change.is_removal:
            # An admission has promised nothing yet, so it starts again even at its last step.
            self._fire(change, Trigger.INTERRUPTED if change.stages else Trigger.FAILED)

    def interrupt_on(self, links: Collection[int]) -> None:
        for connection in list(self.of):
            if connection in self.of and any(
                not plan.links().isdisjoint(links) for plan in connection.plans()
            ):
                self.interrupt(connection)

    def release_holds(self) -> None:
        """Leave in the ledger only what is in use, since a failover is about to need the rest."""
        for connection, change in list(self.of.items()):
            if change.phase is Phase.PERSISTED:
                change.holds_old_room = False
                self._registry.hold(connection, None)
            else:
                self.interrupt(connection)

    def _fire(self, change: ChangeSet, trigger: Trigger) -> None:
        left, entered = change.phase, TRANSITIONS.get((change.phase, trigger))
        if entered is None:
            return
        change.phase = entered
        if entered is Phase.RESERVED:
            self._stage(change)
        elif entered is Phase.STAGED:
            self._store(change)
        elif entered is Phase.PERSISTED:
            self._redirect(change)
        else:
            for connection in change.plans:
                del self.of[connection]
                self._registry.hold(connection, None)
            if entered is Phase.COMMITTED:
                self._commit(change)
            else:
                self._roll_back(change, left)
            change.on_end(change)

    def _stage(self, change: ChangeSet) -> None:
        staged = [connection for connection, plan in change.plans.items() if plan.legs]
        for connection in staged:
            self._registry.attachments.take(connection)
            if change.stages:
                self._registry.install(connection, change.is_large)
        self._await_switches(change, staged if change.stages else ())

    def _await_switches(self, change: ChangeSet, connections: Collection[Connection]) -> None:
        change.unconfirmed = set(connections)
        if not connections:
            self._fire(change, Trigger.CONFIRMED)

    def _store(self, change: ChangeSet) -> None:
        def written(refusal: Refusal | None) -> None:
            if refusal and change.phase is Phase.STAGED:
                change.failure, change.may_be_stored = Failure(refusal), False
                self._fire(change, Trigger.FAILED)
            self._fire(change, Trigger.STORED)

        for connection, plan in change.plans.items():
            self._storage.propose(connection, plan)
        change.may_be_stored = True
        if change.waits_for_store:
            self._storage.then(written)
        else:
            written(None)

    def _redirect(self, change: ChangeSet) -> None:
        registry = self._registry
        for connection, plan in change.plans.items():
            old, connection.staged = connection.plan, None
            self._storage.withdraw(connection)
            if not plan.legs:
                connection.stage = "closing"
            connection.previous = connection.retired = old if change.stages and old.legs else None
            registry.swap(connection, plan, hold=connection.previous)
            registry.install(connection, change.is_large)
        self._await_switches(change, change.plans if change.waits_for_switches else ())

    def _commit(self, change: ChangeSet) -> None:
        for connection in change.plans:
            was_cleared = connection.previous and not connection.retired
            connection.previous = None
            if was_cleared:  # before the others were confirmed, so it has yet to free its old ids
                self._registry.install(connection, change.is_large)
            self._registry.refresh(connection)

    def _roll_back(self, change: ChangeSet, left: Phase) -> None:
        registry = self._registry
        for connection in change.plans:
            self._storage.withdraw(connection)
            if left is Phase.PERSISTED:
                if connection.stage == "closing":
                    connection.stage = "admitted"
                registry.adopt(connection, connection.previous or connection.plan.with_legs())
                if change.failure and change.failure.is_silent:
                    connection.confirmed = tuple(map(Leg.without_backup, connection.confirmed))
            if left in (Phase.STAGED, Phase.PERSISTED):
                registry.save(connection)
            connection.staged = connection.previous = None
        for connection in change.plans:
            for give_up in () if change.holds_old_room else (Leg.without_backup, Leg.without_paths):
                plan = connection.plan
                arcs = (arc for link in plan.links() for arc in arcs_of(link))
                if any(map(registry.ledger.is_overbooked, arcs)):
                    registry.adopt(connection, plan.with_legs(*map(give_up, plan.legs)))
            if connection.revision or left is not Phase.GATHERING:
                registry.install(connection, change.is_large)
