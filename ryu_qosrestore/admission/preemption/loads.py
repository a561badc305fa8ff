"""What one reservation takes of an arc, and the sums of many, by instant and by risk."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from math import inf
from typing import NamedTuple

from ryu_qosrestore.admission.preemption.harm import Fate
from ryu_qosrestore.admission.rerouting import parts_of
from ryu_qosrestore.model.excess import excess
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, backup_risks
from ryu_qosrestore.model.reservation import Pairs, Reservation
from ryu_qosrestore.model.window import Window

NO_RISK = -1

_STEADY = frozenset[int]()


class Load(NamedTuple):
    start: float
    end: float
    risks: frozenset[int]  # those that put it to use; none if it is always in use
    bps: int
    ended_by: Fate  # the mildest fate that gives it up


class Place(NamedTuple):
    """An arc must have room at each instant, under each risk."""

    arc: int
    instant: float
    risk: int

    def bears(self, load: Load) -> bool:
        return load.start <= self.instant < load.end and (not load.risks or self.risk in load.risks)


class Loads:
    """Splits reservations into loads, for a request that starts at `start`.

    No load that pre-emption can end reaches back before `start`, so a fate ends a load wholly or
    not at all.
    """

    def __init__(self, network: Network, start: float, *, with_claims: bool) -> None:
        self._network, self._start, self._with_claims = network, start, with_claims
        self._risks: dict[tuple[tuple[int, ...], tuple[int, ...]], frozenset[int]] = {}

    def of(self, reservation: Reservation, arc: int) -> list[Load]:
        start, end, backups_end = reservation.span
        loads, copies = [], self._copies(reservation) if len(reservation.pairs) > 1 else ()
        for pair in reservation.pairs:
            service, backup, own_bps = pair.service, pair.backup, 0
            if arc in service.arcs:
                own_bps, fate = service.rate_bps, Fate.DOWN
                if copies and pair in copies and start >= self._start:
                    fate = Fate.UNPROTECTED
                loads.append(Load(start, end, _STEADY, own_bps, fate))
            if backup and arc in backup.arcs:
                bps, risks = backup.rate_bps, _STEADY
                if pair.shared:
                    bps, risks = bps - own_bps, self.risks(pair)
                if bps > 0 and (risks or not pair.shared):
                    loads.append(Load(start, min(end, backups_end), risks, bps, Fate.UNPROTECTED))
        if start < self._start:
            loads = [piece for load in loads for piece in self._split(load)]
        if reservation.held or (reservation.claimed and self._with_claims):
            loads += self._beyond_pairs(reservation, arc)
        return loads

    def risks(self, pair: Pair) -> frozenset[int]:
        if not (pair.shared and pair.backup):
            return _STEADY
        paths = pair.service.arcs, pair.backup.arcs
        if paths not in self._risks:
            self._risks[paths] = frozenset(backup_risks(self._network, pair))
        return self._risks[paths]

    def _copies(self, reservation: Reservation) -> Pairs:
        if reservation.pairs[0].shared:
            return ()
        return tuple(pair for part in parts_of(self._network, reservation) for pair in part.copies)

    def _split(self, load: Load) -> Iterator[Load]:
        start, end, risks, bps, fate = load
        yield Load(start, min(end, self._start), risks, bps, Fate.MOVED)
        if self._start < end:
            yield Load(self._start, end, risks, bps, fate)

    def _beyond_pairs(self, reservation: Reservation, arc: int) -> Iterator[Load]:
        for window, pairs, held, claimed in reservation.pieces():
            more = excess(self._network, pairs, (held, claimed) if self._with_claims else (held,))
            if bps := more.steady.get(arc):
                yield Load(*window, _STEADY, bps, Fate.UNCLAIMED)
            for (on, risk), bps in more.diverted.items():
                if on == arc:
                    yield Load(*window, frozenset((risk,)), bps, Fate.UNCLAIMED)


def sums(loads: Iterable[Load], window: Window) -> Iterator[tuple[float, int, dict[int, int]]]:
    """Wherever in the window the load peaks: the instant, the steady load, and what each risk
    adds. The last is valid only until the next is asked for.
    """
    alike: defaultdict[tuple[float, float, frozenset[int]], int] = defaultdict(int)
    for start, end, risks, bps, _ in loads:
        alike[start, end, risks] += bps
    changes: defaultdict[float, list[tuple[frozenset[int], int]]] = defaultdict(list)
    for (start, end, risks), bps in alike.items():
        if bps and (start := max(start, window.start)) < min(end, window.end):
            changes[start].append((risks, bps))
            if end < window.end:
                changes[end].append((risks, -bps))
    steady, diverted, has_risen = 0, defaultdict[int, int](int), False
    instants = sorted(changes)
    for instant, following in zip(instants, [*instants[1:], inf], strict=False):
        for risks, bps in changes[instant]:
            has_risen |= bps > 0
            if not risks:
                steady += bps
            for risk in risks:
                diverted[risk] += bps
        if has_risen and (following == inf or any(bps < 0 for _, bps in changes[following])):
            has_risen = False
            yield instant, steady, diverted


def shortfalls(
    network: Network, arc: int, loads: Iterable[Load], window: Window
) -> list[tuple[int, Place]]:
    """How many bit/s are lacking, and where, worst first. An instant gives only its worst risk."""
    lacking = []
    for instant, steady, diverted in sums(loads, window):
        risk = max(diverted, key=diverted.__getitem__, default=NO_RISK)
        if (bps := steady + max(0, diverted.get(risk, 0)) - network.bookable_bps[arc]) > 0:
            lacking.append(
                (bps, Place(arc, instant, risk if diverted.get(risk, 0) > 0 else NO_RISK))
            )
    return sorted(lacking, reverse=True)
