"""Step functions of time. None is changed once it is in use, so copies and views can share them."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import inf
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ryu_qosrestore.model.window import Window

Amounts = NDArray[np.int64]
Times = NDArray[np.float64]
# An arc and an instant, as the real and the imaginary part. NumPy sorts them in that order, so one
# binary search serves many arcs.
Points = NDArray[np.complex128]

Stay = tuple[Window, int, int]  # when, the steady bit/s, and 1 if it comes or -1 if it goes


def points_of(arcs: ArrayLike, times: Times) -> Points:
    points = np.empty(len(times), np.complex128)
    points.real, points.imag = arcs, times
    return points


class RiskSeries:
    """δ of one risk: what it diverts onto each arc, at each instant.

    `_levels[n]` holds once `n` of the points have passed. Each arc's last step leads back to zero.
    """

    __slots__ = ("_levels", "_points", "_tidy_size")

    def __init__(self, points: Points, levels: Amounts, tidy_size: int) -> None:
        self._points, self._levels, self._tidy_size = points, levels, tidy_size

    @classmethod
    def constant(cls, diverted: Mapping[int, int]) -> Self:
        arcs = sorted(diverted)
        points = points_of(np.repeat(arcs, 2), np.tile((-inf, inf), len(arcs)))
        levels = np.zeros(len(points) + 1, np.int64)
        levels[1::2] = [diverted[arc] for arc in arcs]
        return cls(points, levels, len(points))

    def at(self, points: Points) -> Amounts:
        """The points are in order, so the shorter list is looked up in the longer."""
        if len(points) <= len(self._points):
            return self._levels[self._points.searchsorted(points, "right")]
        edges = np.concatenate(([0], points.searchsorted(self._points), [len(points)]))
        return self._levels.repeat(edges[1:] - edges[:-1])

    def along(self, arc: int, times: Times) -> Amounts:
        """The same for one arc, at one or more times in order."""
        ends = complex(arc, times[0]), complex(arc, times[-1])
        first, last = self._points.searchsorted(ends, "right").tolist()
        return self._levels[first:][self._points.imag[first:last].searchsorted(times, "right")]

    def plus(self, points: Sequence[complex], steps: Sequence[int]) -> "RiskSeries":
        new = np.array(points, np.complex128)
        order = new.argsort()
        new = new[order]
        places = self._points.searchsorted(new) + np.arange(len(new))
        size = len(self._points) + len(new)
        is_old = np.ones(size, np.bool_)
        is_old[places] = False
        merged, levels = np.empty(size, np.complex128), np.zeros(size + 1, np.int64)
        merged[is_old], merged[places] = self._points, new
        rises = levels[1:]
        rises[is_old], rises[places] = self._levels[1:] - self._levels[:-1], np.array(steps)[order]
        series = RiskSeries(merged, levels.cumsum(), self._tidy_size)
        return series._tidied() if size > 1.2 * self._tidy_size else series

    def _tidied(self) -> "RiskSeries":
        """Without the steps that share a point or cancel out, which only take up room."""
        is_last = np.append(self._points[1:] != self._points[:-1], True)
        points, levels = self._points[is_last], self._levels[np.append(True, is_last)]
        is_step = levels[1:] != levels[:-1]
        points = points[is_step]
        return RiskSeries(points, levels[np.append(True, is_step)], len(points))


class ArcSeries:
    """One arc's load from each instant at which any booking on it starts or ends.

    `table` has two rows: the steady load, and that plus the most that any one risk diverts.
    """

    __slots__ = ("_highest", "_uses", "table", "times")

    def __init__(self, times: "array[float]", uses: "array[int]", table: Amounts) -> None:
        self.times, self.table = times, table
        self._uses = uses  # how many bookings start or end at each instant
        self._highest: tuple[Amounts, array[float]] | None = None

    @classmethod
    def constant(cls, steady_bps: int, total_bps: int) -> Self:
        table = np.array([[steady_bps], [total_bps]], np.int64)
        return cls(array("d", [-inf]), array("i", [0]), table)

    def with_table(self, table: Amounts) -> "ArcSeries":
        return ArcSeries(self.times, self._uses, table)

    def during(self, start: float, end: float) -> "tuple[Amounts, array[float]]":
        """The columns of a window and their times. Some that decide no maximum may be left out."""
        first, last = bisect_right(self.times, start) - 1, bisect_left(self.times, end)
        if last - first < len(self.times):
            return self.table[:, first:last], self.times[first:last]
        if self._highest is None:
            steady, total = self.table
            kept = (total >= steady[steady.argmax()]).nonzero()[0]
            times = array("d", np.frombuffer(self.times)[kept].tobytes())
            self._highest = self.table.take(kept, axis=1), times
        return self._highest

    def plus(self, stays: Sequence[Stay]) -> "ArcSeries":
        """It adds the steady load to both rows, and leaves what risks divert to the caller."""
        times, uses, parts, rest = self.times[:], self._uses[:], [], len(self.times)
        instants = {instant for stay in stays for instant in stay[0] if -inf < instant < inf}
        for instant in sorted(instants, reverse=True):
            place = bisect_right(times, instant)
            if times[place - 1] != instant:
                times.insert(place, instant)
                uses.insert(place, 0)
                # The slices overlap, so a new column starts as a copy of the one before it.
                parts.append(self.table[:, place - 1 : rest])
                rest = place
        table = np.concatenate([self.table[:, :rest], *reversed(parts)], axis=1)
        touched = set()
        for (start, end), bps, sign in stays:
            first, last = bisect_left(times, start), bisect_left(times, end)
            if bps:
                table[:, first:last] += sign * bps
            for place in (first, last):
                if 0 < place < len(times):
                    uses[place] += sign
                    touched.add(place)
        if unused := sorted(place for place in touched if not uses[place]):
            gaps = pairwise((-1, *unused, len(times)))
            table = np.concatenate([table[:, one + 1 : other] for one, other in gaps], axis=1)
            for place in reversed(unused):
                del times[place], uses[place]
        return ArcSeries(times, uses, table)
