"""The green thread that waits on a switch's OVSDB, so that the loop need not."""

from collections.abc import Callable

import eventlet
from eventlet.queue import LightQueue

from ryu_qosrestore.dataplane.queues.backlog import Pace
from ryu_qosrestore.dataplane.queues.database import Database
from ryu_qosrestore.dataplane.queues.session import OvsdbSession
from ryu_qosrestore.dataplane.queues.writer import OvsdbWriter
from ryu_qosrestore.dataplane.rules.port_rules import PortReport
from ryu_qosrestore.engine.engine import Engine

_PACE = Pace()  # for all switches, since their audits share one thread
Post = Callable[[Callable[[Engine], None]], None]


class OvsdbAgent:
    def __init__(self, database: Database, connect: Callable[[], OvsdbSession], post: Post) -> None:
        self._writer = OvsdbWriter(database, connect, self._report, pace=_PACE)
        self._post = post
        self._wakes = LightQueue()
        self._is_stopped = False
        eventlet.spawn_n(self._run)

    def stop(self) -> None:
        """It reports nothing more, and closes its connection once a call under way has ended."""
        self._is_stopped = True
        self.wake()

    def wake(self) -> None:
        if not self._wakes.qsize():
            self._wakes.put(None)

    def _run(self) -> None:
        while not self._is_stopped:
            if self._writer.sync():
                with eventlet.Timeout(self._writer.wait_s, False):
                    self._wakes.get()
            else:
                eventlet.sleep(self._writer.wait_s)
        self._writer.close()

    def _report(self, database: Database, number: int, report: PortReport | None) -> None:
        def tell(engine: Engine) -> None:
            if not self._is_stopped:  # or the engine may be another by now
                engine.configured(database, number, report)

        self._post(tell)
