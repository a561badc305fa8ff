"""The green thread that waits on a switch's OVSDB, so that the loop need not."""

import logging
from collections.abc import Callable

import eventlet
from eventlet.queue import LightQueue

from ryu_qosrestore.dataplane.device import Database
from ryu_qosrestore.dataplane.queues.session import OvsdbSession
from ryu_qosrestore.dataplane.rules.port_rules import PortReport
from ryu_qosrestore.engine.engine import Engine
from ryu_qosrestore.ovsdb.client import OvsdbError

log = logging.getLogger("qosrestore")

Post = Callable[[Callable[[Engine], None]], None]
RECONNECT_S = 2.0
LOOK_EVERY_S = 2.0  # for what others have changed; ovsdb-server also drops a silent client


class OvsdbAgent:
    def __init__(self, database: Database, connect: Callable[[], OvsdbSession], post: Post) -> None:
        self._database = database
        self._connect = connect
        self._post = post
        self._wakes = LightQueue()
        self._complaint = ""
        self._said: tuple[int, PortReport] | None = None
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
                    self._said = None
                    while True:
                        self._apply(session)
                        worked = True
                        self._wait()
                finally:
                    session.close()
            except Exception as error:  # whatever the database holds, this thread must go on
                is_expected = isinstance(error, OSError | OvsdbError)
                log.debug("switch %x: OVSDB failed", self._database.dpid, exc_info=not is_expected)
                if not worked:  # a session that had worked is first tried again at once
                    self._give_up_for_now(str(error) if is_expected else repr(error))

    def _apply(self, session: OvsdbSession) -> None:
        database = self._database
        if database.in_doubt:
            database.in_doubt = False
            session.forget()
            self._said = None
        number, rules = database.issued, dict(database.rules)
        report = session.apply(rules, database.unseen, database.never_seen)
        self._complaint = ""
        if self._said != (number, report):
            self._said = number, report
            self._post(lambda engine: engine.configured(database, number, report))

    def _wait(self) -> None:
        with eventlet.Timeout(LOOK_EVERY_S, False):
            self._wakes.get()

    def _give_up_for_now(self, complaint: str) -> None:
        database = self._database
        if complaint != self._complaint:
            log.warning("switch %x: no queues or BFD, as OVSDB fails: %s", database.dpid, complaint)
        self._complaint = complaint
        self._post(lambda engine: engine.configured(database, 0, None))
        eventlet.sleep(RECONNECT_S)
