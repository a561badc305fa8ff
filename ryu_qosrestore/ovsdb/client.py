"""OVSDB's JSON-RPC and notation (RFC 7047).

This client and `replica.py` stand in place of `ovs.db.idl`, which takes several times the CPU time
to load a database or write to it, on the thread that also handles failover.
See benchmarks/ovsdb_replica.py.
"""

import json
import socket
import time
from collections import deque
from typing import Any

from ryu_qosrestore.ovsdb.stream import MessageStream

Json = Any
TIMEOUT_S = 5.0  # of silence
LONGEST_CALL_S = 60.0
ROOT = {"table": "Open_vSwitch", "where": []}

_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class OvsdbError(Exception):
    pass


class WaitFailed(OvsdbError):
    """The condition of a `wait` did not come true, so its transaction did nothing."""


class OvsdbClient:
    def __init__(self, address: str) -> None:
        self._socket = _connect(address)
        self.is_local = address.startswith(("unix:", "tcp:127.", "tcp:localhost:", "tcp:[::1]"))
        self._stream = MessageStream()
        self._unread: deque[Json] = deque()
        self._is_monitoring = False
        self._updates: deque[Json] = deque()

    def close(self) -> None:
        self._socket.close()

    def transact(self, operations: list[Json]) -> list[Json]:
        results: list[Json] = self.call("transact", "Open_vSwitch", *operations)
        if not (isinstance(results, list) and all(isinstance(r, dict | None) for r in results)):
            raise OvsdbError("its answer is not a list of results")
        for result in results:
            if result and result.get("error"):
                kind = WaitFailed if result["error"] == "timed out" else OvsdbError
                raise kind(f"{result['error']}: {result.get('details', '')}")
        return results

    def change(self, operations: list[Json]) -> tuple[list[Json], int]:
        """Also returns the change's number, which ovs-vswitchd copies to `cur_cfg` when done."""
        bump = {"op": "mutate", **ROOT, "mutations": [["next_cfg", "+=", 1]]}
        *results, _, root = self.transact([*operations, bump, select("Open_vSwitch", ["next_cfg"])])
        return results, root["rows"][0]["next_cfg"]

    def wait_for_root(self, condition: Json, timeout_s: float = 0.8 * TIMEOUT_S) -> None:
        self.transact([wait_for("Open_vSwitch", condition, timeout_s=timeout_s)])

    def try_lock(self, name: str) -> bool:
        """A lock lasts until `unlock`, or the end of the connection."""
        if self.call("lock", name)["locked"]:
            return True
        self.unlock(name)  # or we would be next in line
        return False

    def unlock(self, name: str) -> None:
        self.call("unlock", name)

    def monitor(self, columns: dict[str, list[str]]) -> Json:
        """Returns the tables as a first update. `updates` brings the others, as differences."""
        requests = {table: [{"columns": names}] for table, names in columns.items()}
        self._is_monitoring = True
        return self.call("monitor_cond", "Open_vSwitch", None, requests)

    def updates(self, timeout_s: float) -> list[Json]:
        """All that have come, after waiting that long for the first."""
        # Other messages must not restart the wait: a lock's owner gets one whenever it is tried.
        deadline = time.monotonic() + timeout_s
        try:
            while True:
                self._socket.settimeout(0 if self._updates else max(deadline - time.monotonic(), 0))
                self._dispatch(self._receive())
        except (TimeoutError, BlockingIOError):
            return [self._updates.popleft() for _ in range(len(self._updates))]
        finally:
            self._socket.settimeout(TIMEOUT_S)

    def call(self, method: str, *parameters: Json) -> Json:
        self._send({"id": 0, "method": method, "params": parameters})
        deadline = time.monotonic() + LONGEST_CALL_S
        while "method" in (message := self._receive(deadline)):
            self._dispatch(message)
            time.sleep(0)  # a green socket that always has data never yields
        if message.get("error") or "result" not in message:
            raise OvsdbError(str(message.get("error") or "its answer has no result"))
        return message["result"]

    def _dispatch(self, message: Json) -> None:
        match message:
            case {"method": "echo", "id": number, "params": parameters}:
                self._send({"id": number, "result": parameters, "error": None})
            case {"method": "update2", "params": [_, update]} if self._is_monitoring:
                self._updates.append(update)

    def _send(self, message: Json) -> None:
        self._socket.sendall(_encode(message).encode())

    def _receive(self, deadline: float = float("inf")) -> Json:
        while not self._unread:
            if time.monotonic() > deadline:
                raise TimeoutError("its answer takes too long")
            if not (data := self._socket.recv(1 << 16)):
                raise ConnectionError("it closed the connection")
            try:
                self._unread += self._stream.feed(data)
            except ValueError as error:
                raise OvsdbError(f"it does not speak JSON-RPC: {error}") from None
            if not self._unread:
                time.sleep(0)
        return self._unread.popleft()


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


def select(table: str, columns: list[str], *conditions: Json) -> Json:
    return {"op": "select", "table": table, "where": conditions, "columns": ["_uuid", *columns]}


def wait_for(table: str, *conditions: Json, timeout_s: float = 0.0) -> Json:
    """Holds its transaction back until some row meets the conditions."""
    some_row = {"where": conditions, "columns": ["_uuid"], "until": "!=", "rows": []}
    return {"op": "wait", "table": table, **some_row, "timeout": int(1000 * timeout_s)}


def on_row(operation: str, table: str, uuid: Json, **fields: Json) -> Json:
    return {"op": operation, "table": table, "where": [["_uuid", "==", uuid]], **fields}


def read_set(value: Json) -> list[Json]:
    """OVSDB writes a set of one as the element itself."""
    return list(value[1]) if isinstance(value, list) and value[0] == "set" else [value]


def read_map(value: Json) -> dict[Any, Json]:
    return dict(value[1])


def as_map(mapping: dict[Any, Json]) -> Json:
    return ["map", [list(item) for item in mapping.items()]]
