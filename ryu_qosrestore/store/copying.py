"""Copies every record, and the history, from one database to another, of either kind."""

import os
import sqlite3
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.store.files import Files
from ryu_qosrestore.store.history import HistoryStore, Row, all_pages, is_intact
from ryu_qosrestore.store.postgres import HAS_RECORDS, PostgresStore
from ryu_qosrestore.store.postgres_schema import WITH_HISTORY
from ryu_qosrestore.store.protocol import Change, StoreError
from ryu_qosrestore.store.schema import MIGRATIONS, checksum
from ryu_qosrestore.store.shared import Lease
from ryu_qosrestore.store.sqlite import SqliteStore
from ryu_qosrestore.store.sqlite_history import SqliteHistory, history_in_memory
from ryu_qosrestore.store.url import PostgresUrl
from ryu_qosrestore.store.verification import read_database

Place = Path | PostgresUrl


@dataclass
class HistoryCount:
    """Of the rows that pass through `of`."""

    rows: int = 0
    damaged: int = 0
    digest: int = 0

    def of(self, store: HistoryStore | None) -> Iterator[list[Row]]:
        for page in all_pages(store) if store else ():
            self.rows += len(page)
            self.damaged += len(page) - sum(map(is_intact, page))
            self.digest += sum(hash(tuple(row)) for row in page)
            yield page


def copy_database(
    source: Place, target: Place, *, replace: bool = False, history: HistoryCount | None = None
) -> list[Change]:
    """Returns the records. The source is left as it is, and a controller may be using it."""
    if _identity(source) == _identity(target):
        raise InputError(f"{target}: the source and the target are the same")
    copied = history or HistoryCount()
    with _read(source) as (rows, lease, its_history):
        pages = copied.of(its_history)
        if isinstance(target, PostgresUrl):
            with closing(PostgresStore(target)) as store:
                store.load(rows, lease, replace, pages)
                _compare_history(target, store.history(), copied)
        elif (files := Files(target)).companions() or os.path.lexists(files.main):
            _overwrite_file(target, rows, pages, copied, replace)
        else:
            _create_file(target, rows, pages, copied)
    return rows


def _identity(place: Place) -> str:
    return os.path.realpath(place) if isinstance(place, Path) else str(place)


@contextmanager
def _read(source: Place) -> Iterator[tuple[list[Change], Lease | None, HistoryStore | None]]:
    """From PostgreSQL the history comes a page at a time. Its spans come first, so they claim no
    time whose entries the copy lacks.
    """
    if isinstance(source, PostgresUrl):
        with closing(PostgresStore(source, creates_tables=False)) as store:
            news = store.follow(None)
            yield (
                news.changes,
                news.lease,
                store.history() if store.schema >= WITH_HISTORY else None,
            )
        return
    with _naming(source):
        database = read_database(Files(source), MIGRATIONS)
    with closing(database):
        yield _records(database), None, SqliteHistory(database, str(source))


def _records(database: sqlite3.Connection) -> list[Change]:
    return database.execute("SELECT kind, key, record FROM records").fetchall()


def _create_file(
    path: Path, rows: Sequence[Change], pages: Iterator[list[Row]], copied: HistoryCount
) -> None:
    history = history_in_memory()
    with closing(history.database) as database:
        summed = ((*row, checksum(row[0], row[1], (row[2] or "").encode())) for row in rows)
        database.executemany("INSERT INTO records VALUES (?, ?, ?, ?)", summed)
        total = "SELECT coalesce(sum(checksum), 0) FROM records"
        database.execute(f"UPDATE summary SET checksum = ({total})")
        for page in pages:
            history.write(page)
        with _naming(path):
            Files(path).create(database.serialize())
    with _read(path) as (found, _, its_history):
        _compare(path, found, rows)
        _compare_history(path, its_history, copied)


def _overwrite_file(
    path: Path,
    rows: Sequence[Change],
    pages: Iterator[list[Row]],
    copied: HistoryCount,
    replace: bool,
) -> None:
    refusal = InputError(f"{path}: {HAS_RECORDS}")
    with _naming(path), Files(path).locked():  # which refuses a file that is in use
        pass
    with _read(path) as (found, _, _):
        if found and not replace:  # before opening it migrates it
            raise refusal
    with closing(SqliteStore(path)) as store:
        deletions: list[Change] = [(kind, key, None) for kind, key, _ in store.rows()]
        if deletions and not replace:
            raise refusal
        store.load([*deletions, *rows], pages)
        _compare(path, store.rows(), rows)
        _compare_history(path, store.history, copied)


def _compare_history(place: Place, store: HistoryStore | None, wanted: HistoryCount) -> None:
    deque((found := HistoryCount()).of(store), maxlen=0)
    if found != wanted:
        raise StoreError(f"{place}: the copy's history differs from its source's. Do not use it")


def _compare(path: Path, found: Sequence[Change], wanted: Sequence[Change]) -> None:
    if set(found) != set(wanted):
        raise StoreError(f"{path}: the copy differs from its source. Do not use it")


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
