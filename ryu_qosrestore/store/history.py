"""What the history needs of a store: rows in the order of their keys, a page at a time.

The history is far larger than the records. So it has a table of its own, which no start loads and
no standby follows. `engine/history/rows.py` says what the rows mean.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol
from zlib import crc32

Key = tuple[int, str, int]  # series, name and time
Row = Sequence[Any]  # a key's three parts, a record, and their checksum

LAST_TIME = 2**62
PAGE = 1000  # rows: a few milliseconds of work


class Range(NamedTuple):
    """Rows of one name. It includes both times."""

    series: int
    name: str
    first: int = 0
    last: int = LAST_TIME


class HistoryStore(Protocol):
    """Any thread may call it, but only one at a time. Every failure raises `StoreError`."""

    def write(self, rows: Sequence[Row], deleted: Sequence[Range] = ()) -> None:
        """Delete, and then add or replace, all or nothing. It may have done so and still fail."""

    def read(self, within: Range, limit: int, newest_first: bool = False) -> list[Row]: ...

    def after(self, key: Key, limit: int) -> list[Row]:
        """The next rows, of any name and series."""

    def around(self, key: Key, first: int, last: int, limit: int) -> list[Row]:
        """The next rows of the key's series that lie between two times, and the nearest outside.

        So each name has a row among them, and the cost does not grow with the rows left out.
        """


Task = Callable[[HistoryStore], Any]  # done in the store's thread


def row_of(series: int, name: str, time: int, record: str) -> Row:
    return series, name, time, record, _checksum(series, name, time, record)


def is_intact(row: Row) -> bool:
    series, name, time, record, stored = row
    return bool(stored == _checksum(series, name, time, record))


def key_of(row: Row) -> Key:
    return row[0], row[1], row[2]


def all_pages(store: HistoryStore) -> Iterator[list[Row]]:
    key: Key = (-(2**31), "", 0)
    while page := store.after(key, PAGE):
        yield page
        key = key_of(page[-1])


def _checksum(series: int, name: str, time: int, record: str) -> int:
    return crc32(f"{series} {name}\0{time} {record}".encode())
