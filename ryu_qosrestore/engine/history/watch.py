"""The history's clock, and the spans of time in which this controller has watched."""

from ryu_qosrestore.engine.history.rows import SECOND, Span

LONGEST_PAUSE = SECOND  # a loop that stands still for longer was not watching
# After a smaller step back the history's clock runs slow, until the calendar has caught up.
LARGEST_STEP_BACK, SLOW = 2 * SECOND, 0.99


class Watch:
    def __init__(self, now: float, wall: float) -> None:
        self.closed: list[Span] = []  # until they are stored
        self.era = 0  # counted from this controller's first
        self.run = self.since = self.time = int(wall * SECOND)
        self._read_at = now

    @property
    def open(self) -> Span:
        return Span(self.era, self.run, self.since, self.time)

    def advance(self, now: float, wall: float) -> bool:
        """Moves `time` on. True if the calendar has stepped back, and a new era has begun."""
        elapsed, self._read_at = (now - self._read_at) * SECOND, now
        time = int(wall * SECOND)
        if self.time + elapsed - time > LARGEST_STEP_BACK:
            self.closed.append(self.open)
            self.era += 1
            self.run = self.since = self.time = time
            return True
        time = max(time, self.time + max(int(elapsed * SLOW), 1))
        if time - self.time > LONGEST_PAUSE:  # or the calendar has stepped forward
            self.closed.append(self.open)
            self.since = time
        self.time = time
        return False

    def begin_run(self) -> None:
        """No earlier entry holds from now on."""
        self.run = self.since = self.time = self.time + 1
