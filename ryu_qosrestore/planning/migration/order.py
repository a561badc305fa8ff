"""The whole order: direct moves first, and detours only where those come to an end."""

from collections.abc import Collection, Iterable, Iterator, Sequence

from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.migration.books import Books, Placement
from ryu_qosrestore.planning.migration.detours import Detours
from ryu_qosrestore.planning.migration.direct import direct_moves, while_any_fits
from ryu_qosrestore.planning.migration.exhaustive import MOST_CONNECTIONS, any_moves
from ryu_qosrestore.planning.migration.ways import Ways

_MOST_TRIES_TO_SHORTEN = 20_000  # of moves


def find_order(
    books: Books,
    targets: Sequence[Placement],
    refused: Collection[Request] = (),
    may_detour: bool = True,
) -> list[Placement]:
    """The moves, which are made in the books. No connection is left on a detour.

    Only connections with a target are moved, and none that lies on its target's paths already.
    `refused` are detours that the controller will not have.
    """
    ways = Ways(books, targets, refused)
    best = direct = direct_moves(books, targets)
    if len(direct) == len(targets) or not may_detour:
        return direct
    possible = _fitting_at_end(books, ways)
    if possible <= {move.id for move in direct}:
        return direct
    for moves in _attempts(books, ways, direct, possible):
        best = max(best, _until_last_arrival(ways, moves), key=_arrivals)
        if _arrivals(best) >= len(possible):
            break
    best = _shortened(books, ways, best) if best is not direct else best
    _replay(books, ways, best)
    return best


def _fitting_at_end(books: Books, ways: Ways) -> set[str]:
    """Those that have arrived, and those that would fit if all had."""
    waiting = {n: books.at[n] for n in ways.targets if not ways.is_final(books.at[n])}
    for name in waiting:
        books.put(ways.targets[name])
    overbooked = {name for name in waiting if books.shortages(ways.targets[name])}
    for placement in waiting.values():
        books.put(placement)
    return ways.targets.keys() - overbooked


def _attempts(
    books: Books, ways: Ways, direct: list[Placement], possible: set[str]
) -> Iterator[list[Placement]]:
    names = [name for name in ways.targets if name in possible]
    arrived = {move.id for move in direct}
    stuck = [name for name in names if name not in arrived]
    _replay(books, ways, [])
    greedy = while_any_fits(books, [ways.targets[name] for name in names])
    fewest_left = stuck
    # Direct moves may take the spare capacity that a detour needs, so it tries several beginnings.
    for first in {tuple(move.id for move in f): f for f in (direct, greedy, [])}.values():
        _replay(books, ways, first)
        moves = first + Detours(books, ways, names).moves()
        left = [name for name in names if not ways.is_final(books.at[name])]
        fewest_left = min(fewest_left, left, key=len)
        yield moves
    for first, few in ((direct, stuck), ([], names)):
        if len(few) <= MOST_CONNECTIONS:
            _replay(books, ways, first)
            yield first + (any_moves(books, ways, few) or [])
    if fewest_left is not stuck:  # leave those where they are, and bring the others on
        _replay(books, ways, direct)
        others = [name for name in names if name in arrived or name not in fewest_left]
        yield direct + Detours(books, ways, others).moves()


def _until_last_arrival(ways: Ways, moves: list[Placement]) -> list[Placement]:
    """The longest beginning after which no connection is on a detour."""
    detoured, length = set[str](), 0
    for count, move in enumerate(moves, 1):
        (detoured.discard if ways.is_final(move) else detoured.add)(move.id)
        length = length if detoured else count
    return moves[:length]


def _shortened(books: Books, ways: Ways, moves: list[Placement]) -> list[Placement]:
    """Without the moves that turn out not to be needed: any but a connection's last."""
    _replay(books, ways, [])
    kept: list[Placement] = []
    last, tries = {move.id: place for place, move in enumerate(moves)}, 0
    for place, move in enumerate(moves):
        if move is books.at[move.id]:
            continue
        if place < last[move.id] and tries < _MOST_TRIES_TO_SHORTEN:
            end = next(n for n in range(place + 1, len(moves)) if moves[n].id == move.id)
            tries += end - place
            if _can_all_be_made(books, moves[place + 1 : end]):
                continue
        books.put(move)
        kept.append(move)
    return kept


def _can_all_be_made(books: Books, moves: list[Placement]) -> bool:
    """In turn. The books are left as they were."""
    replaced = []
    for move in moves:
        if not books.fits(move):
            break
        replaced.append(books.at[move.id])
        books.put(move)
    for placement in reversed(replaced):
        books.put(placement)
    return len(replaced) == len(moves)


def _arrivals(moves: Iterable[Placement]) -> int:
    return len({move.id for move in moves})


def _replay(books: Books, ways: Ways, moves: Iterable[Placement]) -> None:
    for name, placement in (ways.starts | {move.id: move for move in moves}).items():
        if books.at[name] is not placement:
            books.put(placement)
