"""Why a move cannot be made: the links that lack room, and whose bandwidth is in its way."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ryu_qosrestore.admission.obstacles import Shortage
from ryu_qosrestore.model.network import link_of
from ryu_qosrestore.planning.migration.books import Books, Placement

_ONE_AT_A_TIME_UP_TO = 60  # moves


@dataclass(frozen=True, slots=True)
class Wait:
    lacking_bps: dict[str, int]  # by link: with that much more capacity, it could move now
    waits_for: list[str]  # in its way, and cannot move either
    in_the_way: list[str]  # in its way, and have no move to make
    # By link: what it would lack even once all the others had moved. Then no order can help.
    lacking_at_end_bps: dict[str, int]


def find_waits(books: Books, stuck: Sequence[Placement]) -> dict[str, Wait]:
    """By id, for the moves that lack room in the books as they are."""
    before = [books.at[move.id] for move in stuck]
    for move in stuck:
        books.put(move)
    at_end = {move.id: _by_link(books, books.shortages(move)) for move in stuck}
    for placement in before:
        books.put(placement)
    on_arc = defaultdict[int, list[str]](list)
    for name, placement in books.at.items() if stuck else ():
        for arc in placement.arcs:
            on_arc[arc].append(name)
    waits = {}
    for move in stuck:
        if short := books.shortages_after(move):
            near = {name for each in short for name in on_arc[each.arc]} - {move.id}
            others = sorted(name for name in near if books.relief(name, short, move.window))
            waits[move.id] = Wait(
                _by_link(books, short),
                [name for name in others if name in at_end],
                [name for name in others if name not in at_end],
                at_end[move.id],
            )
    return waits


def capacity_that_helps(books: Books, stuck: Sequence[Placement]) -> dict[str, int]:
    """By link, further capacity with which all could move. The books are left with both.

    It is enough, but may not be the least: each time, the move that lacks least is given room.
    """
    more_bps = Counter[str]()
    waiting = list(stuck)
    while waiting:
        lacks = [(_by_link(books, books.shortages_after(move)), move) for move in waiting]
        lacks.sort(key=lambda lack: sum(lack[0].values()))
        for _, move in lacks[: 1 + len(lacks) // _ONE_AT_A_TIME_UP_TO]:
            if lacking := _by_link(books, books.shortages_after(move)):
                more_bps.update(lacking)
                books.widen(lacking)
            books.put(move)
            waiting.remove(move)
    return dict(more_bps)


def _by_link(books: Books, short: list[Shortage]) -> dict[str, int]:
    lacking: dict[str, int] = {}
    for shortage in short:
        link = books.network.links[link_of(shortage.arc)].id
        lacking[link] = max(lacking.get(link, 0), *shortage.bps.values())
    return lacking
