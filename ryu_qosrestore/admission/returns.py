"""Gives a displaced connection back as much as there is room for, where no controller repairs."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.model.constraints import forced_risks, is_only_path, named_arcs
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, Path, arcs_of_pairs
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.reservation import Pairs, Reservation, Step, span_of
from ryu_qosrestore.model.window import Window
from ryu_qosrestore.routing.answer import NO_PATH_FITS
from ryu_qosrestore.routing.decision import Decision
from ryu_qosrestore.routing.protocol import Found, Problem
from ryu_qosrestore.routing.repair import backups_for, single_paths

Steps = tuple[Step, ...]
Search = Callable[[Problem], Decision]


def pairs_by_direction(network: Network, held: Reservation, request: Request) -> list[Pair | None]:
    """Forward first."""
    by_source = {network.nodes[network.tail[p.service.arcs[0]]].name: p for p in held.pairs}
    return [by_source.get(way.source) for way in request.directions()]


def is_whole(network: Network, held: Reservation, request: Request, window: Window) -> bool:
    """Whether it has all the paths that an admission gives, until its own end."""
    if min(held.span.end, held.span.backups_end) < window.end:
        return False
    pairs = pairs_by_direction(network, held, request)
    return all(pair and (pair.backup or not _gets_backup(network, request)) for pair in pairs)


def is_as_asked(network: Network, held: Reservation, request: Request) -> bool:
    """Whether it is on the paths that it names, if any."""
    for way, pair in zip(request.directions(), held.pairs, strict=False):
        taken = pair.service.arcs, pair.backup.arcs if pair.backup else ()
        if any(a and a != b for a, b in zip(named_arcs(network, way), taken, strict=True)):
            return False
    return True


def _gets_backup(network: Network, request: Request) -> bool:
    if request.protection != "partial":
        return request.needs_backup
    return not is_only_path(network, request, forced_risks(network, request, frozenset()))


class Returns:
    """One round of them, during which nothing else changes the bookings."""

    def __init__(self, admission: Admission, bookings: Bookings) -> None:
        self._admission, self._bookings = admission, bookings
        self._network = bookings.ledger.network

    def improve(self, key: Hashable, request: Request, window: Window) -> Iterator[Steps]:
        """It books each gain, and then yields what that did to connections of a lower priority."""
        network, held, free = self._network, self._bookings.get(key), request.without_named_paths()
        attempt = partial(self._attempt, key, request, window)
        if request.has_named_paths and (steps := attempt(request, (), preempt=False)) is not None:
            yield steps
        elif is_whole(network, held, request, window):
            return
        elif held.pairs and min(held.span.end, held.span.backups_end) < window.end:
            # It is to lose something later. Until then, only all of it is better than what it has.
            if not self._extend(key, window) and (steps := attempt(free, ())) is not None:
                yield steps
        else:
            for part in [free] if free.is_co_routed else free.directions():
                yield from self._improve_part(key, part, attempt)

    def _improve_part(
        self, key: Hashable, part: Request, attempt: Callable[..., Steps | None]
    ) -> Iterator[Steps]:
        held = self._bookings.get(key)
        own = [pair for pair in pairs_by_direction(self._network, held, part) if pair]
        others = tuple(pair for pair in held.pairs if pair not in own)
        if own and (own[0].backup or not _gets_backup(self._network, part)):
            return
        steps = None
        if own:
            services = [pair.service for pair in own]
            steps = attempt(part, others, search=partial(_backups, services), preempt=False)
        if steps is None:
            steps = attempt(part, others)
        if steps is None and not own and part.protection != "none":
            steps = attempt(part, others, search=_single)
        if steps is not None:
            yield steps

    def _attempt(
        self,
        key: Hashable,
        request: Request,
        window: Window,
        part: Request,
        others: Pairs,
        search: Search | None = None,
        preempt: bool = True,
    ) -> Steps | None:
        """Book new paths for a part of the request, beside its `others`."""
        bookings, span = self._bookings, span_of(window)
        decision = self._admission.admit(
            bookings,
            key,
            part,
            explain=False,
            keep=Reservation(others, span=span),
            window=window,
            preempt=preempt,
            search=search,
        )
        if not decision.found:
            return None
        pairs = filter(None, pairs_by_direction(self._network, bookings.get(key), request))
        bookings.put(key, Reservation(tuple(pairs), span=span, request=request))
        return decision.steps

    def _extend(self, key: Hashable, window: Window) -> bool:
        """Let it keep the paths that it has until its own end, if they fit."""
        bookings, held = self._bookings, self._bookings.get(key)
        bookings.put(key, replace(held, span=span_of(window)))
        if any(map(bookings.overbooked, arcs_of_pairs(held.pairs))):
            bookings.put(key, held)
        return bookings.get(key) is not held


def _backups(services: Sequence[Path], problem: Problem) -> Decision:
    return _decision(backups_for(problem, services))


def _single(problem: Problem) -> Decision:
    return _decision(single_paths(problem))


def _decision(pairs: Pairs) -> Decision:
    found = tuple(Found(pair, 0.0, False) for pair in pairs)
    return Decision(found, None if found else NO_PATH_FITS, 0.0)
