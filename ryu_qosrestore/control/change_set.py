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

from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from enum import Enum, auto

from ryu_qosrestore.control.causes import why_moved
from ryu_qosrestore.control.connection import Connection, Leg, Plan
from ryu_qosrestore.control.jobs import Job
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.storage import Storage
from ryu_qosrestore.model.network import arcs_of

MOST_AT_ONCE = 32  # connections; a larger set takes each step a few at a time, between other work
MOST_A_TICK = 64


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
    on_commit: Callable[[Connection], None] | None = None  # as each leaves it, before `on_end`
    # Each of these takes room that those before it leave, so it is redirected once they have been.
    in_turn: set[Connection] = field(default_factory=set)
    job: Job | None = None  # that it is for, unless that is a batch or a removal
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


_Step = Callable[[ChangeSet, Connection], None]


class ChangeSets:
    """Those that are under way. A connection is in one at a time."""

    def __init__(self, registry: Registry, storage: Storage) -> None:
        self._registry, self._storage = registry, storage
        self.of: dict[Connection, ChangeSet] = {}
        self._unfinished: dict[ChangeSet, tuple[_Step, deque[Connection]]] = {}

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

    def tick(self) -> None:
        for change in list(self._unfinished):
            if change in self._unfinished:
                self._go_on(change, MOST_A_TICK)

    def installed(self, connection: Connection) -> None:
        if change := self.of.get(connection):
            change.unconfirmed.discard(connection)
            if change.in_turn and change.phase is Phase.PERSISTED and change in self._unfinished:
                self._go_on(change, MOST_AT_ONCE)
            else:
                self._see_if_confirmed(change)

    def fail(self, connection: Connection, failure: Failure) -> bool:
        """Roll back the connection's change set. False if it has none that a switch can fail."""
        change = self._caught_up(connection)
        if change is None or change.is_removal:
            return False
        change.failure = failure
        self._fire(change, Trigger.FAILED)
        return True

    def interrupt(self, connection: Connection) -> None:
        change = self._caught_up(connection)
        if change and not change.is_removal:
            # An admission has promised nothing yet, so it starts again even at its last step.
            self._fire(change, Trigger.INTERRUPTED if change.stages else Trigger.FAILED)
            self._catch_up(change)

    def interrupt_on(self, links: Collection[int]) -> None:
        for connection in list(self.of):
            plans = connection.plans() if connection in self.of else ()
            if any(leg.crosses(links) for plan in plans for leg in plan.routed):
                self.interrupt(connection)

    def release_holds(self) -> None:
        """Leave in the ledger only what is in use, since a failover is about to need the rest."""
        for connection in list(self.of):
            change = self._caught_up(connection)
            if change and change.phase is Phase.PERSISTED:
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
            self._for_each(change, self._stage)
        elif entered is Phase.STAGED:
            self._store(change)
        elif entered is Phase.PERSISTED:
            self._for_each(change, self._redirect)
        elif entered is Phase.COMMITTED:
            self._for_each(change, self._commit)
        elif left in (Phase.GATHERING, Phase.RESERVED):
            self._for_each(change, self._unstage)
        else:
            self._roll_back(change, left)

    def _for_each(self, change: ChangeSet, step: _Step) -> None:
        """The work of a phase. That of a large set is spread over the next ticks."""
        self._unfinished[change] = step, deque(change.plans)
        self._go_on(change, MOST_AT_ONCE)

    def _go_on(self, change: ChangeSet, most: int, at_once: bool = False) -> None:
        step, waiting = self._unfinished[change]
        takes_turns = change.phase is Phase.PERSISTED and not at_once
        for _ in range(min(most, len(waiting))):
            if takes_turns and change.unconfirmed and waiting[0] in change.in_turn:
                break
            step(change, waiting.popleft())
        if waiting:
            return
        del self._unfinished[change]
        if change.has_ended:
            change.on_end(change)
        else:
            self._see_if_confirmed(change)

    def _catch_up(self, change: ChangeSet) -> None:
        """Finish now what a failure must not find half done."""
        while change in self._unfinished and change.phase is not Phase.RESERVED:
            self._go_on(change, len(change.plans), at_once=True)

    def _caught_up(self, connection: Connection) -> ChangeSet | None:
        if connection in self.of:
            self._catch_up(self.of[connection])
        return self.of.get(connection)

    def _see_if_confirmed(self, change: ChangeSet) -> None:
        if not (change.unconfirmed or change in self._unfinished):
            self._fire(change, Trigger.CONFIRMED)

    def _stage(self, change: ChangeSet, connection: Connection) -> None:
        if change.plans[connection].legs:
            self._registry.attachments.take(connection)
            if change.stages:
                self._registry.install(connection, change.is_large)
                change.unconfirmed.add(connection)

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

    def _redirect(self, change: ChangeSet, connection: Connection) -> None:
        old, plan, connection.staged = connection.plan, change.plans[connection], None
        self._storage.withdraw(connection)
        if not plan.legs:
            connection.stage = "closing"
        connection.previous = connection.retired = old if change.stages and old.legs else None
        self._registry.swap(connection, plan, hold=connection.previous)
        if connection.stage == "admitted":
            cause = why_moved(change.job, connection, old, self._registry)
            self._registry.journal.moving(connection, cause)
        self._registry.install(connection, change.is_large)
        if change.waits_for_switches:
            change.unconfirmed.add(connection)

    def _commit(self, change: ChangeSet, connection: Connection) -> None:
        self._leave(connection)
        was_cleared = connection.previous and not connection.retired
        connection.previous = None
        if was_cleared:  # before the others were confirmed, so it has yet to free its old ids
            self._registry.install(connection, change.is_large)
        self._registry.refresh(connection)
        if change.on_commit:
            change.on_commit(connection)

    def _unstage(self, change: ChangeSet, connection: Connection) -> None:
        self._leave(connection)
        connection.staged = None
        if connection.revision:
            self._registry.install(connection, change.is_large)

    def _leave(self, connection: Connection) -> None:
        del self.of[connection]
        self._registry.hold(connection, None)

    def _roll_back(self, change: ChangeSet, left: Phase) -> None:
        """All in one event, so that one write takes all of it out of the store."""
        registry = self._registry
        for connection in change.plans:
            self._leave(connection)
            self._storage.withdraw(connection)
            if left is Phase.PERSISTED:
                registry.journal.rolled_back(connection)
                if connection.stage == "closing":
                    connection.stage = "admitted"
                registry.adopt(connection, connection.previous or connection.plan.with_legs())
                if change.failure and change.failure.is_silent:
                    connection.confirmed = tuple(map(Leg.without_backup, connection.confirmed))
            registry.save(connection)
            connection.staged = connection.previous = None
        for connection in change.plans:
            for give_up in () if change.holds_old_room else (Leg.without_backup, Leg.without_paths):
                plan = connection.plan
                arcs = (arc for link in plan.links() for arc in arcs_of(link))
                if any(map(registry.ledger.is_overbooked, arcs)):
                    registry.adopt(connection, plan.with_legs(*map(give_up, plan.legs)))
            registry.install(connection, change.is_large)
        change.on_end(change)
