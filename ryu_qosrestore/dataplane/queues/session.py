"""Copies one switch's port rules to its OVSDB, and reports what its link ports really have.

A change of queues takes two transactions: one writes it, and one waits for the switch and checks
the ports that it touched. Anything else, or anything unexpected, leads to a review of every port.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cache, partial
from math import inf

from ryu_qosrestore.dataplane.queues import facts, fence, ports, qos
from ryu_qosrestore.dataplane.queues.backlog import STEP, Backlog
from ryu_qosrestore.dataplane.queues.database import Database
from ryu_qosrestore.dataplane.queues.keeper_watch import GLANCE_S, SELECT_MARK, KeeperWatch
from ryu_qosrestore.dataplane.queues.queue_rows import QueueRows, Target
from ryu_qosrestore.dataplane.queues.shaping import Shaping
from ryu_qosrestore.dataplane.rules.port_rules import PortReport, PortSettings, read_key
from ryu_qosrestore.ovsdb import marks
from ryu_qosrestore.ovsdb.client import Json, OvsdbClient, OvsdbError, WaitFailed, select, wait_for
from ryu_qosrestore.ovsdb.replica import Replica, is_current, select_again
from ryu_qosrestore.ovsdb.rows import Bridge, Port

POLL_S = 2.0  # for what others have changed; ovsdb-server also drops a silent client

_COLUMNS = {
    "Open_vSwitch": ["ovs_version", "other_config"],
    "Bridge": ["name", "datapath_id", "other_config"],
    "Interface": ["type", "ofport", "admin_state", "status", "mtu_request", "bfd", "external_ids"],
}
_MOST_STEPS = 10
_KEEPER_WAIT_S = 4.0


class _Outdated(Exception):
    """The rows are no longer as they were read."""


class OvsdbSession:
    def __init__(self, client: OvsdbClient, dpid: int, liveness_bps: int) -> None:
        self._client = client
        self._dpid = dpid
        self._queues = QueueRows(client, liveness_bps)
        self._keeper = KeeperWatch(client)
        self._shaping = Shaping(client.is_local)
        self._backlog = Backlog()
        self._bridge: Bridge | None = None
        self._ports: dict[int, PortSettings] = {}
        self._report: PortReport | None = None  # None if the next call must review every port
        self._notes: dict[str, None] = {}
        self._due: list[bytes] = []  # queues to compare before the next report
        self._written: list[bytes] | None = None  # as in `PortReport`
        self._last_change = 0  # a `next_cfg` that the switch and its keeper should have reached
        self._has_written = False  # since the last report
        self.poll_at = -inf
        # Only for a standby.
        self._was_standby = False
        self._at_last_poll = (0, 0)  # the switch's `next_cfg`, and our rules' number
        self._is_quiet = False  # nobody wrote between the last two polls
        self._lagging: set[bytes] = set()  # queues that the active should have written

    def close(self) -> None:
        self._client.close()

    def invalidate(self) -> None:
        """Read the ports and qdiscs afresh at the next `apply`, and begin an audit of queues."""
        self._bridge, self._backlog.needs_survey = None, True
        self._shaping.states.clear()

    def is_behind(self, database: Database) -> bool:
        has_changes = bool(database.changed or self._was_standby) and not database.is_standby
        return has_changes or self._bridge is None or self._ports is not database.ports

    def audit_cost(self, database: Database) -> float:
        """Of its next step. A standby waits until the active has stopped writing there."""
        is_held_up = database.is_standby and not (self._is_quiet or self._lagging)
        return 0 if is_held_up else self._backlog.cost(len(database.rules))

    def apply(self, database: Database, audits: bool) -> tuple[int, PortReport]:
        """Make the switch match up to the change returned, and wait for it. A standby only looks.

        With `audits`, it also takes the audit's next step.
        """
        now, number, is_standby = database.authority.clock(), database.issued, database.is_standby
        if (is_poll := now >= self.poll_at) or self._ports is not database.ports:
            self._report, self._ports = None, database.ports
        if is_standby:
            self._follow(database, is_poll)
        else:
            self._take_over(database)
            self._due += database.changed
        step = self._observe if is_standby else self._write
        for _ in range(_MOST_STEPS):
            try:
                report = step(self._bridge or self._read_bridge(is_standby), database, audits)
                break
            except _Outdated:
                self._bridge = None
        else:
            raise OvsdbError("someone else keeps changing the settings of its ports")
        if not is_standby:
            database.take_changes(number)
        self.poll_at = now + POLL_S if is_poll else self.poll_at
        written, self._written, self._has_written = self._written, [], False
        return number, replace(report, written=written) if report.to_verify else report

    def _read_bridge(self, is_standby: bool) -> Bridge:
        replica = Replica(_COLUMNS)
        replica.read(self._client)
        self._bridge, self._report = replica.bridge(self._dpid), None
        if not is_standby:
            self._last_change = self._bridge.root["next_cfg"]
        return self._bridge

    # The active controller.

    def _take_over(self, database: Database) -> None:
        """What a standby has seen stands until the audit gets there, so nothing waits for that."""
        if self._was_standby:
            self._was_standby = False
            self._backlog.add(database.take_changes(database.confirmed), len(database.rules))
            self._due += self._lagging
            self._lagging.clear()
            self._queues.forget()
            self.invalidate()

    def _write(self, bridge: Bridge, database: Database, audits: bool) -> PortReport:
        if not fence.is_claimed(bridge.row, database.authority):
            fence.claim(self._client, bridge.row, database.authority)
            raise _Outdated
        commit = partial(self._commit, bridge, database)
        if self._report is None:
            context = self._context(bridge, database)
            if operations := list(self._port_operations(context, database)):
                commit(operations)
                self._client.wait_for_root(["cur_cfg", ">=", self._last_change])
                raise _Outdated
            if keys := self._queues.retarget(self._targets(context), database):
                self._due, self._written = self._due + keys, None
        if audits:
            may_clear = self._backlog.needs_survey and not database.keeps_unknown
            if may_clear and (operations := self._queues.clearing_unlisted()):
                commit(operations)
            self._due += self._audit_step(database)
        touched: set[int] = set()
        while self._due:
            if differences := self._queues.differences(self._due[-STEP:], database):
                self._queues.write(differences, commit)
                touched.update(read_key(key)[0] for key in differences)
                if self._written is not None:
                    self._written += (key for key, body in differences.items() if body)
            del self._due[-STEP:]
        is_usual = self._report and not self._queues.has_theirs
        if not (is_usual and (not self._has_written or self._is_confirmed(bridge, touched))):
            self._report = None
            if self._has_written:
                self._client.wait_for_root(["cur_cfg", ">=", self._last_change])
        return self._report or self._review(bridge, database)

    def _port_operations(self, context: qos.PortContext, database: Database) -> Iterator[Json]:
        bridge = context.bridge
        if not database.keeps_unknown:
            yield from self._queues.clearing(bridge.unused_qos)
            bridge.unused_qos = []
        yield from ports.bridge_operations(bridge)
        for number, port in bridge.by_number.items():
            settings = self._ports.get(number)
            if (settings and settings.bfd_ms) or database.may_end_bfd(number):
                yield from ports.bfd_operations(port, settings)
            yield from ports.mtu_operations(port, settings)
            if settings and settings.capacity_bps:
                for operation in qos.row_operations(port, settings.capacity_bps, context):
                    self._warn_of_replaced_shaping(port, context, database)
                    yield operation

    def _commit(self, bridge: Bridge, database: Database, operations: list[Json]) -> list[Json]:
        try:
            guard = fence.guard(bridge.row, database.authority)
            results, self._last_change = self._client.change(guard + operations)
        except WaitFailed:
            raise _Outdated from None
        self._has_written = True
        if any(result.get("count") == 0 for result in results):  # someone has deleted a row
            self._backlog.needs_survey = True
            raise _Outdated
        return results[len(guard) :]

    def _is_confirmed(self, bridge: Bridge, numbers: Collection[int]) -> bool:
        """Whether the switch soon has the last change, with these ports as they were."""
        touched = [bridge.by_number[number] for number in numbers]
        known = [("Port", port.row) for port in touched]
        known += [("QoS", port.qos.row) for port in touched if port.qos]
        waits = [wait_for("Open_vSwitch", ["cur_cfg", ">=", self._last_change], timeout_s=GLANCE_S)]
        if is_kept := any(port.qos and marks.is_kept(port.qos.row) for port in touched):
            waits.append(self._keeper.wait_for_news())
        try:
            results = self._client.transact([*waits, SELECT_MARK, *select_again(known)])
        except WaitFailed:
            return False
        mark, *found = results[len(waits) :]
        self._keeper.note(mark)
        is_as_known = [result["rows"] for result in found] == [[row] for _, row in known]
        return is_as_known and (not is_kept or self._keeper.covers(self._last_change))

    # A standby.

    def _follow(self, database: Database, is_poll: bool) -> None:
        """It expects of the switch only what was asked for by the poll before."""
        self._was_standby = True
        if is_poll:
            [root] = self._client.transact([select("Open_vSwitch", ["next_cfg"])])[0]["rows"]
            self._last_change, issued = self._at_last_poll
            self._at_last_poll = root["next_cfg"], database.issued
            self._is_quiet = root["next_cfg"] == self._last_change
            self._backlog.add([*database.take_changes(issued), *self._lagging], len(database.rules))

    def _observe(self, bridge: Bridge, database: Database, audits: bool) -> PortReport:
        if self._queues.retarget(self._targets(self._context(bridge, database)), database):
            self._backlog.needs_survey, self._written = True, None
        if audits:
            self._queues.forget()
            keys = self._audit_step(database)
            differences = self._queues.differences(keys, database)
            self._lagging.difference_update(keys)
            self._lagging |= {
                k for k, body in differences.items() if body
            } - database.changed.keys()
        self._queues.forget()  # the active goes on changing them
        return self._review(bridge, database)

    # Either.

    def _audit_step(self, database: Database) -> list[bytes]:
        if self._backlog.needs_survey:
            self._backlog.surveyed(self._queues.survey(database))
            self._written = None
        return self._backlog.take()

    def _context(self, bridge: Bridge, database: Database) -> qos.PortContext:
        has_keeper = cache(partial(self._keeper.is_running, bridge, database))

        def is_shaped_by_others(port: Port) -> bool:
            if port.qos is None and has_keeper():  # which checks that itself
                return False
            found = self._shaping.state(port, database.unseen)
            return bool(found and found.shaping)

        theirs = self._queues.theirs
        return qos.PortContext(bridge, has_keeper, is_shaped_by_others, theirs, database.never_seen)

    def _targets(self, context: qos.PortContext) -> dict[int, Target]:
        targets = {}
        for number, port in context.bridge.by_number.items():
            capacity_bps = self._ports[number].capacity_bps if number in self._ports else 0
            if port.qos and (capacity_bps or port.qos.users == 1):
                is_blocked = not capacity_bps or qos.why_no_queues(port, capacity_bps, context)
                targets[number] = Target(port.qos.uuid[1], takes_queues=not is_blocked)
        return targets

    def _warn_of_replaced_shaping(
        self, port: Port, context: qos.PortContext, database: Database
    ) -> None:
        is_at_risk = port.qos is None and port.driver == "veth" and not context.has_keeper()
        if is_at_risk and self._shaping.state(port, database.unseen) is None:
            self._notes[
                f"Open vSwitch's queues replace any tc shaping on {port.name}, such as Mininet's "
                "TCLink, and the controller cannot see from here whether there is some. "
                "`qosrestore queue-keeper` on the switch keeps it"
            ] = None

    def _review(self, bridge: Bridge, database: Database) -> PortReport:
        link_ports = filter(None, map(bridge.by_number.get, self._ports))
        problem = ""
        if any(port.qos and marks.is_kept(port.qos.row) for port in link_ports):
            timeout_s = _KEEPER_WAIT_S if self._has_written else 0.0
            problem = self._keeper.problem(bridge, database, self._last_change, timeout_s)
        if not is_current(bridge, self._client, list(self._ports)):
            raise _Outdated
        report = PortReport(notes=[*self._notes, *ports.bridge_notes(bridge)])
        context, lagging = self._context(bridge, database), {read_key(k)[0] for k in self._lagging}
        for number, settings in self._ports.items():
            if not (port := bridge.by_number.get(number)):
                report.missing.add(number)
                continue
            report.facts[number] = facts.of_interface(port, self._shaping.states.get(port.name))
            if settings.capacity_bps:
                cause = "lacks queues that the active controller should make" * (number in lagging)
                if taken := self._queues.taken(number, database):
                    cause = f"has someone else's queue number {min(taken)}"
                facts.add_queues(report, number, settings.capacity_bps, context, problem, cause)
        self._report = None if problem else report
        return report
