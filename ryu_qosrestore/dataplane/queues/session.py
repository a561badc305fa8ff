"""Copies one switch's port rules to its OVSDB, and reports what its link ports really have."""

import time
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace

from ryu_qosrestore.control.policy import LEAST_QUEUE_BPS
from ryu_qosrestore.dataplane.queues import fence, qos
from ryu_qosrestore.dataplane.queues.database import Database
from ryu_qosrestore.dataplane.rules import layout, port_rules
from ryu_qosrestore.dataplane.rules.port_rules import PortReport, PortSettings, QueueSettings
from ryu_qosrestore.model.htb import UNPROMISED
from ryu_qosrestore.model.network import Scheduler
from ryu_qosrestore.model.ports import PortFacts
from ryu_qosrestore.model.service import LABEL_BYTES
from ryu_qosrestore.ovsdb import marks, qdiscs
from ryu_qosrestore.ovsdb.client import (
    Json,
    OvsdbClient,
    OvsdbError,
    WaitFailed,
    on_row,
    read_map,
    select,
)
from ryu_qosrestore.ovsdb.replica import Replica, is_current
from ryu_qosrestore.ovsdb.rows import Bridge, Port

Wanted = dict[int, tuple[PortSettings, dict[int, bytes]]]

_COLUMNS = {
    "Open_vSwitch": ["ovs_version", "other_config"],
    "Bridge": ["name", "datapath_id", "other_config"],
    "Interface": ["type", "ofport", "admin_state", "status", "mtu_request", "bfd", "external_ids"],
}
_MOST_STEPS = 8
_KEEPER_WAIT_S, _KEEPER_POLL_S = 4.0, 0.2
_STABLE_LASTS_S = 2.0
_BFD_KEYS = ("enable", "min_tx", "min_rx", "bfd_local_dst_mac", "bfd_remote_dst_mac")
_VIRTUAL_DRIVERS = ("", "veth", "tun", "openvswitch", "dummy")


