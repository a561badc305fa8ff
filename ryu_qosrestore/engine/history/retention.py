"""Decides when the history is pruned, and how far."""

from collections import deque
from math import inf

from ryu_qosrestore.engine.history.archive import Archive
from ryu_qosrestore.engine.history.pruning import Pruning
from ryu_qosrestore.engine.history.rows import SECOND

LONGEST_PAUSE_S = 3600.0  # between passes
MOST_IN_MEMORY = 200_000  # entries, without a database
_MARKS = 10


class Retention:
    def __init__(self, archive: Archive, keep_s: float, is_in_memory: bool) -> None:
        self._archive, self._keep_s, self._is_in_memory = archive, keep_s, is_in_memory
        self._pause_s = min(keep_s / 10, LONGEST_PAUSE_S)
        self._pass: Pruning | None = None
        self._is_busy = False
        self._next_pass = inf
        self._offset = inf  # of the calendar from the monotonic clock
        self._counted = 0
        self._marks: deque[int] = deque(maxlen=_MARKS)  # times, a tenth of the most entries apart

    def count(self, entries: int, time: int) -> None:
        self._counted += entries
        while self._is_in_memory and self._counted >= MOST_IN_MEMORY // _MARKS:
            self._counted -= MOST_IN_MEMORY // _MARKS
            self._marks.append(time)
            if len(self._marks) == _MARKS:
                self._next_pass = -inf

    def tick(self, now: float, time: int) -> None:
        # A calendar that steps forward, or is wrong for a while after a start, must delete nothing.
        self._offset = min(self._offset, time - now * SECOND)
        self._next_pass = min(self._next_pass, now + self._pause_s)
        if not self._pass and now >= self._next_pass:
            horizon = (now - self._keep_s) * SECOND + self._offset
            if len(self._marks) == _MARKS:
                horizon = max(horizon, self._marks[0])
            self._pass, self._next_pass = Pruning(int(max(horizon, 0))), now + self._pause_s
        if self._pass and not self._is_busy:
            self._is_busy = True
            self._archive.ask(self._pass.step, self._stepped)

    def _stepped(self, has_more: object) -> None:
        self._is_busy = False
        if has_more is not True:  # after a failure, the next pass does the rest
            self._pass = None
