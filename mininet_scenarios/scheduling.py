"""CPU priorities of the lab's threads and processes.

Real switches, hosts and controllers each have a CPU of their own, while those of a lab share a few
cores. Where Linux refuses a priority, the lab works without it.
"""

import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from pathlib import Path

_RAISED_NICENESS, _LOWERED_NICENESS = -5, 3


class Priority(IntEnum):
    """A thread never waits for one of a lower priority. All but the first are real-time."""

    ORDINARY = 0
    SWITCH = 1
    PROBE = 2  # a sender that waited for the switches would hide part of their outage
    FAULT = 3
    STALL_WATCH = 4


def set_priority(priority: Priority, thread: int = 0) -> bool:
    """Set the priority of a thread, by default the caller's. Returns whether that was allowed."""
    try:
        os.sched_setscheduler(
            thread, os.SCHED_RR if priority else os.SCHED_OTHER, os.sched_param(priority)
        )
    except OSError:
        return False
    return True


@contextmanager
def at_priority(priority: Priority) -> Iterator[None]:
    """Run the block at this priority. Threads that it starts inherit the priority and keep it."""
    policy, level = os.sched_getscheduler(0), os.sched_getparam(0)
    set_priority(priority)
    try:
        yield
    finally:
        with suppress(OSError):
            os.sched_setscheduler(0, policy, level)


class PriorityBoost:
    """Gives processes real-time priority for a limited time, so that they cannot starve others."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pids: set[int] = set()
        self._timer: threading.Timer | None = None

    def grant(self, pids: Iterable[int], seconds: float) -> None:
        with at_priority(Priority.FAULT), self._lock:  # the timer must pre-empt the processes
            self._pids.update(pids)
            self._set_all(Priority.SWITCH)
            if self._timer:
                self._timer.cancel()
            self._timer = threading.Timer(seconds, self._end)
            self._timer.daemon = True
            self._timer.start()

    def _end(self) -> None:
        with self._lock:
            if threading.current_thread() is self._timer:  # no later grant has replaced it
                self._set_all(Priority.ORDINARY)
                self._pids.clear()

    def _set_all(self, priority: Priority) -> None:
        for pid in self._pids:
            with suppress(OSError):  # it has ended
                for thread in os.listdir(f"/proc/{pid}/task"):
                    set_priority(priority, int(thread))


def decrease_niceness(pid: int) -> None:
    """Favour a session's leader over the machine's other ordinary work."""
    _set_niceness(pid, _RAISED_NICENESS)


def increase_niceness(pid: int) -> None:
    _set_niceness(pid, _LOWERED_NICENESS)


def _set_niceness(pid: int, niceness: int) -> None:
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, niceness)
    # Where Linux shares the CPU between sessions first, niceness counts only within one.
    with suppress(OSError):
        Path(f"/proc/{pid}/autogroup").write_text(str(niceness))
