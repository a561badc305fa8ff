"""The cheapest single path, when the rate that a path needs depends on the path."""

from collections.abc import Collection, Iterable, Sequence
from math import inf
from typing import NamedTuple

from ryu_qosrestore.routing.sweeps import LabelSweep, TwoWaySweep
from ryu_qosrestore.routing.tariff import SharingTariff, Tariff
from ryu_qosrestore.routing.terrain import Terrain

# Costs that differ only by float noise are equal: a rival must cost less than this share.
CLEARLY_LESS = 1 - 1e-11

Proof = list[tuple[TwoWaySweep | LabelSweep, Tariff]]


class Route(NamedTuple):
    cost: float
    arcs: Sequence[int]
    rate_bps: int


class Finder:
    """Finds paths in one role: reserving their whole rate, or as a backup that shares."""

    def __init__(self, terrain: Terrain, *, sharing: bool = False) -> None:
        self._terrain = terrain
        self._kind = SharingTariff if sharing else Tariff
        self._tariffs: dict[int, Tariff] = {}
        self._aheads: dict[int, list[float]] = {}
        self._credit = 1  # while it lasts, try ignoring the delay first: that is much quicker
        self.base = self.tariff(terrain.least_bps).base
        self.tree = terrain.graph.distances(self.base, terrain.target, terrain.source)
        self.floor = self.tree[0][terrain.source] if terrain.least_bps else inf

    def tariff(self, rate: int) -> Tariff:
        if rate not in self._tariffs:
            at = self._terrain
            self._tariffs[rate] = self._kind(at.graph, at.ledger, at.prices, at.closed, rate)
        return self._tariffs[rate]

    def price(self, arcs: Sequence[int], risks: Iterable[int] = ()) -> Route | None:
        """The path at the rate it needs, if it fits."""
        rate = self._terrain.rate_of(arcs)
        if rate is None:
            return None
        cost = total(self.tariff(rate).surviving(risks), arcs)
        return Route(cost, arcs, rate) if cost < inf else None

    def cheapest(
        self,
        risks: Collection[int] = (),
        cutoff: float = inf,
        *,
        taking: Sequence[int] = (),
        proof: Proof | None = None,
    ) -> Route | None:
        """The cheapest path under `cutoff` that survives `risks`, fits and meets the bound.

        To take all the risks in `taking` it may loop. The sweeps that show that nothing is
        cheaper are added to `proof`.
        """
        at = self._terrain
        if self.floor >= cutoff:
            return None
        proof = [] if proof is None else proof
        if self._credit > 0:
            at.budget.spend()
            tariff, ahead = self._tariffs[at.least_bps], self.tree[0]
            weight = tariff.surviving(risks)
            sweep = (
                LabelSweep(at, weight, ahead, cutoff, None, taking)
                if taking
                else TwoWaySweep(at, weight, ahead, cutoff)
            )
            if not sweep.arcs or at.rate_of(sweep.arcs) == at.least_bps:
                self._credit += 1
                proof.append((sweep, tariff))
                return Route(sweep.floor, sweep.arcs, at.least_bps) if sweep.arcs else None
            self._credit -= 1
        return self._over_all_rates(risks, cutoff, taking, proof)

    def _over_all_rates(
        self, risks: Collection[int], cutoff: float, taking: Sequence[int], proof: Proof
    ) -> Route | None:
        """Of the paths that need from `low` to `high` bit/s, none beats the cheapest one at the
        prices of `low` and the delays of `high`. If that one needs more than `low`, the range is
        split at its rate. An arc's cost per bit/s never falls as the rate grows.
        """
        at, best = self._terrain, None
        ranges = [(self.floor, at.least_bps, at.most_bps)]
        while ranges:
            floor, low, high = ranges.pop()
            if floor * high > cutoff * low:
                high = int(low * cutoff / floor)
            if floor >= cutoff or low > high:
                continue
            at.budget.spend()
            tariff = self.tariff(low)
            sweep = LabelSweep(at, tariff.surviving(risks), self._ahead(low), cutoff, high, taking)
            proof.append((sweep, tariff))
            rate = at.rate_of(sweep.arcs) if sweep.arcs else None
            if rate is None or rate > high:
                continue
            route = self.price(sweep.arcs, risks)
            if route and route.cost < cutoff:
                best, cutoff = route, route.cost * CLEARLY_LESS
            if rate > low:
                ranges += (sweep.floor * rate / low, rate, high), (sweep.floor, low, rate - 1)
        return best

    def _ahead(self, rate: int) -> list[float]:
        if rate not in self._aheads:
            scale = rate / self._terrain.least_bps
            self._aheads[rate] = [cost * scale for cost in self.tree[0]]
        return self._aheads[rate]


def culprits(proof: Proof, given: Sequence[int], suspects: Sequence[int]) -> set[int]:
    """A few of the risks that are enough for the proof, with as few suspects as may be."""
    guilty: set[int] = set()
    choices = []
    risks = (*given, *suspects)
    for sweep, tariff in proof:
        tables = [(risk, tariff.surcharges(risk)) for risk in risks]
        for arc, need in sweep.needs(tariff.base).items():
            need = min(need * CLEARLY_LESS, sweep.weight[arc])
            if need > tariff.base[arc]:
                enough = [risk for risk, table in tables if arc in table and table[arc] >= need]
                if enough:
                    choices.append(enough)
    choices.sort(key=len)
    for enough in choices:
        if guilty.isdisjoint(enough):
            guilty.add(enough[0])
    return guilty


def total(weight: Sequence[float], arcs: Iterable[int]) -> float:
    cost = 0.0
    for arc in arcs:
        cost += weight[arc]
    return cost
