"""Searches for one path that can say why none is cheaper.

Each ends with a path or none, and with a proof that no path costs less than `floor`. `needs`
states that proof, up to a level, as the least weight that each arc dearer than its base must keep.
`ahead` is a consistent lower bound on each node's cost to the target.
"""

from heapq import heappop, heappush
from math import inf
from typing import Any

from ryu_qosrestore.routing.terrain import Terrain

_HUGE = 1e300  # stands in for infinity where two of them would be subtracted
LABELS_A_STEP = 500

Label = tuple[float, float, int, float, float, int, Any]


class TwoWaySweep:
    """The cheapest path under `cutoff`, whatever its delay, searched from both ends.

    The end with the smaller frontier moves. A backup mostly pays to get away from one end and
    to reach the other, so this can refute it without crossing the network between them.
    """

    __slots__ = ("_ends", "_radius", "_terrain", "ahead", "arcs", "floor", "weight")

    def __init__(self, at: Terrain, weight: list[float], ahead: list[float], cutoff: float) -> None:
        source, target, graph = at.source, at.target, at.graph
        self._terrain, self.weight, self.ahead = at, weight, ahead
        onward, backward = [inf] * len(ahead), [inf] * len(ahead)
        onward[source] = backward[target] = 0.0
        into: dict[int, int] = {}
        out_of: dict[int, int] = {}
        # Entries: estimate, then hops in all to break ties, hops so far negated, node, cost.
        heap = [(ahead[source], 0.0, 0, source, 0.0)]
        rival = [(0.0, 0.0, 0, target, 0.0)]
        forth: tuple[Any, ...] = (onward, backward, graph.leaving, into, at.hops, 1, [])
        hops_back = graph.hops(source)
        back: tuple[Any, ...] = (backward, onward, graph.entering, out_of, hops_back, -1, [])
        self._ends = forth, back
        heaps = heap, rival
        moving, resting = forth, back
        best, meeting = cutoff, -1
        cost, opposite, adjacent, via, hops_left, sign, settled = moving
        while heap and rival and heap[0][0] + rival[0][0] < best:
            if len(heap) > len(rival):
                heap, rival, moving, resting = rival, heap, resting, moving
                cost, opposite, adjacent, via, hops_left, sign, settled = moving
            _, _, depth, node, here = heappop(heap)
            if here > cost[node]:
                continue
            settled.append(node)
            depth -= 1
            for after, arc in adjacent[node]:
                there = here + weight[arc]
                if there < cost[after]:
                    cost[after] = there
                    via[after] = arc
                    estimate = there + sign * ahead[after]
                    heappush(heap, (estimate, hops_left[after] - depth, depth, after, there))
                    if there + opposite[after] < best:
                        best, meeting = there + opposite[after], after
        self.floor = best
        capped = min(best, _HUGE)
        if not heaps[1]:
            self._radius = ahead[source], capped - ahead[source]
        else:
            reach = min(heaps[0][0][0], capped) if heaps[0] else capped
            self._radius = reach, capped - reach
        self.arcs: list[int] = []
        if meeting >= 0:
            tail, head, node = at.network.tail, at.network.head, meeting
            while node != source:
                self.arcs.append(into[node])
                node = tail[into[node]]
            self.arcs.reverse()
            while meeting != target:
                self.arcs.append(out_of[meeting])
                meeting = head[out_of[meeting]]

    def needs(self, base: list[float], level: float) -> dict[int, float]:
        weight, ahead, network = self.weight, self.ahead, self._terrain.network
        (onward, backward, *_), (far, near) = self._ends[0], self._radius
        far = min(far, level)
        near = min(near, level - far)

        def potential(node: int) -> float:
            forth: float = onward[node] + ahead[node]
            back: float = backward[node] - ahead[node]
            return (forth if forth < far else far) - (back if back < near else near) - ahead[node]

        needs = {}
        for _, _, adjacent, _, _, _, settled in self._ends:
            for node in settled:
                for _, arc in adjacent[node]:
                    if weight[arc] > base[arc]:
                        need = potential(network.head[arc]) - potential(network.tail[arc])
                        if need > base[arc]:
                            needs[arc] = need
        return needs


class TimedSweep:
    """The cheapest path under `cutoff` that is in time at `rate`.

    Labels leave the heap in order of cost, so a node needs a further one only if it is quicker.
    """

    __slots__ = ("_labels", "_terrain", "_timing", "ahead", "arcs", "floor", "weight")

    def __init__(
        self, at: Terrain, weight: list[float], ahead: list[float], cutoff: float, rate: int
    ) -> None:
        self._terrain, self.weight, self.ahead = at, weight, ahead
        self._timing = hop_s, latency, latest = at.timing(rate)
        self.arcs: list[int] = []
        self.floor = cutoff
        leaving, target, to_beat = at.graph.leaving, at.target, latest.copy()
        # Estimate, lateness to break ties, node, cost, delay, last arc, the label before.
        heap: list[Label] = [(0.0, 0.0, at.source, 0.0, 0.0, -1, None)]
        labels: list[Label] = []
        self._labels, allowance = labels, LABELS_A_STEP
        while heap:
            label = heappop(heap)
            _, _, node, here, delay, _, _ = label
            if delay >= to_beat[node]:
                continue
            to_beat[node] = delay
            labels.append(label)
            if node == target:
                self.floor, self.arcs = here, arcs_to(label)
                return
            allowance -= 1
            if not allowance:
                allowance = LABELS_A_STEP
                at.budget.spend()
            delay += hop_s
            for after, arc in leaving[node]:
                later = delay + latency[arc]
                if later < to_beat[after]:
                    there = here + weight[arc]
                    estimate = there + ahead[after]
                    if estimate < cutoff:
                        late = later - latest[after]
                        heappush(heap, (estimate, late, after, there, later, arc, label))

    def needs(self, base: list[float], level: float) -> dict[int, float]:
        (hop_s, latency, latest), weight, ahead = self._timing, self.weight, self.ahead
        leaving, level = self._terrain.graph.leaving, min(level, self.floor)
        settled: dict[int, list[tuple[float, float]]] = {}
        for estimate, _, node, cost, delay, _, _ in self._labels:
            if estimate < level:
                settled.setdefault(node, []).append((cost, delay))
        needs: dict[int, float] = {}
        for node, labels in settled.items():
            for after, arc in leaving[node]:
                need = base[arc]
                if weight[arc] > need:
                    for here, delay in labels:
                        later = delay + hop_s + latency[arc]
                        if later < latest[after]:
                            enough = level - ahead[after]
                            for cost, rival_delay in settled.get(after, ()):
                                if rival_delay <= later:
                                    enough = cost
                                    break
                            if enough - here > need:
                                need = needs[arc] = enough - here
        return needs


def arcs_to(label: tuple[Any, ...]) -> list[int]:
    """A label ends with its last arc and the label before it."""
    arcs = []
    while label[-1]:
        arcs.append(label[-2])
        label = label[-1]
    arcs.reverse()
    return arcs
