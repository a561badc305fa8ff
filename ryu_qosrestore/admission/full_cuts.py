"""Proves that moves cannot help, by a cut of the network that has too little room."""

from collections.abc import Collection, Iterator

from ryu_qosrestore.admission.contest import Contest
from ryu_qosrestore.admission.obstacles import Users, counted
from ryu_qosrestore.model.network import Network, link_of, reverse_of
from ryu_qosrestore.model.paths import Pair, arcs_of_pairs
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.reservation import Reservation


def is_behind_full_cut(contest: Contest, wanted: Collection[Pair], users: Users) -> bool:
    """`wanted` has the request's paths as they would be if there were room."""
    ledger = contest.bookings.during(contest.window, contest.borrow)
    network, request = ledger.network, contest.problem.request
    rate = _least_bps(request, min(network.framings, default=0))
    usable = [
        free >= rate and link_of(arc) not in contest.problem.avoid
        for arc, free in enumerate(ledger.headroom)
    ]
    for pair in wanted:
        ends = network.tail[pair.service.arcs[0]], network.head[pair.service.arcs[-1]]
        paths = 2 if pair.backup and request.needs_backup else 1
        for side in _sides(network, usable, *ends, paths):
            if _is_full(contest, ledger.network, side, pair, users):
                return True
    return False


def cannot_leave(network: Network, usable: list[bool], was: Reservation, arc: int) -> bool:
    """Whether the usable arcs and its own leave it no way round the arc. It takes no search."""
    for pair in was.pairs:
        is_dedicated = pair.backup is not None and not pair.shared
        steady = arcs_of_pairs([pair]) if is_dedicated else pair.service.arcs
        if arc in steady and (pair.backup or pair.shared):
            residual = [*map(int, usable)]
            for own in arcs_of_pairs(was.pairs):
                residual[own] = 1
            residual[arc], path = 0, pair.service.arcs
            ends = network.tail[path[0]], network.head[path[-1]]
            if not _has_paths(network, residual, *ends, 1 + is_dedicated):
                return True
    return False


def _sides(
    network: Network, usable: list[bool], source: int, target: int, paths: int
) -> Iterator[set[int]]:
    """The source's side of the first and the last cut that has too few usable arcs."""
    residual = [*map(int, usable)]
    if not _has_paths(network, residual, source, target, paths):
        yield (near := set(_reached(network, residual, source)))
        far = _reached(network, residual, target, backwards=True)
        if len(near) + len(far) < len(network.nodes):
            yield set(range(len(network.nodes))).difference(far)


def _has_paths(network: Network, residual: list[int], source: int, target: int, paths: int) -> bool:
    """With no arc in common. `residual` is left with what those that were found leave."""
    for _ in range(paths):
        came_by, node = _reached(network, residual, source), target
        if target not in came_by:
            return False
        while (arc := came_by[node]) >= 0:
            residual[arc] -= 1
            residual[reverse_of(arc)] += 1
            node = network.tail[arc]
    return True


def _reached(
    network: Network, residual: list[int], start: int, backwards: bool = False
) -> dict[int, int]:
    """Each node, with the arc that leads to it."""
    came_by, nodes, head = {start: -1}, [start], network.head
    for node in nodes:
        for arc in network.out_arcs[node]:
            if residual[arc ^ backwards] and head[arc] not in came_by:
                came_by[head[arc]] = arc
                nodes.append(head[arc])
    return came_by


def _is_full(contest: Contest, network: Network, side: set[int], own: Pair, users: Users) -> bool:
    instant, framing = contest.window.start, min(network.framings, default=0)
    tail, head = network.tail, network.head
    # A link that the request may not use can still take others.
    arcs = [arc for node in side for arc in network.out_arcs[node] if head[arc] not in side]
    capacities = [network.bookable_bps[arc] for arc in arcs]
    crossing = [(contest.problem.request, own)]
    for key in counted({key for arc in arcs for key in users[arc]}, contest.budget):
        if (other := contest.bookings.get(key)).request and key != contest.key:
            for pair in other.span.left_of(other.pairs, instant):
                path = pair.service.arcs
                may_be_copies = not (pair.backup or pair.shared)  # of 1+1, which a move would drop
                if tail[path[0]] in side and head[path[-1]] not in side and not may_be_copies:
                    crossing.append((other.request, pair))
    steady = protected = 0
    for request, pair in crossing:
        bps = min(pair.service.rate_bps, _least_bps(request, framing))
        is_protected = pair.backup is not None and request.needs_backup
        steady += bps * (2 if is_protected and not pair.shared else 1)
        protected += bps * is_protected
    # Each protected connection must get across when the widest link has failed.
    return steady > sum(capacities) or protected > sum(capacities) - max(capacities, default=0)


def _least_bps(request: Request, framing: int) -> int:
    return request.rate_bps * (request.min_packet_bytes + framing) // request.min_packet_bytes
