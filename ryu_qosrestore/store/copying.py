"""Copies every record from one database to another, of either kind."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.store.files import Files
from ryu_qosrestore.store.postgres import HAS_RECORDS, PostgresStore
from ryu_qosrestore.store.protocol import Change, StoreError
from ryu_qosrestore.store.schema import MIGRATIONS, checksum, migrate
from ryu_qosrestore.store.shared import Lease
from ryu_qosrestore.store.sqlite import SqliteStore
from ryu_qosrestore.store.url import PostgresUrl
from ryu_qosrestore.store.verification import read_rows

Place = Path | PostgresUrl


def copy_database(source: Place, target: Place, *, replace: bool = False) -> list[Change]:
    """Returns the records. The source is left as it is, and a controller may be using it."""
    if _identity(source) == _identity(target):
        raise InputError(f"{target}: the source and the target are the same")
    rows, lease = _read(source)
    if isinstance(target, PostgresUrl):
        with closing(PostgresStore(target)) as store:
            store.load(rows, lease, replace)
    elif (files := Files(target)).companions() or os.path.lexists(files.main):
        _overwrite_file(target, rows, replace)
    else:
        _create_file(target, rows)
    return rows


def _identity(place: Place) -> str:
    return os.path.realpath(place) if isinstance(place, Path) else str(place)


def _read(source: Place) -> tuple[list[Change], Lease | None]:
    if isinstance(source, PostgresUrl):
        with closing(PostgresStore(source, creates_tables=False)) as store:
            news = store.follow(None)
        return news.changes, news.lease
    with _naming(source):
        return read_rows(Files(source), MIGRATIONS), None


def _create_file(path: Path, rows: Sequence[Change]) -> None:
    with closing(sqlite3.connect(":memory:")) as database:
        migrate(database, MIGRATIONS)
        with database:
            summed = ((*row, checksum(row[0], row[1], (row[2] or "").encode())) for row in rows)
            database.executemany("INSERT INTO records VALUES (?, ?, ?, ?)", summed)
            total = "SELECT coalesce(sum(checksum), 0) FROM records"
            database.execute(f"UPDATE summary SET checksum = ({total})")
        image = database.serialize()
    with _naming(path):
        Files(path).create(image)
        _compare(path, read_rows(Files(path), MIGRATIONS), rows)


def _overwrite_file(path: Path, rows: Sequence[Change], replace: bool) -> None:
    refusal = InputError(f"{path}: {HAS_RECORDS}")
    with _naming(path):
        Files(path).read()  # which refuses a file that is in use
        has_records = bool(read_rows(Files(path), MIGRATIONS))
    if has_records and not replace:  # before opening it migrates it
        raise refusal
    with closing(SqliteStore(path)) as store:
        deletions: list[Change] = [(kind, key, None) for kind, key, _ in store.rows()]
        if deletions and not replace:
            raise refusal
        store.write([*deletions, *rows])
        _compare(path, store.rows(), rows)


def _compare(path: Path, found: Sequence[Change], wanted: Sequence[Change]) -> None:
    if set(found) != set(wanted):
        raise StoreError(f"{path}: the copy differs from its source. Do not use it")


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
