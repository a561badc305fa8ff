"""Proves that no move can help: the connections that must cross some cut already fill it."""

from collections.abc import Collection, Iterator

from ryu_qosrestore.admission.contest import Contest
from ryu_qosrestore.admission.obstacles import Users, counted
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network, link_of, reverse_of
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.request import Request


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
        for side in _sides(ledger, usable, *ends, paths):
            if _is_full(contest, ledger.network, side, pair, users):
                return True
    return False


def _sides(
    ledger: Ledger, usable: list[bool], source: int, target: int, paths: int
) -> Iterator[set[int]]:
    """The source's side of the first and the last cut that has too few usable arcs."""
    network, residual = ledger.network, [int(is_usable) for is_usable in usable]

    def reached(start: int, backwards: bool) -> dict[int, int]:
        came_by, nodes = {start: -1}, [start]
        for node in nodes:
            for arc in network.out_arcs[node]:
                if residual[arc ^ backwards] and network.head[arc] not in came_by:
                    came_by[network.head[arc]] = arc
                    nodes.append(network.head[arc])
        return came_by

    for _ in range(paths):
        came_by, node = reached(source, False), target
        if target not in came_by:
            yield set(came_by)
            if len(far := reached(target, True)) + len(came_by) < len(network.nodes):
                yield set(range(len(network.nodes))).difference(far)
            return
        while (arc := came_by[node]) >= 0:
            residual[arc] -= 1
            residual[reverse_of(arc)] += 1
            node = network.tail[arc]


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
