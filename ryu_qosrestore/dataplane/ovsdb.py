"""Copies one switch's queues and BFD settings to its OVSDB (RFC 7047).

Rows that we make carry our mark in `external_ids`, and no others are changed or deleted. The
`ovs` package's IDL would mirror every switch's whole database in Python; two requests do here.
"""

import codecs
import json
import socket
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from ryu_qosrestore.control.policy import LEAST_QUEUE_BPS
from ryu_qosrestore.dataplane import layout

Json = Any
MARK = "qosrestore"
FILTER_MARK = "qosrestore-queue-filter"
TIMEOUT_S = 5.0
# Spare bandwidth goes to the lowest number first.
_LIVENESS_PRIORITY, _PATH_PRIORITY, _RETURN_PRIORITY, _BEST_EFFORT_PRIORITY = 0, 1, 2, 7


class OvsdbError(Exception):
    pass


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
        self._socket = _connect(address)
        self._dpid = dpid
        self._liveness_bps = liveness_bps
        self._decoder = codecs.getincrementaldecoder("utf-8")()
        self._unread = ""
        self._names = count()
        self._ports: dict[int, _Port] | None = None
        self.shapes = False

    def close(self) -> None:
        self._socket.close()

    def keep_alive(self) -> None:
        self._transact([])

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

    def _read(self) -> dict[int, _Port]:
        columns = {
            "Bridge": ["datapath_id", "datapath_type", "external_ids", "ports"],
            "Port": ["interfaces", "qos"],
            "Interface": ["ofport", "bfd", "external_ids"],
            "QoS": ["type", "other_config", "queues"],
            "Queue": ["other_config", "external_ids"],
        }
        results = self._transact([_select(table, names) for table, names in columns.items()])
        bridges, ports, interfaces, qos_rows, queues = (
            {row["_uuid"][1]: row for row in result["rows"]} for result in results
        )
        datapath_id = f"{self._dpid:016x}"
        bridge = next((b for b in bridges.values() if b["datapath_id"] == datapath_id), None)
        if bridge is None:
            raise OvsdbError(f"it has no bridge with datapath id {datapath_id}")
        # The userspace datapath ignores set_queue, unless a tc filter does the job instead.
        has_filter = _map(bridge["external_ids"]).get(FILTER_MARK) == "true"
        self.shapes = bridge["datapath_type"] != "netdev" or has_filter
        found = {}
        for row in (ports[uuid] for _, uuid in _set(bridge["ports"])):
            interface = interfaces[_set(row["interfaces"])[0][1]]
            is_ours = MARK in _map(interface["external_ids"])
            bfd = _map(interface["bfd"])
            bfd_ms = int(bfd.get("min_tx", 0)) if bfd.get("enable") == "true" else 0
            port = _Port(row["_uuid"], interface["_uuid"], bfd_ms if is_ours else None)
            for qos in (qos_rows[uuid] for _, uuid in _set(row["qos"])):
                port.qos, port.has_foreign_qos = qos["_uuid"], qos["type"] != "linux-htb"
                port.capacity = _map(qos["other_config"]).get("max-rate")
                for number, reference in _map(qos["queues"]).items():
                    queue = queues[reference[1]]
                    is_ours = MARK in _map(queue["external_ids"])
                    port.queues[number] = (
                        reference,
                        _map(queue["other_config"]) if is_ours else None,
                    )
            for number in _set(interface["ofport"]):
                found[number] = port
        return found

    def _bfd_operations(self, port: _Port, interval_ms: int | None) -> Iterator[Json]:
        if port.bfd_ms == interval_ms:
            return
        port.bfd_ms = interval_ms
        settings = {"enable": "true", "min_tx": str(interval_ms), "min_rx": str(interval_ms)}
        mutations = [
            ["bfd", "delete", ["set", list(settings)]],
            ["external_ids", "delete", ["set", [MARK]]],
        ]
        if interval_ms:
            mutations += [["bfd", "insert", _as_map(settings)], ["external_ids", "insert", _MARKED]]
        yield _on("mutate", "Interface", port.interface, mutations=mutations)

    def _qos_operations(self, port: _Port, wanted: dict[int, dict[int, int]]) -> Iterator[Json]:
        capacity = wanted.get(layout.PORT_QOS, {}).get(0)
        if port.has_foreign_qos:
            return
        queues = self._queue_settings(wanted.get(layout.QUEUE, {})) if capacity else {}
        if capacity and port.capacity != str(capacity):
            port.capacity = str(capacity)
            row = {"type": "linux-htb", "other_config": _as_map({"max-rate": port.capacity})}
            if port.qos:
                yield _on("update", "QoS", port.qos, row=row)
            else:
                port.qos = ["named-uuid", f"row{next(self._names)}"]
                yield _insert("QoS", port.qos, row)
                yield _on("update", "Port", port.row, row={"qos": port.qos})
        gone = [n for n, (_, held) in port.queues.items() if held is not None and n not in queues]
        for number in gone:
            yield _on("delete", "Queue", port.queues.pop(number)[0])
        added = {}
        for number, settings in queues.items():
            reference, held = port.queues.get(number, (None, None))
            row = {"other_config": _as_map(settings)}
            if reference is None:
                reference = added[number] = ["named-uuid", f"row{next(self._names)}"]
                yield _insert("Queue", reference, row)
            elif held is None:  # someone else's queue has this number
                self.shapes = False
                continue
            elif held != settings:
                yield _on("update", "Queue", reference, row=row)
            port.queues[number] = (reference, settings)
        if gone or added:
            mutations = [["queues", "delete", ["set", gone]], ["queues", "insert", _as_map(added)]]
            yield _on("mutate", "QoS", port.qos, mutations=mutations)

    def _queue_settings(self, path_rates: dict[int, int]) -> dict[int, dict[str, str]]:
        queues = {
            layout.LIVENESS_QUEUE: (self._liveness_bps, _LIVENESS_PRIORITY),
            layout.BEST_EFFORT_QUEUE: (LEAST_QUEUE_BPS, _BEST_EFFORT_PRIORITY),
            layout.RETURN_QUEUE: (LEAST_QUEUE_BPS, _RETURN_PRIORITY),
            **{number: (rate, _PATH_PRIORITY) for number, rate in path_rates.items()},
        }
        return {n: {"min-rate": str(r), "priority": str(p)} for n, (r, p) in queues.items()}

    def _commit(self, operations: list[Json]) -> None:
        root = {"table": "Open_vSwitch", "where": []}
        bump = {"op": "mutate", **root, "mutations": [["next_cfg", "+=", 1]]}
        results = self._transact([*operations, bump, _select("Open_vSwitch", ["next_cfg"])])
        if any(result.get("count") == 0 for result in results):
            raise OvsdbError("someone else changed a row that was about to be changed")
        made = {
            operation["uuid-name"]: result["uuid"]
            for operation, result in zip(operations, results, strict=False)
            if "uuid-name" in operation
        }
        for port in (self._ports or {}).values():
            port.qos = port.qos and made.get(port.qos[1], port.qos)
            port.queues = {n: (made.get(ref[1], ref), s) for n, (ref, s) in port.queues.items()}
        # ovs-vswitchd copies next_cfg to cur_cfg once it has acted on the change.
        applied = [["cur_cfg", ">=", results[-1]["rows"][0]["next_cfg"]]]
        wait = {"op": "wait", **root, "where": applied, "columns": ["cur_cfg"], "until": "!="}
        self._transact([{**wait, "rows": [], "timeout": int(800 * TIMEOUT_S)}])

    def _transact(self, operations: list[Json]) -> list[Json]:
        self._send({"id": 0, "method": "transact", "params": ["Open_vSwitch", *operations]})
        while (message := self._receive()).get("method") == "echo":
            self._send({"id": message["id"], "result": message["params"], "error": None})
        results: list[Json] = [message] if message["error"] else message["result"]
        for result in results:
            if result and result.get("error"):
                raise OvsdbError(f"{result['error']}: {result.get('details', '')}")
        return results

    def _send(self, message: Json) -> None:
        self._socket.sendall(json.dumps(message).encode())

    def _receive(self) -> Json:
        while True:
            self._unread = self._unread.lstrip()
            if self._unread.rstrip().endswith("}"):
                try:
                    message, end = json.JSONDecoder().raw_decode(self._unread)
                except ValueError:
                    pass
                else:
                    self._unread = self._unread[end:]
                    return message
            data = self._socket.recv(1 << 20)
            if not data:
                raise ConnectionError("it closed the connection")
            self._unread += self._decoder.decode(data)


