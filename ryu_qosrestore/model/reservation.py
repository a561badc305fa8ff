"""The bandwidth that one connection holds, and for how long."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from math import inf
from operator import attrgetter
from typing import Any, NamedTuple

from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.window import ALWAYS, Window

Pairs = tuple[Pair, ...]


class Span(NamedTuple):
    """When paths are held. Pre-emption can end that early, or end it for the backups alone."""

    start: float = -inf  # as in a `Window`, there is none once it has begun
    end: float = inf
    backups_end: float = inf

    @property
    def window(self) -> Window:
        return Window(self.start, self.end)

    def left_of(self, pairs: Pairs, at: float) -> Pairs:
        if not self.start <= at < self.end:
            return ()
        return pairs if at < self.backups_end else without_backups(pairs)


FOR_GOOD = Span()


def span_of(window: Window) -> Span:
    return FOR_GOOD if window == ALWAYS else Span(*window)


def without_backups(pairs: Pairs) -> Pairs:
    return tuple(replace(pair, backup=None) if pair.backup else pair for pair in pairs)


class Piece(NamedTuple):
    """What a reservation holds throughout a window."""

    window: Window
    pairs: Pairs
    held: Pairs
    claimed: Pairs


@dataclass(frozen=True, slots=True)
class Reservation:
    """One connection's bandwidth. Where its three sets of paths overlap, they share it."""

    pairs: Pairs = ()  # in use
    held: Pairs = ()  # the other side of a make-before-break move
    claimed: Pairs = ()  # those that it will revert to, which a repair may borrow meanwhile
    span: Span = FOR_GOOD  # of `pairs` and `claimed`
    held_span: Span = FOR_GOOD
    request: Request | None = None  # as links see it. Without one, nobody may move or pre-empt it

    def __reduce__(self) -> tuple[Any, ...]:
        spans = () if self.is_for_good else (self.span, self.held_span)
        terms = self.request and _terms_of(self.request)
        return _unpickled, (self.pairs, self.held, self.claimed, terms, *spans)

    @property
    def is_for_good(self) -> bool:
        return self.span == self.held_span == FOR_GOOD

    @property
    def is_empty(self) -> bool:
        return not (self.pairs or self.held or self.claimed)

    def pieces(self) -> Iterator[Piece]:
        """In order of time. One whose window has begun is what it holds now."""
        span, held_span = self.span, self.held_span
        for start, end in pairwise(sorted({*span, *(held_span if self.held else ())})):
            pairs, claimed = span.left_of(self.pairs, start), span.left_of(self.claimed, start)
            if (held := held_span.left_of(self.held, start)) or pairs or claimed:
                yield Piece(Window(start, end), pairs, held, claimed)


NOTHING = Reservation()


class Step(NamedTuple):
    """What is done to another's reservation, so that a request fits.

    Steps are taken in order, and the request's paths come last. New paths fit as soon as the steps
    before them have been taken, so the ledger is never overbooked.
    """

    key: Hashable
    was: Reservation
    becomes: Reservation  # with nothing held or claimed
    is_loss: bool  # it gives up a path, now or later; otherwise it only moves


# A worker has every connection's request, and needs only what decides its paths.
_TERMS = tuple(name for name in Request.__slots__ if name not in ("id", "match", "description"))
_terms_of = attrgetter(*_TERMS)


@lru_cache(maxsize=1024)
def _request_with(terms: tuple[Any, ...]) -> Request:
    return Request(id="", **dict(zip(_TERMS, terms, strict=True)))


def _unpickled(
    pairs: Pairs,
    held: Pairs,
    claimed: Pairs,
    terms: tuple[Any, ...] | None,
    span: Span = FOR_GOOD,
    held_span: Span = FOR_GOOD,
) -> Reservation:
    request = _request_with(terms) if terms else None
    return Reservation(pairs, held, claimed, span, held_span, request)
