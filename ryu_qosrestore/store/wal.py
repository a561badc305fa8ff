"""Reads SQLite's write-ahead log. The format is in section 4 of SQLite's file format.

SQLite takes a damaged frame for the end of the log, and deletes the log when it closes. Reading
the log here shows the damage, and leaves the files as they are.
"""

from collections.abc import Iterator
from struct import Struct, iter_unpack
from typing import NamedTuple

_HEADER = Struct("!I4xII8sII")  # magic, page size, restarts, salt, checksum
_FRAME = Struct("!II8sII")  # page number, pages after a commit or else 0, salt, checksum
_BYTE_ORDERS = {0x377F0682: "<II", 0x377F0683: ">II"}

Checksum = tuple[int, int]


class Replay(NamedTuple):
    """What makes the main file into the database as SQLite will see it."""

    pages: dict[int, bytes]  # by their offsets
    size: int  # 0 if the log has no commit
    lost_commits: int  # those that are in the log, and that SQLite will ignore


class _Frame(NamedTuple):
    page_number: int
    pages_after_commit: int
    page: bytes
    is_intact: bool


def replay(log: bytes) -> Replay | None:
    """None if the log's header is damaged, so that SQLite would ignore the whole log."""
    pages: dict[int, bytes] = {}
    size = 0
    if len(log) <= _HEADER.size:
        return Replay(pages, size, 0)
    magic, page_size, restarts, _, *stored = _HEADER.unpack_from(log)
    order = _BYTE_ORDERS.get(magic)
    if order is None or _checksum(order, log[: _HEADER.size - 8], (0, 0)) != tuple(stored):
        return None
    frames = _frames(log)
    transaction = []
    for frame in frames:
        if not frame.is_intact:
            # A log that has restarted overwrites old frames, so a kill can leave a whole frame
            # that is not intact. Until then it only grows, and such a frame is damaged.
            commits = (later for later in (frame, *frames) if later.pages_after_commit)
            return Replay(pages, size, sum(commit.is_intact or not restarts for commit in commits))
        transaction.append(frame)
        if frame.pages_after_commit:
            size = frame.pages_after_commit * page_size
            pages |= {(number - 1) * page_size: page for number, _, page, _ in transaction}
            transaction.clear()
    return Replay(pages, size, 0)


def _frames(log: bytes) -> Iterator[_Frame]:
    """Each is checked against the checksum stored before it, so damage does not hide the rest."""
    magic, page_size, _, log_salt, first, second = _HEADER.unpack_from(log)
    previous, size = (first, second), _FRAME.size + page_size
    for start in range(_HEADER.size, len(log) - size + 1, size):
        number, pages, salt, first, second = _FRAME.unpack_from(log, start)
        page = log[start + _FRAME.size : start + size]
        is_intact = salt == log_salt and (first, second) == _checksum(
            _BYTE_ORDERS[magic], log[start : start + 8] + page, previous
        )
        yield _Frame(number, pages, page, is_intact)
        previous = (first, second)


def _checksum(order: str, data: bytes, seed: Checksum) -> Checksum:
    first, second = seed
    for one, other in iter_unpack(order, data):
        first = (first + one + second) & 0xFFFFFFFF
        second = (second + other + first) & 0xFFFFFFFF
    return first, second
