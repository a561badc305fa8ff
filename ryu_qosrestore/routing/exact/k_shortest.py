"""The k shortest loop-free paths by best-first search, each priced at the rate it needs."""

from collections.abc import Iterator
from heapq import heappop, heappush
from math import ceil, inf

from ryu_qosrestore.model.delay import rate_terms
from ryu_qosrestore.routing.exact.context import SearchContext
from ryu_qosrestore.routing.exact.path_finder import PathFinder

_ROUND_DOWN = 1 - 1e-9  # float noise must not overstate a rate


def cheapest_first(
    context: SearchContext, finder: PathFinder, cutoff: float, labels: int
) -> Iterator[tuple[float, tuple[int, ...], int]]:
    """Yield loop-free paths under `cutoff` in order of cost, as (cost, arcs, bit mask of links).

    An entry without arcs is a lower bound on all the paths still to come, which lets the caller
    stop early. The search ends after `labels` entries. If it has listed every path by then, its
    last entry has an infinite cost.
    """
    leaving, target, latency = context.graph.leaving, context.target, context.network.latency_s
    hops_left, latency_left, room = context.hops, context.least_latency, context.ledger.headroom
    weight, to_target, least, most = (
        finder.base,
        finder.to_target,
        context.least_bps,
        context.most_bps,
    )
    bits, seconds = rate_terms(context.request)
    bits, hop_bits = bits * _ROUND_DOWN, 8 * context.request.max_packet_bytes * _ROUND_DOWN
    # Estimate, node, cost at the least rate, time left, highest rate that fits, nodes, links, arcs.
    heap: list[tuple[float, int, float, float, int, int, int, tuple[int, ...]]] = [
        (finder.floor, context.source, 0.0, seconds, most, 1 << context.source, 0, ())
    ]
    for _ in range(labels):
        if not heap:
            yield inf, (), 0
            return
        estimate, node, here, spare, fits, nodes, links, arcs = heappop(heap)
        if node == target:
            yield estimate, arcs, links
            continue
        yield estimate, (), 0
        hops = len(arcs) + 1
        for after, arc in leaving[node]:
            if nodes >> after & 1 or (slack := spare - latency[arc] - latency_left[after]) <= 0:
                continue
            rate = ceil((bits + hop_bits * (hops + hops_left[after])) / slack)
            there = here + weight[arc]
            estimate = (there + to_target[after]) * (rate / least if rate > least else 1.0)
            if estimate < cutoff and rate <= (narrowest := min(fits, room[arc])):
                taken = nodes | 1 << after, links | 1 << (arc >> 1), (*arcs, arc)
                heappush(heap, (estimate, after, there, spare - latency[arc], narrowest, *taken))
