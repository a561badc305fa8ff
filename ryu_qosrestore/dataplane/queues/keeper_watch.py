"""Whether a switch has a queue keeper, and how far it has got."""

import time
from contextlib import suppress

from ryu_qosrestore.dataplane.queues import fence
from ryu_qosrestore.dataplane.queues.database import Database
from ryu_qosrestore.ovsdb import marks
from ryu_qosrestore.ovsdb.client import Json, OvsdbClient, WaitFailed, read_map, select, wait_for
from ryu_qosrestore.ovsdb.rows import Bridge

GLANCE_S = 0.2
SELECT_MARK = select("Open_vSwitch", ["external_ids"])


class KeeperWatch:
    def __init__(self, client: OvsdbClient) -> None:
        self._client = client
        self._root_external_ids: Json = ["map", []]

    def is_running(self, bridge: Bridge, database: Database) -> bool:
        return self._is_alive(bridge, database) and bool(self._mark())

    def problem(self, bridge: Bridge, database: Database, change: int, timeout_s: float) -> str:
        """Why the keeper's reports do not cover that change; empty if they do."""
        deadline = time.monotonic() + max(timeout_s, 2 * GLANCE_S)
        while self._is_alive(bridge, database):
            if self.covers(change):
                return ""
            if time.monotonic() > deadline:
                return "has queues that its queue keeper has not made; see the keeper's log"
            with suppress(WaitFailed):
                self._client.transact([self.wait_for_news()])
        return "has queues that belong to `qosrestore queue-keeper`, which has stopped"

    def wait_for_news(self) -> Json:
        has_changed = ["external_ids", "!=", self._root_external_ids]
        return wait_for("Open_vSwitch", has_changed, timeout_s=GLANCE_S)

    def note(self, result: Json) -> None:
        """Of `SELECT_MARK`."""
        self._root_external_ids = result["rows"][0]["external_ids"]

    def covers(self, change: int) -> bool:
        mark = self._mark()
        return mark.isdecimal() and len(mark) < 20 and int(mark) >= change

    def _mark(self) -> str:
        return str(read_map(self._root_external_ids).get(marks.KEEPER_CFG, ""))

    def _is_alive(self, bridge: Bridge, database: Database) -> bool:
        """A standby leaves the lock alone, or the active could take the standby for a keeper.

        It goes by the keeper's mark, which the active removes when it finds the lock free.
        """
        is_standby = database.is_standby
        is_free = not is_standby and self._client.try_lock(marks.KEEPER_LOCK)
        self.note(self._client.transact([SELECT_MARK])[0])
        if not is_free:
            return not is_standby or bool(self._mark())
        if self._mark():  # or the session of another bridge, which finds the lock held, trusts it
            with suppress(WaitFailed, fence.Paused):
                guard = fence.guard(bridge.row, database.authority)
                self._client.transact([*guard, marks.confirming(None)])
        self._client.unlock(marks.KEEPER_LOCK)
        return False
