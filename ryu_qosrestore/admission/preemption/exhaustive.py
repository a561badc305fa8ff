"""The least harm in a small case, by branch and bound.

It places the request on each of its pairs of paths. Wherever an arc is then overbooked, someone who
has a load there must move, lose a backup or go down, and those are the branches. One that moves is
placed on each of its own pairs in turn, which may overbook other arcs. Answers with few moves are
searched first, because it is the moves that make the tree large.
"""

from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import NamedTuple

from ryu_qosrestore.admission.preemption.draft import Answer, Draft, Rival
from ryu_qosrestore.admission.preemption.harm import (
    Fate,
    Harm,
    harm_of,
    has_backup_at,
    may_move_unprotected,
    step_to,
)
from ryu_qosrestore.admission.preemption.placements import TooMany, on_these_links, placements
from ryu_qosrestore.admission.preemption.vectors import Vectors
from ryu_qosrestore.admission.rerouting import SETTLE_S, Part, parts_of
from ryu_qosrestore.model.constraints import exposed_risks
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.reservation import (
    Pairs,
    Reservation,
    Span,
    Step,
    span_of,
    without_backups,
)
from ryu_qosrestore.routing.protocol import Problem
from ryu_qosrestore.routing.searches import searches

_MOST_CONNECTIONS = 200
_MOST_VECTOR_BITS = 400_000
_WORK_A_STEP = 50  # about as long as a shortest-path search
_WORK_A_CHECK = 100

_ANY_HARM = Harm(importance=99)


class _Placement(NamedTuple):
    pairs: Pairs
    load: int
    top_bits: int  # none for the paths that it has already


class _Leg(NamedTuple):
    """What is placed as one: a direction, or both if they are co-routed."""

    key: Hashable
    search: Problem
    placements: list[_Placement]


@dataclass(eq=False)
class _Option:
    rival: Rival
    fate: Fate
    harm: Harm
    bit: int
    rivals_bits: int  # those of all the options of its rival
    frees: int
    keeps: int


class _Node(NamedTuple):
    room: int
    most_room: int  # if everyone who has no fate yet were gone
    top_bits: int = 0
    harm: Harm = Harm()
    moves: int = 0
    closed: int = 0  # the options that an earlier branch has covered, or whose rival has a fate
    taken: tuple[_Option, ...] = ()
    waiting: tuple[_Leg, ...] = ()
    placed: tuple[tuple[_Leg, _Placement], ...] = ()


def exhaustive(draft: Draft) -> "Exhaustive | None":
    """None if the case is not small. The draft must have no steps, here and in `better_than`."""
    if len(draft.bookings.reservations) > _MOST_CONNECTIONS:
        return None
    reservations = [*draft.bookings.reservations.values(), draft.contest.old]
    instants = [t for each in reservations for t in (*each.span, *each.held_span)]
    vectors = Vectors(draft.network, draft.loads, [*instants, *draft.contest.window])
    return Exhaustive(draft, vectors) if vectors.size <= _MOST_VECTOR_BITS else None


