"""The one writer. Every call to the engine is queued here, and one green thread makes them all."""

import gc
import logging
import os
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial

import eventlet
from eventlet.event import Event
from eventlet.queue import LightQueue

from ryu_qosrestore.control.effects import Solve
from ryu_qosrestore.dataplane.queues.database import Database
from ryu_qosrestore.dataplane.queues.session import OvsdbSession
from ryu_qosrestore.engine.election import UnusableStore
from ryu_qosrestore.engine.elector import Order
from ryu_qosrestore.engine.engine import Call, Engine
from ryu_qosrestore.engine.files import Files
from ryu_qosrestore.engine.settings import Settings
from ryu_qosrestore.engine.views import Document
from ryu_qosrestore.host.datapaths import Datapath, Datapaths
from ryu_qosrestore.host.ovsdb_agent import OvsdbAgent
from ryu_qosrestore.host.store_agent import ElectorAgent, HistoryAgent, StoreAgent
from ryu_qosrestore.host.worker import keep_collections_short
from ryu_qosrestore.host.worker_agent import WorkerAgents
from ryu_qosrestore.ovsdb.client import OvsdbClient
from ryu_qosrestore.store.history import Task
from ryu_qosrestore.store.postgres import PostgresStore
from ryu_qosrestore.store.protocol import Change
from ryu_qosrestore.store.sqlite import SqliteStore
from ryu_qosrestore.store.sqlite_history import history_in_memory
from ryu_qosrestore.store.url import PostgresUrl

log = logging.getLogger("qosrestore")

TICK_S = 0.02
_ROUTINE = {"state", "degraded", "failover-confirmed"}


class Loop:
    """The engine's `Transport`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._inbox = LightQueue()
        self._datapaths = Datapaths(self.post, self.switch_said)
        self._ovsdb_agents: dict[Database, OvsdbAgent] = {}
        self._elector: ElectorAgent | None = None
        self.listeners: list[Callable[[Document], None]] = []
        self._engines = 0  # how many have been replaced
        with ExitStack() as started:
            self._workers = WorkerAgents(settings, self._post_for_this_engine())
            started.callback(lambda: self._workers.stop())
            store = None
            if isinstance(settings.database, PostgresUrl):
                shared = PostgresStore(settings.database)
                self._elector = ElectorAgent(shared, settings.url, self.post)
                started.callback(self._elector.stop)
                started.callback((second := PostgresStore(settings.database)).close)
                self._history = HistoryAgent(shared.history(through=second), self.post)
            elif settings.database:
                store = SqliteStore(settings.database)
                self._store = StoreAgent(store, self.post)
                started.callback(self._store.stop)
                self._history = HistoryAgent(store.history, self.post, beside=self._store)
            else:
                self._history = HistoryAgent(history_in_memory(), self.post)
            self.engine = Engine(settings, store, self, time.monotonic)
            self._close = started.pop_all().close
        self._is_stopped = False

    def stop(self) -> None:
        self._is_stopped = True
        self.engine.authority.depose()
        self._history.stop(self.engine.history.last_writes())
        self._close()

    def run(self) -> None:
        eventlet.spawn_n(self._keep_time)
        inbox = self._inbox
        try:
            while True:
                # Nothing more is read until all of these are handled, so the inbox stays short.
                batch = [inbox.get(), *(inbox.get() for _ in range(inbox.qsize()))]
                if self._is_stopped:
                    return
                self.engine.run(batch)
                eventlet.sleep(0)  # lets the sockets be read, and TLS be written
                if not self._is_stopped:
                    self.engine.report(may_wait=True)
        except UnusableStore:
            raise
        except Exception:
            # State that a bug has left half changed must not reach the switches or the store.
            # They keep forwarding, and a restart carries on from what was stored.
            log.critical("stopping after an internal error", exc_info=True)
            os._exit(70)

    def post(self, call: Call) -> None:
        self._inbox.put(call)

    def future(self) -> Event:
        return Event()

    def switch_connected(self, datapath: Datapath) -> None:
        self.post(partial(self._datapaths.arrived, datapath))

    def switch_left(self, datapath: Datapath) -> None:
        self.post(partial(self._datapaths.left, datapath))

    def switch_said(self, datapath: Datapath, messages: list[bytes]) -> None:
        def receive(engine: Engine) -> None:
            for message in messages:
                if self._datapaths.is_current(datapath):
                    engine.received(datapath.id, message)

        self.post(receive)

    def send(self, dpid: int, messages: bytes) -> None:
        self._datapaths.current[dpid].socket.write(messages)

    def disconnect(self, dpid: int) -> None:
        self._datapaths.close(dpid)

    def solve(self, solve: Solve) -> None:
        self._workers.solve(solve)

    def write(self, changes: Sequence[Change]) -> None:
        self._store.write(changes)

    def order(self, order: Order) -> None:
        assert self._elector
        self._elector.order(order)

    def consult(self, task: Task) -> None:
        self._history.consult(task, self._for_this_engine())

    def replace_engine(self, files: Files) -> None:
        self._engines += 1
        self._workers.stop()
        while self._ovsdb_agents:
            self._ovsdb_agents.popitem()[1].stop()
        self._workers = WorkerAgents(self._settings, self._post_for_this_engine())
        self.engine = Engine(self._settings, None, self, time.monotonic, files)
        self._datapaths.introduce(self.engine)
        eventlet.spawn_n(_collect_garbage)

    def configure(self, database: Database) -> None:
        if database in self._ovsdb_agents:
            self._ovsdb_agents[database].wake()
        elif database.dpid in self._datapaths.addresses:
            connect = partial(self._open_ovsdb, database.dpid)
            post = self._post_for_this_engine()
            self._ovsdb_agents[database] = OvsdbAgent(database, connect, post)

    def notify(self, event: Document) -> None:
        level = logging.DEBUG if event["type"] in _ROUTINE else logging.INFO
        is_down = event.get("state") == "down" and self.engine.controller.is_active
        if is_down or event["type"] in ("audit", "broken"):
            level = logging.WARNING
        if log.isEnabledFor(level):
            fields = " ".join(f"{key}={value!r}" for key, value in event.items() if key != "type")
            log.log(level, "%s %s", event["type"], fields)
        event["time"] = time.time()
        for listener in list(self.listeners):
            listener(event)

    def _post_for_this_engine(self) -> Callable[[Call], None]:
        guarded = self._for_this_engine()
        return lambda call: self.post(guarded(call))

    def _for_this_engine(self) -> Callable[[Call], Call]:
        number = self._engines
        return lambda call: lambda now: call(now) if self._engines == number else None

    def _open_ovsdb(self, dpid: int) -> OvsdbSession:
        address = self._settings.ovsdb_address(dpid, self._datapaths.addresses[dpid])
        return OvsdbSession(OvsdbClient(address), dpid, self.engine.controller.policy.liveness_bps)

    def _keep_time(self) -> None:
        while True:
            eventlet.sleep(TICK_S)
            self._workers.check()
            if self._elector:
                self._elector.ticked_at = time.monotonic()
            ticked = Event()
            self.post(Engine.tick)
            self.post(ticked.send)
            ticked.wait()  # so that ticks never pile up behind a busy loop


def _collect_garbage() -> None:
    """An engine that has been replaced is full of cycles, and full collections are rare."""
    gc.unfreeze()
    keep_collections_short()
