"""The search for a service path that must take certain risks."""

from collections.abc import Sequence
from heapq import heappop, heappush
from math import inf
from typing import Any

from ryu_qosrestore.routing.sweeps import LABELS_A_STEP, Swept, arcs_to
from ryu_qosrestore.routing.terrain import Terrain


def cheapest_tour(
    at: Terrain,
    weight: list[float],
    ahead: list[float],
    cutoff: float,
    rate: int | None,
    taking: Sequence[int],
) -> Swept:
    """The cheapest walk under `cutoff` that takes each risk and is in time at `rate`, if given.

    Labels leave the heap in order of cost, so a node needs a further one only if it is quicker
    or owes other risks.
    """
    hop_s, latency, latest = at.timing(rate)
    leaving, source, target = at.graph.leaving, at.source, at.target
    pays, through, not_links = _dues(at, weight, ahead, taking)
    if through[-1] >= cutoff:
        return cutoff, ()
    owed = (1 << len(taking)) - 1
    to_beat = {owed: latest.copy()}
    # Estimate, a tie-breaker, node, risks owed, cost, delay, last arc, the label before.
    heap: list[tuple[float, float, int, int, float, float, int, Any]] = [
        (0.0, 0.0, source, owed, 0.0, 0.0, -1, None)
    ]
    allowance = LABELS_A_STEP
    while heap:
        label = heappop(heap)
        _, _, node, owed, here, delay, last, _ = label
        quickest = to_beat[owed]
        if delay >= quickest[node]:
            continue
        quickest[node] = delay
        if node == target:
            return here, arcs_to(label)
        allowance -= 1
        if not allowance:
            allowance = LABELS_A_STEP
            at.budget.spend()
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
                if later >= to_beat[still][after]:
                    continue
                left = max(left, through[still.bit_length()])
            elif later < quickest[after]:
                still = owed
                if due > left:
                    left = due
            else:
                continue
            if there + left < cutoff and after != source and not (still and after == target):
                tie = later - latest[after] if rate else left
                heappush(heap, (there + left, tie, after, still, there, later, arc, label))
    return cutoff, ()


def _dues(
    at: Terrain, weight: list[float], ahead: list[float], taking: Sequence[int]
) -> tuple[list[int], list[float], int]:
    """Each risk gets a bit, the dearest the highest. Returns the bits that each arc pays, the
    least cost from any node that owes each top bit, and the bits of risks that are not links.
    """
    head, risk_arcs, links = at.network.head, at.graph.risk_arcs, len(at.network.links)
    dues = []
    for risk in taking:
        least = inf
        for arc in risk_arcs[risk]:
            if (cost := weight[arc] + ahead[head[arc]]) < least:
                least = cost
        dues.append((least, risk))
    dues.sort()
    pays, through, not_links, bit = [0] * len(weight), [0.0], 0, 1
    for cost, risk in dues:
        through.append(cost)
        if risk >= links:
            not_links |= bit
        for arc in risk_arcs[risk]:
            pays[arc] |= bit
        bit <<= 1
    return pays, through, not_links
