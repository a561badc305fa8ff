"""The two searches that all path finding comes down to.

Each ends with a path or none, and with a proof that no path costs less than `floor`. `needs`
states that proof as the least weight that each arc must keep, for arcs dearer than their base.
`ahead` is a consistent lower bound on each node's cost to the target.
"""

from collections.abc import Sequence
from heapq import heappop, heappush
from math import inf
from typing import Any

from ryu_qosrestore.routing.terrain import Terrain

_HUGE = 1e300  # stands in for infinity where two of them would be subtracted
_LABELS_A_STEP = 500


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
        forth: tuple[Any, ...] = (onward, backward, graph.leaving, into, at.nearest[0], 1, [])
        back: tuple[Any, ...] = (backward, onward, graph.entering, out_of, at.hops_back, -1, [])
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

    def needs(self, base: list[float]) -> dict[int, float]:
        weight, ahead, network = self.weight, self.ahead, self._terrain.network
        (onward, backward, *_), (far, near) = self._ends[0], self._radius
        needs = {}
        for _, _, adjacent, *_, settled in self._ends:
            for node in settled:
                for _, arc in adjacent[node]:
                    if weight[arc] > base[arc]:
                        tail, head = network.tail[arc], network.head[arc]
                        before, after = ahead[tail], ahead[head]
                        need = (
                            (min(onward[head] + after, far) - min(onward[tail] + before, far))
                            + (
                                min(backward[tail] - before, near)
                                - min(backward[head] - after, near)
                            )
                            + (before - after)
                        )
                        if need > base[arc]:
                            needs[arc] = need
        return needs


class LabelSweep:
    """The cheapest walk under `cutoff` that is in time at `rate` and takes each of some risks.

    Labels leave the heap in order of cost, so a node needs a further one only if it is quicker
    or has taken other risks. Without a rate, delay does not count.
    """

    __slots__ = ("_labels", "_terrain", "_timing", "ahead", "arcs", "floor", "weight")

    def __init__(
        self,
        at: Terrain,
        weight: list[float],
        ahead: list[float],
        cutoff: float,
        rate: int | None,
        taking: Sequence[int],
    ) -> None:
        self._terrain, self.weight, self.ahead = at, weight, ahead
        self._timing = hop_s, latency, latest = at.timing(rate)
        self._labels: list[tuple[int, float, float]] = []
        self.arcs: list[int] = []
        self.floor = cutoff
        leaving, head, target, labels = at.graph.leaving, at.network.head, at.target, self._labels

        # Bit i of a label's `owed` says that it has yet to take risk i, which costs at least
        # `through[i]` from any node. The dearest comes last, so the top bit gives the bound.
        dues = sorted(
            (min([weight[arc] + ahead[head[arc]] for arc in at.graph.risk_arcs[risk]]), risk)
            for risk in taking
        )
        through, pays, not_links = [0.0], [0] * len(weight), 0
        for bit, (cost, risk) in enumerate(dues):
            through.append(cost)
            not_links |= (risk >= len(at.network.links)) << bit
            for arc in at.graph.risk_arcs[risk]:
                pays[arc] |= 1 << bit

        owed = (1 << len(dues)) - 1
        to_beat = {owed: latest.copy()}
        heap: list[tuple[float, float, int, int, float, float, int, Any]] = [
            (0.0, 0.0, at.source, owed, 0.0, 0.0, -1, None)
        ]
        while heap:
            label = heappop(heap)
            _, _, node, owed, here, delay, last, _ = label
            quickest = to_beat[owed]
            if delay >= quickest[node]:
                continue
            quickest[node] = delay
            labels.append((node, here, delay))
            if not len(labels) % _LABELS_A_STEP:
                at.budget.spend()
            if node == target:
                if owed:
                    continue
                self.floor = here
                while label[7]:
                    self.arcs.append(label[6])
                    label = label[7]
                self.arcs.reverse()
                return
            delay += hop_s
            u_turn = -1 if pays[last] & not_links else last ^ 1
            due = through[owed.bit_length()]
            for after, arc in leaving[node]:
                there = here + weight[arc]
                left = ahead[after]
                if there + left >= cutoff or arc == u_turn:
                    continue
                later = delay + latency[arc]
                if pays[arc] & owed:
                    still = owed & ~pays[arc]
                    if still not in to_beat:
                        to_beat[still] = latest.copy()
                    left = max(left, through[still.bit_length()])
                    if later >= to_beat[still][after]:
                        continue
                elif later < quickest[after]:
                    still = owed
                    if due > left:
                        left = due
                else:
                    continue
                if there + left < cutoff and after != at.source:
                    tie = later - latest[after] if rate else left
                    heappush(heap, (there + left, tie, after, still, there, later, arc, label))

    def needs(self, base: list[float]) -> dict[int, float]:
        (hop_s, latency, latest), weight = self._timing, self.weight
        settled: dict[int, list[tuple[float, float]]] = {}
        for node, cost, delay in self._labels:
            settled.setdefault(node, []).append((cost, delay))
        needs: dict[int, float] = {}
        for node, here, delay in self._labels:
            for after, arc in self._terrain.graph.leaving[node]:
                if weight[arc] > base[arc] and after != self._terrain.source:
                    later = delay + hop_s + latency[arc]
                    if later >= latest[after]:
                        continue
                    enough = self.floor - self.ahead[after]
                    for cost, rival_delay in settled.get(after, ()):
                        if rival_delay <= later:
                            enough = min(enough, cost)
                            break
                    if enough - here > needs.get(arc, base[arc]):
                        needs[arc] = enough - here
        return needs
