"""The green thread that waits on a switch's OVSDB, so that the loop need not."""

from collections.abc import Callable

import eventlet
from eventlet.queue import LightQueue

from ryu_qosrestore.dataplane.queues.database import Database
from ryu_qosrestore.dataplane.queues.session import OvsdbSession
from ryu_qosrestore.dataplane.queues.writer import POLL_S, RECONNECT_S, OvsdbWriter
from ryu_qosrestore.dataplane.rules.port_rules import PortReport
from ryu_qosrestore.engine.engine import Engine

Post = Callable[[Callable[[Engine], None]], None]


class OvsdbAgent:
    def __init__(self, database: Database, connect: Callable[[], OvsdbSession], post: Post) -> None:
        self._writer = OvsdbWriter(database, connect, self._report)
        self._post = post
        self._wakes = LightQueue()
        eventlet.spawn_n(self._run)

    def wake(self) -> None:
        if not self._wakes.qsize():
            self._wakes.put(None)

    def _run(self) -> None:
        while True:
            if self._writer.sync():
                with eventlet.Timeout(POLL_S, False):
                    self._wakes.get()
            else:
                eventlet.sleep(RECONNECT_S)

    def _report(self, database: Database, number: int, report: PortReport | None) -> None:
        self._post(lambda engine: engine.configured(database, number, report))
