"""Decides whether a database holds all that was acknowledged, before SQLite opens its files.

The checks run on a copy, so a database that is refused stays as it was. Of the history they check
the structure, since each of its rows is checked whenever it is read.
"""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from io import BytesIO
from pathlib import Path
from typing import IO, Any

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.store import wal
from ryu_qosrestore.store.files import Files
from ryu_qosrestore.store.receipt import Receipt
from ryu_qosrestore.store.schema import APPLICATION_ID, Migration, checksum, migrate
from ryu_qosrestore.store.scratch import scratch_copy

_MAGIC = b"SQLite format 3\0"
_SMALLEST_PAGE = 512
_PATIENCE_S = 30.0
_TABLES = "SELECT name, sql FROM sqlite_master ORDER BY name"


class _DamageError(Exception):
    """Says what is wrong. `verify` adds what to do about it."""


_DAMAGE = (_DamageError, sqlite3.DatabaseError, UnicodeDecodeError)


def empty_database(migrations: Sequence[Migration]) -> bytes:
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as database:
        migrate(database, migrations)
        return database.serialize()


def verify(files: Files, migrations: Sequence[Migration]) -> None:
    """Raises InputError, with the cause and a way forward, unless the database is whole."""
    with _explaining_damage(files):
        if not files.main.exists():
            raise _DamageError("its main file is missing")
        with files.locked() as contents:
            _whole_database(files, *contents, migrations).close()


def read_database(files: Files, migrations: Sequence[Migration]) -> sqlite3.Connection:
    """A copy of one moment, verified. It takes no lock, so a controller may be writing."""
    deadline, refused = time.monotonic() + _PATIENCE_S, None
    with _explaining_damage(files):
        while time.monotonic() < deadline:
            if (contents := files.read_in_use()) is None:
                continue
            try:
                return _whole_database(files, BytesIO(contents[0]), *contents[1:], migrations)
            except _DAMAGE:
                # A commit that was read while it was being written looks like damage, but once.
                if contents == refused or time.monotonic() >= deadline:
                    raise
                refused = contents
    raise InputError("it changes too quickly to be read. Try again later")


@contextmanager
def _explaining_damage(files: Files) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InputError(f"the database is damaged ({error}). {_advice(files)}") from None


def _whole_database(
    files: Files, main: IO[bytes], log: bytes, receipt_data: bytes, migrations: Sequence[Migration]
) -> sqlite3.Connection:
    """A copy, migrated."""
    start = main.read(_SMALLEST_PAGE)
    if len(start) < _SMALLEST_PAGE or not start.startswith(_MAGIC):
        raise _DamageError("the file is not a database" if start else "the file is empty")
    receipt = Receipt.decode(receipt_data)
    replayed = wal.replay(log)
    # A power cut can tear the one commit that was not yet synced. The receipt tells if it was.
    if replayed is None or replayed.lost_commits > (1 if receipt else 0):
        raise _DamageError(f"part of {files.log.name} cannot be read")
    with ExitStack() as on_failure:
        database = on_failure.enter_context(closing(scratch_copy(main, replayed)))
        _check_schema(database, migrations)
        _check_records(database)
        revision = _value(database, "SELECT revision FROM summary")
        if receipt and revision < receipt.acknowledged:
            raise _DamageError(
                f"it ends at revision {revision}, but {receipt.acknowledged} was acknowledged:"
                f" {files.log.name} is damaged, cut or missing, or the files are older copies"
            )
        if receipt and _is_older(main, receipt.checkpointed):
            raise _DamageError(f"the main file is older than {files.receipt.name} says")
        on_failure.pop_all()
    return database


def _check_schema(database: sqlite3.Connection, migrations: Sequence[Migration]) -> None:
    owner = _value(database, "PRAGMA application_id")
    version = _value(database, "PRAGMA user_version")
    if not owner and not database.execute(_TABLES).fetchall():
        raise _DamageError("it has no tables: its write-ahead log is cut or missing")
    if owner != APPLICATION_ID:
        raise InputError("this database belongs to another program. Use another file")
    if version > len(migrations):
        raise InputError(
            f"a newer release wrote this database (schema {version}; this one reads up to"
            f" {len(migrations)}). Upgrade, or use another file"
        )
    if version < 1:
        raise _DamageError(f"there is no schema {version}")
    if (verdict := _value(database, "PRAGMA integrity_check(1)")) != "ok":
        raise _DamageError(" ".join(verdict.split()))
    migrate(database, migrations)
    with closing(scratch_copy(BytesIO(empty_database(migrations)))) as expected:
        if not set(expected.execute(_TABLES)) <= set(database.execute(_TABLES)):
            raise _DamageError("its tables are not those of its schema")


def _check_records(database: sqlite3.Connection) -> None:
    total = 0
    query = "SELECT kind, key, CAST(record AS BLOB), checksum FROM records"
    for kind, key, record, stored in database.execute(query):
        if record is None or checksum(kind, key, record) != stored:
            raise _DamageError(f"{kind} {key!r} fails its checksum")
        total += stored
    query = "SELECT checksum FROM summary WHERE typeof(revision) = 'integer' AND revision >= 0"
    if database.execute(query).fetchall() != [(total,)]:
        raise _DamageError("records are missing, or come from different copies")


def _is_older(main: IO[bytes], revision: int) -> bool:
    """Whether a backup was copied over the main file, under a log that would undo it."""
    try:
        with closing(scratch_copy(main)) as database:
            if "summary" not in dict(database.execute(_TABLES)):
                return revision > 0
            return bool(_value(database, f"SELECT max(revision) < {revision} FROM summary"))
    except _DAMAGE:
        return False  # a kill in mid-checkpoint leaves a main file that only its log makes whole


def _value(database: sqlite3.Connection, query: str) -> Any:
    return database.execute(query).fetchone()[0]


def _advice(files: Files) -> str:
    companions = files.companions()
    present = [files.main, *companions] if files.main.exists() else companions
    advice = (
        f"Nothing was changed. Move {_names(present)} away, and then either copy a backup in,"
        " or start with no connections and apply an export"
    )
    if companions and files.main.exists() and files.main.stat().st_size:
        advice += (
            f". If {files.main.name} is a backup that you have just restored, or to go on"
            f" without the latest changes, move only {_names(companions)} away"
            " (and put back the backup's own -wal file, if it has one)"
        )
    return advice


def _names(paths: Sequence[Path]) -> str:
    return " and ".join(path.name for path in paths)
