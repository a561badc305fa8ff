"""Ends a deadlock by putting connections on temporary paths, over spare capacity."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from ryu_qosrestore.admission.obstacles import relaxed
from ryu_qosrestore.model.constraints import exposed_risks, terms_of
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.deployment import on_paths, with_free_paths
from ryu_qosrestore.planning.migration.books import Books, Placement
from ryu_qosrestore.planning.migration.direct import while_any_fits
from ryu_qosrestore.routing.costs import find_costs
from ryu_qosrestore.routing.decision import decide
from ryu_qosrestore.routing.protocol import Limit, Problem
from ryu_qosrestore.routing.registry import DEFAULT_ROUTER, find_router

MOST_SEARCHES = 6000  # a count and not a time, so that a dry run finds what the real run will
_SEARCH_LIMIT = Limit(steps=200)
_MOST_DETOURS = 4  # of one connection
_MOST_BLOCKERS = 12  # that are tried for one shortage
_MOST_DEPTH = 2  # of detours that make way for a detour


class Detours:
    def __init__(
        self, books: Books, targets: Mapping[str, Placement], refused: Collection[Request]
    ) -> None:
        """`refused` are detours that the controller will not have."""
        self._books, self._targets, self._refused = books, targets, refused
        self._requests = {name: books.at[name].request for name in targets}
        self._router, self._costs = find_router(DEFAULT_ROUTER), find_costs("unit")
        self._searches_left = MOST_SEARCHES
        self._made: list[tuple[Placement, Placement]] = []  # each move, and what it replaced
        self._movable: Collection[str] = ()

    @property
    def is_spent(self) -> bool:
        return self._searches_left <= 0

    def moves(self, movable: Collection[str]) -> list[Placement]:
        """Those that bring further connections to their targets. They are made in the books."""
        self._made, self._movable, depth = [], movable, 0
        while (waiting := self._waiting()) and depth <= _MOST_DEPTH and not self.is_spent:
            count = len(self._made)
            for target in sorted(waiting, key=self._lacking_bps):
                is_waiting = self._books.at[target.id] is not target
                if is_waiting and self._make_way(target, {target.id}, depth):
                    was = self._books.at.copy()
                    made = while_any_fits(self._books, self._waiting())
                    self._made += ((move, was[move.id]) for move in made)
                    if depth:
                        break
            depth = 0 if len(self._made) > count else depth + 1
        return [move for move, _ in self._made]

    def _waiting(self) -> list[Placement]:
        return [each for each in self._targets.values() if self._books.at[each.id] is not each]

    def _lacking_bps(self, move: Placement) -> int:
        return sum(max(each.bps.values()) for each in self._books.shortages_after(move))

    def _make_way(self, move: Placement, busy: set[str], depth: int) -> bool:
        """Move others out of its way, and then make it. If that fails, nothing has changed."""
        books, start, was = self._books, len(self._made), self._books.at[move.id]
        books.put(was, held=move)  # so that no detour takes the room that it needs
        stepped_aside = set(busy)
        while books.shortages(move):
            other = self._move_a_blocker(move, stepped_aside, busy, depth)
            if other is None:
                break
            stepped_aside.add(other)
        if books.fits(move):
            books.put(move)
            self._made.append((move, was))
            return True
        self._undo(start)
        books.put(was)
        return False

    def _move_a_blocker(
        self, move: Placement, tried: set[str], busy: set[str], depth: int
    ) -> str | None:
        books, short = self._books, self._books.shortages(move)
        arcs, detours = {each.arc for each in short}, self._count_detours()
        reliefs = {
            name: relief
            for name in self._movable
            if name not in tried and detours[name] < _MOST_DETOURS
            if not arcs.isdisjoint(books.at[name].arcs)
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
                        self._made.append((detour, books.at[name]))
                        books.put(detour)
                    if len(self._made) > start and self._overload_bps(move) < before:
                        return name
                    self._undo(start)
        return None

    def _overload_bps(self, move: Placement) -> int:
        return sum(sum(each.bps.values()) for each in self._books.shortages(move))

    def _count_detours(self) -> Counter[str]:
        return Counter(move.id for move, _ in self._made if move is not self._targets[move.id])

    def _undo(self, start: int) -> None:
        while len(self._made) > start:
            self._books.put(self._made.pop()[1])

    def _candidates(self, name: str, full: set[int], may_lack_room: bool) -> Iterator[Placement]:
        """Its target, then pairs that keep one path, and then any pair."""
        books, target, present = self._books, self._targets[name], self._books.at[name]
        if present is not target:
            yield target
        allowed = exposed_risks(books.network, target.pairs[0])
        if present.pairs:
            allowed |= exposed_risks(books.network, present.pairs[0])
        seen = set[Request]()
        for request in self._versions(name):
            for pair in self._pairs(request, (present, target), full, may_lack_room):
                named = on_paths(books.network, request, pair)
                if named not in seen and named not in self._refused:
                    seen.add(named)
                    detour = books.named(named)
                    if detour and exposed_risks(books.network, pair) <= allowed:
                        yield target if named == target.request else detour

    def _versions(self, name: str) -> list[Request]:
        """A detour keeps the old request, unless only the new one, if smaller, finds room."""
        old, new = self._requests[name], self._targets[name].request
        return [old] if terms_of(old) == terms_of(new) else [old, new]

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
            if self.is_spent:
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
