"""The cheapest service path that has each of some required risks."""

from collections.abc import Sequence
from heapq import heappop, heappush
from math import inf
from typing import Any

from ryu_qosrestore.routing.exact.constrained_path import LABELS_PER_STEP, CostAndArcs, arcs_to
from ryu_qosrestore.routing.exact.context import SearchContext


def cheapest_with_risks(
    context: SearchContext,
    weight: list[float],
    to_target: list[float],
    cutoff: float,
    rate: int | None,
    required: Sequence[int],
) -> CostAndArcs:
    """The cheapest walk under `cutoff` that has every required risk.

    With a `rate`, the walk must also meet the delay bound at that rate. This is label setting over
    states (node, bit mask of the risks still missing), so k risks give each node up to 2**k states.
    Labels leave the heap in order of cost, so a later label in a state is dominated unless it has
    less delay.
    """
    covers, least_via, not_links = _risk_masks(context, weight, to_target, required)
    if least_via[-1] >= cutoff:
        return cutoff, ()
    hop_s, latency, latest = context.timing(rate)
    leaving, source, target = context.graph.leaving, context.source, context.target
    missing = (1 << len(required)) - 1
    to_beat = {missing: latest.copy()}
    # Estimate, a tie-breaker, node, risks missing, cost, delay, last arc, the label before.
    heap: list[tuple[float, float, int, int, float, float, int, Any]] = [
        (0.0, 0.0, source, missing, 0.0, 0.0, -1, None)
    ]
    labels_left = LABELS_PER_STEP
    while heap:
        label = heappop(heap)
        _, _, node, missing, here, delay, last, _ = label
        quickest = to_beat[missing]
        if delay >= quickest[node]:
            continue
        quickest[node] = delay
        if node == target:
            return here, arcs_to(label)
        labels_left -= 1
        if not labels_left:
            labels_left = LABELS_PER_STEP
            context.budget.spend()
        delay += hop_s
        u_turn = -1 if covers[last] & not_links else last ^ 1
        via_missing = least_via[missing.bit_length()]
        for after, arc in leaving[node]:
            there = here + weight[arc]
            left = to_target[after]
            if there + left >= cutoff or arc == u_turn:
                continue
            later = delay + latency[arc]
            if covers[arc] & missing:
                remaining = missing & ~covers[arc]
                if remaining not in to_beat:
                    to_beat[remaining] = latest.copy()
                if later >= to_beat[remaining][after]:
                    continue
                if (via_remaining := least_via[remaining.bit_length()]) > left:
                    left = via_remaining
            elif later < quickest[after]:
                remaining = missing
                if via_missing > left:
                    left = via_missing
            else:
                continue
            if there + left < cutoff and after != source and not (remaining and after == target):
                tie = later - latest[after] if rate else left
                heappush(heap, (there + left, tie, after, remaining, there, later, arc, label))
    return cutoff, ()


def _risk_masks(
    context: SearchContext, weight: list[float], to_target: list[float], required: Sequence[int]
) -> tuple[list[int], list[float], int]:
    """Give each required risk a bit, with the highest bit for the risk that costs most to pass.

    Returns three things: for each arc, the mask of the risks that it has; for each bit length of a
    mask, a lower bound on the remaining cost of a walk that still misses its top risk; and the mask
    of the risks that are switches or SRLGs.
    """
    head, risk_arcs, links = (
        context.network.head,
        context.graph.risk_arcs,
        len(context.network.links),
    )
    by_cost = []
    for risk in required:
        least = inf
        for arc in risk_arcs[risk]:
            if (cost := weight[arc] + to_target[head[arc]]) < least:
                least = cost
        by_cost.append((least, risk))
    by_cost.sort()
    covers, least_via, not_links, bit = [0] * len(weight), [0.0], 0, 1
    for cost, risk in by_cost:
        least_via.append(cost)
        if risk >= links:
            not_links |= bit
        for arc in risk_arcs[risk]:
            covers[arc] |= bit
        bit <<= 1
    return covers, least_via, not_links
