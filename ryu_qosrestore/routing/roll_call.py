"""Lists the few cheapest paths, each at the rate it needs."""

from collections.abc import Iterator
from heapq import heappop, heappush
from math import ceil, inf

from ryu_qosrestore.model.delay import rate_terms
from ryu_qosrestore.routing.finder import Finder
from ryu_qosrestore.routing.terrain import Terrain

_A_HAIR_UNDER = 1 - 1e-9  # float noise must not overstate a rate


def cheapest_first(
    at: Terrain, finder: Finder, cutoff: float, labels: int
) -> Iterator[tuple[float, tuple[int, ...], int]]:
    """Loop-free paths under `cutoff`: each one's cost, its arcs, and its links as bits.

    Entries without arcs only say that no path still to come is cheaper. The list breaks off
    after `labels` entries; if it is complete, it ends at infinity.
    """
    leaving, target, latency = at.graph.leaving, at.target, at.network.latency_s
    hops_left, latency_left, room = at.hops, at.least_latency, at.ledger.headroom
    weight, ahead, least, most = finder.base, finder.ahead, at.least_bps, at.most_bps
    bits, seconds = rate_terms(at.request)
    bits, hop_bits = bits * _A_HAIR_UNDER, 8 * at.request.max_packet_bytes * _A_HAIR_UNDER
    # Estimate, node, cost at the least rate, time left, highest rate that fits, nodes, links, arcs.
    heap: list[tuple[float, int, float, float, int, int, int, tuple[int, ...]]] = [
        (finder.floor, at.source, 0.0, seconds, most, 1 << at.source, 0, ())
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
            estimate = (there + ahead[after]) * (rate / least if rate > least else 1.0)
            if estimate < cutoff and rate <= (narrowest := min(fits, room[arc])):
                taken = nodes | 1 << after, links | 1 << (arc >> 1), (*arcs, arc)
                heappush(heap, (estimate, after, there, spare - latency[arc], narrowest, *taken))
