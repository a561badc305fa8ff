"""The sums of all reservations at every instant."""

from bisect import bisect_left
from collections.abc import Collection, Iterable, Sequence
from copy import copy
from dataclasses import replace
from math import inf

import numpy as np

from ryu_qosrestore.admission.calendar.changes import Changes, Diversions
from ryu_qosrestore.admission.calendar.envelope import Envelope
from ryu_qosrestore.admission.calendar.series import (
    Amounts,
    ArcSeries,
    Points,
    RiskSeries,
    points_of,
)
from ryu_qosrestore.admission.calendar.vacancies import Vacancies
from ryu_qosrestore.admission.calendar.view import WindowLedger
from ryu_qosrestore.model.htb_calendar import HtbCalendar
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.reservation import Piece
from ryu_qosrestore.model.window import ALWAYS, Window

_POINTS_IN_A_SEARCH = 400  # fewer are not worth a call for each risk

_Doubt = tuple[int, Amounts, Points]  # an arc, and its columns whose total may have fallen


class Calendar:
    """It starts from the present, as if that lasted for good, and is told what differs."""

    def __init__(self, present: Ledger, timed: Iterable[Piece]) -> None:
        self._network = network = present.network
        self._arcs = [
            ArcSeries.constant(service + dedicated, service + dedicated + shared)
            for service, dedicated, shared in zip(
                present.service, present.dedicated, present.shared, strict=True
            )
        ]
        self._risks = [RiskSeries.constant(diverted) for diverted in present.diverted]
        self._risks_on = [tuple(demand) for demand in present.demand]  # or that once were
        self._htb = HtbCalendar(network)
        # The arcs whose totals have yet to follow their risks. Most wait until a router asks.
        self._unsettled: dict[int, Diversions] = {}
        pieces = list(timed)
        self.change([p._replace(window=ALWAYS) for p in pieces if p.window.has_begun], pieces)

    def copied(self) -> "Calendar":
        other = copy(self)
        other._arcs, other._risks = self._arcs.copy(), self._risks.copy()
        other._risks_on, other._unsettled = self._risks_on.copy(), self._unsettled.copy()
        other._htb = self._htb.copied()
        return other

    def change(self, gone: Iterable[Piece], come: Iterable[Piece]) -> None:
        changes = Changes(self._network)
        for sign, pieces in ((1, come), (-1, gone)):
            for piece in pieces:
                changes.add(piece, sign)
        for risk, points in changes.points.items():
            self._risks[risk] = self._risks[risk].plus(points, changes.steps[risk])
        for arc, diversions in changes.diversions.items():
            if new := diversions.fall_bps.keys() - self._risks_on[arc]:
                self._risks_on[arc] += tuple(new)
            if arc in self._unsettled:
                diversions.include(self._unsettled[arc])
            self._unsettled[arc] = diversions
        for arc, stays in changes.stays.items():
            self._arcs[arc] = self._arcs[arc].plus(stays)
            if unsettled := self._unsettled.get(arc):
                # If its end is no longer an instant of the arc, the column before lasts longer.
                times = self._arcs[arc].times
                after = bisect_left(times, unsettled.end)
                if (end := times[after] if after < len(times) else inf) != unsettled.end:
                    self._unsettled[arc] = replace(unsettled, end=end)
        for arc, queue, sign in changes.queues:
            self._htb.add(arc, queue, sign)

    def during(self, window: Window, present: Ledger, arcs: Collection[int] | None) -> Ledger:
        wanted = range(len(self._arcs)) if arcs is None else set(arcs)
        self._settle([arc for arc in self._unsettled if arc in wanted])
        series = self._arcs
        if arcs is not None:
            idle = ArcSeries.constant(0, 0)
            series = [one if arc in wanted else idle for arc, one in enumerate(series)]
        envelope = Envelope(window, series, self._risks.copy(), self._risks_on.copy())
        return WindowLedger(present.network, envelope, self._htb.during(window, present.htb))

    def vacancies(self, bps: int, starts: Sequence[float], length_s: float) -> Vacancies:
        self._settle(self._unsettled)
        most_bps = [bookable - bps for bookable in self._network.bookable_bps]
        return Vacancies(self._arcs.copy(), self._risks.copy(), most_bps, starts, length_s)

    def overbooked(self, arc: int, present: Ledger) -> list[Window]:
        return _joined([*self._short_of_bandwidth(arc), *self._htb.overloaded(arc, present.htb)])

    def _short_of_bandwidth(self, arc: int) -> list[Window]:
        bookable_bps = self._network.bookable_bps[arc]
        rise_bps = self._unsettled[arc].rise_bps if arc in self._unsettled else 0
        if self._arcs[arc].table[1].max() + rise_bps <= bookable_bps:
            return []
        self._settle([arc] if arc in self._unsettled else [])
        times, total = [*self._arcs[arc].times, inf], self._arcs[arc].table[1]
        return [Window(times[n], times[n + 1]) for n in (total > bookable_bps).nonzero()[0]]

    def _settle(self, arcs: Iterable[int]) -> None:
        doubts: list[_Doubt] = []
        for arc in sorted(arcs):
            if doubt := self._follow_changed_risks(arc, self._unsettled.pop(arc)):
                doubts.append(doubt)
                if sum(len(columns) for _, columns, _ in doubts) >= _POINTS_IN_A_SEARCH:
                    self._follow_all_risks(doubts)
                    doubts = []
        if doubts:
            self._follow_all_risks(doubts)

    def _follow_changed_risks(self, arc: int, changed: Diversions) -> _Doubt | None:
        """That is enough, except where a risk that has fallen may have diverted the most."""
        series = self._arcs[arc]
        first, last = (bisect_left(series.times, edge) for edge in (changed.start, changed.end))
        if first == last or not changed.fall_bps:
            return None
        times, table = np.frombuffer(series.times)[first:last], series.table.copy()
        self._arcs[arc] = series.with_table(table)
        steady, total = table[0, first:last], table[1, first:last]
        shared = total - steady
        most, in_doubt = shared, None
        for risk, fall_bps in changed.fall_bps.items():
            diverted = self._risks[risk].along(arc, times)
            most = np.maximum(most, diverted)
            if fall_bps:
                was_most = (diverted < shared) & (diverted + fall_bps >= shared)
                in_doubt = was_most if in_doubt is None else in_doubt | was_most
        np.add(steady, most, out=total)
        if in_doubt is None or not len(columns := in_doubt.nonzero()[0]):
            return None
        return arc, columns + first, points_of(arc, times[columns])

    def _follow_all_risks(self, doubts: Sequence[_Doubt]) -> None:
        points = np.concatenate([points for _, _, points in doubts])
        most = np.zeros(len(points), np.int64)
        for risk in {risk for arc, _, _ in doubts for risk in self._risks_on[arc]}:
            np.maximum(most, self._risks[risk].at(points), out=most)
        for arc, columns, _ in doubts:
            steady, total = self._arcs[arc].table
            total[columns] = steady[columns] + most[: len(columns)]
            most = most[len(columns) :]


def _joined(windows: Iterable[Window]) -> list[Window]:
    joined: list[Window] = []
    for window in sorted(windows):
        if joined and window.start <= joined[-1].end:
            joined[-1] = Window(joined[-1].start, max(joined[-1].end, window.end))
        else:
            joined.append(window)
    return joined
