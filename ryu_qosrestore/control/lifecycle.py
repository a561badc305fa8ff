"""How a connection comes to be admitted or gone, and what users are told of that."""

from collections.abc import Callable, Collection
from functools import partial

from ryu_qosrestore.control.change_set import ChangeSet, ChangeSets
from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.control.directions import direction_field, direction_of
from ryu_qosrestore.control.effects import Effect, Notice
from ryu_qosrestore.control.jobs import Asker, Job
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.storage import Storage

_CAUSES: dict[str, str] = {"follow": "host-moved"}


class Lifecycle:
    def __init__(
        self,
        registry: Registry,
        changes: ChangeSets,
        storage: Storage,
        emit: Callable[[Effect], None],
        on_removal_ended: Callable[[Connection, bool], None],
    ) -> None:
        self._registry, self._changes, self._emit = registry, changes, emit
        self._storage = storage
        self._on_removal_ended = on_removal_ended  # and whether it was made
        self.admissions: dict[Connection, Job] = {}
        self._removals: dict[Connection, list[Asker]] = {}  # until the removal is stored
        self._closing: dict[Connection, list[Callable[[], None]]] = {}  # until its rules are gone

    @property
    def idle(self) -> bool:
        return not self._closing

    def remove(self, connection: Connection, asker: Asker) -> None:
        """Its id stays taken until the switches have confirmed that its rules are gone."""
        self._changes.interrupt(connection)
        if connection in self._closing:  # if by its end, the store may not know yet
            answer = partial(self._storage.then, lambda failure: asker(failure, False))
            self._closing[connection].append(answer)
        elif connection in self._removals:
            self._removals[connection].append(asker)
        else:
            self._removals[connection] = [asker]
            plans = {connection: connection.plan.with_legs()}
            self._changes.begin(ChangeSet(plans, self._removal_ended, waits_for_switches=False))

    def end(self, connection: Connection) -> None:
        """Its time is over, and the next may need its bandwidth before the store has written."""

        def ended(_: ChangeSet) -> None:
            self._on_removal_ended(connection, True)
            self.notice("deleted", connection, cause="ended")
            self._registry.journal.released(connection, "it reached its end")
            self._closing[connection] = []

        plans = {connection: connection.plan.with_legs()}
        self._changes.begin(
            ChangeSet(plans, ended, waits_for_store=False, waits_for_switches=False)
        )

    def cleared(self, connection: Connection) -> None:
        self._registry.cleared(connection)
        if connection in self._closing:
            self._registry.remove(connection)
            for then in self._closing.pop(connection):
                then()

    def discard(
        self, connection: Connection, then: Callable[[], None], paced: bool = False
    ) -> None:
        """End a connection that was never admitted."""
        connection.stage = "closing"
        self._closing[connection] = [then]
        if connection.revision:
            self._registry.install(connection, paced)
        else:
            self.cleared(connection)

    def announce(self, connection: Connection) -> None:
        """A user's change of it has been committed."""
        if connection.stage == "admitting":
            connection.stage = "admitted"
            self._registry.tally(connection)
            self._registry.journal.booked(connection)
            self.notice("admitted", connection, compute_ms=connection.plan.compute_ms)
        else:
            self.notice("modified", connection)

    def announce_moves(self, job: Job, change: ChangeSet) -> None:
        cause = job.batch.cause if job.batch else _CAUSES.get(job.kind, job.kind)
        for moved in (each for each in change.plans if each not in job.steps):
            is_of_one_leg = moved is job.connection and not job.wanted
            legs = moved.plan.together(job.leg) if is_of_one_leg else _changed_legs(moved)
            self.notice("rerouted", moved, legs, cause=cause)

    def announce_displaced(self, job: Job) -> None:
        for connection, step in job.steps.items():
            legs = _changed_legs(connection)
            if step.is_loss:
                self.notice("preempted", connection, legs, by=job.connection.id)
            else:
                by_priority = job.preempts and job.request.outranks(connection.plan.request)
                cause = "preemption" if by_priority else "make-room"
                self.notice("rerouted", connection, legs, cause=cause)

    def announce_removal(self, connection: Connection, *when_gone: Callable[[], None]) -> None:
        if not self.admissions.pop(connection, None):
            self.notice("deleted", connection)
            self._registry.journal.released(connection, "released")
        self._closing[connection] = list(when_gone)

    def announce_rejection(self, name: str, refusal: Refusal) -> None:
        fields = {"reason": refusal.reason, "compute_ms": refusal.extra.get("compute_ms", 0.0)}
        self._emit(Notice("rejected", {"id": name, **fields}))

    def notice(
        self, kind: str, connection: Connection, legs: Collection[int] = (), **fields: object
    ) -> None:
        direction = direction_field(direction_of(connection, legs))
        self._emit(Notice(kind, {"id": connection.id, **fields, **direction}))

    def _removal_ended(self, change: ChangeSet) -> None:
        (connection,) = change.plans
        askers = self._removals.pop(connection)
        self._on_removal_ended(connection, change.failure is None)
        if change.failure:
            for asker in askers:
                asker(change.failure.refusal, False)
            return
        self.announce_removal(connection, *(partial(asker, None, False) for asker in askers))


def _changed_legs(connection: Connection) -> list[int]:
    """None, which stands for all, if the plan that it has just left is no longer known."""
    before = connection.retired.routed if connection.retired else ()
    pairs = enumerate(zip(before, connection.plan.routed, strict=False))
    return [index for index, (old, new) in pairs if old.pair != new.pair]
