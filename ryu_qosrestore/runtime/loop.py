"""The one writer. Every event is queued here, and one green thread hands each to the engine."""

import logging
import os
import time
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any, Protocol

import eventlet
from eventlet.event import Event
from eventlet.queue import LightQueue

from ryu_qosrestore.control.planner import Task, Update
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.dataplane.device import Database
from ryu_qosrestore.dataplane.ovsdb import OvsdbSession
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.runtime.agents import OvsdbAgent, WorkerAgent
from ryu_qosrestore.runtime.engine import Engine, Result
from ryu_qosrestore.runtime.settings import Settings
from ryu_qosrestore.runtime.views import Document

log = logging.getLogger("qosrestore")

TICK_S = 0.02
LONGEST_BATCH_S = 0.005
_ROUTINE = {"state", "failover-confirmed"}


class Datapath(Protocol):
    """What we use of Ryu's."""

    id: int
    address: tuple[str, int]

    def send(self, buf: bytes) -> bool: ...

    def close(self) -> None: ...


class _Line:
    """Ryu's `send` blocks when a switch is slow, so each switch has a thread to wait in it."""

    def __init__(self, datapath: Datapath) -> None:
        self.datapath = datapath
        self.outbox = LightQueue()
        eventlet.spawn_n(self._run)

    def _run(self) -> None:
        while (data := self.outbox.get()) is not None:
            self.datapath.send(data)
        self.datapath.close()


class Loop:
    """The engine's `Outlet`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._inbox = LightQueue()
        self._lines: dict[int, _Line] = {}
        self._addresses: dict[int, str] = {}
        self._ovsdb_agents: dict[Database, OvsdbAgent] = {}
        self._tickets = count(1)
        self._waiting: dict[int, Event] = {}
        self.listeners: list[Callable[[Document], None]] = []
        self._worker = WorkerAgent(settings, self.post)
        try:
            self.engine = Engine(settings, self, time.monotonic)
        except InputError:
            self._worker.stop()
            raise

    def run(self) -> None:
        eventlet.spawn_n(self._keep_time)
        engine, inbox = self.engine, self._inbox
        try:
            while True:
                event = inbox.get()
                deadline = time.monotonic() + LONGEST_BATCH_S
                event(engine)
                while inbox.qsize() and time.monotonic() < deadline:
                    inbox.get()(engine)
                engine.flush()
                eventlet.sleep(0)  # lets the lines write
                engine.report()
        except Exception:
            # State that a bug has left half changed must not reach the switches or the store.
            # They keep forwarding, and a restart carries on from what was stored.
            log.critical("stopping after an internal error", exc_info=True)
            os._exit(70)

    def stop(self) -> None:
        self._worker.stop()
        self.engine.journal.close()

    def post(self, event: Callable[[Engine], None]) -> None:
        self._inbox.put(event)

    def ask(self, command: Callable[[int], None]) -> tuple[Any, bool]:
        """Run a user's command in the loop, and wait for the reply to its ticket."""
        ticket = next(self._tickets)
        answer = self._waiting[ticket] = Event()

        def event(engine: Engine) -> None:
            try:
                command(ticket)
            except (Refusal, InputError) as error:
                self._waiting.pop(ticket).send((error, False))
            engine.settle()

        self.post(event)
        result, created = answer.wait()
        if isinstance(result, Exception):
            raise result.with_traceback(None)
        return result, created

    def switch_connected(self, datapath: Datapath) -> None:
        def event(engine: Engine) -> None:
            self.disconnect(datapath.id)
            self._lines[datapath.id] = _Line(datapath)
            self._addresses[datapath.id] = datapath.address[0]
            engine.connected(datapath.id)

        self.post(event)

    def switch_left(self, datapath: Datapath) -> None:
        def event(engine: Engine) -> None:
            if self._is_current(datapath):
                self.disconnect(datapath.id)
                engine.disconnected(datapath.id)

        self.post(event)

    def switch_said(self, datapath: Datapath, message: bytes) -> None:
        def event(engine: Engine) -> None:
            if self._is_current(datapath):
                engine.received(datapath.id, message)

        self.post(event)

    def send(self, dpid: int, messages: bytes) -> None:
        self._lines[dpid].outbox.put(messages)

    def disconnect(self, dpid: int) -> None:
        if line := self._lines.pop(dpid, None):
            line.outbox.put(None)

    def solve(self, update: Update, task: Task) -> None:
        self._worker.solve(update, task)

    def configure(self, database: Database) -> None:
        if database in self._ovsdb_agents:
            self._ovsdb_agents[database].wake()
        elif database.dpid in self._addresses:
            connect = partial(self._open_ovsdb, database.dpid)
            self._ovsdb_agents[database] = OvsdbAgent(database, connect, self.post)

    def reply(self, ticket: int, result: Result, created: bool) -> None:
        if answer := self._waiting.pop(ticket, None):
            answer.send((result, created))

    def notify(self, event: Document) -> None:
        level = logging.DEBUG if event["type"] in _ROUTINE else logging.INFO
        if event.get("state") == "down" or event["type"] == "audit":
            level = logging.WARNING
        if log.isEnabledFor(level):
            fields = " ".join(f"{key}={value!r}" for key, value in event.items() if key != "type")
            log.log(level, "%s %s", event["type"], fields)
        event["time"] = time.time()
        for listener in list(self.listeners):
            listener(event)

    def _is_current(self, datapath: Datapath) -> bool:
        line = self._lines.get(datapath.id)
        return line is not None and line.datapath is datapath

    def _open_ovsdb(self, dpid: int) -> OvsdbSession:
        address = self._settings.ovsdb_address(dpid, self._addresses[dpid])
        return OvsdbSession(address, dpid, self.engine.controller.policy.liveness_bps)

    def _keep_time(self) -> None:
        while True:
            eventlet.sleep(TICK_S)
            ticked = Event()
            self.post(Engine.tick)
            self.post(ticked.send)
            ticked.wait()  # so that ticks never pile up behind a busy loop
