"""Moves other connections, make-before-break, so that a request fits. Nobody loses anything.

The request is routed as if full arcs had room at a price, and is booked there for a trial. The
connections that overbook those arcs are then re-routed, one by one, beside it. An arc that cannot
be cleared counts as full from then on, and the request is routed again. When no paths are left, a
second round lets each of those connections make room for itself in the same way.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from math import inf

from ryu_qosrestore.admission.clearing import Clearing, Need
from ryu_qosrestore.admission.contest import Contest
from ryu_qosrestore.admission.full_cuts import is_behind_full_cut
from ryu_qosrestore.admission.obstacles import relaxed
from ryu_qosrestore.admission.rerouting import SETTLE_S
from ryu_qosrestore.model.reservation import Pairs
from ryu_qosrestore.routing.budget import Budget, OutOfBudget
from ryu_qosrestore.routing.costs import pair_cost
from ryu_qosrestore.routing.decision import Decision
from ryu_qosrestore.routing.explanations.hints import extended
from ryu_qosrestore.routing.protocol import Found, Problem, Rejected
from ryu_qosrestore.routing.real_links import CROWDED_LINKS

# For each round, how many connections in a row may fail to move before an arc is given up.
_MOST_FAILURES = 16, 64
_TRIES_FOR_FEWER = 3  # other paths for the request, once some can be cleared
_TRIED_IN_QUEUES = 16
_STEPS_A_SEARCH = 100
_HINT_S, _HINT_STEPS = 0.05, 500


def by_moving(contest: Contest) -> Decision | None:
    """The request's paths, with the fewest moves that are found within the budget."""
    return _Search(contest).run(_MOST_FAILURES, _TRIES_FOR_FEWER)


def with_room_hint(contest: Contest, rejected: Rejected, search_ms: float) -> Rejected:
    """Say so if moves are found, in a short time of their own, that would fit the request.

    search_ms: how long its router took. One that is slower than that time is not run again.
    """
    limit = contest.problem.limit
    seconds = min(limit.seconds or inf, limit.settle_s or _HINT_S)
    if search_ms > 1000 * seconds:
        return rejected
    steps = min(limit.steps or _HINT_STEPS, _HINT_STEPS)
    budget = Budget(replace(limit, seconds=seconds, steps=steps))
    search = _Search(replace(contest, budget=budget, preempts=False, makes_room=True))
    # Every rejection pays for this, and the second round is slow where there is nothing to find.
    if not search.run(_MOST_FAILURES[:1], 0):
        return rejected
    words = "make_room would admit it now, by moving other connections"
    return extended(rejected, [("make_room", True, words)])


def _as_it_is(problem: Problem) -> Problem:
    return replace(problem, ledger=problem.ledger.with_overbooked_arcs_closed())


class _Search:
    def __init__(self, contest: Contest) -> None:
        self._contest, self._bookings = contest, contest.bookings
        self._clearing = Clearing(contest)
        self._best: Decision | None = None

    def run(self, rounds: Sequence[int], tries_for_fewer: int) -> Decision | None:
        with suppress(OutOfBudget):
            for depth, most_failures in enumerate(rounds):
                self._clearing.most_failures = most_failures
                if not self._round(depth, tries_for_fewer):
                    break
        return self._best

    def _round(self, depth: int, tries_for_fewer: int) -> bool:
        """Returns whether a deeper one may do better."""
        fixed = set[int]()
        while pairs := _pairs_of(self._route(partial(relaxed, fixed=fixed))):
            is_first = not (depth or fixed)
            if is_first and is_behind_full_cut(self._contest, pairs, self._clearing.users):
                return False
            try:
                arc = self._clear_for(pairs, depth, is_first)
            finally:
                self._clearing.undo()
            if self._best:
                tries_for_fewer -= 1
                if len(self._best.steps) <= 1 or tries_for_fewer < 0:
                    break
            # The router does not see the queues, so it may come back to an arc for them.
            if arc is None or arc in fixed:
                break
            fixed.add(arc)
        return bool(fixed) and not self._best

    def _route(self, adjust: Callable[[Problem], Problem] = _as_it_is) -> Decision:
        contest = self._contest
        limit = contest.budget.part(_STEPS_A_SEARCH, SETTLE_S)
        ledger = self._bookings.during(contest.window, contest.borrow)
        return contest.search(adjust(replace(contest.problem, ledger=ledger, limit=limit)))

    def _clear_for(self, pairs: Pairs, depth: int, is_first: bool) -> int | None:
        """Keep the moves that fit these paths, if any do. Returns the arc to go round next."""
        contest, clearing = self._contest, self._clearing
        need = Need(pairs, contest.window, contest.borrow, queues=False)
        with self._trying(pairs):
            first = next((shortage.arc for shortage in clearing.shortages(need)), None)
            if (stuck := clearing.clear(need, depth)) is not None:
                return stuck
        if not self._bookings.ledger.network.is_ideal:
            # A path's HTB classes depend on those of the others, so it must be routed among them.
            decision = self._route()
            if decision.rejected and is_first:
                decision = self._after_one_move(decision, pairs)
            if decision.rejected:
                with self._trying(pairs):
                    if (stuck := clearing.clear(need._replace(queues=True), depth)) is not None:
                        return stuck
                decision = self._route()
            pairs = _pairs_of(decision)
        if pairs:
            self._keep(Need(pairs, contest.window, contest.borrow))
        return first

    def _after_one_move(self, refused: Decision, wanted: Pairs) -> Decision:
        """Route the request without one of the connections in its crowded queues, and move that."""
        network = self._bookings.ledger.network
        names = refused.rejected.hints.get(CROWDED_LINKS) if refused.rejected else None
        links = [*map(network.find_link, names)] if isinstance(names, list) else []
        for key in self._clearing.crowding(links, wanted)[:_TRIED_IN_QUEUES]:
            with self._bookings.supposing(key):
                decision = self._route()
            if decision.found:
                with self._trying(_pairs_of(decision)):
                    if self._clearing.move(key):
                        return decision
        return refused

    def _trying(self, pairs: Pairs) -> AbstractContextManager[None]:
        return self._bookings.supposing(self._contest.key, self._contest.beside_old(pairs))

    def _keep(self, need: Need) -> None:
        contest, clearing = self._contest, self._clearing
        ledger = self._bookings.during(contest.window, contest.borrow)
        prices = contest.problem.costs(ledger)
        found = tuple(Found(pair, pair_cost(ledger, prices, pair), False) for pair in need.pairs)

        def keep() -> None:
            self._best = Decision(found, None, 0.0, tuple(clearing.steps))
            clearing.most_steps = len(clearing.steps) - 1

        keep()
        with self._trying(need.pairs):
            for _ in clearing.spare(need):
                keep()


def _pairs_of(decision: Decision) -> Pairs:
    return tuple(found.pair for found in decision.found)
