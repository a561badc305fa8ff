"""The cheapest single path, when the rate that a path needs depends on the path."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from math import inf
from typing import NamedTuple

from ryu_qosrestore.routing.costs import path_cost
from ryu_qosrestore.routing.sweeps import cheapest_both_ways, cheapest_in_time
from ryu_qosrestore.routing.tariff import SharingTariff, Tariff
from ryu_qosrestore.routing.terrain import Terrain
from ryu_qosrestore.routing.tour import cheapest_tour

# Costs that differ only by float noise are equal: a rival must cost less than this share.
CLEARLY_LESS = 1 - 1e-11


class Route(NamedTuple):
    cost: float
    arcs: Sequence[int]
    rate_bps: int


class Finder:
    """Finds paths in one role: reserving their whole rate, or as a backup that shares.

    `floor` is the least that any of them costs. If `likely` costs nothing, that saves a search.
    """

    def __init__(self, at: Terrain, *, sharing: bool = False, likely: Sequence[int] = ()) -> None:
        self._terrain, self._sharing = at, sharing
        self._tariffs: dict[int, Tariff] = {}
        self._credit = 1  # while it lasts, try ignoring the delay first: that is much quicker
        self.base = self._tariff(at.least_bps).base
        if likely and not total(self.base, likely):
            self.ahead, self.shortest = [0.0] * len(at.hops), likely
        else:
            self.ahead, self.shortest = at.graph.shortest(self.base, at.source, at.target)
        self.floor = self.ahead[at.source] if at.least_bps else inf
        self._aheads = {at.least_bps: self.ahead}

    def price(self, arcs: Sequence[int], risks: Collection[int] = ()) -> Route | None:
        """The path at the rate it needs, if it fits. It must have none of the risks."""
        at = self._terrain
        rate = at.rate_of(arcs)
        if rate is None:
            return None
        cost = self._cost(arcs, rate, risks)
        return Route(cost, arcs, rate) if cost < inf else None

    def ever_cheaper(
        self,
        risks: Collection[int] = (),
        cutoff: float = inf,
        taking: Sequence[int] = (),
    ) -> Iterator[Route]:
        """Paths under `cutoff` that survive `risks`, fit and meet the bound; the last is best.

        To take all the risks in `taking` a path may loop.

        Of the paths that need from `low` to `high` bit/s, none beats the cheapest one at the
        prices of `low` and the delays of `high`. If that one needs more than `low`, the range is
        split at its rate. An arc's cost per bit/s never falls as the rate grows.
        """
        at, timed = self._terrain, self._credit <= 0
        ranges = [(self.floor, at.least_bps, at.most_bps)]
        while ranges:
            floor, low, high = ranges.pop()
            if floor * high > cutoff * low:
                high = int(low * cutoff / floor)
            if floor >= cutoff or low > high:
                continue
            at.budget.spend()
            if not (risks or taking or timed):
                cost, arcs = self.floor, self.shortest
            else:
                search = at, self._tariff(low).surviving(risks), self._ahead(low), cutoff
                if taking:
                    cost, arcs = cheapest_tour(*search, high if timed else None, taking)
                elif timed:
                    cost, arcs = cheapest_in_time(*search, high)
                else:
                    cost, arcs = cheapest_both_ways(*search)
            rate = (at.rate_of(arcs) or high + 1) if arcs else low
            if not timed:
                timed = True
                self._credit += 1 if rate == low else -1
                if rate > high:
                    ranges.append((floor, low, high))
                    continue
            if not arcs or rate > high:
                continue
            if rate > low:
                floor, cost = cost, self._cost(arcs, rate, risks)
                split = rate
                if cost > cutoff:
                    split = self._too_dear_from(arcs, risks, cutoff, low, rate)
                ranges += (floor * split / low, split, high), (floor, low, split - 1)
            if cost < cutoff:
                cutoff = cost * CLEARLY_LESS
                yield Route(cost, arcs, rate)

    def _too_dear_from(
        self, arcs: Sequence[int], risks: Collection[int], cutoff: float, low: int, rate: int
    ) -> int:
        """A rate above `low` at which the path already costs too much, as it does at `rate`.

        Paths like it then drop out of the range above all at once, not one by one.
        """
        step = max(1, low // 16)
        while low + step < rate and self._cost(arcs, low + step, risks) < cutoff:
            step *= 2
        return min(low + step, rate)

    def _cost(self, arcs: Sequence[int], rate: int, risks: Collection[int]) -> float:
        at = self._terrain
        return path_cost(at.ledger, at.prices, arcs, rate, risks if self._sharing else ())

    def _tariff(self, rate: int) -> Tariff:
        if rate not in self._tariffs:
            self._tariffs[rate] = (SharingTariff if self._sharing else Tariff)(self._terrain, rate)
        return self._tariffs[rate]

    def _ahead(self, rate: int) -> list[float]:
        if rate not in self._aheads:
            scale = rate / self._terrain.least_bps
            self._aheads[rate] = [cost * scale for cost in self.ahead]
        return self._aheads[rate]


def total(weight: Sequence[float], arcs: Iterable[int]) -> float:
    cost = 0.0
    for arc in arcs:
        cost += weight[arc]
    return cost
