"""The two A* searches that all path finding comes down to.

Each keeps the labels that it settled. They prove that no path costs less than `floor`, and
`undercut` tells whether that proof would still stand if one arc were cheaper.
"""

from heapq import heappop, heappush
from math import inf
from typing import Any

from ryu_qosrestore.routing.graph import Graph


class PlainSweep:
    """The cheapest path under `cutoff`, whatever its delay; of equal ones, the shortest."""

    __slots__ = ("_ahead", "_network", "_settled", "arcs", "floor")

    def __init__(
        self,
        graph: Graph,
        source: int,
        target: int,
        weight: list[float],
        ahead: list[float],
        cutoff: float,
    ) -> None:
        leaving, tail = graph.leaving, graph.network.tail
        hops_ahead = graph.nearest(target)[0]
        self._network, self._ahead = graph.network, ahead
        self._settled = settled = [inf] * len(leaving)
        self.arcs: list[int] = []
        self.floor = cutoff
        reached = settled.copy()
        depth = [0] * len(leaving)
        last_arc = depth.copy()
        reached[source] = 0.0
        heap = [(ahead[source], 0.0, source)]
        while heap:
            node = heappop(heap)[2]
            if settled[node] < inf:
                continue
            here = settled[node] = reached[node]
            if node == target:
                self.floor = here
                while node != source:
                    self.arcs.append(last_arc[node])
                    node = tail[last_arc[node]]
                self.arcs.reverse()
                return
            hops = depth[node] + 1
            for after, arc in leaving[node]:
                there = here + weight[arc]
                if there <= reached[after] and (there < reached[after] or hops < depth[after]):
                    estimate = there + ahead[after]
                    if estimate < cutoff and settled[after] == inf:
                        reached[after] = there
                        depth[after] = hops
                        last_arc[after] = arc
                        heappush(heap, (estimate, hops + hops_ahead[after], after))

    def undercut(self, arc: int, weight: float) -> bool:
        there = self._settled[self._network.tail[arc]] + weight
        after = self._network.head[arc]
        return there < self._settled[after] and there + self._ahead[after] < self.floor


class BoundedSweep:
    """The cheapest path under `cutoff` whose latency, plus `hop_s` a hop, is within `allowed_s`.

    Labels leave the heap in order of cost, so a node needs a further one only if it is quicker.
    """

    __slots__ = ("_ahead", "_hop_s", "_labels", "_latest", "_network", "arcs", "floor")

    def __init__(
        self,
        graph: Graph,
        source: int,
        target: int,
        weight: list[float],
        ahead: list[float],
        cutoff: float,
        hop_s: float,
        latest: list[float],
    ) -> None:
        leaving, latency = graph.leaving, graph.network.latency_s
        self._network, self._ahead, self._hop_s, self._latest = graph.network, ahead, hop_s, latest
        self._labels: dict[int, list[tuple[float, float]]] = {}
        self.arcs: list[int] = []
        self.floor = cutoff
        labels, to_beat = self._labels, latest.copy()
        heap: list[tuple[float, float, int, float, float, Any]] = [(0.0, 0.0, source, 0.0, 0.0, ())]
        while heap:
            _, _, node, here, delay, trail = heappop(heap)
            if delay >= to_beat[node]:
                continue
            to_beat[node] = delay
            labels.setdefault(node, []).append((here, delay))
            if node == target:
                self.floor = here
                while trail:
                    arc, trail = trail
                    self.arcs.append(arc)
                self.arcs.reverse()
                return
            delay += hop_s
            for after, arc in leaving[node]:
                later = delay + latency[arc]
                if later < to_beat[after]:
                    there = here + weight[arc]
                    estimate = there + ahead[after]
                    if estimate < cutoff:
                        urgency = later - latest[after]
                        heappush(heap, (estimate, urgency, after, there, later, (arc, trail)))

    def undercut(self, arc: int, weight: float) -> bool:
        network = self._network
        after = network.head[arc]
        for here, delay in self._labels.get(network.tail[arc], ()):
            there, later = here + weight, delay + self._hop_s + network.latency_s[arc]
            if later < self._latest[after] and there + self._ahead[after] < self.floor:
                for cost, quickest in self._labels.get(after, ()):
                    if cost <= there and quickest <= later:
                        break
                else:
                    return True
        return False
