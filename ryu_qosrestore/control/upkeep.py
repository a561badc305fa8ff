"""When the controller tries again by itself: to repair, to revert, and to clear a link."""

from ryu_qosrestore.control import reversion
from ryu_qosrestore.control.change_set import ChangeSets
from ryu_qosrestore.control.claims import LegKey, end_needless_claims, renew_claims
from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.control.expiry import NEVER
from ryu_qosrestore.control.following import new_places
from ryu_qosrestore.control.jobs import DOWN, EXPOSED, MOVE, RETRY, Job, repair_job
from ryu_qosrestore.control.lsps import preview_leg
from ryu_qosrestore.control.pipeline import Pipeline
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.shortfall import is_complete, strays
from ryu_qosrestore.control.storage import Storage
from ryu_qosrestore.control.timetable import LAST_CALL_S

ROUND_EVERY_S = 1.0
BACKOFF_S = 2.0
MOST_RECLAIMS_A_TICK = 4


class Upkeep:
    def __init__(
        self, registry: Registry, changes: ChangeSets, storage: Storage, pipeline: Pipeline
    ) -> None:
        self._registry, self._changes, self._storage = registry, changes, storage
        self._pipeline = pipeline
        pipeline.on_room_freed, pipeline.on_back_off = self.try_again, self.back_off
        self._is_round_due = self._has_reviewed_claims = False
        self._next_round = self._backoff_ends = 0.0
        # Failed by a switch or a worker, not for want of room. No event says when that is over.
        self._retry_backoff: dict[Connection, None] = {}
        self._to_reclaim: dict[LegKey, None] = {}

    @property
    def idle(self) -> bool:
        is_round_due = self._is_round_due or self._registry.is_worth_a_retry
        return not (self._to_reclaim or (is_round_due and self._has_work()))

    def try_again(self, after_reversion: bool = False) -> None:
        """Something has changed that may let a failed attempt succeed."""
        self._is_round_due = True
        if after_reversion:  # others may now return alone, which is gentler than together
            self._to_reclaim.clear()

    def review_partial(self) -> None:
        """The topology may now force fewer risks on these, or more."""
        for connection in self._registry.partial:
            self._registry.review(connection)
            self._registry.refresh(connection)
        self.try_again()

    def back_off(self, connection: Connection) -> None:
        self._retry_backoff[connection] = None

    def follow_hosts(self, connection: Connection) -> None:
        registry = self._registry
        if connection.plan.legs and new_places(connection.plan, registry.topology, registry.hosts):
            self._pipeline.queue.push(Job("follow", connection, (DOWN,)))

    def repair_now(self, connection: Connection) -> None:
        self.try_again()
        self._queue_repairs(connection, EXPOSED)

    def rebook(self, connection: Connection) -> None:
        """As its start or its expiry nears, it goes before users."""
        plan = connection.plan
        due = plan.request.window.start if plan.booked else min(plan.expiry or NEVER)
        urgency = EXPOSED if due <= self._registry.wall + LAST_CALL_S else RETRY
        for index in plan.leads():
            rank = (urgency, plan.request.seniority, connection.serial)
            self._pipeline.queue.push(Job("rebook", connection, rank, index))

    def plan_again_without(self, connection: Connection, node: int) -> None:
        """The switch will not take the rules of a connection that is about to start."""
        registry, plan = self._registry, connection.plan
        legs = (preview_leg(registry.topology.network, leg.request, None) for leg in plan.booked)
        connection.excluded_nodes |= {node}
        registry.alter(connection, plan.scheduled_on(legs))
        self.back_off(connection)
        self.rebook(connection)

    def tick(self, now: float) -> None:
        registry = self._registry
        if self._pipeline.have_claims_ended and not self._pipeline.is_held_off:
            self._pipeline.have_claims_ended = False
            renew_claims(registry)
        self._is_round_due |= registry.is_worth_a_retry
        registry.is_worth_a_retry = False
        if now >= self._backoff_ends or not self._retry_backoff:
            self._backoff_ends = now + BACKOFF_S
            due, self._retry_backoff = self._retry_backoff, {}
            for connection in due:
                connection.excluded_nodes = frozenset()
                if connection.stage == "admitted":
                    registry.install(connection)  # a refused rule may still be owed
            self._queue_all(list(due))
        # Those that a changed link has displaced have the first call on what is free.
        is_replanning = any(batch.cause == "link-change" for batch in self._pipeline.batches)
        if self._is_round_due and now >= self._next_round and not is_replanning:
            self._is_round_due = False
            if self._has_work():
                self._next_round, self._has_reviewed_claims = now + ROUND_EVERY_S, False
                self._queue_all([*registry.needs_reroute, *registry.on_links(self._to_clear())])
        if self._to_reclaim and not (self._has_reviewed_claims or self._is_under_way()):
            self._has_reviewed_claims = True
            end_needless_claims(registry, self._changes.of)
        for _ in range(MOST_RECLAIMS_A_TICK):
            if self._to_reclaim and not self._is_under_way():
                self._reclaim(next(iter(self._to_reclaim)))

    def _has_work(self) -> bool:
        registry = self._registry
        return bool(registry.needs_reroute) or any(registry.on_link[n] for n in self._to_clear())

    def _to_clear(self) -> frozenset[int]:
        return self._registry.drained() | self._registry.topology.lossy

    def _is_under_way(self) -> bool:
        pipeline = self._pipeline
        is_solving = any(job.is_upkeep for job in pipeline.workers.jobs())
        return bool(pipeline.is_held_off or pipeline.queue or pipeline.own_moves or is_solving)

    def _queue_repairs(self, connection: Connection, urgency: int) -> None:
        for index in () if connection.plan.booked else connection.plan.leads():
            if not is_complete(connection.plan.legs[index], self._registry.topology):
                self._pipeline.queue.push(repair_job(connection, index, urgency))

    def _queue_all(self, connections: list[Connection]) -> None:
        if not connections:
            return
        registry, push = self._registry, self._pipeline.queue.push
        lossy = registry.topology.lossy
        unusable = registry.unusable() | registry.topology.unsettled | lossy
        is_draining = any(batch.cause == "drain" for batch in self._pipeline.batches)
        drained = frozenset[int]() if is_draining else registry.drained()
        for connection in connections:
            self._queue_repairs(connection, RETRY)
            if connection in self._retry_backoff:
                continue
            self.follow_hosts(connection)
            if (connection.plan.booked and not is_draining) or connection.plan.expiry:
                self.rebook(connection)
            for index in () if connection.plan.booked else connection.plan.leads():
                leg = connection.plan.legs[index]
                if any(each.late for each in connection.plan.legs_with(index)):
                    push(Job("bound", connection, (MOVE,), index))
                if drained and leg.crosses(drained):
                    push(Job("drain", connection, (MOVE,), index))
                if lossy and leg.crosses(lossy):
                    carries = leg.service and leg.service.path.crosses(lossy)
                    push(Job("loss", connection, (MOVE, not carries), index))
                if not registry.policy.reverts:
                    continue
                if leg.home and not leg.home.service.crosses(unusable):
                    push(Job("revert", connection, (MOVE,), index))
                    self._to_reclaim[connection, index] = None
                elif not leg.home and strays(leg, registry.topology.network):
                    push(Job("revert", connection, (MOVE,), index))

    def _reclaim(self, key: LegKey) -> None:
        del self._to_reclaim[key]
        connection, index = key
        if connection in self._changes.of or index not in connection.plan.leads():
            return
        if self._storage.is_failing:
            return
        if moves := reversion.reclaim(key, self._registry, self._changes.of):
            self._pipeline.move(Job("revert", connection, (MOVE,), index), moves)
