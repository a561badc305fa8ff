"""The cheapest single path, when the rate that a path needs depends on the path."""

from collections.abc import Collection, Iterable, Sequence
from math import inf
from typing import NamedTuple

from ryu_qosrestore.model.delay import RELATIVE_NOISE, rate_terms, required_rate
from ryu_qosrestore.routing.budget import Budget
from ryu_qosrestore.routing.graph import graph_of
from ryu_qosrestore.routing.protocol import Problem
from ryu_qosrestore.routing.sweeps import BoundedSweep, PlainSweep
from ryu_qosrestore.routing.tariff import SharingTariff, Tariff

# Costs that differ only by float noise are equal: a rival must cost less than this share.
CLEARLY_LESS = 1 - 1e-11

Proof = list[tuple[PlainSweep | BoundedSweep, Tariff, list[float]]]


class Route(NamedTuple):
    cost: float
    arcs: Sequence[int]
    rate_bps: int


class Terrain:
    """One request's view of the network. With `fixed_bps`, paths take that rate and any delay."""

    def __init__(self, problem: Problem, budget: Budget, fixed_bps: int | None = None) -> None:
        self.ledger, self.request, self.budget = problem.ledger, problem.request, budget
        self.network = network = problem.ledger.network
        self.graph = graph_of(network)
        self.source = network.find_node(self.request.source)
        self.target = network.find_node(self.request.target)
        self.prices = problem.costs(problem.ledger)
        self.closed = problem.avoid | self.graph.too_narrow(self.request.max_packet_bytes)
        self.fixed_bps = fixed_bps
        self._latest: dict[int, tuple[float, list[float]]] = {}
        self.nearest = hops, latency = self.graph.nearest(self.target)
        self.most_bps = fixed_bps or self.request.rate_limit_bps or self.graph.largest_bps
        # No path needs less than one with both the fewest hops and the least latency; 0 if even
        # that one misses the bound.
        self.least_bps = (
            fixed_bps
            or (
                hops[self.source] < inf
                and required_rate(self.request, int(hops[self.source]), latency[self.source])
            )
            or 0
        )

    def rate_of(self, arcs: Sequence[int]) -> int | None:
        return self.fixed_bps or required_rate(
            self.request, len(arcs), self.network.path_latency_s(arcs)
        )

    def deadlines(self, rate: int) -> tuple[float, list[float]]:
        """At this rate: what each hop adds to its latency, and how late each node may be left."""
        if rate not in self._latest:
            bits, seconds = rate_terms(self.request)
            generous = rate * (1 + RELATIVE_NOISE)
            hop_s = 8 * self.request.max_packet_bytes / generous
            allowed = seconds - bits / generous
            latest = [allowed - hop_s * hops - k for hops, k in zip(*self.nearest, strict=True)]
            self._latest[rate] = hop_s, latest
        return self._latest[rate]


class Finder:
    """Finds paths in one role: reserving their whole rate, or as a backup that shares."""

    def __init__(self, terrain: Terrain, *, sharing: bool = False) -> None:
        self._terrain = terrain
        self._kind = SharingTariff if sharing else Tariff
        self._tariffs: dict[int, Tariff] = {}
        self._delay_binds = False
        self.base = self.tariff(terrain.least_bps).base
        self.ahead, self.first_arc = terrain.graph.distances(
            self.base, terrain.target, terrain.source
        )
        self.floor = self.ahead[terrain.source] if terrain.least_bps else inf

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
        self, risks: Collection[int] = (), cutoff: float = inf, proof: Proof | None = None
    ) -> Route | None:
        """The cheapest path under `cutoff` that survives `risks`, fits and meets the bound.

        Among paths that need from `low` to `high` bit/s, none beats the cheapest one at the
        prices of `low` and the delays of `high`. If that one needs more than `low`, the range
        is split at its rate. The sweeps that show that nothing is cheaper are added to `proof`.
        """
        at, best = self._terrain, None
        ranges = [(self.floor, at.least_bps, at.most_bps)]
        while ranges:
            floor, low, high = ranges.pop()
            if floor >= cutoff or low > high:
                continue
            at.budget.spend()
            tariff = self.tariff(low)
            weight = tariff.surviving(risks)
            sweep = self._sweep(weight, low, high, cutoff)
            rate = at.rate_of(sweep.arcs) if sweep.arcs else low
            if not self._delay_binds and rate != low:
                self._delay_binds = True
                if rate is None or rate > high:
                    ranges.append((floor, low, high))
                    continue
            if proof is not None:
                proof.append((sweep, tariff, weight))
            if not sweep.arcs or rate is None or rate > high:
                continue
            if rate == low:
                route: Route | None = Route(sweep.floor, sweep.arcs, rate)
            else:
                route = self.price(sweep.arcs, risks)
            if route and route.cost < cutoff:
                best, cutoff = route, route.cost * CLEARLY_LESS
            if rate > low:
                # An arc's cost per bit/s never falls as the rate grows.
                ranges += (sweep.floor * rate / low, rate, high), (sweep.floor, low, rate - 1)
        return best

    def _sweep(
        self, weight: list[float], low: int, high: int, cutoff: float
    ) -> PlainSweep | BoundedSweep:
        at, ahead = self._terrain, self.ahead
        if not self._delay_binds:
            return PlainSweep(at.graph, at.source, at.target, weight, ahead, cutoff)
        if low > at.least_bps:
            scale = low / at.least_bps
            ahead = [cost * scale for cost in ahead]
        return BoundedSweep(
            at.graph, at.source, at.target, weight, ahead, cutoff, *at.deadlines(high)
        )


def culprits(proof: Proof, given: Collection[int], suspects: Sequence[int]) -> list[int]:
    """Those of the suspect risks that the proof relies on, beside the given ones."""
    guilty: list[int] = []
    for sweep, tariff, weight in proof:
        lenient = tariff.surviving((*given, *guilty))
        for risk in suspects:
            surcharges = tariff.surcharges(risk)
            for arc, raised in surcharges:
                if lenient[arc] < raised == weight[arc] and sweep.undercut(arc, lenient[arc]):
                    break
            else:
                continue
            guilty.append(risk)
            for arc, raised in surcharges:
                if raised > lenient[arc]:
                    lenient[arc] = raised
    return guilty


def total(weight: Sequence[float], arcs: Iterable[int]) -> float:
    cost = 0.0
    for arc in arcs:
        cost += weight[arc]
    return cost
