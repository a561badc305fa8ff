"""Finds the links and cuts that fill up first under uniform traffic, from the topology alone.

This runs inside the first request's time limit, so it skips networks of over `MOST_LINKS` links. On
500 nodes it saved no rejections, and its uneven prices made proofs slower.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import fsum, prod

from ryu_qosrestore.model.network import Network, link_of

MOST_LINKS = 300
WIDEST_CUT = 6  # links

_ARC_VISITS = 60_000  # spent on counting shortest paths: about 25 ms
_MOST_BETWEENNESS = 8.0
_WIDEST_BORDER = 10  # a region whose border has grown past this seldom narrows again
_LARGEST_REGION = 32


@dataclass(frozen=True, slots=True)
class Cut:
    """Links that all connections between two parts of the network must cross."""

    arcs: tuple[int, ...]  # all in one direction
    share: float  # of all requests, those that cross it in that direction
    relative_load: float  # that share over its capacity; 1 on the network's worst cut

    @property
    def blocking_score(self) -> float:
        """Ranks cuts by the requests that they are likely to block.

        A cut blocks a pair once all its links but one are full, which is rarer in a wide cut.
        """
        return self.share * prod([0.8 * self.relative_load] * (2 * len(self.arcs)))


def betweenness(network: Network) -> list[float]:
    """For each link, the shortest paths that cross it, over its capacity. The mean is about 1."""
    links, nodes = len(network.links), len(network.nodes)
    if not 0 < links <= MOST_LINKS:
        return [1.0] * links
    crossings = [0.0] * links
    linked = [node for node in range(nodes) if network.out_arcs[node]]
    for source in linked[:: 1 + len(linked) * 2 * links // _ARC_VISITS]:
        _count_paths_from(network, source, crossings)
    loads = [n / link.capacity_bps for n, link in zip(crossings, network.links, strict=True)]
    return [min(load, _MOST_BETWEENNESS) for load in _over_mean(loads)]


def isolation(network: Network) -> list[float]:
    """For each link, the sum of 1 / degree over its two switches, scaled to a mean of 1."""
    shares = [1 / len(network.out_arcs[node]) for node in network.tail]
    return _over_mean([a + b for a, b in zip(shares[::2], shares[1::2], strict=True)])


def narrow_cuts(network: Network) -> list[Cut]:
    """Cuts of two to six links, the most likely to block first.

    Bridges are left out, since no protected connection can cross one.
    """
    if len(network.links) > MOST_LINKS:
        return []
    nodes = len(network.nodes)
    found: dict[frozenset[int], tuple[tuple[int, ...], float, float]] = {}
    for size, arcs in _regions(network):
        if 2 <= len(arcs) <= WIDEST_CUT:
            share = size * (nodes - size) / (nodes * (nodes - 1))
            load = share / sum(network.links[link_of(arc)].capacity_bps for arc in arcs)
            found.setdefault(frozenset(link_of(arc) for arc in arcs), (arcs, share, load))
    worst = max((load for _, _, load in found.values()), default=1.0)
    cuts = [Cut(arcs, share, load / worst) for arcs, share, load in found.values()]
    return sorted(cuts, key=lambda cut: -cut.blocking_score)


def _over_mean(values: Sequence[float]) -> list[float]:
    total = fsum(values)
    return [value * len(values) / total for value in values]


def _count_paths_from(network: Network, source: int, crossings: list[float]) -> None:
    """One round of Brandes's algorithm for edge betweenness."""
    head, tail = network.head, network.tail
    depth, paths = {source: 0}, {source: 1}
    reached, onward = [source], []
    for node in reached:
        further = depth[node] + 1
        for arc in network.out_arcs[node]:
            after = head[arc]
            if after not in depth:
                depth[after], paths[after] = further, 0
                reached.append(after)
            if depth[after] == further:
                paths[after] += paths[node]
                onward.append(arc)
    ending_beyond = dict.fromkeys(reached, 1.0)
    for arc in reversed(onward):
        carried = paths[tail[arc]] / paths[head[arc]] * ending_beyond[head[arc]]
        crossings[link_of(arc)] += carried
        ending_beyond[tail[arc]] += carried


def _regions(network: Network) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Sizes and outgoing arcs of the regions that grow from each switch and each link.

    A region takes in the neighbour that leaves it the narrowest border.
    """
    head, out_arcs = network.head, network.out_arcs
    seeds: list[tuple[int, ...]] = [(node,) for node in range(len(network.nodes))]
    seeds += zip(head[::2], head[1::2], strict=True)
    seen: set[frozenset[int]] = set()
    for seed in seeds:
        region = frozenset(seed)
        border = [arc for node in seed for arc in out_arcs[node] if head[arc] not in region]
        while border and region not in seen:
            seen.add(region)
            yield len(region), tuple(sorted(border))
            if len(border) > _WIDEST_BORDER or len(region) >= _LARGEST_REGION:
                break
            beyond = [head[arc] for arc in border]
            _, taken = min((len(out_arcs[node]) - 2 * beyond.count(node), node) for node in beyond)
            region |= {taken}
            border = [arc for arc in (*border, *out_arcs[taken]) if head[arc] not in region]
