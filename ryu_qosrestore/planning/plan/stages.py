"""The stages by which a placement is made and improved on one network."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import inf
from random import Random
from typing import NamedTuple

from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.plan.bound import LowerBound
from ryu_qosrestore.planning.plan.deadline import Deadline
from ryu_qosrestore.planning.plan.objective import Objective
from ryu_qosrestore.planning.plan.placement import Placement
from ryu_qosrestore.planning.plan.search import STEPS, Search
from ryu_qosrestore.routing.costs import unit
from ryu_qosrestore.routing.protocol import Found, Limit, Problem, Rejected
from ryu_qosrestore.routing.registry import DEFAULT_ROUTER
from ryu_qosrestore.routing.route import explained
from ryu_qosrestore.routing.routers.exact import exact

THOROUGH_STEPS = 5000  # for a request that a quick search has found no pair for
_FEW, _MARGIN = 20, 2.0  # requests that say how long the others will take, and the doubt in that
_PRICINGS_TO_TRUST = 6  # after which the relaxation's pairs are worth starting from
_EXPLAINING_S = 0.25
_OUT_OF_TIME = Rejected("timeout", "the plan ended before it came to this request")


class Progress(NamedTuple):
    admitted: int
    requests: int
    reserved_bps: int
    lower_bound_bps: int | None  # None until every request has been tried once
    cost: float | None = None  # of the capacities, if they are being chosen


class Stages:
    def __init__(
        self,
        placement: Placement,
        objective: Objective,
        random: Random,
        report: Callable[[Progress], None],
    ) -> None:
        self.placement, self.search = placement, Search(placement, objective, random)
        self.bound: LowerBound | None = None
        self.pass_s = 0.0  # how long it takes to route every request once
        self._report = report
        self._reported: object = None
        self._best_bps = 0
        self._untried: set[int] = set()  # so a refusal of one may hide a more basic cause
        self._bounds: dict[tuple[int, ...], int] = {}

    @property
    def is_short(self) -> bool:
        return len(self.search.best) < len(self.search.wanted)

    @property
    def is_optimal(self) -> bool:
        bound_bps = self._bound_bps()
        return not self.is_short and bound_bps is not None and self._best_bps <= bound_bps

    def place_all(self, requests: Sequence[Request], deadline: Deadline) -> None:
        """The largest first, and those with named paths before them, since they have no choice."""
        placement, search, start = self.placement, self.search, time.perf_counter()
        order = placement.in_order(
            range(len(requests)),
            lambda n: -requests[n].rate_bps if not requests[n].has_named_paths else -inf,
        )
        hasty, hasty_total_s = 0, 0.0
        for done, number in enumerate(order):
            if deadline.has_passed:
                self._untried = set(order[done:])
                break
            # When time is short, a worse pair for all beats a good one for some.
            began = time.perf_counter()
            hasty_s = hasty_total_s / hasty if hasty else (began - start) / (2 * done or inf)
            is_late = done > _FEW and _MARGIN * hasty_s * (len(order) - done) > deadline.left_s
            is_placed = is_late and self._placed_hastily(number, deadline)
            if not (is_placed or self._placed(number, deadline, False)):
                search.alone.pair(number, Deadline())  # bounded by its steps
            if is_late:
                hasty, hasty_total_s = hasty + 1, hasty_total_s + time.perf_counter() - began
            if done % 100 == 99:
                reserved_bps = sum(placement.reserved())
                self._report(Progress(len(placement.layout), len(order), reserved_bps, None))
        search.wanted = [n for n in search.wanted if n not in search.alone.hopeless]
        self.pass_s = time.perf_counter() - start
        self.bound = LowerBound(placement, requests, search.wanted)
        self._look()
        if self.is_short:  # more small requests fit than large ones
            self.start_from({}, deadline.share(0.2))

    def start_from(self, pairs: Mapping[int, Pair], deadline: Deadline) -> None:
        """Place all afresh, on these pairs where they fit, in their order within each priority."""
        placement, search, is_short = self.placement, self.search, self.is_short
        if deadline.left_s < self.pass_s:
            return
        places = {number: place - len(pairs) for place, number in enumerate(pairs)}
        placement.restore({})
        rest = []
        for number in placement.in_order(
            search.wanted, lambda n: places.get(n, placement.requests[n].rate_bps)
        ):
            if deadline.has_passed:
                search.return_to_best()
                return
            if number not in pairs or placement.route_on(number, pairs[number], deadline).rejected:
                rest.append(number)
        for number in rest:
            if not deadline.has_passed:
                self._placed(number, deadline, is_short)
        search.start_afresh()
        self._look()

    def raise_bound(self, deadline: Deadline) -> None:
        """Then start again from the pairs that the relaxation likes best."""
        bound, search = self.bound, self.search
        if bound is None or 4 * self.pass_s > deadline.left_s:
            return
        search.return_to_best()
        pricing = deadline.sooner_by(2 * self.pass_s)  # so that there is time to start again
        while bound.can_improve and not (pricing.has_passed or self.is_optimal):
            bound.improve(search.alone, pricing)
            self._bounds.clear()
            self._look(anew=True)
        if bound.pricings >= _PRICINGS_TO_TRUST and not self.is_optimal:
            mixes = sorted(bound.mixes().items(), key=lambda item: -round(sum(item[1].values()), 2))
            self.start_from({n: max(mix, key=mix.__getitem__) for n, mix in mixes}, deadline)

    def improve(self, deadline: Deadline, patience: int | None = None, most: float = inf) -> None:
        """Until the deadline, for at most so many moves for each request, or until it stalls."""
        search = self.search
        size, first = len(search.wanted), search.moves
        while size and not deadline.has_passed and search.moves - first < most * size:
            stalled = search.moves - max(first, search.moves_to_best)
            if self.is_optimal or (patience and stalled > patience * size):
                break
            search.move(deadline)
            self._look()
        search.return_to_best()

    def refusals(self, deadline: Deadline) -> dict[int, Rejected]:
        """Why each request that is left out is. One that a thorough search can fit is placed."""
        placement, search, refusals = self.placement, self.search, {}
        waiting = placement.waiting(range(len(placement.requests)))
        for number in placement.in_order(waiting, lambda n: placement.requests[n].rate_bps):
            is_hopeless = number in search.alone.hopeless
            if not (is_hopeless or deadline.has_passed):
                search.place(number, deadline, False, THOROUGH_STEPS)
        self._look()
        for number in placement.waiting(waiting):
            last = search.alone.hopeless.get(number) or placement.refusals.get(number, _OUT_OF_TIME)
            if not deadline.has_passed:
                ledger = placement.bookings.room(window=placement.window(number))
                limit = Limit(min(_EXPLAINING_S, deadline.left_s), time.perf_counter)
                problem = Problem(ledger, placement.requests[number], unit, limit=limit)
                last = explained(problem, last)
            elif number in self._untried:
                last = _OUT_OF_TIME
            refusals[number] = last
        return refusals

    def _placed(self, number: int, deadline: Deadline, is_scarce: bool) -> bool:
        if self.search.place(number, deadline, is_scarce):
            return True
        gave_up = self.placement.refusals[number].reason == "timeout"
        return gave_up and self.search.place(number, deadline, is_scarce, THOROUGH_STEPS)

    def _placed_hastily(self, number: int, deadline: Deadline) -> bool:
        placement = self.placement
        request = placement.requests[number]
        router = request.router or placement.admission.router
        if request.protection != "shared" or router != DEFAULT_ROUTER:
            return False
        return bool(placement.route(number, deadline, steps=STEPS, router=_ignoring_sharing).found)

    def _bound_bps(self) -> int | None:
        rejected = self.search.best_score.rejected
        if self.bound and rejected not in self._bounds:
            self._bounds = {rejected: self.bound.bps([-count for count in rejected])}
        return self._bounds.get(rejected)

    def _look(self, anew: bool = False) -> None:
        search = self.search
        search.look()
        if search.best is not self._reported:
            self._reported, self._best_bps, anew = search.best, sum(self.placement.reserved()), True
        if anew:
            total = len(self.placement.requests)
            self._report(Progress(len(search.best), total, self._best_bps, self._bound_bps()))


def _ignoring_sharing(problem: Problem) -> Found | Rejected:
    """The cheapest pair for 1+1 is much quicker to find, and also fits as 1:1."""
    found = exact(replace(problem, request=replace(problem.request, protection="dedicated")))
    if isinstance(found, Rejected):
        return found
    return replace(found, pair=replace(found.pair, shared=True))