class Exhaustive:
    def __init__(self, draft: Draft, vectors: Vectors) -> None:
        self.is_proved = False  # that there is no better answer
        self._draft, self._contest, self._vectors = draft, draft.contest, vectors
        self._least, self._work, self._most_work = _ANY_HARM, 0, 0
        self._most_moves, self._wants_more_moves, self._is_exact = 0, False, True
        self._options: list[_Option] = []
        self._legs: dict[_Option, tuple[_Leg, ...]] = {}
        self._at: dict[int, list[tuple[int, _Option]]] = {}
        self._room = self._most_room = vectors.capacity()
        self._loads = {key: vectors.of(each) for key, each in draft.bookings.reservations.items()}
        for key, load in self._loads.items():
            self._room -= load
            if key == self._contest.key or not self._add_options(draft.rival(key), load):
                self._most_room -= load

    def better_than(self, best: Answer | None, branches: int) -> Iterator[Answer]:
        """Each does less harm than the one before. A second call goes on from the same number of
        moves.
        """
        self._least, self._most_work = best.harm if best else _ANY_HARM, self._work + branches
        with suppress(TooMany):
            root = _Node(self._room, self._most_room, waiting=self._own_legs)
            while True:
                self._wants_more_moves = False
                yield from self._explore(root)
                if not self._wants_more_moves:
                    break
                self._most_moves += 1
            self.is_proved = self._is_exact

    def _add_options(self, rival: Rival, load: int) -> bool:
        draft, (key, was, *_) = self._draft, rival
        fates = []
        if rival.is_movable or rival.priority >= 0:
            fates.append(Fate.MOVED if rival.is_movable else Fate.UNCLAIMED)
        if rival.may_lose(0):
            fates += (Fate.UNPROTECTED, Fate.DOWN)[not has_backup_at(was, draft.start) :]
            if rival.is_movable and may_move_unprotected(was, draft.start):
                fates.append(Fate.MOVED_UNPROTECTED)
        all_bits = (1 << len(fates)) - 1 << len(self._options)
        for fate in fates:
            assert was.request
            keeps, harm = 0, harm_of(fate, was.request.seniority)
            if not fate.has_new_paths:
                step = step_to(draft.network, fate, key, was, draft.start)
                keeps = self._vectors.of(step.becomes)
            bit = 1 << len(self._options)
            self._options.append(_Option(rival, fate, harm, bit, all_bits, load - keeps, keeps))
        return bool(fates)

    def _explore(self, node: _Node) -> Iterator[Answer]:
        self._spend(1)
        if lacking := node.top_bits & ~node.room:
            yield from self._branch(node, self._relieving(node, lacking))
        elif node.waiting:
            yield from self._place_next(node)
        elif answer := self._checked(node):
            self._least = answer.harm
            yield answer
        else:  # the moves have no order, or a queue has no room: anyone nearby may be the cause
            near = node.top_bits - (node.top_bits >> self._vectors.bits - 1)
            yield from self._branch(node, [o for o in self._options if o.frees & near])

    def _place_next(self, node: _Node) -> Iterator[Answer]:
        room, most_room, top_bits, harm, moves, closed, taken, waiting, placed = node
        leg, rest = waiting[0], (harm, moves, closed, taken, waiting[1:])
        self._spend(len(leg.placements) // 8)
        for placement in leg.placements:
            if harm >= self._least:
                return
            _, load, tops = placement
            if (left := most_room - load) & tops == tops:
                more = (*placed, (leg, placement))
                yield from self._explore(_Node(room - load, left, top_bits | tops, *rest, more))

    def _branch(self, node: _Node, options: list[_Option]) -> Iterator[Answer]:
        closed = node.closed
        for option in options:
            if closed & option.bit or (harm := node.harm.plus(option.harm)) >= self._least:
                continue
            moves, waiting = node.moves, node.waiting
            if option.fate.has_new_paths:
                if moves == self._most_moves:
                    self._wants_more_moves = True
                    continue
                moves, waiting = moves + 1, (*waiting, *self._legs_of(option))
            room, most_room = node.room + option.frees, node.most_room - option.keeps
            rest = closed | option.rivals_bits, (*node.taken, option), waiting, node.placed
            yield from self._explore(_Node(room, most_room, node.top_bits, harm, moves, *rest))
            closed |= option.bit

    def _relieving(self, node: _Node, lacking: int) -> list[_Option]:
        """The options at an overbooked place, mildest first; none if they cannot do well enough."""
        vectors, top_bit = self._vectors, lacking.bit_length() - 1
        if top_bit not in self._at:
            reliefs = ((vectors.field(option.frees, top_bit), option) for option in self._options)
            self._at[top_bit] = sorted(
                (r for r in reliefs if r[0]), key=lambda r: (r[1].harm, -r[0])
            )
        (importance, counts), least = node.harm, self._least
        options: list[_Option] = []
        freed: tuple[list[int], ...] = [], [], [], [], []  # by fate
        mildest = [inf] * len(freed)
        for bps, option in self._at[top_bit]:
            more = option.harm
            if (
                not node.closed & option.bit
                and (max(importance, more[0]), counts + more[1]) < least
            ):
                options.append(option)
                freed[option.fate].append(bps)
                mildest[option.fate] = min(mildest[option.fate], more[1])
        self._spend(len(self._at[top_bit]) // 8)
        moves = sorted(freed[Fate.MOVED] + freed[Fate.MOVED_UNPROTECTED], reverse=True)
        if len(moves) > self._most_moves - node.moves:
            self._wants_more_moves = True
        bps = (1 << vectors.bits - 1) - vectors.field(node.room, top_bit)
        bps -= sum(moves[: self._most_moves - node.moves]) + sum(freed[Fate.UNCLAIMED])
        for fate in (Fate.UNPROTECTED, Fate.DOWN) if bps > 0 else ():
            if bps <= sum(freed[fate]):
                fewest = -(-bps // max(freed[fate]))
                return options if (importance, counts + fewest * mildest[fate]) < least else []
            bps -= sum(freed[fate])
        return options if bps <= 0 else []

    def _checked(self, node: _Node) -> Answer | None:
        """The node as an answer, if the real bookings and the request's own search agree."""
        draft = self._draft
        movers = {option.rival.key: option for option in node.taken if option.fate.has_new_paths}
        if (order := self._order(node, movers)) is None:
            return None
        self._spend(_WORK_A_CHECK)
        answer = None
        with draft.restoring():
            for option in node.taken:
                if not option.fate.has_new_paths:
                    draft.impose(option.rival.key, option.fate)
            draft.bookings.put(self._contest.key, self._contest.old)
            if all(self._move(node, movers[key]) for key in order):
                answer = draft.answer(self._contest.budget.part(None, SETTLE_S))
        self._is_exact &= answer is not None  # only bandwidth is summed here, and not queues
        return answer

    def _move(self, node: _Node, option: _Option) -> bool:
        draft, (key, was, *_) = self._draft, option.rival
        legs = [(leg, placement) for leg, placement in node.placed if leg.key == key]
        pairs = [() if placement.top_bits else placement.pairs for _, placement in legs]

        def take() -> None:
            becomes = Reservation(sum(pairs, ()), span=was.span, request=was.request)
            draft.take(Step(key, was, becomes, is_loss=option.fate is not Fate.MOVED))

        for index, (leg, placement) in enumerate(legs):
            if placement.top_bits:
                take()
                room = draft.bookings.room(False, was.span.window)
                pairs[index] = on_these_links(replace(leg.search, ledger=room), placement.pairs[0])
                if not pairs[index]:
                    return False
        take()
        return True

    def _order(self, node: _Node, movers: dict[Hashable, _Option]) -> list[Hashable] | None:
        """One in which each move fits beside the old paths of those that move later."""
        loads, tops = dict.fromkeys(movers, 0), dict.fromkeys(movers, 0)
        for leg, placement in node.placed:
            if leg.key in movers:
                loads[leg.key] += placement.load
                tops[leg.key] |= placement.top_bits

        def order(room: int, left: list[Hashable]) -> list[Hashable] | None:
            self._spend(1)
            for key in left:
                after = room + self._loads[key] - loads[key]
                if after & tops[key] == tops[key]:
                    rest = order(after, [other for other in left if other != key])
                    if rest is not None:
                        return [key, *rest]
            return None if left else []

        freed = sum(option.frees for option in node.taken if not option.fate.has_new_paths)
        return order(self._room_with_old_paths + freed, [*movers])

    @cached_property
    def _room_with_old_paths(self) -> int:
        contest = self._contest
        return self._room + self._loads.get(contest.key, 0) - self._vectors.of(contest.old)

    @cached_property
    def _own_legs(self) -> tuple[_Leg, ...]:
        contest, legs = self._contest, []
        span, network = span_of(contest.window), self._draft.network
        empty = replace(contest.problem, ledger=Ledger(network))
        # Only the request's own search knows whether it wants a backup.
        found = contest.search(replace(empty, limit=contest.budget.part(None, SETTLE_S))).found
        for search, one in zip(searches(empty), found, strict=False):
            service = one.pair.service if contest.services else None
            each = placements(search, has_backup=bool(one.pair.backup), service=service)
            legs.append(_Leg(contest.key, search, [self._placement(p, span) for p in each]))
        if not legs:
            raise TooMany
        return tuple(legs)

    def _legs_of(self, option: _Option) -> tuple[_Leg, ...]:
        if option not in self._legs:
            parts = [*parts_of(self._draft.network, option.rival.was)]
            if option.fate is Fate.MOVED_UNPROTECTED:
                parts = [Part(part.request, without_backups(part.pairs), ()) for part in parts]
            self._legs[option] = tuple(self._leg(option.rival, part) for part in parts)
        return self._legs[option]

    def _leg(self, rival: Rival, part: Part) -> _Leg:
        contest, network, span = self._contest, self._draft.network, rival.was.span
        avoid, old = contest.outages.during(span.window), part.pairs[0]
        problem = Problem(contest.bookings.ledger, part.request, contest.problem.costs, avoid)
        (search,) = searches(problem)
        stays = self._placement(part.pairs + part.copies, span)._replace(top_bits=0)
        others = [
            self._placement(pairs, span)
            for pairs in placements(search, has_backup=any(pair.backup for pair in part.pairs))
            if not old.backup or exposed_risks(network, pairs[0]) <= exposed_risks(network, old)
        ]
        same = self._vectors.of(Reservation(part.pairs, span=span))  # it would keep its copies
        return _Leg(rival.key, search, [stays, *(p for p in others if p.load != same)])

    def _placement(self, pairs: Pairs, span: Span) -> _Placement:
        self._spend(2)
        load = self._vectors.of(Reservation(pairs, span=span))
        return _Placement(pairs, load, self._vectors.top_bits(pairs, span.window))

    def _spend(self, work: int) -> None:
        before, self._work = self._work, self._work + work
        if self._work > self._most_work:
            raise TooMany
        for _ in range(self._work // _WORK_A_STEP - before // _WORK_A_STEP):
            self._contest.budget.spend()
