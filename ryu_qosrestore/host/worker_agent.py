"""The controller's end of the worker process: asks, waits, and replaces one that dies."""

import logging
import socket
import subprocess
import sys
from collections.abc import Callable
from functools import partial

import eventlet
from eventlet.semaphore import Semaphore

from ryu_qosrestore.control.planner import Task, Update
from ryu_qosrestore.engine.engine import Engine
from ryu_qosrestore.engine.settings import Settings
from ryu_qosrestore.host import worker
from ryu_qosrestore.host.sockets import Writer

log = logging.getLogger("qosrestore")

HUNG_AFTER_S = 60.0  # beyond the router's own time limit


class WorkerAgent:
    def __init__(
        self, settings: Settings, post: Callable[[Callable[[Engine], None]], None]
    ) -> None:
        self._settings = settings
        self._post = post
        self._start()

    def solve(self, update: Update, task: Task) -> None:
        self._writer.write(worker.frame((update, task)))
        self._asked.release()

    def stop(self) -> None:
        self._stream.close()
        self._socket.close()
        self._process.kill()

    def _start(self) -> None:
        settings = self._settings
        self._socket, theirs = socket.socketpair()
        with theirs:
            # -P: a file in the working directory must not stand in for a module.
            command = [sys.executable, "-P", "-m", worker.__name__, str(theirs.fileno())]
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()]
            )
        self._socket.settimeout(HUNG_AFTER_S + 4 * (settings.time_limit or 0))
        self._stream = self._socket.makefile("rb")
        self._writer = Writer(self._socket)
        self._writer.write(worker.frame((settings.router, settings.costs, settings.time_limit)))
        self._asked = Semaphore(0)
        eventlet.spawn_n(self._run)

    def _run(self) -> None:
        try:
            while self._asked.acquire():
                answer = worker.read_frame(self._stream)
                self._post(partial(Engine.answered, answer=answer))
        except (OSError, EOFError):
            log.error("the worker process died or hung; starting another")
            self._post(self._replace)

    def _replace(self, engine: Engine) -> None:
        """In one event, so that the successor gets no question meant for the dead one."""
        self.stop()
        eventlet.spawn_n(self._process.wait)
        self._start()
        engine.worker_lost()
