"""The cheapest single path, when the rate that a path needs depends on the path."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from math import inf
from typing import NamedTuple

from ryu_qosrestore.routing.costs import path_cost
from ryu_qosrestore.routing.exact.constrained_path import (
    bidirectional_dijkstra,
    cheapest_within_delay,
)
from ryu_qosrestore.routing.exact.context import SearchContext
from ryu_qosrestore.routing.exact.required_risks import cheapest_with_risks
from ryu_qosrestore.routing.exact.weights import ArcWeights, Role, RoleWeights, SharedBackupWeights
from ryu_qosrestore.routing.protocol import PLAIN

# Costs that differ only by float noise are equal: to count as cheaper, a cost must be under
# this share of the other.
IMPROVEMENT_FACTOR = 1 - 1e-11


class Candidate(NamedTuple):
    """A path that fits and meets the delay bound, with the rate it needs and its cost."""

    cost: float
    arcs: Sequence[int]
    rate_bps: int


class PathFinder:
    """Finds service paths, or backups.

    `floor` is a lower bound on the cost of any such path, and `shortest` is the path that gives it.
    `likely` is a guess at that path: if it costs nothing, it is taken without a search.
    `service_bps` is the rate of a backup's service path. By default it is the highest, at which the
    arcs that both paths use cost the backup nothing.
    """

    def __init__(
        self,
        context: SearchContext,
        *,
        is_backup: bool = False,
        likely: Sequence[int] = (),
        service_bps: int | None = None,
    ) -> None:
        self._context, self._sharing = context, is_backup and context.request.shares_backup
        self._role = None
        if context.terms is not PLAIN:
            service_bps = service_bps or context.most_bps
            self._role = Role(context, is_backup=is_backup, service_bps=service_bps)
        self._weights_by_rate: dict[int, ArcWeights | RoleWeights] = {}
        # A search that ignores delay is much quicker, so it goes first while it mostly succeeds.
        self._untimed_credit = 1
        self.base = self._weights(context.least_bps).base
        if likely and not total(self.base, likely):
            self.to_target, self.shortest = [0.0] * len(context.hops), likely
        else:
            self.to_target, self.shortest = context.graph.shortest(
                self.base, context.source, context.target
            )
        self.floor = self.to_target[context.source] if context.least_bps else inf
        self._to_target_by_rate = {context.least_bps: self.to_target}

    def price(self, arcs: Sequence[int], risks: Collection[int] = ()) -> Candidate | None:
        """The path at the rate it needs, if it fits. It must have none of the risks."""
        context = self._context
        rate = context.rate_of(arcs)
        if rate is None:
            return None
        cost = self._cost(arcs, rate, risks)
        return Candidate(cost, arcs, rate) if cost < inf else None

    def improving_paths(
        self,
        risks: Collection[int] = (),
        cutoff: float = inf,
        required: Sequence[int] = (),
    ) -> Iterator[Candidate]:
        """Yield ever cheaper paths under `cutoff`; the last is the cheapest that exists.

        Each fits, meets the delay bound, has none of `risks` and has all the `required` risks. A
        path with required risks may contain a loop.

        A longer path needs a higher rate, which changes both its cost and its delay. So each search
        covers a range of rates, `low` to `high`, and is optimistic about both: it prices arcs at
        `low` and counts delays at `high`. No path that needs a rate in the range can cost less than
        the result, because an arc's cost per bit/s never falls as the rate grows. If the path found
        needs just `low`, the range is done. If it needs more, the range is split at that rate and
        both parts are searched.
        """
        context, timed = self._context, self._untimed_credit <= 0
        ranges = [(self.floor, context.least_bps, context.most_bps)]
        while ranges:
            floor, low, high = ranges.pop()
            if floor * high > cutoff * low:
                high = int(low * cutoff / floor)
            if floor >= cutoff or low > high:
                continue
            context.budget.spend()
            if not (risks or required or timed):
                cost, arcs = self.floor, self.shortest
            else:
                search = (
                    context,
                    self._weights(low).disjoint_from(risks),
                    self._to_target(low),
                    cutoff,
                )
                if required:
                    cost, arcs = cheapest_with_risks(*search, high if timed else None, required)
                elif timed:
                    cost, arcs = cheapest_within_delay(*search, high)
                else:
                    cost, arcs = bidirectional_dijkstra(*search)
            rate = (context.rate_of(arcs) or high + 1) if arcs else low
            if not timed:
                timed = True
                self._untimed_credit += 1 if rate == low else -1
                if rate > high:
                    ranges.append((floor, low, high))
                    continue
            if not arcs or rate > high:
                continue
            if rate > low:
                floor, cost = cost, self._cost(arcs, rate, risks)
                split = rate
                if cost > cutoff:
                    split = self._rate_over_cutoff(arcs, risks, cutoff, low, rate)
                ranges += (floor * split / low, split, high), (floor, low, split - 1)
            if cost < cutoff:
                cutoff = cost * IMPROVEMENT_FACTOR
                yield Candidate(cost, arcs, rate)

    def _rate_over_cutoff(
        self, arcs: Sequence[int], risks: Collection[int], cutoff: float, low: int, rate: int
    ) -> int:
        """A rate between `low` and `rate` at which the path already costs `cutoff` or more.

        Splitting the range there removes similar paths from its upper part at once, not one by one.
        """
        step = max(1, low // 16)
        while low + step < rate and self._cost(arcs, low + step, risks) < cutoff:
            step *= 2
        return min(low + step, rate)

    def _cost(self, arcs: Sequence[int], rate: int, risks: Collection[int]) -> float:
        if self._role:
            return self._role.cost(arcs, rate, risks)
        context = self._context
        return path_cost(context.ledger, context.prices, arcs, rate, risks if self._sharing else ())

    def _weights(self, rate: int) -> ArcWeights | RoleWeights:
        if rate not in self._weights_by_rate:
            plain = (SharedBackupWeights if self._sharing else ArcWeights)(self._context, rate)
            role = self._role
            self._weights_by_rate[rate] = RoleWeights(plain, role, rate) if role else plain
        return self._weights_by_rate[rate]

    def _to_target(self, rate: int) -> list[float]:
        if rate not in self._to_target_by_rate:
            scale = rate / self._context.least_bps
            self._to_target_by_rate[rate] = [cost * scale for cost in self.to_target]
        return self._to_target_by_rate[rate]


def total(weight: Sequence[float], arcs: Iterable[int]) -> float:
    cost = 0.0
    for arc in arcs:
        cost += weight[arc]
    return cost
