"""Who gets the CPU first.

Real switches, hosts and controllers each have their own, and a lab's share a few cores. Where
Linux refuses a priority, the lab works without it.
"""

import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from pathlib import Path

_RAISED_NICENESS, _LOWERED_NICENESS = -5, 3


class Rank(IntEnum):
    """A thread never waits for one of a lower rank. All but the first are real-time."""

    ORDINARY = 0
    SWITCH = 1
    PROBE = 2  # a sender that waited for the switches would hide part of their outage
    FAULT = 3
    STALL_WATCH = 4


def set_rank(rank: Rank, thread: int = 0) -> bool:
    """Of the calling thread, unless another is named. Returns whether it was allowed."""
    try:
        os.sched_setscheduler(thread, os.SCHED_RR if rank else os.SCHED_OTHER, os.sched_param(rank))
    except OSError:
        return False
    return True


@contextmanager
def ranked(rank: Rank) -> Iterator[None]:
    """For the while, this thread has that rank. So have the threads that it starts, for good."""
    policy, level = os.sched_getscheduler(0), os.sched_getparam(0)
    set_rank(rank)
    try:
        yield
    finally:
        with suppress(OSError):
            os.sched_setscheduler(0, policy, level)


class RightOfWay:
    """Puts processes ahead of all ordinary ones for a moment. For good, they could starve them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pids: set[int] = set()
        self._timer: threading.Timer | None = None

    def give(self, pids: Iterable[int], seconds: float) -> None:
        with ranked(Rank.FAULT), self._lock:  # the timer must outrank those it is to stop
            self._pids.update(pids)
            self._rank_all(Rank.SWITCH)
            if self._timer:
                self._timer.cancel()
            self._timer = threading.Timer(seconds, self._take_back)
            self._timer.daemon = True
            self._timer.start()

    def _take_back(self) -> None:
        with self._lock:
            if threading.current_thread() is self._timer:  # or it has been given again since
                self._rank_all(Rank.ORDINARY)
                self._pids.clear()

    def _rank_all(self, rank: Rank) -> None:
        for pid in self._pids:
            with suppress(OSError):  # it has ended
                for thread in os.listdir(f"/proc/{pid}/task"):
                    set_rank(rank, int(thread))


def raise_priority(pid: int) -> None:
    """Favour a session's leader over the machine's other ordinary work."""
    _set_niceness(pid, _RAISED_NICENESS)


def lower_priority(pid: int) -> None:
    _set_niceness(pid, _LOWERED_NICENESS)


def _set_niceness(pid: int, niceness: int) -> None:
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, niceness)
    # Where Linux shares the CPU between sessions first, niceness counts only within one.
    with suppress(OSError):
        Path(f"/proc/{pid}/autogroup").write_text(str(niceness))
