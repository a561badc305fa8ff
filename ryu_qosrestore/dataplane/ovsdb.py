"""Copies one switch's queues and BFD settings to its OVSDB.

Rows that we make carry our mark in `external_ids`, and no others are changed or deleted.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

from ryu_qosrestore.control.policy import LEAST_QUEUE_BPS
from ryu_qosrestore.dataplane import layout
from ryu_qosrestore.dataplane import ovsdb_marks as marks
from ryu_qosrestore.dataplane.ovsdb_client import (
    Json,
    OvsdbClient,
    OvsdbError,
    as_map,
    on_row,
    read_map,
    read_set,
    select,
)

_MARKED = as_map({marks.OURS: "true"})
# Spare bandwidth goes to the lowest number first.
_LIVENESS_PRIORITY, _PATH_PRIORITY, _RETURN_PRIORITY, _BEST_EFFORT_PRIORITY = 0, 1, 2, 7


@dataclass(slots=True)
class _Port:
    """A port as the database has it."""

    row: Json
    interface: Json
    bfd_ms: int | None  # of a session that we set up
    qos: Json | None = None
    has_foreign_qos: bool = False
    capacity: str | None = None
    queues: dict[int, tuple[Json, dict[str, str] | None]] = field(default_factory=dict)


class OvsdbSession:
    def __init__(self, address: str, dpid: int, liveness_bps: int) -> None:
        self._client = OvsdbClient(address)
        self._dpid = dpid
        self._liveness_bps = liveness_bps
        self._last_change = 0
        self._names = count()
        self._ports: dict[int, _Port] | None = None
        self.shapes = False

    def close(self) -> None:
        self._client.close()

    def keep_alive(self) -> None:
        self._await_keeper()

    def forget(self) -> None:
        """Read the database afresh at the next `apply`."""
        self._ports = None

    def apply(self, rules: dict[bytes, bytes]) -> None:
        """Make the switch match, and wait until it does."""
        wanted: defaultdict[int, dict[int, dict[int, int]]] = defaultdict(dict)
        for key, body in rules.items():
            kind, number, queue, value = layout.read_ovsdb_rule(key, body)
            wanted[number].setdefault(kind, {})[queue] = value
        if self._ports is None or not wanted.keys() <= self._ports.keys():
            self._ports = self._read()
        operations = [
            operation
            for number, port in self._ports.items()
            for operation in (
                *self._bfd_operations(port, wanted[number].get(layout.PORT_BFD, {}).get(0)),
                *self._qos_operations(port, wanted[number]),
            )
        ]
        self.shapes &= not any(p.has_foreign_qos and wanted[n] for n, p in self._ports.items())
        if operations:
            self._commit(operations)
        self._await_keeper()

    def _read(self) -> dict[int, _Port]:
        columns = {
            "Open_vSwitch": ["next_cfg"],
            "Bridge": ["datapath_id", "datapath_type", "external_ids", "ports"],
            "Port": ["interfaces", "qos"],
            "Interface": ["ofport", "bfd", "external_ids"],
            "QoS": ["type", "other_config", "external_ids", "queues"],
            "Queue": ["other_config", "external_ids"],
        }
        results = self._client.transact([select(table, names) for table, names in columns.items()])
        roots, bridges, ports, interfaces, qos_rows, queues = (
            {row["_uuid"][1]: row for row in result["rows"]} for result in results
        )
        datapath_id = f"{self._dpid:016x}"
        bridge = next((b for b in bridges.values() if b["datapath_id"] == datapath_id), None)
        if bridge is None:
            raise OvsdbError(f"it has no bridge with datapath id {datapath_id}")
        self._last_change = max(root["next_cfg"] for root in roots.values())
        # The userspace datapath ignores set_queue, unless a tc filter does the job instead.
        has_filter = read_map(bridge["external_ids"]).get(marks.HAS_FILTER) == "true"
        self.shapes = bridge["datapath_type"] != "netdev" or has_filter
        found = {}
        for row in (ports[uuid] for _, uuid in read_set(bridge["ports"])):
            interface = interfaces[read_set(row["interfaces"])[0][1]]
            is_ours = marks.OURS in read_map(interface["external_ids"])
            bfd = read_map(interface["bfd"])
            bfd_ms = int(bfd.get("min_tx", 0)) if bfd.get("enable") == "true" else 0
            port = _Port(row["_uuid"], interface["_uuid"], bfd_ms if is_ours else None)
            for qos in (qos_rows[uuid] for _, uuid in read_set(row["qos"])):
                port.qos = qos["_uuid"]
                port.has_foreign_qos = qos["type"] != marks.HTB and not marks.is_kept(qos)
                port.capacity = read_map(qos["other_config"]).get("max-rate")
                for number, reference in read_map(qos["queues"]).items():
                    queue = queues[reference[1]]
                    is_ours = marks.OURS in read_map(queue["external_ids"])
                    port.queues[number] = (
                        reference,
                        read_map(queue["other_config"]) if is_ours else None,
                    )
            for number in read_set(interface["ofport"]):
                found[number] = port
        return found

    def _bfd_operations(self, port: _Port, interval_ms: int | None) -> Iterator[Json]:
        if port.bfd_ms == interval_ms:
            return
        port.bfd_ms = interval_ms
        settings = {"enable": "true", "min_tx": str(interval_ms), "min_rx": str(interval_ms)}
        mutations = [
            ["bfd", "delete", ["set", list(settings)]],
            ["external_ids", "delete", ["set", [marks.OURS]]],
        ]
        if interval_ms:
            mutations += [["bfd", "insert", as_map(settings)], ["external_ids", "insert", _MARKED]]
        yield on_row("mutate", "Interface", port.interface, mutations=mutations)

    def _qos_operations(self, port: _Port, wanted: dict[int, dict[int, int]]) -> Iterator[Json]:
        capacity = wanted.get(layout.PORT_QOS, {}).get(0)
        if port.has_foreign_qos:
            return
        queues = self._queue_settings(wanted.get(layout.QUEUE, {})) if capacity else {}
        if capacity and port.capacity != str(capacity):
            port.capacity = str(capacity)
            row = {"other_config": as_map({"max-rate": port.capacity})}
            if port.qos:
                yield on_row("update", "QoS", port.qos, row=row)
            else:
                port.qos = ["named-uuid", f"row{next(self._names)}"]
                yield _insert("QoS", port.qos, {**row, "type": marks.HTB})
                yield on_row("update", "Port", port.row, row={"qos": port.qos})
        gone = [n for n, (_, held) in port.queues.items() if held is not None and n not in queues]
        for number in gone:
            yield on_row("delete", "Queue", port.queues.pop(number)[0])
        added = {}
        for number, settings in queues.items():
            reference, held = port.queues.get(number, (None, None))
            row = {"other_config": as_map(settings)}
            if reference is None:
                reference = added[number] = ["named-uuid", f"row{next(self._names)}"]
                yield _insert("Queue", reference, row)
            elif held is None:  # someone else's queue has this number
                self.shapes = False
                continue
            elif held != settings:
                yield on_row("update", "Queue", reference, row=row)
            port.queues[number] = (reference, settings)
        if gone or added:
            mutations = [["queues", "delete", ["set", gone]], ["queues", "insert", as_map(added)]]
            yield on_row("mutate", "QoS", port.qos, mutations=mutations)

    def _queue_settings(self, path_rates: dict[int, int]) -> dict[int, dict[str, str]]:
        queues = {
            layout.LIVENESS_QUEUE: (self._liveness_bps, _LIVENESS_PRIORITY),
            layout.BEST_EFFORT_QUEUE: (LEAST_QUEUE_BPS, _BEST_EFFORT_PRIORITY),
            layout.RETURN_QUEUE: (LEAST_QUEUE_BPS, _RETURN_PRIORITY),
            **{number: (rate, _PATH_PRIORITY) for number, rate in path_rates.items()},
        }
        return {n: {"min-rate": str(r), "priority": str(p)} for n, (r, p) in queues.items()}

    def _commit(self, operations: list[Json]) -> None:
        results, self._last_change = self._client.change(operations)
        if any(result.get("count") == 0 for result in results):
            raise OvsdbError("someone else changed a row that was about to be changed")
        made = {
            operation["uuid-name"]: result["uuid"]
            for operation, result in zip(operations, results, strict=True)
            if "uuid-name" in operation
        }
        for port in (self._ports or {}).values():
            port.qos = port.qos and made.get(port.qos[1], port.qos)
            port.queues = {n: (made.get(ref[1], ref), s) for n, (ref, s) in port.queues.items()}
        self._client.wait_for_root(["cur_cfg", ">=", self._last_change])

    def _await_keeper(self) -> None:
        """Where a queue keeper makes the queues, ovs-vswitchd's word does not vouch for them."""
        if not self._rows("QoS", [], *marks.WHERE_KEPT):
            return
        if self._client.try_lock(marks.KEEPER_LOCK):
            # Or the session of another bridge, which finds us holding the lock, would trust it.
            self._client.transact([marks.vouch(None)])
            raise OvsdbError("its queues belong to `qosrestore queue-keeper`, which has stopped")
        while True:
            notes = self._rows("Open_vSwitch", ["external_ids"])[0]["external_ids"]
            done = read_map(notes).get(marks.KEPT_UP_TO, "")
            if done.isdecimal() and int(done) >= self._last_change:
                return
            try:
                self._client.wait_for_root(["external_ids", "!=", notes])
            except OvsdbError:
                raise OvsdbError("its queue keeper does not make the queues; see its log") from None

    def _rows(self, table: str, columns: list[str], *conditions: Json) -> Json:
        return self._client.transact([select(table, columns, *conditions)])[0]["rows"]


def _insert(table: str, name: Json, row: Json) -> Json:
    marked = {**row, "external_ids": _MARKED}
    return {"op": "insert", "table": table, "uuid-name": name[1], "row": marked}
