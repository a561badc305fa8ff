"""A worker process, where routers run so that no search can delay a failover.

It keeps its own copy of the reservations. Each task brings those that have changed since the last.
"""

import gc
import os
import pickle
import signal
import socket
import sys
import time
import traceback
from io import BufferedIOBase
from typing import Any

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.control.path_computation import Answer, PathComputer

OVERRUN_S = 2.0  # how long a search may go on past its time limit


def frame(value: object) -> bytes:
    data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
    return len(data).to_bytes(4) + data


def read_frame(stream: BufferedIOBase) -> Any:
    """Both ends are our own processes, on a socket that nobody else holds."""
    length = int.from_bytes(stream.read(4))
    data = stream.read(length)
    if not data or len(data) < length:
        raise EOFError
    return pickle.loads(data)


def keep_collections_short() -> None:
    """A full collection stalls a large controller for a quarter of a second, so make them rare."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(2000, 5, 1000)


def _end_after(limit_s: float | None) -> None:
    """The signal ends this process, even in the middle of a solver's own code."""
    signal.setitimer(signal.ITIMER_REAL, 0 if limit_s is None else limit_s + OVERRUN_S)


def main(descriptor: int) -> None:
    for number in (signal.SIGINT, signal.SIGHUP):  # it ends when the controller's socket closes
        signal.signal(number, signal.SIG_IGN)
    os.nice(5)
    connection = socket.socket(fileno=descriptor)
    connection.setblocking(True)
    stream = connection.makefile("rb")
    try:
        costs, time_limit_s = read_frame(stream)
        computer = PathComputer(
            Admission(
                costs=costs, time_limit_s=time_limit_s, clock=time.perf_counter, watchdog=_end_after
            )
        )
        keep_collections_short()
        while True:
            update, task = read_frame(stream)
            computer.update(update)
            if task is None:
                continue
            try:
                answer = computer.solve(task)
            except Exception as error:  # a user's own router may raise anything
                traceback.print_exc()
                answer = Answer(error=f"the router failed: {error!r}")
            connection.sendall(frame(answer))
    except (EOFError, ConnectionError):
        pass


if __name__ == "__main__":
    main(int(sys.argv[1]))
