"""`ryu-manager` lets SIGTERM end the process at once. An active must first release its lease."""

import signal
from collections.abc import Callable
from contextlib import suppress

import eventlet


def close_on_sigterm(close: Callable[[], None]) -> None:
    """Unless another app has a handler, which then decides when the process ends."""

    def end() -> None:
        close()
        signal.raise_signal(signal.SIGTERM)

    def on_sigterm(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        eventlet.spawn_n(end)  # a handler may interrupt any green thread

    if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        with suppress(ValueError):  # in any thread but the main one: the lease then expires
            signal.signal(signal.SIGTERM, on_sigterm)
