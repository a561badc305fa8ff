"""Starts and ends connections by the calendar.

It holds each deadline against the clock as it is read, so a step of the clock, a restart and a
takeover need nothing of their own. Like a failover, a start or an end goes to the switches first,
and is stored after: if that write is lost, the next controller does the same again.
"""

from dataclasses import replace
from math import inf

from ryu_qosrestore.control.change_set import ChangeSets
from ryu_qosrestore.control.claims import renew_claims
from ryu_qosrestore.control.connection import Connection, Expiry, Leg
from ryu_qosrestore.control.expiry import extended
from ryu_qosrestore.control.ids import IdsExhausted
from ryu_qosrestore.control.lsps import no_labels, preview_leg, with_own_ids
from ryu_qosrestore.control.pipeline import Pipeline
from ryu_qosrestore.control.recount import recount
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.timetable import EARLY_S, first_due, is_early
from ryu_qosrestore.control.upkeep import Upkeep

MOST_A_TICK = 32  # so that a failure never waits long for its turn
NEXT_TICK_S, RETRY_S = 0.001, 0.5
SWITCHES_RETURN_WITHIN_S = 3.0  # of a restart or a takeover


class Schedule:
    def __init__(
        self, registry: Registry, changes: ChangeSets, pipeline: Pipeline, upkeep: Upkeep
    ) -> None:
        self._registry, self._timetable = registry, registry.timetable
        self._changes, self._pipeline, self._upkeep = changes, pipeline, upkeep
        self._latest = inf  # the clock has been here, for all that is known
        self._awaits_switches_until: float | None = None
        self._must_renew_claims = False

    @property
    def idle(self) -> bool:
        return not self._timetable.is_due(self._registry.wall)

    def tick(self, now: float) -> None:
        registry, wall = self._registry, self._registry.wall
        if self._awaits_switches_until is None:
            self._awaits_switches_until = now + SWITCHES_RETURN_WITHIN_S
        if wall < self._latest - EARLY_S:
            self._latest = wall
            for connection in registry.connections.values():
                if is_early(connection.plan, wall):
                    self._timetable.follow(connection, wall)
        self._latest = max(self._latest, wall)
        for _ in range(MOST_A_TICK):
            if not self._timetable.is_due(wall):
                break
            self._attend_to(self._timetable.take(), now < self._awaits_switches_until)
        if self._must_renew_claims:
            self._must_renew_claims = False
            renew_claims(registry)

    def _attend_to(self, connection: Connection, is_new_here: bool) -> None:
        plan, wall = connection.plan, self._registry.wall
        start, end = plan.request.window
        deadline = min(end, start if plan.booked else min(plan.expiry or Expiry()))
        is_too_soon = is_early(plan, wall)
        if (wall >= deadline or is_too_soon) and connection.stage == "admitted":
            self._changes.interrupt(connection)
        if connection in self._changes.of or connection.stage != "admitted":
            self._put_off(connection, NEXT_TICK_S)
        elif connection.plan is not plan or (wall < first_due(plan) and not is_too_soon):
            self._timetable.follow(connection, wall)
        elif is_too_soon:
            self._wait_for_its_start(connection)
        elif wall >= end:
            self._pipeline.lifecycle.end(connection)
        elif not plan.booked:
            self._see_to_expiry(connection, deadline)
        elif self._has_a_switch_away(connection) and (wall < start or is_new_here):
            self._put_off(connection, min(RETRY_S, start - wall))
        elif not plan.is_prepared:
            self._prepare(connection)
        elif self._pipeline.is_held_off:  # backups that have lost their room may yet be needed
            self._put_off(connection, NEXT_TICK_S)
        else:
            self._start(connection)

    def _put_off(self, connection: Connection, seconds: float) -> None:
        if connection.plan.legs:
            self._timetable.set(connection, self._registry.wall + max(seconds, NEXT_TICK_S))

    def _has_a_switch_away(self, connection: Connection) -> bool:
        lsps = (lsp for leg in connection.plan.booked for lsp in leg.lsps())
        return not all(self._registry.topology.unready.isdisjoint(lsp.nodes) for lsp in lsps)

    def _prepare(self, connection: Connection) -> None:
        """Give its LSPs ids and put them into the switches, where no packet can reach them yet."""
        registry, plan = self._registry, connection.plan
        try:
            legs = [with_own_ids(registry, connection, leg) for leg in plan.booked]
        except IdsExhausted as exhausted:
            self._cannot_prepare(connection, no_labels(registry, exhausted.node), exhausted.node)
        except Refusal as refusal:
            self._cannot_prepare(connection, refusal, None)
        else:
            prepared = plan.scheduled_on(legs)
            if self._has_a_switch_away(connection):  # it is due, and a repair must find a way
                self._start(connection, prepared.booked)
            else:
                registry.alter(connection, prepared)

    def _cannot_prepare(self, connection: Connection, refusal: Refusal, node: int | None) -> None:
        registry, plan = self._registry, connection.plan
        if node is not None and any(leg.service for leg in plan.booked):
            self._upkeep.plan_again_without(connection, node)
        registry.install(connection)  # which gives back the ids that it did get
        registry.blocked(connection, 0, refusal.detail)
        self._put_off(connection, RETRY_S)

    def _start(self, connection: Connection, legs: tuple[Leg, ...] = ()) -> None:
        """A path that cannot be used now becomes its claim, as after a failure."""
        registry, topology = self._registry, self._registry.topology
        cut_off = topology.down.union(*map(topology.network.links_at, topology.unready))
        usable = (_without(leg, cut_off) for leg in legs or connection.plan.booked)
        plan = connection.plan.started().with_legs(*usable).in_step()
        if recount(registry, {connection: plan}).changed:
            self._changes.release_holds()  # of moves and admissions that were to be over by now
            recount(registry, {connection: plan})
        registry.save(connection)
        registry.install(connection)
        # A repair that may borrow nothing is held against the claims only for its first seconds.
        self._must_renew_claims = True
        if connection in registry.needs_reroute:
            self._upkeep.repair_now(connection)
        elif not registry.drained().isdisjoint(plan.links()):  # a drain's move may borrow
            self._upkeep.try_again()

    def _see_to_expiry(self, connection: Connection, deadline: float) -> None:
        registry, plan = self._registry, connection.plan
        if (longer := extended(registry, connection)) is not plan:
            registry.amend(connection, longer)
        elif plan.expiry is None or registry.wall < deadline:
            self._upkeep.rebook(connection)
            self._timetable.set(connection, deadline)
        else:
            keeps_paths = registry.wall < plan.expiry.of_paths
            left = (leg.left_with(leg.service if keeps_paths else None) for leg in plan.legs)
            plan = plan.with_legs(*(replace(leg, home=None) for leg in left))
            plan = replace(plan, preempted_by=plan.expires_for or plan.preempted_by)
            rest = Expiry(connection.plan.span.end if keeps_paths else inf)
            self._must_renew_claims |= any(leg.home for leg in connection.plan.legs)
            registry.alter(connection, plan.expiring(rest))
            self._upkeep.repair_now(connection)

    def _wait_for_its_start(self, connection: Connection) -> None:
        registry, plan = self._registry, connection.plan
        network = registry.topology.network
        legs = (preview_leg(network, leg.request, leg.pair) for leg in plan.routed)
        self._must_renew_claims |= any(leg.home for leg in plan.legs)
        registry.alter(connection, plan.scheduled_on(legs))
        self._upkeep.try_again()


def _without(leg: Leg, links: set[int]) -> Leg:
    if leg.service and leg.service.path.crosses(links):
        return leg.without_paths()
    return leg.without_backup() if leg.crosses(links) else leg
