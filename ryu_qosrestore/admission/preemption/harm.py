"""What can be done to a connection, and how much harm that is."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from enum import IntEnum
from itertools import product
from typing import NamedTuple

from ryu_qosrestore.admission.rerouting import parts_of
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.request import LOWEST_PRIORITY
from ryu_qosrestore.model.reservation import Pairs, Reservation, Span, Step, without_backups

NO_LOSS = LOWEST_PRIORITY + 1  # the level at which nobody may lose anything

_COUNT_BITS = 24  # far above any number of connections
_SENIORITIES = NO_LOSS + 1


class Fate(IntEnum):
    """Each of the first three gives up what those before it do, and more."""

    UNCLAIMED = 0  # it keeps the paths that it uses, and gives up those that it claims or holds
    UNPROTECTED = 1
    DOWN = 2
    MOVED = 3
    MOVED_UNPROTECTED = 4  # to one new path, which counts as a backup taken

    @property
    def has_new_paths(self) -> bool:
        return self >= Fate.MOVED


_SEVERITY = 0, 1, 2, 0, 1  # by fate


class Harm(NamedTuple):
    """The lesser compares as less.

    `counts` packs those taken down, those that lose a backup and those moved into one number, in
    that order. After them, to decide between equals, come the same three counts for each priority,
    and last the number that get new paths.
    """

    importance: int = 0  # of the most important priority that loses anything
    counts: int = 0

    @property
    def level(self) -> int:
        return NO_LOSS - self.importance

    def plus(self, other: "Harm") -> "Harm":
        return Harm(max(self.importance, other.importance), self.counts + other.counts)


def harm_of(fate: Fate, seniority: int) -> Harm:
    severity = _SEVERITY[fate]
    fields = 3 * _SENIORITIES + severity, severity * _SENIORITIES + NO_LOSS - seniority
    counts = sum(1 << _COUNT_BITS * (1 + field) for field in fields) + fate.has_new_paths
    return Harm(NO_LOSS - seniority if severity else 0, counts)


def harm_of_steps(network: Network, steps: Iterable[Step]) -> Harm:
    total = Harm()
    for step in steps:
        assert step.was.request
        total = total.plus(harm_of(fate_of(network, step), step.was.request.seniority))
    return total


def fate_of(network: Network, step: Step) -> Fate:
    was, becomes = step.was, step.becomes
    if not step.is_loss:
        return Fate.UNCLAIMED if becomes.pairs == was.pairs else Fate.MOVED
    if not becomes.pairs or becomes.span.end < was.span.end:
        return Fate.DOWN
    if len(becomes.pairs) < len(was.pairs):
        before, after = (sum(len(p.pairs) for p in parts_of(network, r)) for r in (was, becomes))
        if after < before:
            return Fate.DOWN
    return Fate.MOVED_UNPROTECTED if has_new_paths(step) else Fate.UNPROTECTED


def has_new_paths(step: Step) -> bool:
    return bool(new_pairs(step))


def new_pairs(step: Step) -> Pairs:
    old = step.was.pairs
    return tuple(p for p in step.becomes.pairs if p not in old and p not in without_backups(old))


def step_to(network: Network, fate: Fate, key: Hashable, was: Reservation, start: float) -> Step:
    """For a request that starts at `start`. One that starts sooner keeps its paths until then."""
    pairs, span = was.pairs, was.span
    if fate is Fate.UNCLAIMED:
        pass
    elif span.start < start:
        span = _cut_short(span, fate, start)
    elif fate is Fate.DOWN:
        pairs = ()
    else:
        pairs = without_backups(tuple(p for part in parts_of(network, was) for p in part.pairs))
    becomes = Reservation(pairs, span=span, request=was.request)
    return Step(key, was, becomes, is_loss=fate is not Fate.UNCLAIMED)


def _cut_short(span: Span, fate: Fate, at: float) -> Span:
    if fate is Fate.DOWN:
        return span._replace(end=min(span.end, at))
    return span._replace(backups_end=min(span.backups_end, at))


def may_move_unprotected(was: Reservation, start: float) -> bool:
    """Not if it would thereby lose its backup before the request starts."""
    return was.span.start >= start and has_backup_at(was, start)


def has_backup_at(was: Reservation, start: float) -> bool:
    return start < was.span.backups_end and any(pair.backup for pair in was.pairs)


def milder_steps(network: Network, step: Step, start: float) -> Iterator[Step]:
    """Those that need no new path and take less than this one, mildest first."""
    key, was, fate = step.key, step.was, fate_of(network, step)
    if fate is not Fate.UNCLAIMED and (was.claimed or was.held):
        yield step_to(network, Fate.UNCLAIMED, key, was, start)
    if not step.is_loss:
        return
    if was.span.start < start:
        if fate is Fate.DOWN and has_backup_at(was, start):
            yield step_to(network, Fate.UNPROTECTED, key, was, start)
        return
    now = {part.request.source: part.pairs for part in parts_of(network, step.becomes)}
    choices = (
        (part.pairs + part.copies, without_backups(part.pairs), now.get(part.request.source, ()))
        for part in parts_of(network, was)
    )
    kept = [*dict.fromkeys(sum(choice, ()) for choice in product(*choices))]
    others = [step._replace(becomes=replace(step.becomes, pairs=pairs)) for pairs in kept[1:]]

    def severity(one: Step) -> tuple[Harm, int]:
        paths = sum(len(pair.paths()) for pair in one.becomes.pairs)
        return harm_of_steps(network, [one]), -paths

    losses = (one for one in others if _is_loss(network, one))
    yield from sorted((one for one in losses if severity(one) < severity(step)), key=severity)


def _is_loss(network: Network, step: Step) -> bool:
    """One direction may be all that had a backup, and then the other's new path is only a move."""
    before, after = (
        sum(len(pair.paths()) for part in parts_of(network, each) for pair in part.pairs)
        for each in (step.was, step.becomes)
    )
    return after < before
