"""Adds a connection's entries up, for a period of one era."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from ryu_qosrestore.engine.history import rows
from ryu_qosrestore.engine.history.rows import DOWN, GONE, SCHEDULED, UNKNOWN, Span, Stored
from ryu_qosrestore.store.history import LAST_TIME

LATE_START = rows.SECOND  # a booking that takes longer than this to start was down from its start
_MOST_HELD = 2000  # stretches


class Era:
    """Its spans, in order. `end` is when the next era took over, or else now."""

    def __init__(self, spans: Sequence[Span], end: int) -> None:
        self.spans, self.end, self.number = spans, end, spans[0].era
        self._starts = [span.since for span in spans]
        self._before = [0, *accumulate(span.until - span.since for span in spans)]
        self._run_ends = {span.run: span.until for span in spans}
        self._runs = list(self._run_ends)

    def watched(self, first: int, last: int) -> int:
        return self._watched_until(last) - self._watched_until(first) if first < last else 0

    def run_of(self, time: int) -> int:
        """Its place among the runs; -1 before the first."""
        return bisect_right(self._runs, time) - 1

    def end_of_run(self, run: int) -> int:
        if run >= 0:
            return self._run_ends[self._runs[run]]
        return self._runs[0] if self.number else 0  # what came before is the earlier era's

    def start_of_run(self, run: int) -> int:
        return self._runs[run] if run < len(self._runs) else self.end

    def _watched_until(self, time: int) -> int:
        if (place := bisect_right(self._starts, time) - 1) < 0:
            return 0
        span = self.spans[place]
        return self._before[place] + min(time, span.until) - span.since


@dataclass(slots=True)
class Totals:
    watched: int = 0
    down: int = 0
    unprotected: int = 0
    degraded: int = 0
    unknown: int = 0
    failovers: int = 0
    existed: bool = False


@dataclass(slots=True)
class _Stretch:
    first: int
    last: int
    state: int
    is_degraded: bool


class Tally:
    """Give it the entries of the period, and the nearest on each side."""

    def __init__(self, totals: Totals, era: Era, first: int, last: int) -> None:
        self._totals, self._era = totals, era
        self._first, self._last = first, min(last, era.end)
        self._entry: Stored | None = None
        self._run = -1
        self._stretches: list[_Stretch] = []  # of this run: a later entry may reach back into them

    def add(self, entry: Stored) -> None:
        era, before = self._era, self._entry
        run = era.run_of(entry.time)
        if before and before.state != GONE:
            # A release that was not stored came before the next controller did.
            is_another = entry.kind == rows.BOOKED and run > self._run
            self._hold(before, era.start_of_run(self._run + 1) if is_another else entry.time)
        elif entry.kind != rows.BOOKED:  # it is older than the history, or its booking was lost
            is_new = run >= 0 and (before or entry.kind != rows.CHANGED)
            since = era.end_of_run(run - 1 if is_new else -1)
            self._count_unknown(max(since, before.time if before else 0), entry.time)
        if run != self._run:
            self._count_stretches(len(self._stretches))
        elif entry.silence and entry.state < SCHEDULED:
            self._reach_back(entry)
        if entry.flags & rows.FAILOVER and self._first <= entry.time < self._last:
            self._totals.failovers += 1
        self._entry, self._run = entry, run
        if len(self._stretches) > _MOST_HELD:
            settled = entry.time - rows.LONGEST_SILENCE
            self._count_stretches(sum(each.last < settled for each in self._stretches[:_MOST_HELD]))

    def finish(self, exists_since: int | None) -> None:
        """With a time if the connection exists now, and has done so at least since then."""
        era, entry = self._era, self._entry
        if entry and entry.state != GONE:
            self._hold(
                entry, era.start_of_run(self._run + 1) if exists_since is None else LAST_TIME
            )
        elif exists_since is not None:
            self._count_unknown(max(exists_since, entry.time if entry else 0), LAST_TIME)
        self._count_stretches(len(self._stretches))

    def _hold(self, entry: Stored, until: int) -> None:
        """The entry's state lasted until then, as far as its run tells."""
        since, state = entry.time, DOWN if entry.flags & rows.CUT else entry.state
        if state == SCHEDULED:
            self._totals.existed |= since < self._last and until > self._first
            since, state = max(since, entry.silence), DOWN
            if min(until, self._era.end) - since < LATE_START:
                return
        known_until = since
        if state != UNKNOWN and self._run >= 0:
            known_until = max(since, min(until, self._era.end_of_run(self._run)))
            is_degraded = state == DOWN or bool(entry.flags & rows.DEGRADED)
            self._stretches.append(_Stretch(since, known_until, state, is_degraded))
        if known_until < until:
            self._count_unknown(known_until, until)

    def _reach_back(self, entry: Stored) -> None:
        """It was so already before the controller knew. Traffic stops before a failover."""
        began, state = entry.time - entry.silence, entry.state
        state = DOWN if entry.flags & rows.FAILOVER else state
        stretches = self._stretches
        for place in range(len(stretches) - 1, -1, -1):
            stretch = stretches[place]
            if stretch.last <= began:
                return
            if stretch.first < began:
                stretches.insert(
                    place, _Stretch(stretch.first, began, stretch.state, stretch.is_degraded)
                )
                stretch.first = began
            stretch.state = max(stretch.state, state)
            stretch.is_degraded |= state == DOWN or bool(entry.flags & rows.DEGRADED)

    def _count_stretches(self, count: int) -> None:
        totals = self._totals
        for stretch in self._stretches[:count]:
            first, last = max(stretch.first, self._first), min(stretch.last, self._last)
            if first < last:
                watched = self._era.watched(first, last)
                totals.existed = True
                totals.watched += watched
                totals.unknown += last - first - watched
                totals.down += watched * (stretch.state == DOWN)
                totals.unprotected += watched * (stretch.state == rows.UNPROTECTED)
                totals.degraded += watched * stretch.is_degraded
        del self._stretches[:count]

    def _count_unknown(self, first: int, last: int) -> None:
        if (length := min(last, self._last) - max(first, self._first)) > 0:
            self._totals.unknown += length
            self._totals.existed = True
