"""The cheapest pair of paths for one request at the relaxation's prices, or a bound on its cost.

A backup's price on an arc is the sum of the arc's prices under the service path's risks. So a
longer service path never has a cheaper backup, and a best-first search over the beginnings of
service paths is exact. If it is cut short, its least open bound is still true.
"""

from collections.abc import Sequence
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ryu_qosrestore.model.delay import required_rate
from ryu_qosrestore.model.network import arcs_of
from ryu_qosrestore.model.paths import Pair, Path
from ryu_qosrestore.routing.graph import graph_of
from ryu_qosrestore.routing.protocol import Problem

Floats = NDArray[np.float64]
Arcs = tuple[int, ...]

_MOST_STEPS = 600  # shortest-path searches for one request
_MOST_LABELS = 2000  # for one backup whose rate depends on its path
_NOISE = 1 - 1e-9


class ArcPrices(NamedTuple):
    steady: Floats  # [arc], of bandwidth that is always in use
    diverted: Floats  # [risk, arc], of bandwidth that is in use under that risk


class Commodity:
    """One search: a direction of a request, or both if it is co-routed. Capacity is ignored."""

    def __init__(self, search: Problem) -> None:
        self.network = network = search.ledger.network
        self.request = request = search.request
        self.terms = search.terms
        self._graph = graph = graph_of(network.origin)
        self._source, self._target = map(network.find_node, (request.source, request.target))
        self._framed = [request.labelled(framing) for framing in network.framings or [0]]
        self._hops, self._latency = graph.hops(self._target), graph.least_latency(self._target)
        self._barred = search.avoid | graph.too_narrow(network.payload(request.max_packet_bytes))
        self.least_bps = self._rate(0, 0.0, self._source)

    def least_reserved_bps(self) -> int:
        """What its service path, and a 1+1 backup, take whatever else is booked."""
        terms, hops = self.terms, self._hops[self._source]
        if not self.least_bps:
            return 0
        paths = [terms.service] + [terms.backup] * (not self.request.shares_backup)
        one_way = sum(self._rate_on(p) * len(p) if p else self.least_bps * hops for p in paths)
        return int(one_way) * (1 + terms.both_ways)

    def cheapest(self, prices: ArcPrices, known: float) -> tuple[float, Pair | None]:
        """A lower bound on any pair's cost, and a pair that costs less than the `known` one."""
        if not self.least_bps:
            return inf, None
        network, graph, terms = self.network, self._graph, self.terms
        steady = self._folded(prices.steady)
        price = (steady + self._closed(terms.service)).tolist()
        onward = graph.distances(price, self._target)[0]
        root = self._closed(terms.backup) + (0.0 if self.request.shares_backup else steady)
        best, order, steps = None, count(0, -1), 0
        # Bound, tie-break, path, its price and latency, its risks, and its parent's backup.
        heap: list[tuple[float, int, Arcs, float, float, set[int], Floats, float]]
        heap = [(0.0, 0, (), 0.0, 0.0, set(terms.forced), root, 0.0)]
        unproved = inf
        while heap and heap[0][0] < known * _NOISE and steps < _MOST_STEPS:
            bound, _, arcs, paid, latency_s, risks, weights, backup_cost = heappop(heap)
            node, steps = network.head[arcs[-1]] if arcs else self._source, steps + 1
            rate = self._rate(len(arcs), latency_s, node)
            service_cost = rate * (paid + onward[node])
            if terms.is_single and node == self._target:
                known, best = service_cost, self._pair(arcs, ())
                continue
            if arcs and not terms.is_single:
                risks, weights = self._with_arc(arcs[-1], risks, weights, prices.diverted)
                weight = weights.tolist()
                distance, backup = graph.shortest(weight, self._source, self._target)
                backup_cost = self.least_bps * distance[self._source]
                if service_cost + backup_cost >= known * _NOISE:
                    continue
                if node == self._target:
                    if self._rate_on(backup) != self.least_bps:
                        backup_cost, backup = self._timely(weight, distance, known - service_cost)
                    if backup:
                        known, best = service_cost + backup_cost, self._pair(arcs, backup)
                    else:
                        unproved = min(unproved, service_cost + backup_cost)
                    continue
            visited = {self._source, *map(network.head.__getitem__, arcs)}
            for neighbour, arc in graph.leaving[node]:
                further_s, more = latency_s + network.latency_s[arc], paid + price[arc]
                if neighbour in visited or more + onward[neighbour] == inf:
                    continue
                if rate := self._rate(len(arcs) + 1, further_s, neighbour):
                    bound = rate * (more + onward[neighbour]) + backup_cost
                    step = (*arcs, arc), more, further_s, risks, weights, backup_cost
                    heappush(heap, (bound, next(order), *step))
        return min(known * _NOISE, unproved, heap[0][0] if heap else inf), best

    def _with_arc(
        self, arc: int, risks: set[int], weights: Floats, diverted: Floats
    ) -> tuple[set[int], Floats]:
        """The service path's risks and its backup's prices, once it has taken this arc too."""
        network, node = self.network, self.network.head[arc]
        added = set(network.link_risks[arc >> 1])
        if network.protect == "nodes" and node != self._target:
            added.add(network.node_risk(node))
        weights = weights.copy()
        for risk in added - risks:
            if self.request.shares_backup:
                weights += self._folded(diverted[risk])
            weights[self._graph.risk_arcs[risk]] = inf
        # Where both paths must take one link, the backup takes over the service path's rate.
        for link in self.terms.forced:
            if link < len(network.links):
                for common in arcs_of(link):
                    weights[common] = 0.0 if weights[common] < inf else inf
        return risks | added, weights

    def _timely(
        self, weight: list[float], onward: list[float], cutoff: float
    ) -> tuple[float, Sequence[int]]:
        """The cheapest backup at the rate that its delay needs. With no path, a lower bound."""
        network, leaving = self.network, self._graph.leaving
        heap: list[tuple[float, int, float, float, int, Arcs]] = [(0, 0, 0, 0, self._source, ())]
        seen: list[list[tuple[int, float, float]]] = [[] for _ in leaving]
        for _ in range(_MOST_LABELS):
            if not heap or heap[0][0] >= cutoff:
                return cutoff, ()
            bound, hops, latency_s, paid, node, arcs = heappop(heap)
            if node == self._target:
                return bound, arcs
            if any(h <= hops and s <= latency_s and p <= paid for h, s, p in seen[node]):
                continue
            seen[node].append((hops, latency_s, paid))
            for neighbour, arc in leaving[node]:
                further_s, more = latency_s + network.latency_s[arc], paid + weight[arc]
                if more < inf and (rate := self._rate(hops + 1, further_s, neighbour)):
                    label = hops + 1, further_s, more, neighbour, (*arcs, arc)
                    heappush(heap, (rate * (more + onward[neighbour]), *label))
        return heap[0][0] if heap else cutoff, ()

    def _rate(self, hops: int, latency_s: float, node: int) -> int:
        """The least that a path needs which has come this far, or 0 if no rate will do."""
        if self._hops[node] == inf:
            return 0
        hops += int(self._hops[node])
        latency_s = (latency_s + self._latency[node]) * _NOISE
        return min(
            (rate for one in self._framed if (rate := required_rate(one, hops, latency_s))),
            default=0,
        )

    def _rate_on(self, arcs: Sequence[int]) -> int:
        return self._rate(len(arcs), self.network.path_latency_s(arcs), self._target)

    def _pair(self, service: Arcs, backup: Sequence[int]) -> Pair:
        paths = [Path(tuple(p), self._rate_on(p), 0.0) if p else None for p in (service, backup)]
        assert paths[0]
        return Pair(paths[0], paths[1], self.request.shares_backup)

    def _closed(self, named: Arcs) -> Floats:
        """Infinity on the arcs that a path may not take, and zero on the others."""
        closed = np.full(len(self.network.tail), inf if named else 0.0)
        closed[list(named)] = 0.0
        closed[[arc for link in self._barred for arc in arcs_of(link)]] = inf
        return closed

    def _folded(self, by_arc: Floats) -> Floats:
        """A co-routed request pays for each link in both directions."""
        return (by_arc[::2] + by_arc[1::2]).repeat(2) if self.terms.both_ways else by_arc
