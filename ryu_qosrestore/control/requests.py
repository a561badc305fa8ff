"""Users' requests. Each is refused at once, or becomes a job or a write."""

from collections import deque
from collections.abc import Callable
from itertools import count

from ryu_qosrestore.control import events
from ryu_qosrestore.control.change_set import ChangeSets
from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.control.drains import Drain, drained_links
from ryu_qosrestore.control.effects import Effect, Notice, Reply
from ryu_qosrestore.control.jobs import BATCH, Batch, Job, Kind
from ryu_qosrestore.control.pipeline import Pipeline
from ryu_qosrestore.control.records import Record
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.storage import Storage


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
        self._unstored_drains: list[events.DrainRequested] = []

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
                    connection = self._registry.connections.get(name) or self._registry.find(name)
                    self._pipeline.remove(connection, ticket)
                case events.DrainRequested():
                    self._drain(event)
                case events.OptimiseRequested():
                    self._optimise(event)
        except Refusal as refusal:
            self._emit(Reply(event.ticket, refusal))

    def _add(self, event: events.AddRequested) -> None:
        registry, pipeline, wanted = self._registry, self._pipeline, event.wanted
        if existing := registry.connections.get(wanted.asked.id):
            if existing.stage == "closing":
                raise Refusal("conflict", "being-removed", f"{existing.id!r} is being removed")
            if existing.plan.asked != wanted.asked:
                detail = f"{existing.id!r} exists, with another request"
                raise Refusal("conflict", "id-in-use", detail)
            if existing.stage == "admitting":
                self._require_queue_room(len(pipeline.admissions[existing].tickets))
                pipeline.admissions[existing].tickets.append(event.ticket)
            else:
                self._emit(Reply(event.ticket, existing.status()))
            return
        self._require_queue_room(pipeline.queue.users_waiting)
        if len(registry.connections) >= registry.policy.max_connections:
            detail = f"the limit of {registry.policy.max_connections} connections is reached"
            raise Refusal("conflict", "too-many-connections", detail)
        registry.matches.check(wanted.request)
        connection = Connection(wanted, event.origin, next(self._serials))
        kind: Kind = "preview" if event.dry_run else "admit"
        job = Job(kind, connection, wanted=wanted, tickets=[event.ticket])
        if not event.dry_run:
            registry.add(connection)
            pipeline.admissions[connection] = job
        pipeline.queue.push(job)

    def _change(self, event: events.ChangeRequested) -> None:
        connection, wanted = self._registry.find(event.before.id), event.wanted
        if wanted.asked == connection.plan.asked == (connection.previous or wanted).asked:
            self._emit(Reply(event.ticket, connection.status()))
            return
        self._require_queue_room(self._pipeline.queue.users_waiting)
        kind: Kind = "preview" if event.dry_run else "change"
        job = Job(kind, connection, wanted=wanted, before=event.before, tickets=[event.ticket])
        self._pipeline.queue.push(job)

    def _drain(self, event: events.DrainRequested) -> None:
        """It takes effect once it is stored."""

        def written(failure: Refusal | None) -> None:
            self._unstored_drains.remove(event)
            if failure:
                self._emit(Reply(event.ticket, failure))
            else:
                self._apply_drain(event)

        self._require_queue_room(len(self._unstored_drains))
        self._unstored_drains.append(event)
        self._storage.save("drains", "", self._drains_record)
        self._storage.then(written)

    def _optimise(self, event: events.OptimiseRequested) -> None:
        if self._pipeline.batches:
            raise Refusal("busy", "busy", "a drain or an optimisation is still running")
        shared = [c for c in self._registry.admitted() if c.plan.request.protection == "shared"]
        self._run_batch(event.ticket, "optimise", shared)

    def _drains_record(self) -> Record:
        drains = self._registry.drains
        for event in self._unstored_drains:
            drains = _after(event, drains)
        return {"drains": sorted(drains)}

    def _apply_drain(self, event: events.DrainRequested) -> None:
        registry, (kind, name) = self._registry, event.drain
        before, registry.drains = registry.drains, _after(event, registry.drains)
        if registry.drains != before:
            self._emit(Notice("drain", {"kind": kind, "name": name, "drained": event.drained}))
        self._pipeline.on_room_freed(False)
        if event.drained:
            links = drained_links([event.drain], registry.topology.network)
            self._changes.interrupt_on(links)
            self._run_batch(event.ticket, "drain", registry.on_links(links), event.drain)
        else:
            self._emit(Reply(event.ticket, None))

    def _run_batch(
        self, ticket: int, kind: Kind, connections: list[Connection], drain: Drain | None = None
    ) -> None:
        batch = Batch(ticket, drain)
        legs = ((c, index) for c in connections for index in range(len(c.plan.legs)))
        batch.waiting = deque(Job(kind, c, (BATCH,), index, batch=batch) for c, index in legs)
        self._pipeline.run_batch(batch)

    def _require_queue_room(self, waiting: int) -> None:
        if waiting >= self._registry.policy.max_queued:
            raise Refusal("busy", "busy", f"{waiting} requests are already waiting")


def _after(event: events.DrainRequested, drains: frozenset[Drain]) -> frozenset[Drain]:
    return drains | {event.drain} if event.drained else drains - {event.drain}
