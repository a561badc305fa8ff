"""In which of many windows of one length an arc has room for a rate."""

from collections.abc import Sequence
from math import inf

import numpy as np

from ryu_qosrestore.admission.calendar.series import ArcSeries, RiskSeries

_ROUNDING_S = 1e-5  # a window that ends as the arc fills must not be taken to overlap that


class Vacancies:
    def __init__(
        self,
        arcs: Sequence[ArcSeries],
        risks: Sequence[RiskSeries],
        most_bps: Sequence[int],
        starts: Sequence[float],
        length_s: float,
    ) -> None:
        """`most_bps` is, by arc, the highest load that leaves room. `starts` is in order."""
        self._arcs, self._risks, self._most_bps = arcs, risks, most_bps
        self._starts = np.array(starts, np.float64)
        self._ends = self._starts + max(0.0, length_s - _ROUNDING_S)
        self._found: dict[tuple[int, int | None], int] = {}

    def __call__(self, arc: int, risk: int | None) -> int:
        """A bit for each start with room while that risk is down; with None, whichever is."""
        if (arc, risk) not in self._found:
            self._found[arc, risk] = self._with_room(arc, risk)
        return self._found[arc, risk]

    def _with_room(self, arc: int, risk: int | None) -> int:
        (steady, load), most_bps = self._arcs[arc].table, self._most_bps[arc]
        times, count = np.frombuffer(self._arcs[arc].times), len(self._starts)
        if load.item(load.argmax()) <= most_bps:
            return (1 << count) - 1
        if risk is not None:
            load = steady + self._risks[risk].along(arc, times)
        is_full = np.concatenate(([False], load > most_bps, [False]))
        edges = np.append(times, inf)[is_full[1:] != is_full[:-1]]  # it fills and clears in turns
        first = self._ends.searchsorted(edges[::2], "right")
        beyond = self._starts.searchsorted(edges[1::2])
        overlaps = np.bincount(first, None, count + 1) - np.bincount(beyond, None, count + 1)
        bits = np.packbits(overlaps.cumsum()[:count] == 0, bitorder="little")
        return int.from_bytes(bits.tobytes(), "little")
