"""Waiting for a command as a shell would."""

import os
import signal
import subprocess
from typing import Any

_PASSED_ON = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_GRACE_S = 3


def wait_for(child: subprocess.Popen[Any], *, insist: bool) -> int:
    """Wait for the child's exit status, passing our signals on to it.

    With `insist`, the child is killed if it still runs `_GRACE_S` after a signal.
    """

    def pass_on(number: int, _frame: object) -> None:
        if number != signal.SIGINT or not _owns_terminal():  # a terminal tells the child itself
            child.send_signal(number)
        if insist:
            signal.alarm(_GRACE_S)

    signal.signal(signal.SIGALRM, lambda *_: child.kill())
    for number in _PASSED_ON:
        signal.signal(number, pass_on)
    status = child.wait()
    return status if status >= 0 else 128 - status


def _owns_terminal() -> bool:
    try:
        with open("/dev/tty", "rb", buffering=0) as terminal:
            return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    except OSError:
        return False
