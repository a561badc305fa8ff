"""Green threads that do the waiting for the loop: on the worker process, and on each OVSDB."""

import logging
import socket
import subprocess
import sys
from collections.abc import Callable
from functools import partial

import eventlet
from eventlet.queue import LightQueue

from ryu_qosrestore.control.planner import Task, Update
from ryu_qosrestore.dataplane.device import Database
from ryu_qosrestore.dataplane.ovsdb import OvsdbError, OvsdbSession
from ryu_qosrestore.runtime import worker
from ryu_qosrestore.runtime.engine import Engine
from ryu_qosrestore.runtime.settings import Settings

log = logging.getLogger("qosrestore")

Post = Callable[[Callable[[Engine], None]], None]
HUNG_AFTER_S = 60.0  # beyond the router's own time limit
RECONNECT_S = 2.0
KEEP_ALIVE_S = 4.0  # ovsdb-server drops a TCP client that has been silent for five


class WorkerAgent:
    def __init__(self, settings: Settings, post: Post) -> None:
        self._settings = settings
        self._post = post
        self._tasks = LightQueue()
        self._start()
        eventlet.spawn_n(self._run)

    def solve(self, update: Update, task: Task) -> None:
        self._tasks.put(worker.frame((update, task)))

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
        self._socket.sendall(worker.frame((settings.router, settings.costs, settings.time_limit)))

    def _run(self) -> None:
        while True:
            question = self._tasks.get()
            try:
                self._socket.sendall(question)
                answer = worker.read_frame(self._stream)
            except (OSError, EOFError):
                log.error("the worker process died or hung; starting another")
                self.stop()
                self._process.wait()
                self._start()
                self._post(Engine.worker_lost)
            else:
                self._post(partial(Engine.answered, answer=answer))


class OvsdbAgent:
    def __init__(self, database: Database, connect: Callable[[], OvsdbSession], post: Post) -> None:
        self._database = database
        self._connect = connect
        self._post = post
        self._wakes = LightQueue()
        self._complaint = ""
        eventlet.spawn_n(self._run)

    def wake(self) -> None:
        if not self._wakes.qsize():
            self._wakes.put(None)

    def _run(self) -> None:
        while True:
            worked = False
            try:
                session = self._connect()
                try:
                    while True:
                        self._apply(session)
                        worked = True
                        self._wait(session)
                finally:
                    session.close()
            except (OSError, OvsdbError, LookupError) as error:
                if not worked:  # a session that had worked is first tried again at once
                    self._give_up_for_now(str(error))

    def _apply(self, session: OvsdbSession) -> None:
        database = self._database
        if database.in_doubt:
            database.in_doubt = False
            session.forget()
        number, rules = database.issued, dict(database.rules)
        session.apply(rules)
        self._complaint = ""
        self._post(lambda engine: engine.configured(database, number, session.shapes))

    def _wait(self, session: OvsdbSession) -> None:
        while True:
            with eventlet.Timeout(KEEP_ALIVE_S, False):
                self._wakes.get()
                return
            session.keep_alive()

    def _give_up_for_now(self, complaint: str) -> None:
        database = self._database
        if complaint != self._complaint:
            log.warning("switch %x: no queues or BFD, as OVSDB fails: %s", database.dpid, complaint)
        self._complaint = complaint
        self._post(lambda engine: engine.configured(database, None, False))
        eventlet.sleep(RECONNECT_S)
