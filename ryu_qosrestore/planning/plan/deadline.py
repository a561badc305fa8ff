"""How long a plan, or one stage of it, may take."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from math import inf


@dataclass(frozen=True, slots=True)
class Deadline:
    at: float = inf
    interrupt: threading.Event = field(default_factory=threading.Event)

    @property
    def left_s(self) -> float:
        return 0.0 if self.interrupt.is_set() else max(0.0, self.at - time.perf_counter())

    @property
    def has_passed(self) -> bool:
        return not self.left_s

    def within(self, seconds: float) -> "Deadline":
        return replace(self, at=min(self.at, time.perf_counter() + seconds))

    def share(self, fraction: float) -> "Deadline":
        """For a stage that may take this part of the time that is left."""
        return self.within(fraction * self.left_s)

    def sooner_by(self, seconds: float) -> "Deadline":
        return replace(self, at=self.at - seconds)


@contextmanager
def ended_by_ctrl_c(deadline: Deadline) -> Iterator[None]:
    """The first Ctrl-C makes the deadline pass. A second one does what it usually does."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or usual is None:
        yield
        return

    def end(*_: object) -> None:
        deadline.interrupt.set()
        signal.signal(signal.SIGINT, usual)

    signal.signal(signal.SIGINT, end)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
