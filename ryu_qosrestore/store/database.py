"""The SQLite file: JSON records by kind and key, written in whole transactions."""

import json
import os
import sqlite3
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any
from zlib import crc32

from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.model.errors import InputError

Record = dict[str, Any]
Change = tuple[str, str, Record | None]  # kind, key, and the record or None to delete it
Migration = Callable[[sqlite3.Connection], None]

APPLICATION_ID = int.from_bytes(b"QoSR")


def _create(database: sqlite3.Connection) -> None:
    database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    database.execute(
        "CREATE TABLE records (kind TEXT NOT NULL, key TEXT NOT NULL, record TEXT NOT NULL,"
        " checksum INTEGER NOT NULL, PRIMARY KEY (kind, key))"
    )


def _add_optional_keys(_database: sqlite3.Connection) -> None:
    """Schema 1's records read as they are. The number keeps older releases from the new keys."""


# Step n takes a file from schema version n to n + 1. Add steps; never change one.
MIGRATIONS: tuple[Migration, ...] = (_create, _add_optional_keys)


class Store:
    """Holds the file locked until it is closed, so a second controller cannot open it."""

    def __init__(self, path: Path, migrations: Sequence[Migration] = MIGRATIONS) -> None:
        self.path = path
        self.written = self.synced = 0  # counts of transactions
        try:
            self._database = sqlite3.connect(path, timeout=0, isolation_level=None)
        except sqlite3.Error as error:
            raise InputError(f"{path}: cannot open the database: {error}") from None
        try:
            self._prepare(migrations)
            self._log = open(f"{path.resolve()}-wal", "rb")  # noqa: SIM115
        except (sqlite3.Error, InputError, OSError) as error:
            self._database.close()
            raise InputError(f"{path}: {_cause(error)}") from None

    def close(self) -> None:
        self._log.close()
        self._database.close()

    def read(self, kind: str) -> list[Record]:
        query = "SELECT key, CAST(record AS BLOB), checksum FROM records WHERE kind = ?"
        records = []
        for key, record, checksum in self._database.execute(query, (kind,)):
            if _checksum(kind, key, record) != checksum:
                raise InputError(f"{self.path}: {_damaged(f'{kind} {key!r} fails its checksum')}")
            records.append(json.loads(record))
        return records

    def write(self, changes: Iterable[Change]) -> None:
        """All of the changes or none. They now outlive the process; a power cut, after `sync`."""
        database = self._database
        try:
            with database:
                database.execute("BEGIN")
                for kind, key, record in changes:
                    if record is None:
                        database.execute("DELETE FROM records WHERE kind=? AND key=?", (kind, key))
                    else:
                        text = json.dumps(record, separators=(",", ":"))
                        row = (kind, key, text, _checksum(kind, key, text.encode()))
                        database.execute("INSERT OR REPLACE INTO records VALUES (?,?,?,?)", row)
        except sqlite3.Error as error:
            detail = f"cannot write to {self.path}: {error}; nothing was changed"
            raise Refusal("storage", "storage-failed", detail) from None
        self.written += 1

    def sync(self) -> None:
        """Put the log on the disk. It is apart from `write` so that another thread can wait."""
        written = self.written
        os.fsync(self._log)
        self.synced = written

    def _prepare(self, migrations: Sequence[Migration]) -> None:
        database = self._database
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        # Look before the first write, so that a file that is refused stays as it was.
        version, owner, tables = (
            database.execute(query).fetchone()[0]
            for query in (
                "PRAGMA user_version",
                "PRAGMA application_id",
                "SELECT count(*) FROM sqlite_master",
            )
        )
        if owner != APPLICATION_ID and (owner or tables):
            raise InputError("this database belongs to another program")
        if version > len(migrations):
            raise InputError(
                f"a newer release wrote this database (schema {version}; this one reads up to"
                f" {len(migrations)}). Upgrade, or use another file"
            )
        (verdict,) = database.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok":
            raise InputError(_damaged(verdict))
        if database.execute("PRAGMA journal_mode = WAL").fetchone()[0] != "wal":
            raise InputError("this place cannot hold a database with a write-ahead log")
        database.execute("PRAGMA synchronous = NORMAL")
        with database:
            database.execute("BEGIN EXCLUSIVE")
            for step in range(version, len(migrations)):
                migrations[step](database)
                database.execute(f"PRAGMA user_version = {step + 1}")


def _checksum(kind: str, key: str, record: bytes) -> int:
    return crc32(record, crc32(f"{kind}\0{key}".encode()))


def _damaged(how: str) -> str:
    return (
        f"the database is damaged ({how}). Restore a backup, or use a new file and apply an export"
    )


def _cause(error: Exception) -> str:
    name = getattr(error, "sqlite_errorname", "")
    if name.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
        return "another controller is using this database"
    if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
        return _damaged(str(error))
    return str(error) if isinstance(error, InputError) else f"cannot open the database: {error}"
