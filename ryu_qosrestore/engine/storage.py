"""The controller's records as the store's JSON text, and back."""

import json
from collections.abc import Callable, Iterable, Iterator

from ryu_qosrestore.formats.request import parse_request, request_document
from ryu_qosrestore.store.protocol import Change, Record

Changes = tuple[tuple[str, str, Record | None], ...]

RECORDS_A_PART = 256

_encode = json.JSONEncoder(separators=(",", ":"), default=request_document).encode


def encode(changes: Changes) -> list[Change]:
    return [(kind, key, _encode(record) if record else None) for kind, key, record in changes]


class Encoder:
    """Encodes a large write a part at a time, so that a failover need not wait for all of it."""

    def __init__(self, write: Callable[[list[Change]], None]) -> None:
        self._write = write
        self._left: Changes = ()
        self._encoded: list[Change] = []

    def begin(self, changes: Changes) -> None:
        self._left, self._encoded = changes, []
        self.go_on()

    def go_on(self) -> None:
        if self._left:
            self._encoded += encode(self._left[:RECORDS_A_PART])
            self._left = self._left[RECORDS_A_PART:]
            if not self._left:
                self._write(self._encoded)
                self._encoded = []


def decode(changes: Iterable[Change]) -> Changes:
    return tuple((kind, key, _read(kind, text) if text else None) for kind, key, text in changes)


def in_parts(rows: list[Change]) -> Iterator[Changes]:
    """A whole store, connections last. Decoded all at once, they would double the memory."""
    yield decode(row for row in rows if row[0] != "connection")
    connections = [row for row in reversed(rows) if row[0] == "connection"]
    rows.clear()
    while connections:
        part = connections[-RECORDS_A_PART:]
        del connections[-RECORDS_A_PART:]
        yield decode(reversed(part))


def _read(kind: str, text: str) -> Record:
    record: Record = json.loads(text)
    for plan in filter(None, (record, record.get("retired"))) if kind == "connection" else ():
        for key in ("asked", "resolved"):
            plan[key] = plan[key] and parse_request(plan[key], saved=True)
    return record
