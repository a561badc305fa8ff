"""The order in which the searches run. The first finds some answer, and the others lessen it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count

from ryu_qosrestore.admission.contest import Contest
from ryu_qosrestore.admission.make_room import by_moving
from ryu_qosrestore.admission.preemption.clearing import (
    clear_by_losses,
    clear_by_moves,
    take_queues,
)
from ryu_qosrestore.admission.preemption.draft import Answer, Draft, pairs_of
from ryu_qosrestore.admission.preemption.exhaustive import Exhaustive, exhaustive
from ryu_qosrestore.admission.preemption.harm import NO_LOSS, Fate, Harm, fate_of, harm_of_steps
from ryu_qosrestore.admission.preemption.relaxation import Relaxation
from ryu_qosrestore.admission.preemption.sparing import milder_answers, spared_in_place
from ryu_qosrestore.admission.rerouting import SETTLE_S
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.reservation import Pairs, span_of
from ryu_qosrestore.routing.budget import Budget, OutOfBudget
from ryu_qosrestore.routing.decision import Decision
from ryu_qosrestore.routing.protocol import CostPolicy, Limit
from ryu_qosrestore.routing.real_links import CROWDED_LINKS

_CHOICES_OF_PATHS = 4  # at each level
_STEPS_FOR_MOVES_ALONE = 400
_VICTIMS_A_STEP = 8
_FEW_VICTIMS = 16  # with more, to try each takes the time that other paths would put to better use
_BRANCHES_AT_FIRST, _BRANCHES_AT_LAST = 3_000, 30_000  # so that it ends even without a limit


def by_least_harm(contest: Contest) -> Decision | None:
    """None if nothing that may be done to others makes the request fit."""
    draft = Draft(contest)
    if not draft.levels:
        return by_moving(contest) if contest.makes_room else None
    search = LeastHarm(draft)
    with draft.restoring(), suppress(OutOfBudget):
        search.find_first()
        if search.best is None and search.has_doubts:
            search.take_all()
        if search.best or contest.makes_room:
            search.lessen()
    return search.best.decision if search.best else None


class LeastHarm:
    """`best` is valid at every moment, so the budget may end the search anywhere."""

    def __init__(self, draft: Draft) -> None:
        self.best: Answer | None = None
        self.has_doubts = False  # a search found nothing, and did not prove that there is nothing
        self._draft, self._contest, self._levels = draft, draft.contest, draft.levels

    def find_first(self) -> None:
        """By losses alone, at the lowest level at which that is possible.

        Each search here has a limit of its own: a request that outranks others must not be refused
        because they are many.
        """
        top = self._relaxation(self._levels[-1])
        if not self._paths(top):
            return
        for level in self._levels:
            relaxation = top if level == self._levels[-1] else self._relaxation(level)
            if answer := self._attempt(relaxation, level, moving=False):
                self.best = answer
                return

    def take_all(self) -> None:
        """A search that is not exact may succeed on the real ledger where it failed on ours."""
        draft, budget = self._draft, self._contest.budget
        self._reset()
        rivals = [*map(draft.rival, draft.bookings.reservations)]
        for level in self._levels:
            for number, rival in enumerate(each for each in rivals if each.priority == level):
                draft.impose(rival.key, Fate(rival.worst_fate(level)))
                if number % _VICTIMS_A_STEP == 0:
                    budget.spend()
            if answer := draft.answer(budget.part()):
                self.best = spared_in_place(draft, answer)
                return

    def lessen(self) -> None:
        """Most small cases are proved at once, and the others gain from a good answer to beat."""
        self._take_only_backups()
        if self.best and len(self.best.decision.steps) <= _FEW_VICTIMS:
            self._keep(self.best, moving=False)
        self._reset()
        small = exhaustive(self._draft)
        if small and self._exhaust(small, _BRANCHES_AT_FIRST):
            return
        self._move_only()
        if self.best:
            self._keep(self.best)
        for level in (NO_LOSS, *self._levels):
            if not self.best or level >= self.best.harm.level:
                for answer in self._attempts(level):
                    self._keep(answer)
        if small:
            self._exhaust(small, _BRANCHES_AT_LAST)

    def _take_only_backups(self) -> None:
        best, network = self.best, self._draft.network
        if best and any(fate_of(network, step) is Fate.DOWN for step in best.decision.steps):
            self._contest.budget.spend()
            relaxation = self._relaxation(best.harm.level, Fate.UNPROTECTED)
            if answer := self._attempt(relaxation, best.harm.level, moving=False):
                self._offer(answer)

    def _exhaust(self, small: Exhaustive, branches: int) -> bool:
        """Whether the best is then proved to be so."""
        self._reset()
        before = self.best
        for answer in small.better_than(before, branches):
            self.best = answer
        if self.best and (self.best is not before or len(self.best.steps) > _FEW_VICTIMS):
            self._keep(self.best, moving=False)  # it takes both directions where one may do
        return small.is_proved

    def _keep(self, answer: Answer, *, moving: bool = True) -> None:
        self._offer(answer)
        for milder in milder_answers(self._draft, answer, moving=moving):
            self._offer(milder)

    def _offer(self, answer: Answer) -> None:
        if self.best is None or answer.harm <= self.best.harm:
            self.best = answer

    def _move_only(self) -> None:
        contest = self._contest
        self._reset()
        if not contest.makes_room:
            contest = replace(contest, budget=Budget(contest.budget.part(_STEPS_FOR_MOVES_ALONE)))
        if decision := by_moving(contest):
            self._keep(Answer(harm_of_steps(self._draft.network, decision.steps), decision))

    def _attempts(self, level: int) -> Iterator[Answer]:
        """With a few different paths for the request."""
        self._contest.budget.spend()
        relaxation, tried = self._relaxation(level, Fate.MOVED), set[Pairs]()
        for _ in range(_CHOICES_OF_PATHS):
            if self.best and self.best.harm == Harm():
                return
            if not (pairs := self._paths(relaxation)):
                return
            if pairs not in tried:
                tried.add(pairs)
                if answer := self._attempt(relaxation, level, pairs, moving=True):
                    yield answer
            self._reset()
            relaxation.discourage(self._draft.blocked(pairs))

    def _attempt(
        self, relaxation: Relaxation, level: int, pairs: Pairs = (), *, moving: bool
    ) -> Answer | None:
        draft = self._draft
        while pairs := pairs or self._paths(relaxation):
            self._reset()
            if moving:
                is_clear = clear_by_moves(draft, pairs, level)
            else:
                is_clear = clear_by_losses(draft, draft.blocked(pairs), self._contest.window, level)
            if not is_clear:
                return None
            if answer := draft.answer(self._limit(), pairs):
                is_same = _shape(answer.pairs) == _shape(pairs)
                return answer if is_same else spared_in_place(draft, answer)
            # There is bandwidth, so it is the HTB queues that have no room.
            crowded = draft.blocked(pairs)
            with draft.restoring():
                self._reset()
                is_news = relaxation.count_queues(crowded)
            if not is_news:
                return self._with_queues_taken(pairs, level)
            pairs = ()
        return None

    def _with_queues_taken(self, pairs: Pairs, level: int) -> Answer | None:
        """A class has no share of a queue that could be summed, so twice as many go each time."""
        draft = self._draft
        for doublings in count():
            if not take_queues(draft, draft.blocked(pairs), level, 1 << doublings):
                break
        answer = draft.answer(self._limit(), pairs)
        return spared_in_place(draft, answer) if answer else None

    def _relaxation(self, level: int, most: Fate = Fate.DOWN) -> Relaxation:
        self._reset()
        rate_bps = self._contest.problem.request.rate_bps
        return Relaxation(self._draft, self._contest.window, rate_bps, level, most)

    def _paths(self, relaxation: Relaxation) -> Pairs:
        self._reset()
        return relaxation.paths(self._search, span_of(self._contest.window))

    def _search(self, ledger: Ledger, costs: CostPolicy) -> Pairs:
        problem = replace(self._contest.problem, ledger=ledger, costs=costs, limit=self._limit())
        decision = self._contest.search(problem)
        if rejected := decision.rejected:
            self.has_doubts |= rejected.reason == "not-found" or CROWDED_LINKS in rejected.hints
        return pairs_of(decision)

    def _limit(self) -> Limit:
        if self.best:
            return self._contest.budget.part(None, SETTLE_S)
        return replace(self._contest.problem.limit, settle_s=SETTLE_S)

    def _reset(self) -> None:
        self._draft.become({})
        self._draft.place(())


def _shape(pairs: Pairs) -> list[tuple[tuple[int, ...], int]]:
    return [(path.arcs, path.rate_bps) for pair in pairs for path in pair.paths()]
