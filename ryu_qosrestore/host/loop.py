"""The one writer. Every event is queued here, and one green thread hands each to the engine."""

import logging
import os
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any, NoReturn

import eventlet
from eventlet.event import Event
from eventlet.queue import LightQueue

from ryu_qosrestore.control.planner import Task, Update
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.dataplane.device import Database
from ryu_qosrestore.dataplane.queues.session import OvsdbSession
from ryu_qosrestore.engine.engine import Engine, Result
from ryu_qosrestore.engine.settings import Settings
from ryu_qosrestore.engine.views import Document
from ryu_qosrestore.host.datapaths import Datapath, Datapaths
from ryu_qosrestore.host.ovsdb_agent import OvsdbAgent
from ryu_qosrestore.host.worker_agent import WorkerAgent
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.openflow.wire import PORT_STATUS
from ryu_qosrestore.ovsdb.client import OvsdbClient

log = logging.getLogger("qosrestore")

TICK_S = 0.02
LONGEST_BATCH_S = 0.005
CROWD_BATCH_S = 0.03
_ROUTINE = {"state", "failover-confirmed"}


def _stop_dead(why: str) -> NoReturn:
    log.critical(why, exc_info=True)
    os._exit(70)


class Loop:
    """The engine's `Outlet`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._inbox = LightQueue()
        self._port_reports: deque[tuple[Datapath, bytes]] = deque()  # those in the inbox
        self._datapaths = Datapaths(self.post, self.switch_said)
        self._ovsdb_agents: dict[Database, OvsdbAgent] = {}
        self._tickets = count(1)
        self._waiting: dict[int, Event] = {}
        self._flushed_at = 0.0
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
                # Nothing more is read until all of these are handled, so the inbox stays short.
                events = [inbox.get(), *(inbox.get() for _ in range(inbox.qsize()))]
                started = time.monotonic()
                for event in events:
                    event(engine)
                    if time.monotonic() - max(started, self._flushed_at) > LONGEST_BATCH_S:
                        self._flush()
                self._flush()
                eventlet.sleep(0)  # lets the sockets be read, and TLS be written
                engine.report()
        except Exception:
            # State that a bug has left half changed must not reach the switches or the store.
            # They keep forwarding, and a restart carries on from what was stored.
            _stop_dead("stopping after an internal error")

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
        self.post(partial(self._datapaths.arrived, datapath))

    def switch_left(self, datapath: Datapath) -> None:
        self.post(partial(self._datapaths.left, datapath))

    def switch_said(self, datapath: Datapath, messages: list[bytes]) -> None:
        def event(engine: Engine) -> None:
            for message in messages:
                if message[1] == PORT_STATUS:
                    self._port_reports.popleft()
                if self._datapaths.is_current(datapath):
                    engine.received(datapath.id, message)

        self._port_reports.extend((datapath, m) for m in messages if m[1] == PORT_STATUS)
        self.post(event)

    def port_reports(self, wait_s: float) -> list[tuple[int, bytes]]:
        if wait_s:
            eventlet.sleep(wait_s)
        is_current = self._datapaths.is_current
        return [(source.id, report) for source, report in self._port_reports if is_current(source)]

    def send(self, dpid: int, messages: bytes) -> None:
        self._datapaths.current[dpid].socket.write(messages)

    def disconnect(self, dpid: int) -> None:
        self._datapaths.close(dpid)

    def solve(self, update: Update, task: Task) -> None:
        self._worker.solve(update, task)

    def configure(self, database: Database) -> None:
        if database in self._ovsdb_agents:
            self._ovsdb_agents[database].wake()
        elif database.dpid in self._datapaths.addresses:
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

    def _flush(self) -> None:
        """In a crowd, several admissions share each switch's barrier. A failover never waits."""
        pipeline, now = self.engine.controller.pipeline, time.monotonic()
        is_crowded = len(pipeline.solving) > 1 and not pipeline.held
        if not is_crowded or now - self._flushed_at > CROWD_BATCH_S:
            self._flushed_at = now
            self.engine.flush()

    def _open_ovsdb(self, dpid: int) -> OvsdbSession:
        address = self._settings.ovsdb_address(dpid, self._datapaths.addresses[dpid])
        return OvsdbSession(OvsdbClient(address), dpid, self.engine.controller.policy.liveness_bps)

    def _keep_time(self) -> None:
        while True:
            eventlet.sleep(TICK_S)
            ticked = Event()
            self.post(Engine.tick)
            self.post(ticked.send)
            ticked.wait()  # so that ticks never pile up behind a busy loop
