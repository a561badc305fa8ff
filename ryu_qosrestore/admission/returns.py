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
    """One round of them in order of priority, during which nothing else changes the bookings.

    Most find nothing, so each is first tried among only those that it could not displace.
    """

    def __init__(self, admission: Admission, bookings: Bookings) -> None:
        self._admission, self._bookings = admission, bookings
        self._network = bookings.ledger.network
        self._priority: int | None = None
        self._firm = bookings  # without those that this priority outranks
        self._reached: dict[tuple[str, int, Window], set[int]] = {}

    def improve(self, key: Hashable, request: Request, window: Window) -> Iterator[Steps]:
        """It books each gain, and then yields what that did to connections of a lower priority."""
        network, held, free = self._network, self._bookings.get(key), request.without_named_paths()
        self._take_turn(request)
        if not (held.pairs or any(self._is_joined(way, window) for way in request.directions())):
            return
        attempt = partial(self._attempt, key, request, window)
        if request.has_named_paths and attempt(request, (), preempt=False) is not None:
            return
        if is_whole(network, held, request, window):
            return
        is_to_lose = held.pairs and min(held.span.end, held.span.backups_end) < window.end
        if is_to_lose and not self._extend(key, window):
            yield attempt(free, ()) or ()  # until then, only all of it is better than what it has
            return
        for part in [free] if free.is_co_routed else free.directions():
            yield self._improve_part(key, part, attempt) or ()

    def _take_turn(self, request: Request) -> None:
        if request.priority == self._priority:
            return
        self._priority, self._firm, self._reached = request.priority, self._bookings, {}
        others = self._bookings.reservations.items()
        if lower := [key for key, one in others if one.request and request.outranks(one.request)]:
            self._firm = self._bookings.copied()
            for key in lower:
                self._firm.release(key)

    def _is_joined(self, way: Request, window: Window) -> bool:
        """Whether arcs with room for its least rate lead to its target."""
        network, question = self._network, (way.source, way.rate_bps, window)
        if question not in self._reached:
            room, nodes = self._firm.during(window).headroom, [network.find_node(way.source)]
            reached = self._reached[question] = set(nodes)
            for node in nodes:
                for arc in network.out_arcs[node]:
                    if room[arc] >= way.rate_bps and network.head[arc] not in reached:
                        reached.add(network.head[arc])
                        nodes.append(network.head[arc])
        return network.find_node(way.target) in self._reached[question]

    def _improve_part(
        self, key: Hashable, part: Request, attempt: Callable[..., Steps | None]
    ) -> Steps | None:
        held = self._bookings.get(key)
        own = [pair for pair in pairs_by_direction(self._network, held, part) if pair]
        others = tuple(pair for pair in held.pairs if pair not in own)
        if own:
            if own[0].backup or not _gets_backup(self._network, part):
                return None
            backups = partial(_backups, [pair.service for pair in own])
            if attempt(part, others, search=backups, preempt=False) is not None:
                return ()
        steps = attempt(part, others)
        if steps is None and not own and part.protection != "none":
            return attempt(part, others, search=_single)
        return steps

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
        keep = Reservation(others, span=span)
        admit = partial(
            self._admission.admit, explain=False, keep=keep, window=window, search=search
        )
        preempt = preempt and self._firm is not bookings
        if preempt and admit(self._firm, key, part, dry_run=True, preempt=False).rejected:
            return None
        decision = admit(bookings, key, part, preempt=preempt)
        if decision.rejected:
            return None
        pairs = filter(None, pairs_by_direction(self._network, bookings.get(key), request))
        self._book(key, Reservation(tuple(pairs), span=span, request=request))
        return decision.steps

    def _extend(self, key: Hashable, window: Window) -> bool:
        """Let it keep the paths that it has until its own end, if they fit."""
        bookings, held = self._bookings, self._bookings.get(key)
        with bookings.supposing(key, longer := replace(held, span=span_of(window))):
            if any(map(bookings.overbooked, arcs_of_pairs(held.pairs))):
                return False
        self._book(key, longer)
        return True

    def _book(self, key: Hashable, reservation: Reservation) -> None:
        self._bookings.put(key, reservation)
        self._firm.put(key, reservation)
        self._reached.clear()


def _backups(services: Sequence[Path], problem: Problem) -> Decision:
    return _decision(backups_for(problem, services))


def _single(problem: Problem) -> Decision:
    return _decision(single_paths(problem))


def _decision(pairs: Pairs) -> Decision:
    found = tuple(Found(pair, 0.0, False) for pair in pairs)
    return Decision(found, None if found else NO_PATH_FITS, 0.0)
