"""Keeps one switch's OVSDB in line with its port rules, across lost connections."""

import logging
from collections.abc import Callable
from math import inf

from ryu_qosrestore.dataplane.queues.backlog import Pace
from ryu_qosrestore.dataplane.queues.database import Database
from ryu_qosrestore.dataplane.queues.fence import Paused, check
from ryu_qosrestore.dataplane.queues.session import OvsdbSession
from ryu_qosrestore.dataplane.rules.port_rules import PortReport
from ryu_qosrestore.ovsdb.client import OvsdbError

log = logging.getLogger("qosrestore")

RECONNECT_S = 2.0
PAUSE_S = 0.05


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
        pace: Pace | None = None,
    ) -> None:
        self._database = database
        self._connect = connect
        self._report = report
        self._tolerated = tolerated
        self._pace = pace or Pace()
        self._turn_at = inf  # of the audit's next step
        self._session: OvsdbSession | None = None
        self._reported: tuple[int, PortReport] | None = None
        self._logged_cause = ""
        self.wait_s = 0.0

    def sync(self) -> bool:
        """Write, and report if there is news. After False, changes must not hasten the next try."""
        had_session = self._session is not None
        try:
            self.wait_s = self._catch_up()
        except Paused:
            self.wait_s = PAUSE_S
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
        self._logged_cause = ""
        return True

    def _catch_up(self) -> float:
        """Returns how long nothing more is due."""
        database, clock = self._database, self._database.authority.clock
        if not database.is_standby:
            check(database.authority)
        self._session = session = self._session or self._connect()
        if database.in_doubt:
            database.in_doubt, self._reported = False, None
            session.invalidate()
        must_apply = session.is_behind(database) or clock() >= session.poll_at
        while (audits := clock() >= self._turn_at) or must_apply:
            outcome = session.apply(database, audits)
            if outcome != self._reported:
                self._reported = outcome
                self._report(database, *outcome)
            must_apply, self._turn_at = False, inf if audits else self._turn_at
            if self._turn_at == inf and (cost := session.audit_cost(database)):
                self._turn_at = self._pace.book(cost, clock())
        return max(min(session.poll_at, self._turn_at) - clock(), 0.0)

    def close(self) -> None:
        session, self._session, self._reported = self._session, None, None
        self._turn_at = inf
        if session:
            session.close()

    def _report_failure(self, cause: str) -> None:
        database = self._database
        if cause != self._logged_cause:
            log.warning("switch %x: no queues or BFD, as OVSDB fails: %s", database.dpid, cause)
        self._logged_cause = cause
        self._report(database, 0, None)
