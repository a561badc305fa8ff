"""The one writer. Every event is queued here, and one green thread hands each to the engine."""

import logging
import os
import time
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any, NoReturn, Protocol

import eventlet
from eventlet import tpool
from eventlet.event import Event
from eventlet.queue import LightQueue
from eventlet.semaphore import Semaphore

from ryu_qosrestore.control.planner import Task, Update
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.dataplane.device import Database
from ryu_qosrestore.dataplane.ovsdb import OvsdbSession
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.runtime.engine import Engine, Result
from ryu_qosrestore.runtime.ovsdb_agent import OvsdbAgent
from ryu_qosrestore.runtime.settings import Settings
from ryu_qosrestore.runtime.sockets import SwitchSocket
from ryu_qosrestore.runtime.views import Document
from ryu_qosrestore.runtime.worker_agent import WorkerAgent

log = logging.getLogger("qosrestore")

TICK_S = 0.02
LONGEST_BATCH_S = 0.005
CROWD_BATCH_S = 0.03
_ROUTINE = {"state", "failover-confirmed"}


class Datapath(Protocol):
    """What we use of Ryu's."""

    id: int
    address: tuple[str, int]
    socket: SwitchSocket

    def close(self) -> None: ...


def _stop_dead(why: str) -> NoReturn:
    log.critical(why, exc_info=True)
    os._exit(70)


class Loop:
    """The engine's `Outlet`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._inbox = LightQueue()
        self._datapaths: dict[int, Datapath] = {}
        self._addresses: dict[int, str] = {}
        self._ovsdb_agents: dict[Database, OvsdbAgent] = {}
        self._tickets = count(1)
        self._waiting: dict[int, Event] = {}
        self._flushed_at = 0.0
        self._syncing = Semaphore()
        tpool.set_num_threads(1)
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
        self._wait_for_disk()
        return result, created

    def switch_connected(self, datapath: Datapath) -> None:
        def event(engine: Engine) -> None:
            self.disconnect(datapath.id)
            self._datapaths[datapath.id] = datapath
            datapath.socket.receive = partial(self.switch_said, datapath)
            self._addresses[datapath.id] = datapath.address[0]
            engine.connected(datapath.id)

        self.post(event)

    def switch_left(self, datapath: Datapath) -> None:
        def event(engine: Engine) -> None:
            if self._is_current(datapath):
                self.disconnect(datapath.id)
                engine.disconnected(datapath.id)

        self.post(event)

    def switch_said(self, datapath: Datapath, messages: list[bytes]) -> None:
        def event(engine: Engine) -> None:
            for message in messages:
                if self._is_current(datapath):
                    engine.received(datapath.id, message)

        self.post(event)

    def send(self, dpid: int, messages: bytes) -> None:
        self._datapaths[dpid].socket.write(messages)

    def disconnect(self, dpid: int) -> None:
        if datapath := self._datapaths.pop(dpid, None):
            eventlet.spawn_n(datapath.close)  # it waits while any app's queue is full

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

    def _flush(self) -> None:
        """In a crowd, several admissions share each switch's barrier. A failover never waits."""
        pipeline, now = self.engine.controller.pipeline, time.monotonic()
        is_crowded = len(pipeline.solving) > 1 and not pipeline.held
        if not is_crowded or now - self._flushed_at > CROWD_BATCH_S:
            self._flushed_at = now
            self.engine.flush()

    def _wait_for_disk(self) -> None:
        """One sync, in a real thread, serves all who waited for it."""
        store = self.engine.journal.store
        if store is None:
            return
        needed = store.written
        with self._syncing:
            if store.synced < needed:
                try:
                    tpool.execute(store.sync)
                except OSError:  # nobody can tell what the disk now holds
                    _stop_dead("stopping, as the disk has failed")

    def _is_current(self, datapath: Datapath) -> bool:
        return self._datapaths.get(datapath.id) is datapath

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
