"""For a few connections, tries every sequence of moves between pairs of short paths."""

from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from itertools import islice, permutations

from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, Path
from ryu_qosrestore.planning.migration.books import Books, Placement
from ryu_qosrestore.planning.migration.ways import Ways

MOST_CONNECTIONS = 6
_MOST_TRIES = 10_000  # of moves
_MOST_PATHS = 6  # of one connection
_MOST_PREFIXES = 5000  # that are looked at to find those

_State = tuple[int, ...]  # for each connection: 0 for its target, 1 for its start, or a detour


def any_moves(books: Books, ways: Ways, names: Sequence[str]) -> list[Placement] | None:
    """Moves that bring all of these to their targets, which are made in the books. Or None."""
    places = [[ways.targets[name], books.at[name], *_detours(books, ways, name)] for name in names]
    start: _State = (1,) * len(names)
    came: dict[_State, list[Placement]] = {start: []}
    # Fewest moves first, counting those made and those still needed.
    waiting, tries = [(0, start)], 0
    while waiting and tries < _MOST_TRIES:
        _, state = heappop(waiting)
        for own, at in zip(places, state, strict=True):
            books.put(own[at])
        if not any(state):
            return came[state]
        for number, own in enumerate(places):
            for at, move in enumerate(own):
                after = (*state[:number], at, *state[number + 1 :])
                if at != 1 and after not in came:
                    tries += 1
                    if books.fits(move):
                        came[after] = [*came[state], move]
                        heappush(waiting, (len(came[after]) + 2 * sum(map(bool, after)), after))
    for own in places:
        books.put(own[1])
    return None


def _detours(books: Books, ways: Ways, name: str) -> Iterator[Placement]:
    for request in ways.requests(name) if name in ways.movable else ():
        booked, network = books.as_booked(request), books.network
        found = _paths(network, network.find_node(booked.source), network.find_node(booked.target))
        paths = [Path(arcs, 0, 0.0) for arcs in islice(found, _MOST_PATHS)]
        pairs = [Pair(path, None, True) for path in paths]
        if request.protection != "none":
            pairs = [Pair(service, backup, True) for service, backup in permutations(paths, 2)]
        detours = (ways.detour(request, pair) for pair in pairs)
        yield from (each for each in detours if each and each is not ways.targets[name])


def _paths(network: Network, source: int, target: int) -> Iterator[tuple[int, ...]]:
    """Fewest hops first."""
    prefixes: list[tuple[int, ...]] = [(arc,) for arc in network.out_arcs[source]]
    for arcs in islice(prefixes, _MOST_PREFIXES):
        nodes = network.path_nodes(arcs)
        if nodes[-1] == target:
            yield arcs
        else:
            onward = network.out_arcs[nodes[-1]]
            prefixes += ((*arcs, arc) for arc in onward if network.head[arc] not in nodes)
