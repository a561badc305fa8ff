"""Keeps one switch's OVSDB in line with its port rules, across lost connections."""

import logging
from collections.abc import Callable

from ryu_qosrestore.dataplane.queues.database import Database
from ryu_qosrestore.dataplane.queues.fence import Paused
from ryu_qosrestore.dataplane.queues.session import OvsdbSession
from ryu_qosrestore.dataplane.rules.port_rules import PortReport
from ryu_qosrestore.ovsdb.client import OvsdbError

log = logging.getLogger("qosrestore")

RECONNECT_S = 2.0
PAUSE_S = 0.05
POLL_S = 2.0  # for what others have changed; ovsdb-server also drops a silent client


class OvsdbWriter:
    """Its owner calls `sync` when the rules change, and `wait_s` after the last call.

    `report` gets the arguments of `Engine.configured`. An error of the type `tolerated` counts as
    an unreachable database. By default that is any error, since a database can hold anything.
    """

    def __init__(
        self,
        database: Database,
        connect: Callable[[], OvsdbSession],
        report: Callable[[Database, int, PortReport | None], None],
        tolerated: type[Exception] = Exception,
    ) -> None:
        self._database = database
        self._connect = connect
        self._report = report
        self._tolerated = tolerated
        self._session: OvsdbSession | None = None
        self._reported: tuple[int, PortReport] | None = None
        self._logged_cause = ""
        self.wait_s = 0.0

    def sync(self) -> bool:
        """Write, and report if there is news. After False, changes must not hasten the next try."""
        had_session = self._session is not None
        try:
            outcome = self._apply()
        except Paused:
            self.wait_s = PAUSE_S
            if self._session:
                self._session.invalidate()
            return True
        except self._tolerated as error:
            self.close()
            is_expected = isinstance(error, OSError | OvsdbError)
            log.debug("switch %x: OVSDB failed", self._database.dpid, exc_info=not is_expected)
            if had_session:  # the server may only have restarted
                return self.sync()
            self._report_failure(str(error) if is_expected else repr(error))
            self.wait_s = RECONNECT_S
            return False
        self._logged_cause, self.wait_s = "", POLL_S
        if outcome != self._reported:
            self._reported = outcome
            self._report(self._database, *outcome)
        return True

    def _apply(self) -> tuple[int, PortReport]:
        database = self._database
        if self._session is None:
            self._session = self._connect()
        if database.in_doubt:
            database.in_doubt = False
            self._session.invalidate()
            self._reported = None
        return database.issued, self._session.apply(database)

    def close(self) -> None:
        session, self._session, self._reported = self._session, None, None
        if session:
            session.close()

    def _report_failure(self, cause: str) -> None:
        database = self._database
        if cause != self._logged_cause:
            log.warning("switch %x: no queues or BFD, as OVSDB fails: %s", database.dpid, cause)
        self._logged_cause = cause
        self._report(database, 0, None)
