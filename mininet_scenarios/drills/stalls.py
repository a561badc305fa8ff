"""The moments at which the machine itself stood still.

A virtual machine loses its CPUs to its host now and then, for up to a tenth of a second. A
real-time thread on each CPU wakes on time however busy the lab is, so when it is late, the cause
is not the lab's work. Where real-time priority is not allowed, no stall is reported.
"""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Self

from mininet_scenarios.lab.client import Lab
from mininet_scenarios.scheduling import Priority, set_priority

Span = tuple[float, float]

_PERIOD_S = 0.005
_SHORTEST_S = 0.008
_MOST_CPUS = 8


class StallWatch:
    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._seen: list[Span] = []

    def __enter__(self) -> Self:
        command = [sys.executable, "-Pm", __name__]
        self._process = self._lab.spawn_beside(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, start_new_session=True
        )
        assert self._process.stdout
        self._output = self._process.stdout
        os.set_blocking(self._output.fileno(), False)
        return self

    def __exit__(self, *_: object) -> None:
        with self._process:
            self._process.kill()

    def during(self, start: float, end: float) -> list[Span]:
        for line in (self._output.read() or b"").splitlines():
            since, until = map(float, line.split())
            self._seen.append((since, until))
        return _merged(span for span in self._seen if time_within([span], start, end))


def time_within(spans: Iterable[Span], start: float, end: float) -> float:
    return sum(max(0, min(until, end) - max(since, start)) for since, until in spans)


def _merged(spans: Iterable[Span]) -> list[Span]:
    joined: list[Span] = []
    for since, until in sorted(spans):
        if joined and since <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(until, joined[-1][1])
        else:
            joined.append((since, until))
    return joined


def _watch(cpu: int) -> None:
    with suppress(OSError):
        os.sched_setaffinity(0, {cpu})
        if not set_priority(Priority.STALL_WATCH):
            return
        while True:
            due = time.time() + _PERIOD_S
            time.sleep(_PERIOD_S)
            if (now := time.time()) - due >= _SHORTEST_S:
                os.write(1, f"{due} {now}\n".encode())


if __name__ == "__main__":
    for number in sorted(os.sched_getaffinity(0))[:_MOST_CPUS]:
        threading.Thread(target=_watch, args=[number]).start()
