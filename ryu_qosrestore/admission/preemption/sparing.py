"""Goes through an answer's victims, and harms each less if the request then still fits."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import product

from ryu_qosrestore.admission.preemption.clearing import move
from ryu_qosrestore.admission.preemption.draft import Answer, Draft
from ryu_qosrestore.admission.preemption.harm import (
    NO_LOSS,
    Fate,
    fate_of,
    harm_of_steps,
    may_move_unprotected,
    milder_steps,
)
from ryu_qosrestore.admission.rerouting import SETTLE_S
from ryu_qosrestore.model.reservation import Step


def milder_answers(draft: Draft, answer: Answer, *, moving: bool) -> Iterator[Answer]:
    """Each is milder than the one before, and the last has no victim that can be spared.

    The request may take other paths each time. With `moving`, a victim may also move in place of
    its loss.
    """
    is_done = False
    while not is_done:
        is_done, needed = True, set[Hashable]()
        for step in _worst_first(draft, answer):
            if answer.steps.get(step.key) is not step or (kind := _kind(step)) in needed:
                continue
            if milder := _left_more(draft, answer, step) or (
                moving and _moved(draft, answer, step)
            ):
                answer, is_done = milder, False
                yield answer
            else:
                needed.add(kind)


def spared_in_place(draft: Draft, answer: Answer) -> Answer:
    """The same with the request's paths as they are, which takes no search."""
    draft.become(answer.steps)
    for step in _worst_first(draft, answer):
        for _ in _milder(draft, step):
            if not (draft.blocked(answer.pairs) or draft.in_order()[1]):
                break
        else:
            draft.take(step)
    steps = tuple(draft.in_order()[0])
    return Answer(harm_of_steps(draft.network, steps), replace(answer.decision, steps=steps))


def _worst_first(draft: Draft, answer: Answer) -> list[Step]:
    return sorted(answer.decision.steps, key=lambda s: harm_of_steps(draft.network, [s]))[::-1]


def _milder(draft: Draft, step: Step) -> Iterator[None]:
    """Tries each milder step in its place, beginning with none at all."""
    draft.spare(step.key)
    yield
    for milder in milder_steps(draft.network, step, draft.start):
        draft.take(milder)
        yield


def _kind(step: Step) -> Hashable:
    """What cannot be done for one victim cannot be done for its like."""
    request = step.was.request and replace(step.was.request, id="", match=None, description="")
    return replace(step.was, request=request), step.becomes.pairs, step.becomes.span


def _left_more(draft: Draft, answer: Answer, step: Step) -> Answer | None:
    draft.become(answer.steps)
    for _ in _milder(draft, step):
        if found := draft.answer(draft.contest.budget.part(None, SETTLE_S), answer.pairs):
            return found
    return None


def _moved(draft: Draft, answer: Answer, step: Step) -> Answer | None:
    """Into room that is free, or else into that of others, if they lose less than it does."""
    rival, network = draft.rival(step.key), draft.network
    if not (step.is_loss and rival.is_movable):
        return None
    is_down = fate_of(network, step) is Fate.DOWN
    # Nobody can lose less than the least important connection does with its backup.
    levels = (NO_LOSS, answer.harm.level)[: 1 + (is_down or rival.priority < draft.levels[0])]
    ways = (False, True)[: 1 + (is_down and may_move_unprotected(rival.was, draft.start))]
    for level, unprotected in product(levels, ways):
        draft.become(answer.steps)
        if (
            move(draft, rival, answer.pairs, level, unprotected=unprotected)
            and harm_of_steps(network, draft.steps.values()) < answer.harm
            and (found := draft.answer(draft.contest.budget.part(None, SETTLE_S), answer.pairs))
        ):
            return found
    return None