class OvsdbSession:
    def __init__(self, client: OvsdbClient, dpid: int, liveness_bps: int) -> None:
        self._client = client
        self._dpid = dpid
        # Spare bandwidth goes to the lowest priority number first.
        fixed = {
            layout.LIVENESS_QUEUE: QueueSettings(liveness_bps, priority=0),
            layout.RETURN_QUEUE: QueueSettings(LEAST_QUEUE_BPS, priority=UNPROMISED),
            layout.BEST_EFFORT_QUEUE: QueueSettings(LEAST_QUEUE_BPS, priority=UNPROMISED + 1),
        }
        self._fixed_queues = {n: port_rules.queue_body(queue) for n, queue in fixed.items()}
        self._bridge: Bridge | None = None
        self._last_change = 0
        self._stable_until = 0.0
        self._qdisc_states: dict[str, qdiscs.QdiscState | None] = {}
        self._unseen: Collection[int] = ()
        self._keeper_is_running: bool | None = None
        self._root_external_ids: Json = None
        self._notes: dict[str, None] = {}

    def close(self) -> None:
        self._client.close()

    def invalidate(self) -> None:
        """Read the database and the qdiscs afresh at the next `apply`."""
        self._bridge = None
        self._qdisc_states.clear()

    def apply(self, database: Database) -> PortReport:
        """Make the switch match, and wait until it does. A standby only looks."""
        wanted, self._unseen = port_rules.by_port(database.rules), database.unseen
        self._keeper_is_running, self._authority = None, database.authority
        self._is_standby = is_standby = database.authority.stage == "standby"
        for _ in range(_MOST_STEPS):
            if self._bridge is None:
                self._bridge = self._read_bridge()
                self._last_change = self._bridge.root["next_cfg"]
            bridge = self._bridge
            if not (is_standby or fence.is_claimed(bridge.row, database.authority)):
                fence.claim(self._client, bridge.row, database.authority)
                self._bridge = None
                continue
            steps = self._operations(bridge, wanted, database.never_seen)
            operations = [] if is_standby else list(steps)
            found_every_row = not operations or self._commit(bridge, operations)
            problem = self._keeper_problem(bridge, wanted, _KEEPER_WAIT_S if operations else 0.0)
            if found_every_row and is_current(bridge, self._client, list(wanted)):
                return self._report(bridge, wanted, problem)
            self._bridge = None
        raise OvsdbError("someone else keeps changing the settings of its ports")

    def _read_bridge(self) -> Bridge:
        replica = Replica(_COLUMNS)
        replica.read(self._client)
        return replica.bridge(self._dpid)

    # What to write.

    def _operations(
        self, bridge: Bridge, wanted: Wanted, without_hfsc: Collection[int]
    ) -> Iterator[Json]:
        yield from qos.cleanup_operations(bridge)
        if _has_in_band_control(bridge) and not bridge.may_be_reached_in_band:
            mutations = marks.setting("other_config", {"disable-in-band": "true"})
            yield on_row("mutate", "Bridge", bridge.row["_uuid"], mutations=mutations)
        for number, port in bridge.by_number.items():
            settings, queues = wanted.get(number, (None, {}))
            yield from _bfd_operations(port, settings)
            yield from _mtu_operations(port, settings)
            if settings and settings.capacity_bps:
                context = self._context(bridge, number in without_hfsc)
                if steps := list(qos.row_operations(port, settings.capacity_bps, context)):
                    self._warn_of_replaced_shaping(port)
                    yield from steps
                elif port.qos and not qos.why_no_queues(port, settings.capacity_bps, context):
                    yield from qos.queue_operations(port.qos, self._fixed_queues | queues)
                elif port.qos:
                    yield from qos.queue_operations(port.qos, {})
            elif port.qos and port.qos.users == 1:
                yield from qos.queue_operations(port.qos, {})

    def _context(self, bridge: Bridge, lacks_hfsc: bool) -> qos.PortContext:
        return qos.PortContext(bridge, self._has_keeper, self._is_shaped_by_others, lacks_hfsc)

    def _commit(self, bridge: Bridge, operations: list[Json]) -> bool:
        """False if someone else has deleted a row that an operation names."""
        operations = fence.guard(bridge.row, self._authority) + operations
        try:
            results, self._last_change = self._client.change(operations)
        except WaitFailed:
            return False
        made = {
            operation["uuid-name"]: result["uuid"]
            for operation, result in zip(operations, results, strict=True)
            if "uuid-name" in operation
        }
        for port in bridge.ports if made else ():
            for queue in port.qos.queues.values() if port.qos else ():
                queue.uuid = made.get(queue.uuid[1], queue.uuid)
        self._client.wait_for_root(["cur_cfg", ">=", self._last_change])
        return all(result.get("count") != 0 for result in results)

    # Other people's shaping.

    def _qdisc_state(self, port: Port) -> qdiscs.QdiscState | None:
        """None where the port is on another machine, or its queues are known to be in place."""
        has_ovs_queues = port.qos and port.qos.row["type"] != marks.NOOP
        if not self._client.is_local or (
            has_ovs_queues and port.number("ofport") not in self._unseen
        ):
            return None
        if port.name not in self._qdisc_states:
            self._qdisc_states[port.name] = None
            with suppress(qdiscs.TcError):
                is_new_veth = port.qos is None and port.driver == "veth" and port.device.is_local()
                if is_new_veth and time.monotonic() > self._stable_until:
                    qdiscs.wait_until_stable()
                    self._stable_until = time.monotonic() + _STABLE_LASTS_S
                self._qdisc_states[port.name] = qdiscs.read_state(port.device)
        return self._qdisc_states[port.name]

    def _is_shaped_by_others(self, port: Port) -> bool:
        if port.qos is None and self._has_keeper():  # which checks that itself
            return False
        found = self._qdisc_state(port)
        return bool(found and found.shaping)

    def _warn_of_replaced_shaping(self, port: Port) -> None:
        is_new_veth = port.qos is None and port.driver == "veth"
        if is_new_veth and not self._has_keeper() and self._qdisc_state(port) is None:
            self._notes[
                f"Open vSwitch's queues replace any tc shaping on {port.name}, such as Mininet's "
                "TCLink, and the controller cannot see from here whether there is some. "
                "`qosrestore queue-keeper` on the switch keeps it"
            ] = None

    # The queue keeper.

    def _has_keeper(self) -> bool:
        if self._keeper_is_running is None:
            self._keeper_is_running = self._keeper_cfg() not in (None, "")
        return self._keeper_is_running

    def _keeper_cfg(self) -> str | None:
        """The last change that it has reported on. None if there is no keeper."""
        is_free = not self._is_standby and self._client.try_lock(marks.KEEPER_LOCK)
        [root] = self._client.transact([select("Open_vSwitch", ["external_ids"])])[0]["rows"]
        self._root_external_ids = root["external_ids"]
        cfg = str(read_map(self._root_external_ids).get(marks.KEEPER_CFG, ""))
        if not is_free:
            return (cfg or None) if self._is_standby else cfg
        if cfg:  # or the session of another bridge, which finds us holding the lock, trusts it
            assert self._bridge
            with suppress(WaitFailed, fence.Paused):
                guard = fence.guard(self._bridge.row, self._authority)
                self._client.transact([*guard, marks.confirming(None)])
        self._client.unlock(marks.KEEPER_LOCK)
        return None

    def _keeper_problem(self, bridge: Bridge, wanted: Wanted, timeout_s: float) -> str:
        """Why the keeper's reports do not cover the last change; empty if they do."""
        ports = filter(None, map(bridge.by_number.get, wanted))
        if not any(port.qos and marks.is_kept(port.qos.row) for port in ports):
            return ""
        deadline = time.monotonic() + max(timeout_s, 2 * _KEEPER_POLL_S)
        while (cfg := self._keeper_cfg()) is not None:
            if cfg.isdecimal() and len(cfg) < 20 and int(cfg) >= self._last_change:
                return ""
            if time.monotonic() > deadline:
                return "has queues that its queue keeper has not made; see the keeper's log"
            with suppress(OvsdbError):
                self._client.wait_for_root(
                    ["external_ids", "!=", self._root_external_ids], _KEEPER_POLL_S
                )
        return "has queues that belong to `qosrestore queue-keeper`, which has stopped"

    # What to report.

    def _report(self, bridge: Bridge, wanted: Wanted, keeper_problem: str) -> PortReport:
        report = PortReport(notes=[*self._notes, *_bridge_notes(bridge)])
        for number, (settings, queues) in wanted.items():
            port = bridge.by_number.get(number)
            if port is None:
                report.missing.add(number)
                continue
            is_card = port.driver not in _VIRTUAL_DRIVERS and not port.without_qdisc
            facts = PortFacts(port.name, mtu=port.number("mtu"), is_card=is_card)
            if found := self._qdisc_states.get(port.name):
                facts = replace(facts, limit_bps=found.limit_bps, delay_s=found.delay_s)
            if not settings.capacity_bps:
                report.facts[number] = facts
                continue
            blocked = qos.why_no_queues(port, settings.capacity_bps, self._context(bridge, False))
            if blocked or port.qos is None:
                report.facts[number] = replace(facts, unqueued=blocked or "has no QoS")
                continue
            numbers = self._fixed_queues.keys() | queues.keys()
            if marks.is_kept(port.qos.row):
                facts = _kept_facts(facts, port.qos.row, keeper_problem, number, report)
            else:
                is_hfsc = port.qos.row["type"] == marks.HFSC
                facts = replace(facts, scheduler=Scheduler("hfsc" if is_hfsc else "htb"))
                report.to_verify[number] = numbers
            taken = [n for n, row in port.qos.queues.items() if not row.is_ours and n in numbers]
            if taken:
                facts = replace(facts, unqueued=f"has someone else's queue number {min(taken)}")
            if bridge.is_userspace and not bridge.has_queue_filter:
                cause = "is on the userspace datapath, which ignores set_queue"
                facts = replace(facts, scheduler=None, unqueued=cause)
            report.facts[number] = facts
        return report


