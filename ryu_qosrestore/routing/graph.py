"""Adjacency lists and distances that are cached for a network from one request to the next."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from heapq import heappop, heappush
from math import inf

from ryu_qosrestore.model.network import Network, link_of, reverse_of
from ryu_qosrestore.routing.pricing.load_prices import LoadPrices

Adjacency = list[list[tuple[int, int]]]  # for each node: (neighbour, arc)

_CACHED_DISTANCES = 1_000_000  # entries, over all targets; about 40 MB


class Graph:
    def __init__(self, network: Network) -> None:
        self.network = network
        head = network.head
        self.leaving: Adjacency = [[(head[a], a) for a in arcs] for arcs in network.out_arcs]
        self.entering: Adjacency = [
            [(head[a], reverse_of(a)) for a in arcs] for arcs in network.out_arcs
        ]
        self.largest_bps = max(network.bookable_bps, default=0)
        self.untimed = 0.0, [0.0] * len(head), [inf] * len(network.nodes)
        self.risk_arcs: list[list[int]] = [[] for _ in range(network.risk_count)]
        for arc, node in enumerate(head):
            self.risk_arcs[network.node_risk(node)] += (arc, reverse_of(arc))
            for risk in network.link_risks[link_of(arc)]:
                self.risk_arcs[risk].append(arc)
        targets = max(16, _CACHED_DISTANCES // (len(network.nodes) or 1))
        self.hops = lru_cache(targets)(self._hops)
        self.least_latency = lru_cache(targets)(self._least_latency)
        self.too_narrow = lru_cache(64)(self._too_narrow)

    @cached_property
    def load_prices(self) -> LoadPrices:
        return LoadPrices(self.network)

    def _hops(self, target: int) -> list[float]:
        """From each node, the fewest hops to the target."""
        hops = [inf] * len(self.entering)
        hops[target] = 0
        reached = [target]
        for node in reached:
            further = hops[node] + 1
            for before, _ in self.entering[node]:
                if further < hops[before]:
                    hops[before] = further
                    reached.append(before)
        return hops

    def _least_latency(self, target: int) -> list[float]:
        return self.distances(self.network.latency_s, target)[0]

    def _too_narrow(self, payload: int) -> frozenset[int]:
        """The links whose MTU stops a payload of this size."""
        return frozenset(i for i, link in enumerate(self.network.links) if link.mtu < payload)

    def distances(
        self, weight: Sequence[float], target: int, source: int = -1
    ) -> tuple[list[float], list[int]]:
        """Dijkstra: each node's distance to the target, and its first arc on the way.

        It stops at `source`. Nodes further out get the source's distance, a consistent lower
        bound on their own.
        """
        entering = self.entering
        distance = [inf] * len(entering)
        first_arc = [-1] * len(entering)
        distance[target] = 0
        heap: list[tuple[float, int]] = [(0, target)]
        while heap:
            here, node = heappop(heap)
            if here > distance[node]:
                continue
            if node == source:
                return [d if d < here else here for d in distance], first_arc
            for before, arc in entering[node]:
                there = here + weight[arc]
                if there < distance[before]:
                    distance[before] = there
                    first_arc[before] = arc
                    heappush(heap, (there, before))
        return distance, first_arc

    def shortest(
        self, weight: Sequence[float], source: int, target: int
    ) -> tuple[list[float], Sequence[int]]:
        """The distances, and a shortest path: empty if there is none."""
        distance, first_arc = self.distances(weight, target, source)
        return distance, self.follow(first_arc, source, target) if distance[source] < inf else ()

    def follow(self, first_arc: list[int] | dict[int, int], source: int, target: int) -> list[int]:
        head, arcs = self.network.head, []
        while source != target:
            arcs.append(first_arc[source])
            source = head[first_arc[source]]
        return arcs


def without_loops(network: Network, walk: Sequence[int]) -> Sequence[int]:
    if len({network.tail[walk[0]], *map(network.head.__getitem__, walk)}) > len(walk):
        return walk
    nodes = network.path_nodes(walk)
    last_visit = {node: i for i, node in enumerate(nodes)}
    arcs, i = [], last_visit[nodes[0]]
    while i < len(walk):
        arcs.append(walk[i])
        i = last_visit[nodes[i + 1]]
    return arcs


@lru_cache(maxsize=4)
def graph_of(network: Network) -> Graph:
    return Graph(network)
