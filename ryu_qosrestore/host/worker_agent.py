"""The controller's end of the worker processes: starts them, feeds them, and ends them."""

import logging
import os
import signal
import socket
import subprocess
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import eventlet

from ryu_qosrestore.control.effects import Solve
from ryu_qosrestore.control.events import Solved, WorkerLost
from ryu_qosrestore.control.path_computation import Answer, Task, Update
from ryu_qosrestore.engine.engine import Call, Engine
from ryu_qosrestore.engine.settings import Settings
from ryu_qosrestore.host import worker
from ryu_qosrestore.host.sockets import Writer

log = logging.getLogger("qosrestore")

HUNG_AFTER_S = 60.0  # for what the worker's own watchdog cannot catch
SPARE_LASTS_S = 60.0  # an idle worker other than the first then gives its memory back
RESERVATIONS_A_FRAME = 200  # pickling a large network's at once would stall the loop


class WorkerAgents:
    def __init__(self, settings: Settings, post: Callable[[Call], None]) -> None:
        self._settings, self._post = settings, post
        self._running: dict[int, _Agent] = {}
        self._not_started: set[int] = set()
        self._start(0)

    def solve(self, solve: Solve) -> None:
        if solve.worker in self._not_started:
            return
        try:
            agent = self._running.get(solve.worker) or self._start(solve.worker)
        except OSError as error:
            log.error("cannot start a worker process: %s", error)
            self._not_started.add(solve.worker)
            self._post(partial(self._forget, WorkerLost(solve.worker)))
        else:
            agent.ask(solve.update, solve.task)

    def check(self) -> None:
        now, hung_after_s = time.monotonic(), HUNG_AFTER_S + 4 * (self._settings.time_limit or 0)
        for number, agent in self._running.items():
            quiet_s = now - agent.active_at
            if agent.is_stopped() or (agent.unanswered and quiet_s > hung_after_s):
                agent.end("is frozen")
            elif number and not agent.unanswered and quiet_s > SPARE_LASTS_S:
                agent.end("")

    def stop(self) -> None:
        for agent in self._running.values():
            agent.end("")

    def _start(self, number: int) -> "_Agent":
        agent = self._running[number] = _Agent(self._settings)
        eventlet.spawn_n(self._listen, number, agent)
        return agent

    def _listen(self, number: int, agent: "_Agent") -> None:
        with suppress(OSError, EOFError):
            while True:
                self._post(partial(Engine.tell, event=Solved(number, agent.next_answer())))
        overran = agent.wait() == -signal.SIGALRM
        if fate := "overran its time limit" if overran else agent.fate:
            log.error("a worker process %s; another takes its place", fate)
        self._post(partial(self._forget, WorkerLost(number, overran)))

    def _forget(self, lost: WorkerLost, engine: Engine) -> None:
        """In one call, so that the successor gets no task that was meant for the dead one."""
        self._running.pop(lost.worker, None)
        self._not_started.discard(lost.worker)
        engine.tell(lost)


class _Agent:
    def __init__(self, settings: Settings) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            # -P: a file in the working directory must not stand in for a module.
            command = [sys.executable, "-P", "-m", worker.__name__, str(theirs.fileno())]
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()]
            )
        self._socket.settimeout(None)
        self._stream = self._socket.makefile("rb")
        self._writer = Writer(self._socket)
        self._writer.write(worker.frame((settings.costs, settings.time_limit)))
        self._unsent: deque[tuple[Update, Task | None]] = deque()
        self.unanswered = 0
        self.active_at = time.monotonic()
        self.fate = "died"

    def ask(self, update: Update, task: Task | None) -> None:
        if not self.unanswered:
            self.active_at = time.monotonic()
        self.unanswered += task is not None
        network, all_of_them, is_sending = update.network, update.reservations, bool(self._unsent)
        if not is_sending and len(all_of_them) <= RESERVATIONS_A_FRAME:
            self._writer.write(worker.frame((update, task)))
            return
        self._unsent.append((Update(network, ()), None))
        for at in range(0, len(all_of_them), RESERVATIONS_A_FRAME):
            self._unsent.append((Update(None, all_of_them[at : at + RESERVATIONS_A_FRAME]), None))
        self._unsent.append((Update(None, ()), task))
        if not is_sending:
            eventlet.spawn_n(self._send_in_pieces)

    def next_answer(self) -> Answer:
        answer: Answer = worker.read_frame(self._stream)
        self.unanswered, self.active_at = self.unanswered - 1, time.monotonic()
        return answer

    def is_stopped(self) -> bool:
        with suppress(ChildProcessError):
            return bool(os.waitid(os.P_PID, self._process.pid, os.WSTOPPED | os.WNOHANG))
        return False

    def end(self, fate: str) -> None:
        self.fate = fate
        self._process.kill()

    def wait(self) -> int:
        self._process.kill()
        self._stream.close()
        self._socket.close()
        return self._process.wait()

    def _send_in_pieces(self) -> None:
        while self._unsent:
            self._writer.write(worker.frame(self._unsent.popleft()))
            if self._unsent:
                eventlet.sleep(0.001)
