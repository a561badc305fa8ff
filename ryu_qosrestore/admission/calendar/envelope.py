"""The highest loads in a window. Those under each risk are worked out only when asked for."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ryu_qosrestore.admission.calendar.series import (
    Amounts,
    ArcSeries,
    Points,
    RiskSeries,
    Times,
    points_of,
)
from ryu_qosrestore.model.window import Window

_SHARE_ARC_BY_ARC = 0.03  # of the arcs. Beyond it, to go risk by risk for all of them is quicker


class _Peaks(NamedTuple):
    """The instants at which an arc's total is within a margin of its highest."""

    margin_bps: int
    points: Points
    dip_bps: Amounts  # at each, how far the steady load is under its own highest
    arcs: Amounts  # those that have any
    firsts: Amounts  # for each of those, the number of its first point
    floor_bps: Amounts  # and the demand that a risk must exceed to be within the margin
    found: dict[int, dict[int, int]]  # by risk, the answers so far


class Envelope:
    """By arc, `steady` is the highest steady load, and `total` the highest under any one risk.

    A risk's demand is its own highest load less `steady`. A pair that is there throughout the
    window adds its rate to these maxima, so it fits them exactly if it fits at every instant.
    """

    def __init__(
        self,
        window: Window,
        arcs: Sequence[ArcSeries],
        risks: Sequence[RiskSeries],
        risks_on: Sequence[Sequence[int]],
    ) -> None:
        self._risks, self._risks_on = risks, risks_on
        start, end = window
        self._columns = [series.during(start, end) for series in arcs]
        tables, times = zip(*self._columns, strict=True)
        self._table = np.concatenate(tables, axis=1)
        self._times = np.frombuffer(b"".join(times))
        self._sizes = np.fromiter(map(len, times), np.int64, len(times))
        self._ends = self._sizes.cumsum()
        self.steady, self.total = np.maximum.reduceat(self._table, self._ends - self._sizes, axis=1)
        self._peaks: _Peaks | None = None
        self._above_steady: dict[int, tuple[Times, Amounts]] = {}
        self._demands: dict[tuple[int, int], int] = {}
        self._rows: dict[int, dict[int, int]] = {}

    @cached_property
    def most_shared_bps(self) -> int:
        return int((self.total - self.steady).max())

    def demand(self, arc: int, risk: int) -> int:
        if (arc, risk) not in self._demands:
            if arc not in self._above_steady:
                (steady, total), times = self._columns[arc]
                kept = total > self.steady[arc]
                dip_bps = self.steady[arc] - steady[kept]
                self._above_steady[arc] = np.frombuffer(times)[kept], dip_bps
            instants, dip_bps = self._above_steady[arc]
            bps = 0
            if len(instants):
                over = self._risks[risk].along(arc, instants) - dip_bps
                bps = max(0, over.item(over.argmax()))
            self._demands[arc, risk] = bps
        return self._demands[arc, risk]

    def demands(self, arc: int) -> dict[int, int]:
        """Of all the risks that have one."""
        if arc in self._rows:
            return self._rows[arc]
        if self._rows and len(self._rows) >= _SHARE_ARC_BY_ARC * len(self._columns):
            self._rows = {each: {} for each in range(len(self._columns))}
            for risk in range(len(self._risks)):
                for each, bps in self.scarce(risk, self.most_shared_bps).items():
                    self._rows[each][risk] = bps
        else:
            risks = sorted(self._risks_on[arc]) if self.total[arc] > self.steady[arc] else ()
            self._rows[arc] = {risk: bps for risk in risks if (bps := self.demand(arc, risk))}
        return self._rows[arc]

    def scarce(self, risk: int, rate_bps: int) -> dict[int, int]:
        """The risk's demand, at least on the arcs where it leaves less than the rate to share."""
        peaks = self._peaks
        if peaks is None or peaks.margin_bps < rate_bps:
            # A search that asks about a second rate will ask about more.
            peaks = self._peaks = self._peaks_within(2 * rate_bps if peaks else rate_bps)
        if risk not in peaks.found:
            over = self._risks[risk].at(peaks.points) - peaks.dip_bps
            demands = np.maximum.reduceat(over, peaks.firsts)
            hits = demands > peaks.floor_bps
            found = zip(peaks.arcs[hits].tolist(), demands[hits].tolist(), strict=True)
            peaks.found[risk] = dict(found)
        return peaks.found[risk]

    def _peaks_within(self, margin_bps: int) -> _Peaks:
        floor = np.maximum(self.steady, self.total - min(margin_bps, self.most_shared_bps))
        columns = (self._table[1] > floor.repeat(self._sizes)).nonzero()[0]
        ends = columns.searchsorted(self._ends)
        counts = np.diff(ends, prepend=0)
        points = points_of(np.arange(len(ends)).repeat(counts), self._times[columns])
        dip_bps = self.steady.repeat(counts) - self._table[0][columns]
        arcs = counts.nonzero()[0]
        firsts, floor_bps = (ends - counts)[arcs], (floor - self.steady)[arcs]
        return _Peaks(margin_bps, points, dip_bps, arcs, firsts, floor_bps, {})
