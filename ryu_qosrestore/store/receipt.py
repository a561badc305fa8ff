"""The `-ack` file, which says how much the database and its write-ahead log must hold.

A log that was cut or removed looks like a log that was never written, so the evidence has to be
in another file. It is written after each commit and never synced: it may fall behind the
database, which is harmless, but it is never ahead. A clean stop removes it with the log.
"""

from struct import Struct
from typing import NamedTuple, Self
from zlib import crc32

_REVISIONS = Struct("!QQ")


class Receipt(NamedTuple):
    checkpointed: int  # the main file alone has at least this revision
    acknowledged: int  # and with its log, at least this one

    def encode(self) -> bytes:
        body = _REVISIONS.pack(*self)
        return body + crc32(body).to_bytes(4)

    @classmethod
    def decode(cls, data: bytes) -> Self | None:
        """None for a damaged receipt: it holds no records, so it is no reason to refuse any."""
        if len(data) < _REVISIONS.size:
            return None
        receipt = cls(*_REVISIONS.unpack_from(data))
        return receipt if data.startswith(receipt.encode()) else None
