"""Orders moves that each go straight to their target.

A move that can be made now may block another for good, and to find an order is NP-hard. So those
that can block nobody go first. The rest fall into groups that compete for no arc, and each group is
searched depth first.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from networkx.utils import UnionFind

from ryu_qosrestore.model.window import ALWAYS
from ryu_qosrestore.planning.migration.books import Books, Placement

MOST_TRIES = 20_000  # of moves, in all depth-first searches together
_LARGEST_SEARCHED_GROUP = 60  # in a larger one, going back does not get far enough to help


def direct_moves(books: Books, targets: Sequence[Placement]) -> list[Placement]:
    """As many of the moves as it can find an order for. They are made in the books."""
    made: list[Placement] = []
    waiting = list(targets)
    while True:
        contested = _contested_arcs(books, waiting)
        harmless = [move for move in waiting if contested.isdisjoint(move.arcs)]
        if not harmless:
            break
        for move in harmless:
            books.put(move)
        made += harmless
        waiting = [move for move in waiting if not contested.isdisjoint(move.arcs)]
    search = _Search(books)
    for group in sorted(_groups(books, waiting, contested), key=len):
        made += search.best_order(group)
    return made


def while_any_fits(books: Books, moves: Sequence[Placement]) -> list[Placement]:
    """Make each move as soon as it fits."""
    made: list[Placement] = []
    waiting = list(moves)
    while True:
        left = []
        for move in waiting:
            if books.fits(move):
                books.put(move)
                made.append(move)
            else:
                left.append(move)
        if len(left) == len(waiting):
            return made
        waiting = left[::-1]  # so that a chain takes two passes, whichever way it runs


def _contested_arcs(books: Books, moves: Sequence[Placement]) -> set[int]:
    """Those that some choice between present paths and targets could overbook."""
    for move in moves:
        books.put(books.at[move.id], held=move)
    headroom = books.bookings.during(ALWAYS).headroom
    contested = {arc for arc, free in enumerate(headroom) if free < 0}
    for move in moves:
        books.put(books.at[move.id])
    return contested


def _groups(
    books: Books, moves: Sequence[Placement], contested: set[int]
) -> Iterator[list[Placement]]:
    joined, groups = UnionFind(), defaultdict(list)
    for move in moves:
        joined.union(move.id, *contested.intersection((*move.arcs, *books.at[move.id].arcs)))
    for move in moves:
        groups[joined[move.id]].append(move)
    return iter(groups.values())


class _Search:
    def __init__(self, books: Books) -> None:
        self._books, self._tries_left = books, MOST_TRIES

    def best_order(self, group: list[Placement]) -> list[Placement]:
        books = self._books
        before = [books.at[move.id] for move in group]
        self._best = while_any_fits(books, group)
        if len(self._best) == len(group) or not 1 < len(group) <= _LARGEST_SEARCHED_GROUP:
            return self._best
        for placement in before:
            books.put(placement)
        self._seen: set[int] = set()
        self._extend(group, [], 0)
        for move in self._best:
            books.put(move)
        return self._best

    def _extend(self, group: list[Placement], order: list[Placement], made: int) -> None:
        """`made` has a bit for each move in `order`. The books are left as they were."""
        books = self._books
        if len(order) > len(self._best):
            self._best = order.copy()
        for number, move in enumerate(group):
            if len(self._best) == len(group) or self._tries_left <= 0:
                return
            after = made | 1 << number
            if after == made or after in self._seen:
                continue
            self._tries_left -= 1
            if books.fits(move):
                self._seen.add(after)
                was = books.at[move.id]
                books.put(move)
                self._extend(group, [*order, move], after)
                books.put(was)
