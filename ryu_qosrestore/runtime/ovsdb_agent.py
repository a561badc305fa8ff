"""The green thread that waits on a switch's OVSDB, so that the loop need not."""

import logging
from collections.abc import Callable

import eventlet
from eventlet.queue import LightQueue

from ryu_qosrestore.dataplane.device import Database
from ryu_qosrestore.dataplane.ovsdb import OvsdbSession
from ryu_qosrestore.dataplane.ovsdb_client import OvsdbError
from ryu_qosrestore.runtime.engine import Engine

log = logging.getLogger("qosrestore")

Post = Callable[[Callable[[Engine], None]], None]
RECONNECT_S = 2.0
KEEP_ALIVE_S = 4.0  # ovsdb-server drops a TCP client that has been silent for five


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
