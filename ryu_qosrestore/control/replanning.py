"""Brings the connections on links that have changed into line with them, make-before-break.

1. `recount` books them again. A service path that may not stay is displaced: it keeps carrying
   traffic for now, even if that overbooks its link.
2. Each connection that is displaced, or late, is moved.
3. A displaced path that could not be moved is given up.
4. Each connection that lacks a path is repaired.
5. Those that are scheduled on these links, and no longer fit, are planned again.

A dry run takes the same steps on a copy of the registry.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from operator import lt

from ryu_qosrestore.control.booking_review import BookingReview
from ryu_qosrestore.control.booking_state import coming_losses
from ryu_qosrestore.control.causes import links_changed
from ryu_qosrestore.control.claims import renew_claims
from ryu_qosrestore.control.connection import Connection, Plan
from ryu_qosrestore.control.expiry import NEVER
from ryu_qosrestore.control.jobs import Batch
from ryu_qosrestore.control.obstacles import NO_ROOM
from ryu_qosrestore.control.recount import recount
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.model.constraints import exposed_risks
from ryu_qosrestore.model.network import Network


@dataclass(frozen=True, slots=True)
class Replanned:
    moved: list[str]
    broken: list[dict[str, object]]


class Replanning:
    def __init__(
        self,
        registry: Registry,
        run_batch: Callable[[Batch], None],
        interrupt: Callable[[Connection], None],
        on_end: Callable[[Replanned], None],
    ) -> None:
        self._registry, self._run_batch = registry, run_batch
        self._interrupt, self._on_end = interrupt, on_end
        self._before: dict[Connection, Plan] = {}
        self._displaced: dict[Connection, None] = {}

    def begin(self, links: set[int], old: Network) -> None:
        """`old` is the network before the change. No change set may be holding bandwidth."""
        registry, self._old, self._links = self._registry, old, links
        on_them = {connection: connection.plan for connection in registry.on_links(links)}
        recounted = recount(registry, on_them, with_grace=True)
        self._displaced, changed = dict.fromkeys(recounted.displaced), set(recounted.changed)
        self._before = dict(sorted(on_them.items(), key=lambda item: item[0].serial))
        for connection, plan in on_them.items():
            # A meter's size depends on the scheduler of the first hop.
            first_hops = {lsp.path.links[0] for leg in plan.legs for lsp in leg.lsps()}
            if connection in changed:
                registry.journal.explain(connection, links_changed(links, registry.topology))
                registry.save(connection)
            if connection in changed or first_hops & links:
                registry.install(connection)
            registry.refresh(connection)
        self._changed = [connection for connection in self._before if connection in changed]
        self._scheduled = registry.scheduled_on_links(links)
        self._before |= {connection: connection.plan for connection in self._scheduled}
        others = (c for c in self._changed if c not in self._displaced)
        late = (c for c in others if any(leg.late for leg in c.plan.legs))
        batch = Batch(self._give_up, "link-change", registry).add("bound", self._displaced)
        for job in batch.waiting:
            job.must_move = True
        self._run_batch(batch.add("bound", late))

    def _give_up(self, _: Batch) -> None:
        registry = self._registry
        for connection in self._displaced:
            self._interrupt(connection)
        stuck = {c: c.plan for c in self._displaced if any(leg.late for leg in c.plan.legs)}
        for connection in recount(registry, stuck).changed:
            registry.journal.explain(connection, links_changed(self._links, registry.topology))
            registry.save(connection)
            registry.install(connection)
        # The first round gives each a path, and the second its backup.
        batch = Batch(self._rebook, "link-change", registry)
        self._run_batch(batch.add("repair", stuck).add("repair", self._changed))

    def _rebook(self, _: Batch) -> None:
        registry = self._registry
        review = BookingReview(registry, self._interrupt)
        loads = map(review.of_load, sorted(self._links)) if self._scheduled else ()
        for steps in (review.of_changed_links(self._links), *loads):
            deque(steps, 0)
        short = (each for each in self._scheduled if each in registry.needs_reroute)
        self._run_batch(Batch(self._end, "link-change", registry).add("rebook", short))

    def _end(self, _: Batch) -> None:
        renew_claims(self._registry)
        moved: list[str] = []
        broken: list[dict[str, object]] = []
        for connection, before in self._before.items():
            if connection.stage != "admitted":
                continue
            if harm := self._harm(connection, before):
                state = "scheduled" if connection.plan.booked else harm[0]
                broken.append({"id": connection.id, "state": state, "detail": harm[1]})
            elif _links(connection.plan) != _links(before):
                moved.append(connection.id)
        self._on_end(Replanned(moved, broken))

    def _harm(self, connection: Connection, before: Plan) -> tuple[str, str] | None:
        """Its state and what it has lost, if the change has left it worse off."""
        network, harm = self._registry.topology.network, None
        state = "protected"
        for old, new, obstacle in zip(
            before.routed, connection.plan.routed, connection.obstacles, strict=False
        ):
            if new.pair is None and old.pair:
                return "down", f"it has no path: {obstacle or NO_ROOM}"
            if not (old.pair and new.pair):
                state = "down"
                continue
            exposed = exposed_risks(network, new.pair)
            state = "unprotected" if exposed and state != "down" else state
            is_more = len(exposed) > len(exposed_risks(self._old, old.pair))
            if old.protected and new.backup is None and new.request.needs_backup:
                harm = f"it has no backup: {obstacle or NO_ROOM}"
            elif old.protected and is_more:
                harm = f"it is exposed to {', '.join(map(network.risk_name, sorted(exposed)))}"
            elif new.late and not old.late:
                harm = harm or "it misses its delay bound, and no other path would keep it"
        is_sooner = map(lt, connection.plan.expiry or (), before.expiry or NEVER)
        if any(is_sooner):
            harm = "; ".join(filter(None, (harm, *coming_losses(connection.plan))))
        return (state, harm) if harm else None


def _links(plan: Plan) -> list[list[list[int]]]:
    return [[lsp.path.links for lsp in leg.lsps()] for leg in plan.routed]
