"""Constrained shortest path first (CSPF): the cheapest path, with or without a delay bound.

Each search returns a cost and arcs, with no arcs if no path costs less than `cutoff`. An arc of
infinite `weight` is unusable. `to_target` is the A* heuristic: a consistent lower bound on the cost
from each node to the target.
"""

from collections.abc import Sequence
from heapq import heappop, heappush
from math import inf
from typing import Any

from ryu_qosrestore.routing.exact.context import SearchContext

LABELS_PER_STEP = 500

CostAndArcs = tuple[float, Sequence[int]]


def bidirectional_dijkstra(
    context: SearchContext, weight: list[float], to_target: list[float], cutoff: float
) -> CostAndArcs:
    """The cheapest path whatever its delay, searched from both ends.

    The end with the smaller frontier advances. Most of a backup's cost is near its two ends, so
    this can often prove that none is under `cutoff` without crossing the network between them.
    """
    source, target, graph = context.source, context.target, context.graph
    onward, backward = [inf] * len(to_target), [inf] * len(to_target)
    onward[source] = backward[target] = 0.0
    into: dict[int, int] = {}
    out_of: dict[int, int] = {}
    # Entries: estimate, then hops in all to break ties, hops so far negated, node, cost.
    heap = [(to_target[source], 0.0, 0, source, 0.0)]
    other_heap = [(0.0, 0.0, 0, target, 0.0)]
    active = onward, backward, graph.leaving, into, context.hops, 1.0
    idle = backward, onward, graph.entering, out_of, graph.hops(source), -1.0
    best, meeting = cutoff, -1
    cost, opposite, adjacent, via, hops_left, sign = active
    while heap and other_heap and heap[0][0] + other_heap[0][0] < best:
        if len(heap) > len(other_heap):
            heap, other_heap, active, idle = other_heap, heap, idle, active
            cost, opposite, adjacent, via, hops_left, sign = active
        _, _, depth, node, here = heappop(heap)
        if here > cost[node]:
            continue
        depth -= 1
        for after, arc in adjacent[node]:
            there = here + weight[arc]
            if there < cost[after]:
                cost[after] = there
                via[after] = arc
                estimate = there + sign * to_target[after]
                heappush(heap, (estimate, hops_left[after] - depth, depth, after, there))
                if there + opposite[after] < best:
                    best, meeting = there + opposite[after], after
    if meeting < 0:
        return cutoff, ()
    tail, node, arcs = context.network.tail, meeting, []
    while node != source:
        arcs.append(into[node])
        node = tail[into[node]]
    arcs.reverse()
    return best, arcs + graph.follow(out_of, meeting, target)


def cheapest_within_delay(
    context: SearchContext, weight: list[float], to_target: list[float], cutoff: float, rate: int
) -> CostAndArcs:
    """The cheapest path that meets the delay bound at `rate`, by label setting.

    Labels leave the heap in order of cost, so a later label at a node is dominated unless it has
    less delay.
    """
    hop_s, latency, latest = context.timing(rate)
    leaving, target, to_beat = context.graph.leaving, context.target, latest.copy()
    # The cost and delay of the label that was last queued at each node.
    last_cost, last_delay = [inf] * len(to_target), [inf] * len(to_target)
    # Estimate, lateness to break ties, node, cost, delay, last arc, the label before.
    heap: list[tuple[float, float, int, float, float, int, Any]] = [
        (0.0, 0.0, context.source, 0.0, 0.0, -1, None)
    ]
    labels_left = LABELS_PER_STEP
    while heap:
        label = heappop(heap)
        _, _, node, here, delay, _, _ = label
        if delay >= to_beat[node]:
            continue
        if node == target:
            return here, arcs_to(label)
        to_beat[node] = delay
        labels_left -= 1
        if not labels_left:
            labels_left = LABELS_PER_STEP
            context.budget.spend()
        delay += hop_s
        for after, arc in leaving[node]:
            later = delay + latency[arc]
            if later < to_beat[after]:
                there = here + weight[arc]
                estimate = there + to_target[after]
                if estimate < cutoff and (there < last_cost[after] or later < last_delay[after]):
                    last_cost[after], last_delay[after] = there, later
                    late = later - latest[after]
                    heappush(heap, (estimate, late, after, there, later, arc, label))
    return cutoff, ()


def arcs_to(label: tuple[Any, ...]) -> list[int]:
    """The path that a label stands for. A label ends with its last arc and the label before it."""
    arcs = []
    while label[-1]:
        arcs.append(label[-2])
        label = label[-1]
    arcs.reverse()
    return arcs
