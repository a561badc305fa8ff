"""Suurballe's algorithm: the two disjoint paths of least total weight."""

from collections.abc import Collection, Sequence
from heapq import heappop, heappush
from math import inf

from ryu_qosrestore.routing.graph import Adjacency, Graph, without_loops

_INSIDE = -1  # the step between the two halves of a split node


def disjoint_paths(
    graph: Graph,
    weight: Sequence[float],
    to_target: list[float],
    first: Sequence[int],
    forced: Collection[int] = (),
) -> tuple[Sequence[int], Sequence[int]] | None:
    """Two paths with no link in common, nor a transit node if the network protects nodes.

    It continues from the result of `graph.shortest`. It does not know of SRLGs, so the
    caller must check those. The paths do share the links and nodes that are `forced` risks.
    """
    if not first:
        return None
    source, target = graph.network.tail[first[0]], graph.network.head[first[-1]]
    second = _augment(graph, weight, to_target, first, forced)
    if second is None:
        return None
    cancelled = {arc ^ 1 for arc in second}.intersection(first)
    if not cancelled:
        return first, second
    onward: dict[int, list[int]] = {}
    for arc in (*first, *second):
        if arc not in cancelled and arc ^ 1 not in cancelled:
            onward.setdefault(graph.network.tail[arc], []).append(arc)
    return _walk(graph, onward, source, target), _walk(graph, onward, source, target)


def _augment(
    graph: Graph,
    weight: Sequence[float],
    to_target: list[float],
    first: Sequence[int],
    forced: Collection[int],
) -> list[int] | None:
    """The cheapest path in the residual graph, where `first` is reversed at negative weight."""
    tail, head = graph.network.tail, graph.network.head
    source, target = tail[first[0]], head[first[-1]]
    leaving: Adjacency = graph.leaving.copy()
    weight, to_target = [*weight, 0.0], to_target.copy()
    for arc in first:
        if arc >> 1 not in forced:
            weight[arc], weight[arc ^ 1] = inf, -weight[arc]
    if graph.network.protect == "nodes":
        # A path that enters a node of `first` must back up along it before it may leave.
        exit_before = source
        for arc in first[:-1]:
            node = head[arc]
            if graph.network.node_risk(node) in forced:
                exit_before = node
                continue
            leaving.append([(node, _INSIDE), *(s for s in leaving[node] if s[1] != arc ^ 1)])
            leaving[node] = [(exit_before, arc ^ 1)]
            to_target.append(to_target[node])
            exit_before = len(leaving) - 1
    reached = [inf] * len(leaving)
    reached[source] = 0.0
    came_from = [(source, _INSIDE)] * len(leaving)
    heap = [(0.0, 0.0, source)]
    while heap:
        node = heappop(heap)[2]
        if node == target:
            arcs = []
            while node != source:
                node, arc = came_from[node]
                if arc != _INSIDE:
                    arcs.append(arc)
            return arcs[::-1]
        here = reached[node]
        if here == -inf:
            continue
        reached[node] = -inf  # settled, whatever float noise may say later
        for after, arc in leaving[node]:
            there = here + weight[arc]
            if there < reached[after]:
                reached[after] = there
                came_from[after] = node, arc
                heappush(heap, (there + to_target[after], to_target[after], after))
    return None


def _walk(graph: Graph, onward: dict[int, list[int]], source: int, target: int) -> list[int]:
    """Take one path out of the flow. Only weightless arcs can make it loop."""
    arcs = [onward[source].pop()]
    while (node := graph.network.head[arcs[-1]]) != target:
        arcs.append(onward[node].pop())
    return list(without_loops(graph.network, arcs))
