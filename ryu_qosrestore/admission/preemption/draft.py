"""Steps that are being tried on the bookings, and the check that makes them an answer."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from ryu_qosrestore.admission.contest import Contest
from ryu_qosrestore.admission.preemption.harm import (
    NO_LOSS,
    Fate,
    Harm,
    harm_of_steps,
    has_new_paths,
    new_pairs,
    step_to,
)
from ryu_qosrestore.admission.preemption.loads import Load, Loads
from ryu_qosrestore.admission.rerouting import is_movable
from ryu_qosrestore.model.paths import arcs_of_pairs
from ryu_qosrestore.model.reservation import NOTHING, Pairs, Reservation, Step
from ryu_qosrestore.model.window import Window
from ryu_qosrestore.routing.costs import pair_cost
from ryu_qosrestore.routing.decision import Decision
from ryu_qosrestore.routing.protocol import Found, Limit, Prices

_NEARLY_FREE = 0.001


class Rival(NamedTuple):
    """A booked connection, and what the request may do to it."""

    key: Hashable
    was: Reservation
    priority: int = -1  # -1 unless the request may pre-empt it
    is_movable: bool = False

    def may_lose(self, level: int) -> bool:
        return self.priority >= level and bool(self.was.pairs)

    def worst_fate(self, level: int) -> int:
        """Short of a move. It is below every fate if nothing may be taken."""
        if self.priority < 0:
            return -1
        return Fate.DOWN if self.priority >= level and self.was.pairs else Fate.UNCLAIMED


@dataclass(frozen=True)
class Answer:
    harm: Harm
    decision: Decision

    @property
    def pairs(self) -> Pairs:
        return pairs_of(self.decision)

    @cached_property
    def steps(self) -> dict[Hashable, Step]:
        return {step.key: step for step in self.decision.steps}


def pairs_of(decision: Decision) -> Pairs:
    return tuple(found.pair for found in decision.found)


class Draft:
    """The bookings have `steps` applied, and the request booked if it has been placed."""

    def __init__(self, contest: Contest) -> None:
        self.contest, self.bookings = contest, contest.bookings
        self.network = contest.bookings.ledger.network
        self.start = contest.window.start
        self.loads = Loads(self.network, self.start, with_claims=not contest.borrow)
        self.steps: dict[Hashable, Step] = {}
        self.kept = contest.bookings.get(contest.key)
        self._before = contest.bookings.reservations.copy()
        self._rivals: dict[Hashable, Rival] = {}
        self._users: dict[int, list[tuple[Rival, list[Load]]]] = {}

    def rival(self, key: Hashable) -> Rival:
        if rival := self._rivals.get(key):
            return rival
        contest, was = self.contest, self._before[key]
        rival = Rival(key, was)
        if was.request and (was.held or was.span.window.overlaps(contest.window)):
            priority = was.request.seniority if contest.may_preempt(key) else -1
            if priority >= 0 or contest.makes_room:
                rival = Rival(key, was, priority, is_movable(contest, key))
        self._rivals[key] = rival
        return rival

    @cached_property
    def levels(self) -> list[int]:
        """The priorities that could lose, least important first."""
        levels, own = set[int](), self.contest.problem.request.seniority
        for key, each in self._before.items():
            priority = each.request.seniority if each.request else NO_LOSS
            if (
                own < priority < NO_LOSS
                and priority not in levels
                and self.rival(key).priority >= 0
            ):
                levels.add(priority)
        return sorted(levels, reverse=True)

    @cached_property
    def keys_on(self) -> list[list[Hashable]]:
        """By arc, who had it to begin with. A key may be listed twice."""
        keys: list[list[Hashable]] = [[] for _ in self.network.tail]
        for key, each in self._before.items():
            if key != self.contest.key:
                for pair in each.pairs + each.held + each.claimed:
                    for arc in pair.service.arcs + (pair.backup.arcs if pair.backup else ()):
                        keys[arc].append(key)
        return keys

    def users(self, arc: int) -> list[tuple[Rival, list[Load]]]:
        """Who has the arc now. Nothing more may be done to the request, or to one that moved."""
        if arc not in self._users:
            rivals = map(self.rival, dict.fromkeys(self.keys_on[arc]))
            self._users[arc] = [(rival, self.loads.of(rival.was, arc)) for rival in rivals]
        steps, users = self.steps, self._users[arc]
        users = [user for user in users if user[0].key not in steps] if steps else users.copy()
        for key, step in (*steps.items(), (self.contest.key, None)):
            now = self.bookings.get(key)
            if loads := self.loads.of(now, arc):
                may_lose_more = step and not has_new_paths(step)
                users.append(
                    (Rival(key, now, self.rival(key).priority if may_lose_more else -1), loads)
                )
        return users

    def take(self, step: Step) -> None:
        self.rival(step.key)  # the contest reads its rights from the bookings as they were
        self.steps[step.key] = step
        self.bookings.put(step.key, step.becomes)

    def impose(self, key: Hashable, fate: Fate) -> None:
        """One that is to move holds nothing until it has its new paths."""
        was = self._before[key]
        if fate is Fate.MOVED:
            self.take(Step(key, was, NOTHING, is_loss=False))
        else:
            self.take(step_to(self.network, fate, key, was, self.start))

    def spare(self, key: Hashable) -> None:
        if step := self.steps.pop(key, None):
            self.bookings.put(key, step.was)

    def become(self, steps: Mapping[Hashable, Step]) -> None:
        for key in [key for key in self.steps if key not in steps]:
            self.spare(key)
        for key, step in steps.items():
            if self.steps.get(key) is not step:
                self.take(step)

    def place(self, pairs: Pairs) -> None:
        """Book the request. Its old paths carry traffic until the last step, so they stay held."""
        self.bookings.put(self.contest.key, self.kept)
        if pairs:
            self.bookings.put(self.contest.key, self.contest.beside_old(pairs))

    @contextmanager
    def restoring(self) -> Iterator[None]:
        steps, own = self.steps.copy(), self.bookings.get(self.contest.key)
        try:
            yield
        finally:
            self.become(steps)
            self.bookings.put(self.contest.key, own)

    def overbooked(self, pairs: Pairs, window: Window, borrow: bool = False) -> list[int]:
        """The arcs of these pairs, which are booked, that lack bandwidth or room in a queue."""
        arcs = dict.fromkeys(arcs_of_pairs(pairs))
        ledger = self.bookings.during(window, borrow, arcs)
        return [arc for arc in arcs if ledger.is_overbooked(arc)]

    def blocked(self, pairs: Pairs) -> list[int]:
        """Place the request, and say where it does not fit."""
        self.place(pairs)
        return self.overbooked(pairs, self.contest.window, self.contest.borrow)

    def fits(self, move: Step) -> bool:
        """Whether a move that has been taken fits."""
        new = new_pairs(move)
        return not (new and self.overbooked(new, move.becomes.span.window))

    def in_order(self) -> tuple[list[Step], Collection[Hashable]]:
        """The steps, so that each move fits after those before it, and the moves that never do."""
        steps = sorted(self.steps.values(), key=lambda step: not step.is_loss)
        ordered = [step for step in steps if not has_new_paths(step)]
        waiting = [step for step in steps if has_new_paths(step)]
        if not waiting:
            return ordered, ()
        with self.restoring():
            self.bookings.put(self.contest.key, self.contest.old)
            for step in waiting:
                self.spare(step.key)
            while done := [step for step in waiting if self._take_if_it_fits(step)]:
                ordered += done
                waiting = [step for step in waiting if step.key not in self.steps]
        return ordered, [step.key for step in waiting]

    def _take_if_it_fits(self, move: Step) -> bool:
        self.take(move)
        if not (fits := self.fits(move)):
            self.spare(move.key)
        return fits

    def answer(self, limit: Limit, likely: Pairs = ()) -> Answer | None:
        """The steps as an answer, if they can be taken and the request then fits.

        `likely` are paths that the request's own search has found before, and that the steps were
        chosen for. It keeps to them if it can, since on others a step might not be needed.
        """
        contest = self.contest
        steps, stuck = self.in_order()
        if stuck:
            return None
        with self.restoring():
            fitting = likely if likely and not self.blocked(likely) else ()
            self.place(())
            room = self.bookings.room(contest.borrow, contest.window)
            prices = contest.problem.costs(room)
            steered = _cheap_on(prices, arcs_of_pairs(fitting))
            problem = replace(contest.problem, ledger=room, costs=lambda _: steered, limit=limit)
            decision = contest.search(problem)
            # A router that is not exact, or is out of time, may not find them again.
            if not (pairs := pairs_of(decision) or fitting):
                return None
            found = tuple(Found(pair, pair_cost(room, prices, pair), False) for pair in pairs)
        harm = harm_of_steps(self.network, steps)
        return Answer(harm, Decision(found, None, decision.compute_ms, tuple(steps)))


def _cheap_on(prices: Prices, arcs: Collection[int]) -> Prices:
    fresh, reused = prices[0].copy(), prices[1].copy()
    for arc in set(arcs):
        fresh[arc], reused[arc] = _NEARLY_FREE, min(reused[arc], _NEARLY_FREE)
    return fresh, reused
