"""Users' requests. Each is refused at once, or becomes a job or a write."""

from collections.abc import Callable
from itertools import count

from ryu_qosrestore.control import events
from ryu_qosrestore.control.batch_entries import BatchRequested
from ryu_qosrestore.control.batch_run import BatchRun
from ryu_qosrestore.control.batch_trial import AtomicRun, DryRun
from ryu_qosrestore.control.change_set import ChangeSets
from ryu_qosrestore.control.connection import NOBODY, Connection, Origin, Plan
from ryu_qosrestore.control.effects import Effect, Reply
from ryu_qosrestore.control.jobs import Asker, Batch, Job, Kind
from ryu_qosrestore.control.pipeline import Pipeline
from ryu_qosrestore.control.records import Record
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.slices import Steps
from ryu_qosrestore.control.storage import Storage

MOST_BATCHES = 8  # at once


class Requests:
    def __init__(
        self,
        registry: Registry,
        changes: ChangeSets,
        storage: Storage,
        pipeline: Pipeline,
        emit: Callable[[Effect], None],
    ) -> None:
        self._registry, self._changes, self._storage = registry, changes, storage
        self._pipeline, self._emit = pipeline, emit
        self._serials = count(1)

    def continue_after(self, serial: int) -> None:
        self._serials = count(serial + 1)

    def handle(self, event: events.UserRequest) -> None:
        try:
            match event:
                case events.AddRequested():
                    self._add(event)
                case events.ChangeRequested():
                    self._change(event)
                case events.DeleteRequested(ticket, name):
                    self._pipeline.lifecycle.remove(self._to_delete(name), self._asker(ticket))
                case BatchRequested():
                    self._batch(event)
                case events.OptimiseRequested():
                    self._optimise(event)
        except Refusal as refusal:
            self._emit(Reply(event.ticket, refusal))

    def _add(self, event: events.AddRequested) -> None:
        registry, pipeline, wanted = self._registry, self._pipeline, event.wanted
        if existing := registry.connections.get(wanted.asked.id):
            if existing.stage == "closing":
                raise Refusal("conflict", "being-removed", f"{existing.id!r} is being removed")
            if existing.stage == "admitting" and existing not in pipeline.admissions:
                raise Refusal("busy", "busy", f"an atomic batch is booking {existing.id!r}")
            if existing.plan.asked != wanted.asked:
                detail = f"{existing.id!r} exists, with another request"
                raise Refusal("conflict", "id-in-use", detail)
            if existing.stage == "admitting":
                self._require_queue_room(len(pipeline.admissions[existing].askers))
                pipeline.admissions[existing].askers.append(self._asker(event.ticket))
            else:
                self._emit(Reply(event.ticket, existing.status(NOBODY)))
            return
        self._require_queue_room(pipeline.queue.users_waiting)
        registry.require_room_for_one_more(len(registry.connections))
        registry.check(wanted.request)
        connection = self._new_connection(wanted, event.origin)
        kind: Kind = "preview" if event.dry_run else "admit"
        job = Job(kind, connection, wanted=wanted, askers=[self._asker(event.ticket)])
        job.makes_room = registry.policy.makes_room(event.make_room)
        pipeline.submit(job)

    def _change(self, event: events.ChangeRequested) -> None:
        connection, wanted = self._registry.find(event.before.id), event.wanted
        is_same = all(
            (plan.asked, plan.request, plan.macs) == (wanted.asked, wanted.request, wanted.macs)
            for plan in (connection.plan, connection.previous or wanted)
        )
        if is_same:
            self._emit(Reply(event.ticket, connection.status(NOBODY)))
            return
        self._require_queue_room(self._pipeline.queue.users_waiting)
        kind: Kind = "preview" if event.dry_run else "change"
        askers = [self._asker(event.ticket)]
        job = Job(kind, connection, wanted=wanted, before=event.before, askers=askers)
        job.makes_room = self._registry.policy.makes_room(event.make_room)
        self._pipeline.submit(job)

    def _to_delete(self, name: str) -> Connection:
        """One that an atomic batch is booking does not exist yet."""
        connection = self._registry.connections.get(name)
        if connection and (
            connection.stage == "closing" or connection in self._pipeline.admissions
        ):
            return connection
        return self._registry.find(name)

    def _batch(self, event: BatchRequested) -> None:
        def steps(run: BatchRun) -> Steps:
            yield from run.steps()
            self._emit(Reply(event.ticket, run.failure or {"results": run.results}))

        under_way = self._pipeline.slices.under_way
        if len(under_way) >= MOST_BATCHES:
            raise Refusal("busy", "busy", f"{MOST_BATCHES} batches are already under way")
        parts = (event, self._registry, self._changes, self._pipeline, self._new_connection)
        if event.dry_run:
            under_way.append(steps(DryRun(*parts)))
        elif event.atomic:
            under_way.append(steps(AtomicRun(*parts, self._storage)))
        else:
            under_way.append(steps(BatchRun(*parts)))

    def _new_connection(self, wanted: Plan, origin: Origin = "api") -> Connection:
        return Connection(wanted, origin, next(self._serials))

    def _asker(self, ticket: int) -> Asker:
        return lambda result, created: self._emit(Reply(ticket, result, created))

    def _optimise(self, event: events.OptimiseRequested) -> None:
        def answer(batch: Batch) -> None:
            result: Record = {"moved": list(batch.moved), "freed_bps": batch.freed_bps}
            self._emit(Reply(event.ticket, result))

        if self._pipeline.batches:
            detail = "a drain, an optimisation or a change of links is still running"
            raise Refusal("busy", "busy", detail)
        admitted = self._registry.admitted()
        chosen = [c for c in admitted if event.service_paths or c.plan.request.shares_backup]
        batch = Batch(answer, "optimise", self._registry).add("optimise", chosen)
        for job in batch.waiting:
            job.moves_service = event.service_paths
        self._pipeline.run_batch(batch)

    def _require_queue_room(self, waiting: int) -> None:
        if waiting >= self._registry.policy.max_queued:
            raise Refusal("busy", "busy", f"{waiting} requests are already waiting")
