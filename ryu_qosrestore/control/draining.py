"""Drains that a user asks for, at once or for a window."""

from collections.abc import Callable
from math import isfinite

from ryu_qosrestore.admission.outages import Outages
from ryu_qosrestore.control import events
from ryu_qosrestore.control.booking_watch import BookingWatch
from ryu_qosrestore.control.change_set import ChangeSets
from ryu_qosrestore.control.drains import Drain, DrainChange, after, drained_links, in_force
from ryu_qosrestore.control.effects import Effect, Notice, Reply
from ryu_qosrestore.control.jobs import Batch
from ryu_qosrestore.control.pipeline import Pipeline
from ryu_qosrestore.control.records import Record
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.storage import Storage
from ryu_qosrestore.model.window import ALWAYS, Window, format_seconds

MOST_PLANNED = 1000


class Draining:
    def __init__(
        self,
        registry: Registry,
        changes: ChangeSets,
        storage: Storage,
        pipeline: Pipeline,
        bookings: BookingWatch,
        emit: Callable[[Effect], None],
    ) -> None:
        self._registry, self._changes, self._storage = registry, changes, storage
        self._pipeline, self._bookings, self._emit = pipeline, bookings, emit
        self._begun: frozenset[Drain] = frozenset()  # of those that are planned

    def request(self, event: events.DrainRequested) -> None:
        """It takes effect once it is stored."""
        registry, unstored = self._registry, self._registry.unstored_drains
        change = DrainChange(event.drain, event.drained, event.window.seen_at(registry.wall))

        def written(failure: Refusal | None) -> None:
            unstored.remove(change)
            if failure:
                self._emit(Reply(event.ticket, failure))
            else:
                self._apply(change, event.ticket)

        if len(unstored) >= registry.policy.max_queued:
            detail = f"{len(unstored)} requests are already waiting"
            self._emit(Reply(event.ticket, Refusal("busy", "busy", detail)))
        elif change.window != ALWAYS and len(registry.planned_drains) >= MOST_PLANNED:
            detail = f"{MOST_PLANNED} drains are already planned"
            self._emit(Reply(event.ticket, Refusal("conflict", "too-many-drains", detail)))
        else:
            unstored.append(change)
            registry.set_drains(registry.drains, registry.planned_drains)
            self._storage.then(written)

    def tick(self) -> None:
        """Begin and end those that are planned."""
        registry, wall = self._registry, self._registry.wall
        if not (registry.planned_drains or self._begun):
            return
        if over := {each for each in registry.planned_drains if each[1].end <= wall}:
            registry.set_drains(registry.drains, registry.planned_drains - over)
        before, self._begun = self._begun, in_force(registry.planned_drains, wall)
        for drain in sorted((before ^ self._begun) - registry.drains):
            kind, name = drain
            self._emit(
                Notice("drain", {"kind": kind, "name": name, "drained": drain in self._begun})
            )
            self._pipeline.on_room_freed(False)
            if drain in self._begun:
                self._clear(drain, Window(end=wall), lambda _: None)

    def _apply(self, change: DrainChange, ticket: int) -> None:
        registry, (kind, name) = self._registry, change.drain

        def answer(batch: Batch) -> None:
            moved = [each for each in batch.moved if each not in batch.stuck]
            stuck = [{"id": each, "detail": why} for each, why in batch.stuck.items()]
            result: Record = {"kind": kind, "name": name, "moved": moved, "stuck": stuck}
            self._emit(Reply(ticket, result | times))

        bounds = change.window._asdict().items()
        times = {key: format_seconds(at) for key, at in bounds if isfinite(at)}
        before = registry.drains, registry.planned_drains
        registry.drains, registry.planned_drains = after(*before, change)
        others = self._begun - {change.drain}
        self._begun = others | in_force(registry.planned_drains, registry.wall) & {change.drain}
        if (registry.drains, registry.planned_drains) != before:
            is_drained = change.drain in registry.drains | self._begun
            self._emit(Notice("drain", {"kind": kind, "name": name, "drained": is_drained} | times))
        self._bookings.follow_outages()
        self._pipeline.on_room_freed(False)
        if change.drained:
            self._clear(change.drain, change.window, answer)
        else:
            self._emit(Reply(ticket, None))

    def _clear(self, drain: Drain, window: Window, on_end: Callable[[Batch], None]) -> None:
        def ended(batch: Batch) -> None:
            self._pipeline.on_room_freed(False)  # the upkeep has left bookings to the batch
            on_end(batch)

        registry = self._registry
        links = drained_links([drain], registry.topology.network)
        now = links & registry.drained()
        self._changes.interrupt_on(now)
        batch = Batch(ended, "drain", registry).add("drain", registry.on_links(now))
        own = Outages(planned=((window, links),))
        hit = (c for c in registry.scheduled_on_links(links) if own.during(c.plan.request.window))
        self._pipeline.run_batch(batch.add("rebook", hit))
