"""The tables of the SQLite file, and the steps that bring an older file up to date."""

import sqlite3
from collections.abc import Callable, Sequence
from zlib import crc32

Migration = Callable[[sqlite3.Connection], None]

APPLICATION_ID = int.from_bytes(b"QoSR")


def _create(database: sqlite3.Connection) -> None:
    database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    database.execute(
        "CREATE TABLE records (kind TEXT NOT NULL, key TEXT NOT NULL, record TEXT NOT NULL,"
        " checksum INTEGER NOT NULL, PRIMARY KEY (kind, key))"
    )


def _add_optional_keys(_database: sqlite3.Connection) -> None:
    """Older records read as they are. The number keeps older releases from the new keys."""


def _add_summary(database: sqlite3.Connection) -> None:
    """One row: a revision that every change raises, and the sum of the records' checksums."""
    database.execute("CREATE TABLE summary (revision INTEGER NOT NULL, checksum INTEGER NOT NULL)")
    database.execute("INSERT INTO summary SELECT 0, coalesce(sum(checksum), 0) FROM records")


def _add_history(database: sqlite3.Connection) -> None:
    database.execute(
        "CREATE TABLE history (series INTEGER NOT NULL, name TEXT NOT NULL, time INTEGER NOT NULL,"
        " record TEXT NOT NULL, checksum INTEGER NOT NULL, PRIMARY KEY (series, name, time))"
        " WITHOUT ROWID"
    )


# Step n takes a file from schema version n to n + 1. Add steps; never change one.
MIGRATIONS: tuple[Migration, ...] = (
    *(_create, _add_optional_keys, _add_summary, _add_optional_keys),
    _add_history,
)


def migrate(database: sqlite3.Connection, migrations: Sequence[Migration]) -> None:
    with database:
        database.execute("BEGIN EXCLUSIVE")
        (version,) = database.execute("PRAGMA user_version").fetchone()
        for step in range(version, len(migrations)):
            migrations[step](database)
            database.execute(f"PRAGMA user_version = {step + 1}")


def checksum(kind: str, key: str, record: bytes) -> int:
    return crc32(record, crc32(f"{kind}\0{key}".encode()))
