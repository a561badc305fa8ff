"""A connection's version, with which a client changes only what it has seen."""

import json
from hashlib import blake2s

from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.formats.request import request_document
from ryu_qosrestore.model.request import Request


def version_of(connection: Connection) -> str:
    """The part before the dot tells it from others that have had its id. Nothing is stored."""
    request = json.dumps(request_document(connection.plan.asked))
    return f"{connection.serial}.{blake2s(request.encode(), digest_size=8).hexdigest()}"


def require_version(connection: Connection, seen: str, wanted: Request | None = None) -> None:
    """A change to `wanted` that has been made already passes, so that it can be sent again."""
    if seen.partition(".")[0] != str(connection.serial):
        detail = f"another connection has taken the name {connection.id!r}"
        raise Refusal("conflict", "replaced", detail)
    if seen != version_of(connection) and wanted != connection.plan.asked:
        raise Refusal("conflict", "changed", f"someone else has changed {connection.id!r}")
