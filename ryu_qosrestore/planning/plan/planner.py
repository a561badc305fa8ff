"""Makes a plan: shares the time among the stages, and puts their results together."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from random import Random
from typing import Literal

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.model.network import Module, Network
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.service import on_links
from ryu_qosrestore.planning.deployment import (
    Deployment,
    deploy,
    deploy_or_reroute,
    deployment_order,
    on_paths,
    widened_to_deploy,
)
from ryu_qosrestore.planning.plan.checking import checked
from ryu_qosrestore.planning.plan.comparisons import ArrivalOrder, Dedicated, in_arrival_order
from ryu_qosrestore.planning.plan.deadline import Deadline, ended_by_ctrl_c
from ryu_qosrestore.planning.plan.dimensioning import cheapest_sizes
from ryu_qosrestore.planning.plan.modules import Purchase, catalogues
from ryu_qosrestore.planning.plan.objective import LeastReserved
from ryu_qosrestore.planning.plan.placement import Layout, Placement, reserved_by_arc
from ryu_qosrestore.planning.plan.sizing import Sizer, never_full, with_capacities
from ryu_qosrestore.planning.plan.stages import Progress, Stages
from ryu_qosrestore.planning.plan.upgrades import Upgrade, ranked_upgrades
from ryu_qosrestore.routing.decision import Decision
from ryu_qosrestore.routing.protocol import Rejected

DEFAULT_TIME_LIMIT_S = 60.0
_PATIENCE = 400  # moves for each request without a better plan, after which it has stalled
_MOVES_BEFORE_BOUND = 10  # for each request, so that the bound aims at the right number admitted
_IDLE_LINK_BPS = 10**6  # for a link that no path uses, unless a request is smaller

Ending = Literal["optimal", "stalled", "time-limit", "interrupted"]


@dataclass(frozen=True, slots=True, kw_only=True)
class PlanSettings:
    # Its costs and time limit, and `make_room`, apply only to the comparison with arrival order.
    admission: Admission = field(default_factory=lambda: Admission(clock=time.perf_counter))
    make_room: bool = False
    time_limit_s: float | None = None  # without one, it tries every request and stops on stalling
    seed: int = 0
    dimension: bool = False
    modules: tuple[Module, ...] | None = None  # in place of each link's own; () frees capacities
    now: float = -inf


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    settings: PlanSettings
    requests: Sequence[Request]  # as they were given
    decisions: list[Decision]  # one for each
    placed: list[Request]  # those that are admitted, with their paths named, in an order that fits
    bookings: Bookings  # by id. Its ledger has the network, with the capacities that were chosen
    reserved_bps: int
    lower_bound_bps: int
    dedicated_bps: int | None  # None where there was no time to find out
    arrival_order: ArrivalOrder | None
    purchases: list[Purchase] | None  # by link
    upgrades: list[Upgrade]
    ending: Ending
    seconds: float

    @property
    def network(self) -> Network:
        return self.bookings.ledger.network

    @property
    def gap(self) -> float:
        """The share of what it reserves that a better plan might save."""
        return 1 - self.lower_bound_bps / self.reserved_bps if self.reserved_bps else 0.0


def make_plan(
    network: Network,
    requests: Sequence[Request],
    settings: PlanSettings,
    report: Callable[[Progress], None] = lambda _: None,
) -> Plan:
    """Admit the most, by priority, and then reserve the least. Ctrl-C ends it with its best.

    The requests must have passed `check_names`, and have ids that differ. If the network is a
    `controller_network`, the plan is what that controller would book.
    """
    deadline = Deadline().within(inf if settings.time_limit_s is None else settings.time_limit_s)
    with ended_by_ctrl_c(deadline):
        return _Planner(network, requests, settings, deadline, report).plan()


class _Planner:
    def __init__(
        self,
        network: Network,
        requests: Sequence[Request],
        settings: PlanSettings,
        deadline: Deadline,
        report: Callable[[Progress], None],
    ) -> None:
        self._start, self._deadline, self._report = time.perf_counter(), deadline, report
        self._network, self._requests, self._settings = network, list(requests), settings
        self._is_live = bool(network.overhead.label_bytes)
        self._booked = [*map(on_links, requests)] if self._is_live else self._requests
        self._random = Random(settings.seed)
        # HTB's queues slow a search, and matter only to tight bounds on slow links.
        ideal = Network(
            network.nodes,
            network.links,
            name=network.name,
            protect=network.protect,
            overhead=network.overhead,
        )
        self._stages = self._stages_on(never_full(ideal) if settings.dimension else ideal)
        self._patience = _PATIENCE if settings.time_limit_s is None else None
        self._arrival: ArrivalOrder | None = None
        self._dedicated: Dedicated | None = None
        self._has_stalled = False

    @property
    def _placement(self) -> Placement:
        return self._stages.placement

    def plan(self) -> Plan:
        settings = self._settings
        books_again = self._is_live or settings.dimension
        self._stages.place_all(self._booked, self._deadline.share(0.4 if books_again else 0.85))
        if settings.time_limit_s is None:
            spent_s = time.perf_counter() - self._start
            self._deadline = self._deadline.within(DEFAULT_TIME_LIMIT_S - spent_s)
        # What the final booking takes, by how long it took to place all once.
        closing_s = self._stages.pass_s * (1.5 if books_again else 0.2)
        if self._deadline.left_s > 5 * closing_s and self._do_queues_matter():
            closing_s = self._deadline.left_s / (2 if settings.dimension else 5)
            if not settings.dimension:
                self._stages = self._stages_on(self._network)
                self._stages.place_all(self._booked, self._deadline.share(0.5))
        self._deadline = self._deadline.sooner_by(closing_s)
        return self._dimensioned() if settings.dimension else self._placed()

    def _stages_on(self, network: Network) -> Stages:
        placement = Placement(network, self._booked, self._settings.admission, self._settings.now)
        return Stages(placement, LeastReserved(), self._random, self._report)

    def _do_queues_matter(self) -> bool:
        network, placement = self._network, self._placement
        if not any(network.schedulers):
            return False
        if self._settings.dimension:
            network = with_capacities(network, self._sizer().sized(placement).capacities)
        booked = deploy(network, self._named(placement.layout), self._settings.now)
        reserved_bps = sum(reserved_by_arc(booked.bookings))
        return bool(booked.refused) or reserved_bps > 1.01 * sum(placement.reserved())

    def _sizer(self) -> Sizer:
        least_bps = min([_IDLE_LINK_BPS, *(request.rate_bps for request in self._booked)])
        offered = catalogues(self._network, self._settings.modules)
        return Sizer(self._placement.network, offered, least_bps)

    def _placed(self) -> Plan:
        stages, placement, deadline = self._stages, self._placement, self._deadline
        self._compare(self._network, placement)
        if self._arrival and self._is_better(self._arrival):
            stages.start_from(self._arrival.pairs, deadline)
        searching = deadline
        if stages.is_short or stages.search.alone.hopeless:
            # For the reasons of rejections, and for the upgrades.
            searching = searching.sooner_by(min(0.2 * searching.left_s, 0.2 + 30 * stages.pass_s))
        if stages.is_short:
            stages.improve(searching.share(0.2), most=_MOVES_BEFORE_BOUND)
        stages.raise_bound(searching.share(0.4))
        stages.improve(searching, self._patience)
        self._has_stalled = not searching.has_passed
        refusals = stages.refusals(deadline.share(0.4))
        upgrades = ranked_upgrades(placement, self._settings.modules, deadline) if refusals else []
        if self._is_live:
            fixed = (request.id for request in self._requests if request.has_named_paths)
            named = self._named(placement.layout)
            booked = deploy_or_reroute(self._network, named, fixed, self._settings.now)
        else:
            booked = checked(placement, self._requests)
        return self._result(booked, refusals, upgrades, None)

    def _dimensioned(self) -> Plan:
        stages, placement, network = self._stages, self._placement, self._network
        comparing_s = min(0.2 * self._deadline.left_s, 0.4 + 8 * stages.pass_s)
        searching = self._deadline.sooner_by(comparing_s)
        stages.raise_bound(searching.share(0.25))
        stages.improve(searching.share(0.1), most=2)
        refusals = stages.refusals(self._deadline.share(0.1))
        sizer = self._sizer()
        sizes = cheapest_sizes(
            placement, sizer, self._random, searching, self._patience, self._report
        )
        self._has_stalled = not searching.has_passed
        booked = widened_to_deploy(
            with_capacities(network, sizes.capacities),
            self._named(sizes.layout),
            lambda link, bps: sizer.at_least(network.link_index[link.id], bps).capacity_bps,
            self._settings.now,
        )
        capacities = [link.capacity_bps for link in booked.bookings.ledger.network.links]
        roomy = never_full(placement.network, capacities)
        self._compare(roomy, placement.on(roomy), shares=(0.6, 1.0))
        return self._result(booked, refusals, [], sizer.bought(capacities))

    def _compare(
        self, network: Network, placement: Placement, shares: tuple[float, float] = (0.4, 0.3)
    ) -> None:
        """Each comparison is begun only if it is likely to finish in its share of the time."""
        settings, pass_s = self._settings, self._stages.pass_s
        if (deadline := self._deadline.share(shares[0])).left_s > pass_s:
            self._arrival = in_arrival_order(
                network,
                self._booked,
                settings.admission,
                settings.now,
                settings.make_room,
                deadline,
            )
        if (deadline := self._deadline.share(shares[1])).left_s > pass_s / 3:
            self._dedicated = Dedicated(placement)
            self._dedicated.prepare(self._stages.search.wanted, deadline)

    def _is_better(self, arrival: ArrivalOrder) -> bool:
        rejected = [0] * len(self._placement.admitted)
        for number in arrival.pairs:
            rejected[self._requests[number].seniority] -= 1
        return (tuple(rejected), arrival.reserved_bps) < self._stages.search.best_score

    def _named(self, layout: Layout) -> list[Request]:
        numbered = sorted(layout.items())
        return [on_paths(self._network, self._requests[n], held.pairs[0]) for n, held in numbered]

    def _result(
        self,
        booked: Deployment,
        refusals: dict[int, Rejected],
        upgrades: list[Upgrade],
        purchases: list[Purchase] | None,
    ) -> Plan:
        stages, placement = self._stages, self._placement
        layout, admitted = {}, [0] * len(placement.admitted)
        for number, request in enumerate(self._requests):
            if (held := booked.bookings.get(request.id)).pairs:
                layout[number] = held
                admitted[request.seniority] += 1
        reserved_bps = sum(reserved_by_arc(booked.bookings))
        bound_bps = stages.bound.bps(admitted) if stages.bound else 0
        is_optimal = len(layout) == len(stages.search.wanted) and reserved_bps <= bound_bps
        decisions = []
        for number, request in enumerate(self._requests):
            decision = booked.decisions.get(request.id) or Decision((), refusals[number], 0.0)
            found = tuple(replace(one, optimal=is_optimal) for one in decision.found)
            decisions.append(Decision(found, decision.rejected, placement.compute_ms[number]))
        placed = [request for request in booked.requests if booked.decisions[request.id].found]
        return Plan(
            settings=self._settings,
            requests=self._requests,
            decisions=decisions,
            placed=sorted(placed, key=deployment_order) if self._is_live else placed,
            bookings=booked.bookings,
            reserved_bps=reserved_bps,
            lower_bound_bps=bound_bps,
            dedicated_bps=self._dedicated.reserved_bps(layout) if self._dedicated else None,
            arrival_order=self._arrival,
            purchases=purchases,
            upgrades=upgrades,
            ending=self._ending(is_optimal and not purchases),
            seconds=time.perf_counter() - self._start,
        )

    def _ending(self, is_optimal: bool) -> Ending:
        if is_optimal:
            return "optimal"
        if self._deadline.interrupt.is_set():
            return "interrupted"
        return "stalled" if self._has_stalled else "time-limit"
