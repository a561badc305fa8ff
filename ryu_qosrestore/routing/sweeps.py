"""Searches for one path. Each gives its cost and arcs, or no arcs if none is under `cutoff`.

`ahead` is a consistent lower bound on each node's cost to the target.
"""

from collections.abc import Sequence
from heapq import heappop, heappush
from math import inf
from typing import Any

from ryu_qosrestore.routing.terrain import Terrain

LABELS_A_STEP = 500

Swept = tuple[float, Sequence[int]]


def cheapest_both_ways(
    at: Terrain, weight: list[float], ahead: list[float], cutoff: float
) -> Swept:
    """The cheapest path whatever its delay, searched from both ends.

    The end with the smaller frontier moves. A backup mostly pays to get away from one end and
    to reach the other, so this can refute it without crossing the network between them.
    """
    source, target, graph = at.source, at.target, at.graph
    onward, backward = [inf] * len(ahead), [inf] * len(ahead)
    onward[source] = backward[target] = 0.0
    into: dict[int, int] = {}
    out_of: dict[int, int] = {}
    # Entries: estimate, then hops in all to break ties, hops so far negated, node, cost.
    heap = [(ahead[source], 0.0, 0, source, 0.0)]
    rival = [(0.0, 0.0, 0, target, 0.0)]
    moving = onward, backward, graph.leaving, into, at.hops, 1.0
    resting = backward, onward, graph.entering, out_of, graph.hops(source), -1.0
    best, meeting = cutoff, -1
    cost, opposite, adjacent, via, hops_left, sign = moving
    while heap and rival and heap[0][0] + rival[0][0] < best:
        if len(heap) > len(rival):
            heap, rival, moving, resting = rival, heap, resting, moving
            cost, opposite, adjacent, via, hops_left, sign = moving
        _, _, depth, node, here = heappop(heap)
        if here > cost[node]:
            continue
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
    if meeting < 0:
        return cutoff, ()
    tail, node, arcs = at.network.tail, meeting, []
    while node != source:
        arcs.append(into[node])
        node = tail[into[node]]
    arcs.reverse()
    return best, arcs + graph.follow(out_of, meeting, target)


def cheapest_in_time(
    at: Terrain, weight: list[float], ahead: list[float], cutoff: float, rate: int
) -> Swept:
    """The cheapest path that meets the bound at `rate`.

    Labels leave the heap in order of cost, so a node needs a further one only if it is quicker.
    """
    hop_s, latency, latest = at.timing(rate)
    leaving, target, to_beat = at.graph.leaving, at.target, latest.copy()
    last_cost, last_delay = [inf] * len(ahead), [inf] * len(ahead)  # of the label last queued
    # Estimate, lateness to break ties, node, cost, delay, last arc, the label before.
    heap: list[tuple[float, float, int, float, float, int, Any]] = [
        (0.0, 0.0, at.source, 0.0, 0.0, -1, None)
    ]
    allowance = LABELS_A_STEP
    while heap:
        label = heappop(heap)
        _, _, node, here, delay, _, _ = label
        if delay >= to_beat[node]:
            continue
        if node == target:
            return here, arcs_to(label)
        to_beat[node] = delay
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
                if estimate < cutoff and (there < last_cost[after] or later < last_delay[after]):
                    last_cost[after], last_delay[after] = there, later
                    late = later - latest[after]
                    heappush(heap, (estimate, late, after, there, later, arc, label))
    return cutoff, ()


def arcs_to(label: tuple[Any, ...]) -> list[int]:
    """A label ends with its last arc and the label before it."""
    arcs = []
    while label[-1]:
        arcs.append(label[-2])
        label = label[-1]
    arcs.reverse()
    return arcs
