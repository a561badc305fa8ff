"""The whole order: direct moves first, and detours only where those come to an end."""

from collections.abc import Collection, Iterable, Sequence

from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.migration.books import Books, Placement
from ryu_qosrestore.planning.migration.detours import Detours
from ryu_qosrestore.planning.migration.direct import direct_moves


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
    start = {target.id: books.at[target.id] for target in targets}
    by_id = {target.id: target for target in targets}
    detours = Detours(books, by_id, refused)
    best = direct = direct_moves(books, targets)
    if len(direct) == len(targets) or not may_detour:
        return direct
    movable = {name: None for name in by_id if _links(start[name]) != _links(by_id[name])}
    # Direct moves may have taken the spare capacity, so the second attempt starts without them.
    for first in (direct, []) if direct else (direct,):
        left = movable.copy()
        while left and not detours.is_spent:
            _put(books, start.values(), first)
            moves = first + detours.moves(left)
            last = {move.id: move for move in moves}
            stranded = [name for name, move in last.items() if move is not by_id[name]]
            if not stranded:
                best = max(best, moves, key=_arrivals)
                break
            for name in stranded:
                del left[name]
        if _arrivals(best) == len(targets):
            break
    _put(books, start.values(), best)
    return best


def _arrivals(moves: Iterable[Placement]) -> int:
    return len({move.id for move in moves})


def _links(placement: Placement) -> list[list[int]]:
    return [path.links for pair in placement.pairs for path in pair.paths()]


def _put(books: Books, *placements: Iterable[Placement]) -> None:
    for several in placements:
        for placement in several:
            books.put(placement)
