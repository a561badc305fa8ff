"""The controller's records as the store's JSON text, and back."""

import json
from collections.abc import Iterable

from ryu_qosrestore.control.records import KINDS
from ryu_qosrestore.formats.request import parse_request, request_document
from ryu_qosrestore.store.protocol import Change, Record, Store

_encode = json.JSONEncoder(separators=(",", ":"), default=request_document).encode


def encode(changes: Iterable[tuple[str, str, Record | None]]) -> list[Change]:
    return [(kind, key, _encode(record) if record else None) for kind, key, record in changes]


def read(store: Store | None) -> dict[str, list[Record]]:
    records = {kind: store.read(kind) if store else [] for kind in KINDS}
    for connection in records["connection"]:
        for plan in filter(None, (connection, connection.get("retired"))):
            for key in ("asked", "resolved"):
                plan[key] = plan[key] and parse_request(plan[key], saved=True)
    return records
