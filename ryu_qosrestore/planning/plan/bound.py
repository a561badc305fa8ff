"""The least that any plan reserves, if it admits as many requests of each priority as ours."""

from collections.abc import Collection, Sequence
from math import ceil, fsum, inf

from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.plan.alone import Alone
from ryu_qosrestore.planning.plan.columns import Demand
from ryu_qosrestore.planning.plan.deadline import Deadline
from ryu_qosrestore.planning.plan.placement import Placement
from ryu_qosrestore.planning.plan.pricing import Commodity
from ryu_qosrestore.planning.plan.relaxation import Certificate, Mix, Quota, Relaxation
from ryu_qosrestore.routing.costs import unit
from ryu_qosrestore.routing.protocol import Problem
from ryu_qosrestore.routing.searches import searches

MOST_INSTANTS = 12
MOST_CELLS = 1_000_000  # instants times risks times arcs, past which the relaxation is too slow
_MOST_PRICINGS, _CLOSE_ENOUGH = 80, 0.003


class LowerBound:
    """At first it counts only each request's fewest hops. `improve` raises it.

    `requests` are as they were asked for: the bound also holds for a way back on other links.
    """

    def __init__(
        self, placement: Placement, requests: Sequence[Request], wanted: Collection[int]
    ) -> None:
        self._placement, self._wanted = placement, wanted
        network = placement.network
        empty, instants = Ledger(network), _busiest_instants(placement, wanted)
        cells = network.risk_count * len(network.tail)
        self._instants = instants = sorted(instants[: max(1, MOST_CELLS // max(1, cells))])
        self.can_improve = 0 < cells <= MOST_CELLS
        self._demands: list[Demand] = []
        for number in wanted:
            start, end = placement.window(number)
            if booked := [i for i, instant in enumerate(instants) if start <= instant < end]:
                during = range(booked[0], booked[-1] + 1)
                for search in searches(Problem(empty, requests[number], unit)):
                    self._demands.append(Demand(number, Commodity(search), during))
        self._certificates = [*map(self._by_hops, range(len(instants)))]
        self._relaxation: Relaxation | None = None
        self.pricings = 0

    def bps(self, admitted: Sequence[int]) -> int:
        """`admitted` counts by seniority."""
        quotas = self._quotas(admitted, set(self._wanted))
        return max((_proved(one, quotas) for one in self._certificates), default=0)

    def improve(self, alone: Alone, deadline: Deadline) -> None:
        """One round of column generation."""
        relaxation = self._relaxation = self._relaxation or self._start(alone, deadline)
        quotas = self._quotas(self._placement.admitted, {each.request for each in self._demands})
        if relaxation and (certificate := relaxation.improve(quotas, deadline)):
            self._certificates.append(certificate)
            self.pricings += 1
            proved, estimate = self.bps(self._placement.admitted), relaxation.estimate_bps
            is_close = abs(estimate - proved) <= _CLOSE_ENOUGH * proved
            self.can_improve = self.pricings < _MOST_PRICINGS and not is_close
        else:
            self.can_improve = False

    def mixes(self) -> dict[int, Mix]:
        return self._relaxation.mixes() if self._relaxation else {}

    def _start(self, alone: Alone, deadline: Deadline) -> Relaxation | None:
        """Each demand needs a first pair. One that has none is left out, and so costs nothing."""
        layout, demands, pairs = self._placement.layout, list[Demand](), list[Pair]()
        for demand in self._demands:
            if deadline.has_passed:
                return None
            number = demand.request
            if (
                pair := layout[number].pairs[0]
                if number in layout
                else alone.pair(number, deadline)
            ):
                is_back = bool(demands) and demands[-1].request == number
                demands.append(demand)
                pairs.append(pair.mirrored() if is_back else pair)
        if not demands:
            return None
        self._demands = demands
        relaxation = Relaxation(self._placement.network, demands, len(self._instants))
        relaxation.offer([*enumerate(pairs)])
        return relaxation

    def _by_hops(self, instant: int) -> Certificate:
        costs: dict[int, float] = {}
        for number, commodity, instants in self._demands:
            if instant in instants:
                costs[number] = costs.get(number, 0) + commodity.least_reserved_bps()
        return Certificate(costs)

    def _quotas(self, admitted: Sequence[int], among: Collection[int]) -> list[Quota]:
        """The requests that are not `among` these are the first to count as admitted."""
        groups, left = [list[int]() for _ in admitted], [*admitted]
        for number in self._wanted:
            seniority = self._placement.requests[number].seniority
            if number in among:
                groups[seniority].append(number)
            else:
                left[seniority] -= 1
        return [Quota(group, max(0, n)) for group, n in zip(groups, left, strict=True) if group]


def _proved(certificate: Certificate, quotas: Sequence[Quota]) -> int:
    costs = certificate.costs
    cheapest = (sorted(costs.get(n, 0) for n in group)[:admitted] for group, admitted in quotas)
    total = fsum(cost for costs in cheapest for cost in costs)
    return max(0, ceil(total * (1 - certificate.noise) - certificate.rebate))


def _busiest_instants(placement: Placement, numbers: Collection[int]) -> list[float]:
    """Those at which a set of requests overlaps that no other instant has all of, busiest first."""
    changes = sorted(
        (time, sign, sign * placement.requests[number].rate_bps)
        for number in numbers
        for time, sign in zip(placement.window(number), (1, -1), strict=True)
    )
    peaks, load_bps, last_start = list[tuple[int, float]](), 0, inf
    for time, sign, bps in changes:
        if sign < 0 and last_start < inf:
            peaks.append((-load_bps, last_start))
        last_start, load_bps = time if sign > 0 else inf, load_bps + bps
    return [time for _, time in sorted(peaks)[:MOST_INSTANTS]]
