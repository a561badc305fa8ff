"""Every pair of paths that a search allows, on a network that has few."""

from collections.abc import Iterator, Sequence

from ryu_qosrestore.model.check import find_fault
from ryu_qosrestore.model.paths import Pair, Path, make_path
from ryu_qosrestore.model.reservation import Pairs
from ryu_qosrestore.routing.answer import NOTHING_FITS, answer_with
from ryu_qosrestore.routing.graph import graph_of
from ryu_qosrestore.routing.protocol import Found, Problem, Rejected
from ryu_qosrestore.routing.real_links import on_real_links

_MOST_PATHS = 64
_MOST_HOPS_TRIED = 1000


class TooMany(Exception):
    """The case is not small."""


def placements(search: Problem, *, has_backup: bool, service: Path | None = None) -> list[Pairs]:
    """Shortest first, and whatever is booked. `service` is a path that stays.

    Each has a pair for one direction, or for both if they are co-routed.
    """
    network, terms, shared = search.ledger.network, search.terms, search.request.shares_backup
    paths = [(path, network.path_risks(path.arcs)) for path in _paths(search)]
    services = [(path, risks) for path, risks in paths if terms.service in ((), path.arcs)]
    if service:
        services = [(service, network.path_risks(service.arcs))]
    is_unordered = not (shared or service or terms.names_a_path)
    pairs = [] if has_backup else [Pair(path, None, shared) for path, _ in services]
    for index, (path, risks) in enumerate(services if has_backup else ()):
        pairs += (
            Pair(path, backup, shared)
            for backup, its_risks in paths[index + 1 if is_unordered else 0 :]
            if risks & its_risks <= terms.forced and risks - its_risks
            if terms.backup in ((), backup.arcs)
        )
    pairs.sort(key=lambda pair: sum(len(path.arcs) for path in pair.paths()))
    return [(pair, pair.mirrored()) if terms.both_ways else (pair,) for pair in pairs]


def on_these_links(search: Problem, pair: Pair) -> Pairs:
    """The placement with its framing and HTB classes, if it fits the search's ledger."""

    def router(ideal: Problem) -> Found | Rejected:
        if any(path.crosses(ideal.avoid) for path in pair.paths()):
            return NOTHING_FITS
        return answer_with(ideal, [path.arcs for path in pair.paths()])

    result = on_real_links(search, router)
    pairs = () if isinstance(result, Rejected) else tuple(found.pair for found in result)
    legs = zip(search.request.directions(), pairs, strict=False)
    return () if any(find_fault(search.ledger, *leg, search.avoid) for leg in legs) else pairs


def _paths(search: Problem) -> list[Path]:
    network, paths = search.ledger.network, []
    for arcs in _loop_free(search):
        request = search.request.labelled(max(network.framing[arc >> 1] for arc in arcs))
        if path := make_path(network, request, arcs):
            paths.append(path)
    if len(paths) > _MOST_PATHS:
        raise TooMany
    return sorted(paths, key=lambda path: len(path.arcs))


def _loop_free(search: Problem) -> Iterator[Sequence[int]]:
    network, request = search.ledger.network, search.request
    graph, target = graph_of(network.origin), network.find_node(request.target)
    closed = search.avoid | graph.too_narrow(network.payload(request.max_packet_bytes))
    unfinished: list[tuple[tuple[int, ...], tuple[int, ...]]]
    unfinished = [((network.find_node(request.source),), ())]
    for _ in range(_MOST_HOPS_TRIED):
        if not unfinished:
            return
        nodes, arcs = unfinished.pop()
        for node, arc in graph.leaving[nodes[-1]]:
            if arc >> 1 in closed or node in nodes:
                continue
            if node == target:
                yield (*arcs, arc)
            else:
                unfinished.append(((*nodes, node), (*arcs, arc)))
    raise TooMany