def _connect(address: str) -> socket.socket:
    scheme, _, place = address.partition(":")
    if scheme == "tcp":
        host, _, port = place.rpartition(":")
        return socket.create_connection((host.strip("[]"), int(port)), TIMEOUT_S)
    connection = socket.socket(socket.AF_UNIX)
    connection.settimeout(TIMEOUT_S)
    try:
        connection.connect(place)
    except OSError:
        connection.close()
        raise
    return connection


def _select(table: str, columns: list[str]) -> Json:
    return {"op": "select", "table": table, "where": [], "columns": ["_uuid", *columns]}


def _insert(table: str, name: Json, row: Json) -> Json:
    marked = {**row, "external_ids": _MARKED}
    return {"op": "insert", "table": table, "uuid-name": name[1], "row": marked}


def _on(operation: str, table: str, uuid: Json, **fields: Json) -> Json:
    return {"op": operation, "table": table, "where": [["_uuid", "==", uuid]], **fields}


def _set(value: Json) -> list[Json]:
    """OVSDB writes a set of one as the element itself."""
    return list(value[1]) if isinstance(value, list) and value[0] == "set" else [value]


def _map(value: Json) -> dict[Any, Json]:
    return dict(value[1])


def _as_map(mapping: dict[Any, Json]) -> Json:
    return ["map", [list(item) for item in mapping.items()]]


_MARKED = _as_map({MARK: "true"})
