"""Flip 1+1 for links that fail together, before the ledger's work on the first of them.

Their reports come some milliseconds apart, and a later one would wait behind that work. They are
only looked at here: each is still handled in its turn.
"""

from contextlib import suppress
from struct import error as StructError
from typing import TYPE_CHECKING

from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.openflow.replies import read_port_status

if TYPE_CHECKING:
    from ryu_qosrestore.engine.engine import Engine

POLL_S, POLLS = 0.002, 15


class Lookahead:
    def __init__(self, engine: "Engine") -> None:
        self._engine = engine
        self._controller = engine.controller
        self._flipped: dict[Connection, int] = {}  # with the revision that each had

    def after(self, link: int) -> None:
        awaited = self._controller.failover.worth_awaiting(link)
        for poll in range(POLLS):
            if not awaited:
                return
            for failed in awaited & self._reported_down(POLL_S if poll else 0):
                awaited.remove(failed)
                self._flip(failed)
            self._engine.flush()

    def tick(self) -> None:
        """Undo a flip whose report was never handled, as when its switch was dropped."""
        if self._flipped and not self._engine.outlet.port_reports(0):
            for connection, revision in self._flipped.items():
                if (connection.revision, connection.stage) == (revision, "admitted"):
                    self._controller.registry.install(connection)
            self._flipped.clear()

    def _reported_down(self, wait_s: float) -> set[int]:
        links = set()
        for dpid, message in self._engine.outlet.port_reports(wait_s):
            with suppress(IndexError, StructError):  # it is refused in its turn
                number, port = read_port_status(message)
                cable = self._controller.topology.cable_at.get((dpid, number))
                if cable and not (port and port.carrier):
                    links.add(cable.index)
        return links

    def _flip(self, link: int) -> None:
        for flip in self._controller.failover.flips(link):
            self._engine.flip(flip)
            self._flipped[flip.connection] = flip.connection.revision
