"""Moves other connections off the arcs where some paths, booked for a trial, lack room."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property, partial
from math import fsum, inf
from typing import NamedTuple

from ryu_qosrestore.admission.contest import Contest
from ryu_qosrestore.admission.full_cuts import cannot_leave
from ryu_qosrestore.admission.obstacles import (
    Shortage,
    Users,
    counted,
    relaxed,
    shortages,
    users_by_arc,
)
from ryu_qosrestore.admission.rerouting import is_movable, rerouted
from ryu_qosrestore.model.network import arcs_of
from ryu_qosrestore.model.paths import arcs_of_pairs
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.reservation import Pairs, Reservation, Step
from ryu_qosrestore.model.window import Window

_PATHS_FOR_A_MOVER = 2  # that are tried when it needs room itself
_RANKED_A_STEP = 25


class Need(NamedTuple):
    """Paths that are booked for a trial, and are to fit."""

    pairs: Pairs
    window: Window
    borrow: bool = False
    queues: bool = True  # whether their HTB classes must fit as they are


class Clearing:
    """The bookings have its `steps` until they are undone."""

    def __init__(self, contest: Contest) -> None:
        self.steps: list[Step] = []
        self.most_steps = self.most_failures = inf
        self._contest, self._bookings = contest, contest.bookings
        self._network = contest.bookings.ledger.network
        self._moved: set[Hashable] = set()

    @cached_property
    def users(self) -> Users:
        return users_by_arc(self._bookings, self._contest.budget)

    def shortages(self, need: Need) -> list[Shortage]:
        ledger = self._bookings.during(need.window, need.borrow, arcs_of_pairs(need.pairs))
        return shortages(ledger, need.pairs, need.queues)

    def clear(self, need: Need, depth: int, fixed: frozenset[int] = frozenset()) -> int | None:
        """Move others until the need is met, or else return an arc on which it cannot be.

        depth: how many times over a connection that moves may make room for itself.
        fixed: arcs on which it may not.
        """
        while lacking := self.shortages(need):
            fixed = fixed.union(shortage.arc for shortage in lacking)
            # The arc with the fewest connections is the quickest to fail on.
            first = min(lacking, key=lambda shortage: len(self.users[shortage.arc]))
            movers, before = self._movers(need, first, lacking), len(self.steps)
            for level in range(depth + 1):
                if len(self.steps) == before:
                    self._relieve(need, first, movers, level, fixed)
            if len(self.steps) == before:
                return first.arc
        return None

    def crowding(self, links: Sequence[int], wanted: Pairs) -> list[Hashable]:
        """Those that may move and use these links, which come worst first. The likeliest to be in
        the way of the wanted paths are first.
        """
        contest, own = self._contest, set(arcs_of_pairs(wanted))
        scores: dict[Hashable, float] = defaultdict(float)
        for place, link in enumerate(links):
            for arc in arcs_of(link):
                for key in counted(self.users[arc], contest.budget):
                    scores[key] += (1 + 2 * (arc in own)) / (place + 2)
        ranks = {
            key: (-scores[key], arcs_of_pairs(was.pairs))
            for key in counted(scores, contest.budget, _RANKED_A_STEP)
            if (was := self._bookings.get(key)).span.window.overlaps(contest.window)
            and key not in self._moved
            and is_movable(contest, key)
        }
        return sorted(ranks, key=ranks.__getitem__)

    def move(self, key: Hashable) -> bool:
        """Give it other paths that fit, if there are any."""
        return self._take(rerouted(self._contest, key))

    def undo(self, keep: int = 0) -> None:
        while len(self.steps) > keep:
            step = self.steps.pop()
            self._bookings.put(step.key, step.was)
            self._moved.remove(step.key)

    def spare(self, need: Need) -> Iterator[None]:
        """Take back each move that proves needless, and yield after it."""
        for step in self.steps[::-1]:
            self._contest.budget.spend()
            with self._bookings.supposing(step.key, step.was):
                if self.shortages(need):
                    continue
            index = self.steps.index(step)
            later = self.steps[index + 1 :]
            self.undo(index)
            if self._fit_in_turn(later):
                yield
            else:
                self.undo(index)
                for each in (step, *later):
                    self._take(each)

    def _fit_in_turn(self, steps: Sequence[Step]) -> bool:
        for step in steps:
            self._take(step)
            new = tuple(pair for pair in step.becomes.pairs if pair not in step.was.pairs)
            if self.shortages(Need(new, step.becomes.span.window)):
                return False
        return True

    def _movers(self, need: Need, first: Shortage, lacking: list[Shortage]) -> list[Hashable]:
        """Those that would free the most come first, then those that cross the arc far from their
        ends, where there are more ways round.
        """
        ranks, network = {}, self._network
        others = {shortage.arc: shortage for shortage in lacking if shortage is not first}
        for key in counted(self.users[first.arc], self._contest.budget, _RANKED_A_STEP):
            was = self._bookings.get(key)
            is_there = key not in self._moved and was.span.window.overlaps(need.window)
            if is_there and (relief := first.relief(network, was.pairs)):
                arcs = arcs_of_pairs(was.pairs)
                relief += fsum(others[a].relief(network, was.pairs) for a in others.keys() & arcs)
                ranks[key] = -relief, -_hops_from_end(was, first.arc), arcs
        return sorted(ranks, key=ranks.__getitem__)

    def _relieve(
        self, need: Need, short: Shortage, movers: list[Hashable], depth: int, fixed: frozenset[int]
    ) -> None:
        """Move them in turn until the arc has room, or too many in a row cannot be moved."""
        arc, failures = short.arc, 0
        headroom = self._bookings.during(need.window, need.borrow).headroom
        failed: dict[Hashable, int] = {}  # the least rate at which each kind could not be moved
        for key in counted(movers, self._contest.budget, _RANKED_A_STEP):
            was = self._bookings.get(key)
            if len(self.steps) + depth >= self.most_steps or failures >= self.most_failures:
                return
            if key in self._moved or not (was.request and is_movable(self._contest, key)):
                continue
            kind, bps = _kind(was, was.request), was.request.rate_bps
            if bps >= failed.get(kind, inf):
                continue
            if was.span.start <= need.window.start and need.window.end <= was.span.end:
                usable = [
                    free >= bps or (depth > 0 and free >= 0 and each not in fixed)
                    for each, free in enumerate(headroom)
                ]
                if cannot_leave(self._network, usable, was, arc):
                    continue
            elif not self._is_in_the_way(was, need, short):
                continue
            if not short.relief(self._network, was.pairs):
                continue
            if not (
                self._move_after_others(key, arc, depth, fixed)
                if depth
                else self._move_off(key, arc)
            ):
                failed[kind], failures = bps, failures + 1
            elif left := [each for each in self.shortages(need) if each.arc == arc]:
                short, failures = left[0], 0
                headroom = self._bookings.during(need.window, need.borrow).headroom
            else:
                return

    def _is_in_the_way(self, was: Reservation, need: Need, short: Shortage) -> bool:
        both = Window(max(was.span.start, need.window.start), min(was.span.end, need.window.end))
        then = self.shortages(need._replace(window=both))
        return any(each.arc == short.arc and each.relief(self._network, was.pairs) for each in then)

    def _move_off(self, key: Hashable, arc: int) -> bool:
        contest, step = self._contest, None
        services = (pair.service for pair in self._bookings.get(key).pairs)
        if contest.moves_backups_alone and not any(arc in path.arcs for path in services):
            step = rerouted(contest, key, off={arc}, only_backups=True)
        return self._take(step or rerouted(contest, key, off={arc}))

    def _move_after_others(
        self, key: Hashable, arc: int, depth: int, fixed: frozenset[int]
    ) -> bool:
        for _ in range(_PATHS_FOR_A_MOVER):
            step = rerouted(self._contest, key, off={arc}, adjust=partial(relaxed, fixed=fixed))
            if step is None:
                break
            before, was, pairs = len(self.steps), step.was, step.becomes.pairs
            # It stays on its old paths while the others move.
            both = Reservation(pairs, was.pairs, was.claimed, was.span, was.span)
            new = tuple(pair for pair in pairs if pair not in was.pairs)
            with self._bookings.supposing(key, both):
                stuck = self.clear(Need(new, was.span.window), depth - 1, fixed)
            if stuck is None and len(self.steps) < self.most_steps:
                return self._take(step)
            self.undo(before)
            if stuck is None or stuck in fixed:
                break
            fixed |= {stuck}
        return False

    def _take(self, step: Step | None) -> bool:
        if step:
            self._bookings.put(step.key, step.becomes)
            self.steps.append(step)
            self._moved.add(step.key)
        return step is not None


def _hops_from_end(reservation: Reservation, arc: int) -> int:
    paths = (path.arcs for pair in reservation.pairs for path in pair.paths() if arc in path.arcs)
    return max(min(arcs.index(arc), arcs[::-1].index(arc)) for arcs in paths)


def _kind(reservation: Reservation, request: Request) -> Hashable:
    """Connections of one kind have the same ways round, but for their rates."""
    terms = request.max_delay_s, request.protection, request.avoid, request.rate_limit_bps
    return tuple(arcs_of_pairs(reservation.pairs)), reservation.span, terms
