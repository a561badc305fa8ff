"""A dry run, and an atomic batch. Both find their paths on a `Trial`.

An atomic batch also gathers each plan into one change set, which holds the bandwidth meanwhile.
No switch and no store hears of it until every entry has been found to fit.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ryu_qosrestore.control import effects
from ryu_qosrestore.control.batch_entries import BatchRequested, Result
from ryu_qosrestore.control.batch_run import BatchRun
from ryu_qosrestore.control.change_set import ChangeSet, ChangeSets, Failure, Phase
from ryu_qosrestore.control.connection import Connection, Plan, Status, bookings_of
from ryu_qosrestore.control.displacement import needing_room, upsets_claims, with_displaced
from ryu_qosrestore.control.ids import IdsExhausted
from ryu_qosrestore.control.jobs import Job
from ryu_qosrestore.control.lsps import no_labels, with_ids
from ryu_qosrestore.control.pipeline import MOST_ATTEMPTS, Pipeline
from ryu_qosrestore.control.refusal import NETWORK_CHANGED, Refusal, in_doubt
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.slices import GO_ON, Steps, until
from ryu_qosrestore.control.storage import Storage
from ryu_qosrestore.control.trial import Trial
from ryu_qosrestore.model.paths import arcs_of_pairs

MOST_STARTS = 8
CONFIRMED_WITHIN_S = 5.0


class DryRun(BatchRun):
    _books: Trial

    def steps(self) -> Steps:
        yield from until(self._may_start)
        self._books = Trial(self._registry)
        self._gained = 0  # connections that the real registry does not count
        self._short_of_room.clear()
        yield from super().steps()
        self._books.end()

    def _may_start(self) -> bool:
        """Trials share one worker, which would start afresh each time that they took turns."""
        return not self._registry.followers

    def _submit(self, place: int, job: Job) -> None:
        assert job.wanted
        job.kind, job.trial = "preview", self._books
        job.askers.append(partial(self._found, place, job))
        if not job.before:
            self._books.matches.add(job.connection, job.wanted.request)
            self._add(job.connection)
        self._pipeline.submit(job)

    def _found(self, place: int, job: Job, result: effects.Result, _: bool) -> None:
        if isinstance(result, Plan):
            plans = self._accept(place, job, replace(result, displaced=None))
            for connection, plan in () if isinstance(plans, Refusal) else plans.items():
                self._books.suppose(connection, plan)
            result = plans if isinstance(plans, Refusal) else result
        if not (isinstance(result, Plan) or job.before):
            self._books.matches.replace(job.connection, ())
            self._drop(job.connection)
        self._ended(place, "modified" if job.before else "added", result)

    def _delete(self, place: int, connection: Connection) -> None:
        self._books.suppose(connection, connection.plan.with_legs())
        self._accept(place, Job("change", connection), connection.plan.with_legs())
        self.results[place] = Result("deleted")
        self._gained -= 1

    def _count(self) -> int:
        return super()._count() + self._gained

    def _add(self, connection: Connection) -> None:
        self._gained += 1

    def _drop(self, connection: Connection) -> None:
        self._gained -= 1

    def _accept(self, place: int, job: Job, plan: Plan) -> dict[Connection, Plan] | Refusal:
        if job.connection.stage == "admitting":
            job.connection.plan = plan  # later matches take their precedence from it
        return with_displaced(job, self._books, plan, preview=True)


class AtomicRun(DryRun):
    def __init__(
        self,
        asked: BatchRequested,
        registry: Registry,
        changes: ChangeSets,
        pipeline: Pipeline,
        new_connection: Callable[[Plan], Connection],
        storage: Storage,
    ) -> None:
        super().__init__(asked, registry, changes, pipeline, new_connection)
        self._storage = storage
        self._places: dict[Connection, int] = {}
        self._displacing: list[Job] = []
        self._failed_at: dict[int, Refusal] = {}  # by node: those that later attempts avoid
        self._may_be_stored = False
        self._gave_way_to: Connection | None = None

    def steps(self) -> Steps:
        for _ in range(MOST_STARTS):
            yield from self._attempt()
            if self._change.phase is Phase.COMMITTED:
                for job in self._displacing:
                    self._pipeline.lifecycle.announce_displaced(job)
                    self._pipeline.have_claims_ended |= upsets_claims(job)
                yield from self._await_confirmation()
                return
            if self._is_lost():
                break
        else:
            self.failure = NETWORK_CHANGED
        if self._may_be_stored:  # a refusal is true only once a restart would find nothing of it
            self._open += 1
            self._storage.then(self._undone)
            yield from self._until_all_have_ended()
        for wanted, (_, shown) in zip(self._asked.wanted, self.results, strict=False):
            is_new = isinstance(wanted, Plan) and wanted.asked.id not in self._registry.connections
            if isinstance(shown, Refusal) and isinstance(wanted, Plan) and is_new:
                self._pipeline.lifecycle.announce_rejection(wanted.asked.id, shown)
                yield GO_ON

    def _attempt(self) -> Steps:
        self._change = change = ChangeSet({}, self._set_ended, True, on_commit=self._committed)
        self._has_set_ended = False
        self._places.clear()
        self._displacing.clear()
        self._has_freed = False  # since the last one that waits for its turn
        self.results[:] = [Result("not-applied")] * len(self.results)
        yield from super().steps()
        if any(result.outcome == "refused" for result in self.results):
            self._is_refused = not self._is_abandoned()
            self._changes.abandon(change)
        else:
            self._is_refused = False
            self._changes.close(change)
        yield from until(lambda: self._has_set_ended)
        for connection in change.plans if change.phase is Phase.ROLLED_BACK else ():
            if connection.stage == "admitting":
                self._drop(connection)
            yield GO_ON
        yield from self._until_all_have_ended()

    def _is_lost(self) -> bool:
        """Whether another attempt would be in vain. If so, the results say why."""
        failure = self._change.failure
        if failure is None:
            return self._is_refused
        if failure.node is None:
            self.failure = failure.refusal
            return True
        self._failed_at[failure.node] = failure.refusal
        name = str(failure.refusal.extra["id"])
        # One that only makes way counts against the entry that displaced it.
        entries = {c.id: job.connection for job in self._displacing for c in job.steps}
        connection = next((each for each in self._places if each.id == name), None) or entries[name]
        plan = self._change.plans.get(connection, connection.plan)
        if failure.node in self._ends(plan) or len(self._failed_at) >= MOST_ATTEMPTS:
            self._refused(self._places[connection], failure.refusal)
            return True
        return False

    def _await_confirmation(self) -> Steps:
        """A failure commits the set at once, even if some switches have yet to answer."""
        pipeline = self._pipeline
        yield from until(lambda: not self._registry.paced)
        gives_up_at = pipeline.now + CONFIRMED_WITHIN_S
        for connection in self._change.unconfirmed:
            yield from until(partial(self._is_confirmed, connection, gives_up_at))
            if connection.stage == "admitted":
                self._show(connection)

    def _show(self, connection: Connection) -> None:
        if (place := self._places.get(connection)) is not None:
            outcome, shown = self.results[place]
            plan = shown.plan if isinstance(shown, Status) else shown
            displaced = plan.displaced if isinstance(plan, Plan) else None
            self.results[place] = Result(outcome, connection.status(displaced))

    def _is_busy(self, name: str) -> bool:
        """An earlier entry may have displaced it."""
        connection = self._registry.connections.get(name)
        is_own = connection and self._changes.of.get(connection) is self._change
        if connection and not is_own:
            self._give_way_to(connection)
        return not is_own and super()._is_busy(name)

    def _give_way_to(self, connection: Connection) -> None:
        """Another user's admission may be waiting to displace one of this set, and so for us."""
        job = self._pipeline.admissions.get(connection)
        if job and job.may_displace and not job.trial and not self._is_abandoned():
            self._gave_way_to = connection
            self._changes.abandon(self._change)

    def _is_confirmed(self, connection: Connection, gives_up_at: float) -> bool:
        return connection.confirmed == connection.plan.legs or self._pipeline.now >= gives_up_at

    def _may_start(self) -> bool:
        """It would hold the room that repairs need."""
        is_its_turn = self._gave_way_to not in self._pipeline.admissions
        return super()._may_start() and is_its_turn and not self._pipeline.has_urgent_work

    def _is_abandoned(self) -> bool:
        return self._change.has_ended

    def _submit(self, place: int, job: Job) -> None:
        assert job.wanted
        if avoided := self._failed_at.keys() - self._ends(job.wanted):
            job.excluded_nodes, job.refusal = frozenset(avoided), self._failed_at[min(avoided)]
        super()._submit(place, job)

    def _add(self, connection: Connection) -> None:
        self._registry.add(connection)

    def _drop(self, connection: Connection) -> None:
        self._open += 1
        self._pipeline.lifecycle.discard(connection, self._gone, paced=self._change.is_large)

    def _accept(self, place: int, job: Job, plan: Plan) -> dict[Connection, Plan] | Refusal:
        if self._is_abandoned():
            return NETWORK_CHANGED
        connection, change = job.connection, self._change
        self._places[connection] = place
        try:
            plans = with_displaced(job, self._books, with_ids(self._books, connection, plan))
        except IdsExhausted as exhausted:
            refusal = no_labels(self._registry, exhausted.node, id=connection.id)
            for each in (connection, *job.steps):
                self._registry.install(each)  # which gives back the ids that it did get
            self._changes.abandon(change, Failure(refusal, exhausted.node))
            return refusal
        for each, new in plans.items():
            self._changes.gather(change, each, new)
        if job.steps:
            self._displacing.append(job)
        change.in_turn |= needing_room(job)
        if self._has_freed and self._takes_freed_room(plans[connection]):
            change.in_turn.add(connection)
            self._has_freed = False
        self._has_freed |= connection.stage == "admitted" or bool(job.steps)
        return plans

    def _takes_freed_room(self, plan: Plan) -> bool:
        """The real books hold the old paths of earlier entries beside their new ones."""
        arcs = arcs_of_pairs(bookings_of(plan.legs))
        return any(map(self._registry.ledger.is_overbooked, arcs))

    def _committed(self, connection: Connection) -> None:
        pipeline = self._pipeline
        pipeline.queue.wake(connection)
        if connection.stage == "closing":
            self._open += 1
            pipeline.lifecycle.announce_removal(connection, self._gone)
        elif connection in self._places:
            pipeline.lifecycle.announce(connection)
            self._show(connection)

    def _set_ended(self, change: ChangeSet) -> None:
        self._may_be_stored |= change.may_be_stored
        self._has_set_ended = True
        for connection in change.plans:
            self._pipeline.queue.wake(connection)
        self._pipeline.on_room_freed(False)

    def _gone(self) -> None:
        self._open -= 1

    def _undone(self, failure: Refusal | None) -> None:
        self._open -= 1
        self.failure = in_doubt(failure) or self.failure

    def _ends(self, plan: Plan) -> set[int | None]:
        nodes = self._registry.topology.network.node_index
        return {nodes.get(plan.request.source), nodes.get(plan.request.target)}