def _kept_facts(
    facts: PortFacts, row: Json, problem: str, number: int, into: PortReport
) -> PortFacts:
    report = marks.read_report(row)
    if report is None:
        return replace(facts, scheduler=None if problem else Scheduler("htb"), unqueued=problem)
    into.drops.update({(number, queue): count for queue, count in report.drops.items()})
    kinds = {"htb": Scheduler("htb", kept=True), "hfsc": Scheduler("hfsc", kept=True)}
    failure = report.error and f"has not got its queues from the queue keeper: {report.error[:300]}"
    return replace(
        facts,
        scheduler=kinds.get(report.scheduler),
        unqueued=problem or failure,
        limit_bps=report.limit_bps,
        delay_s=report.delay_s,
    )


def _has_in_band_control(bridge: Bridge) -> bool:
    is_disabled: str = read_map(bridge.row["other_config"]).get("disable-in-band", "")
    return is_disabled.lower() != "true"


def _bridge_notes(bridge: Bridge) -> Iterator[str]:
    if _has_in_band_control(bridge):
        yield (
            "in-band control is on, and its hidden flows can loop a host's ARP. Unless the switch "
            f"is reached through {bridge.row['name']}: ovs-vsctl set Bridge "
            f"{bridge.row['name']} other_config:disable-in-band=true"
        )
    if read_map(bridge.root["other_config"]).get("vlan-limit", "1") != "1":
        yield "other_config:vlan-limit is not 1, so frames with two VLAN tags are damaged or lost"


def _bfd_operations(port: Port, settings: PortSettings | None) -> Iterator[Json]:
    wanted: dict[str, str | None] = dict.fromkeys(_BFD_KEYS)
    is_ours = marks.has_mark(port.interface, marks.OURS)
    if settings and settings.bfd_ms:
        # Without the last, any UDP packet to BFD's port passes for the session's, and ends it.
        interval, address = str(settings.bfd_ms), settings.bfd_address.hex(":")
        values = "true", interval, interval, address, address if settings.bfd_guarded else None
        wanted = dict(zip(_BFD_KEYS, values, strict=True))
    elif not is_ours:
        return
    held = read_map(port.interface["bfd"])
    if is_ours != bool(wanted["enable"]) or any(held.get(k) != v for k, v in wanted.items()):
        mutations = marks.setting("bfd", wanted) + marks.marking(marks.OURS, wanted["enable"])
        yield on_row("mutate", "Interface", port.interface["_uuid"], mutations=mutations)


def _mtu_operations(port: Port, settings: PortSettings | None) -> Iterator[Json]:
    """Only room for the label is added. A port that is shorter still may have to be."""
    mtu, asked = port.number("mtu"), port.number("mtu_request")
    if not (settings and mtu and settings.mtu - LABEL_BYTES <= mtu < settings.mtu):
        return
    if asked is None or (
        asked != settings.mtu and marks.has_mark(port.interface, marks.RAISED_MTU)
    ):
        row = "Interface", port.interface["_uuid"]
        yield on_row("update", *row, row={"mtu_request": settings.mtu})
        yield on_row("mutate", *row, mutations=marks.marking(marks.RAISED_MTU, "true"))
