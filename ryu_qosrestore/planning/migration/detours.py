"""Ends a deadlock by putting connections on temporary paths, over spare capacity."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ryu_qosrestore.admission.obstacles import relaxed
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.deployment import on_paths, with_free_paths
from ryu_qosrestore.planning.migration.books import Books, Placement
from ryu_qosrestore.planning.migration.direct import while_any_fits
from ryu_qosrestore.planning.migration.ways import Ways
from ryu_qosrestore.routing.costs import find_costs
from ryu_qosrestore.routing.decision import decide
from ryu_qosrestore.routing.protocol import Limit, Problem
from ryu_qosrestore.routing.registry import DEFAULT_ROUTER, find_router

_SEARCHED_ARCS, _FEW_ARCS = 500_000, 100  # a larger network gets fewer searches
_SEARCHES_AN_ARRIVAL = 5  # further ones, so that it goes on while it gets somewhere
_SEARCH_LIMIT = Limit(steps=200)
_MOST_DETOURS = 12  # of one connection
_MOST_BLOCKERS = 12  # that are tried for one shortage
_MOST_DEPTH = 2  # of detours that make way for a detour


class Detours:
    def __init__(self, books: Books, ways: Ways, names: Sequence[str]) -> None:
        """It moves only the connections with these ids."""
        self._books, self._ways = books, ways
        self._targets = {name: ways.targets[name] for name in names}
        self._router, self._costs = find_router(DEFAULT_ROUTER), find_costs("unit")
        # A count and not a time, so that a dry run finds what the real run will.
        self._searches_left = _SEARCHED_ARCS // max(len(books.network.tail), _FEW_ARCS)
        self._made: list[tuple[Placement, Placement]] = []  # each move, and what it replaced
        self._detours = Counter[str]()
        self._users = defaultdict[int, dict[str, None]](dict)  # by arc: who may have a path on it
        self._movable = self._targets.keys() & ways.movable
        for name in filter(self._movable.__contains__, names):
            self._note(books.at[name])

    def moves(self) -> list[Placement]:
        """Towards all the targets. They are made in the books, and may end on detours."""
        books, depth = self._books, 0
        fewest = len(self._targets)
        while (waiting := self._waiting()) and depth <= _MOST_DEPTH and self._searches_left > 0:
            count = len(self._made)
            if len(waiting) < fewest:
                self._searches_left += _SEARCHES_AN_ARRIVAL * (fewest - len(waiting))
                fewest = len(waiting)
            for target in sorted(waiting, key=self._lacking_bps):
                if self._make_way(target, {target.id}, depth) and depth:
                    break
            was = books.at.copy()
            for move in while_any_fits(books, self._waiting()):
                self._record(move, was[move.id])
            depth = 0 if len(self._made) > count else depth + 1
        return [move for move, _ in self._made]

    def _waiting(self) -> list[Placement]:
        return [each for each in self._targets.values() if self._books.at[each.id] is not each]

    def _make(self, move: Placement) -> None:
        self._record(move, self._books.at[move.id])
        self._books.put(move)

    def _record(self, move: Placement, was: Placement) -> None:
        self._made.append((move, was))
        self._detours[move.id] += not self._ways.is_final(move)
        self._note(move)

    def _note(self, placement: Placement) -> None:
        for arc in placement.arcs if placement.id in self._movable else ():
            self._users[arc][placement.id] = None

    def _lacking_bps(self, move: Placement) -> int:
        return sum(max(each.bps.values()) for each in self._books.shortages_after(move))

    def _make_way(self, move: Placement, busy: set[str], depth: int) -> bool:
        """Move others out of its way, and then make it. If that fails, nothing has changed."""
        books, start, was = self._books, len(self._made), self._books.at[move.id]
        if was is move:
            return False
        books.put(was, held=move)  # so that no detour takes the room that it needs
        stepped_aside = set(busy)
        while self._searches_left > 0 and books.shortages(move):
            other = self._move_a_blocker(move, stepped_aside, busy, depth)
            if other is None:
                break
            stepped_aside.add(other)
        if books.fits(move):
            self._make(move)
            return True
        self._undo(start)
        books.put(was)
        return False

    def _move_a_blocker(
        self, move: Placement, tried: set[str], busy: set[str], depth: int
    ) -> str | None:
        books, short = self._books, self._books.shortages(move)
        arcs = {each.arc for each in short}
        near = {name: None for each in short for name in self._users[each.arc]}
        reliefs = {
            name: relief
            for name in near
            if name not in tried and self._detours[name] < _MOST_DETOURS
            if (relief := books.relief(name, short, move.window))
        }
        # One that has reached its target would have to move twice more.
        ranked = sorted(reliefs, key=lambda n: (books.at[n] is self._targets[n], -reliefs[n]))
        before = self._overload_bps(move)
        for makes_way in (False, True)[: 1 + bool(depth)]:
            for name in ranked[:_MOST_BLOCKERS]:
                start = len(self._made)
                for detour in self._candidates(name, arcs, makes_way):
                    if makes_way:
                        self._make_way(detour, busy | {name}, depth - 1)
                    elif books.fits(detour):
                        self._make(detour)
                    if len(self._made) > start and self._overload_bps(move) < before:
                        return name
                    self._undo(start)
        return None

    def _overload_bps(self, move: Placement) -> int:
        return sum(sum(each.bps.values()) for each in self._books.shortages(move))

    def _undo(self, start: int) -> None:
        while len(self._made) > start:
            move, was = self._made.pop()
            self._detours[move.id] -= not self._ways.is_final(move)
            self._books.put(was)

    def _candidates(self, name: str, full: set[int], may_lack_room: bool) -> Iterator[Placement]:
        """Its target, then pairs that keep one path, and then any pair."""
        target, present = self._targets[name], self._books.at[name]
        if present is not target:
            yield target
        for request in self._ways.requests(name):
            pairs = self._pairs(request, (target, present), full, may_lack_room)
            yield from filter(None, (self._ways.detour(request, pair) for pair in pairs))

    def _pairs(
        self, request: Request, ends: tuple[Placement, ...], full: set[int], may_lack_room: bool
    ) -> Iterator[Pair]:
        books = self._books
        free = books.as_booked(with_free_paths(request))
        network, searches = books.network, [free]
        for pair in (pair for placement in ends for pair in placement.pairs[:1]):
            nodes = network.path_nodes(pair.service.arcs)
            joined = network.nodes[nodes[0]].name, network.nodes[nodes[-1]].name
            if joined == (free.source, free.target) and request.protection != "none":
                searches.insert(-1, on_paths(network, free, replace(pair, backup=None)))
        window = request.window.seen_at(books.now)
        for search in dict.fromkeys(searches):
            if self._searches_left <= 0:
                return
            self._searches_left -= 1
            with books.bookings.supposing(request.id):
                ledger, avoid = books.bookings.during(window), books.outages.during(window)
                problem = Problem(ledger, search, self._costs, avoid, _SEARCH_LIMIT)
                if may_lack_room:
                    problem = relaxed(problem, full)
                else:
                    problem = replace(problem, ledger=ledger.with_overbooked_arcs_closed())
                found = decide(problem, self._router).found
            if found:
                yield found[0].pair
