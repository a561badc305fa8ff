"""The store in an SQLite file: one statement and one sync for each write."""

import json
import os
import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.store.files import IN_USE, Files
from ryu_qosrestore.store.history import Row
from ryu_qosrestore.store.protocol import Change, Record, StoreError
from ryu_qosrestore.store.receipt import Receipt
from ryu_qosrestore.store.schema import MIGRATIONS, Migration, checksum, migrate
from ryu_qosrestore.store.sqlite_history import SqliteHistory
from ryu_qosrestore.store.verification import empty_database, verify

__all__ = ["MIGRATIONS", "SqliteStore"]

# Each call into SQLite gives up the GIL, and waits milliseconds for it if another thread is
# busy. Inserting into this view makes a whole transaction of any size a single call.
_CHANGES_VIEW = """
CREATE TEMP VIEW changes AS SELECT kind, key, record, checksum FROM records;
CREATE TEMP TRIGGER apply_change INSTEAD OF INSERT ON changes BEGIN
    UPDATE summary SET revision = revision + 1, checksum = checksum + new.checksum
        - coalesce((SELECT checksum FROM records WHERE kind = new.kind AND key = new.key), 0);
    DELETE FROM records WHERE new.record IS NULL AND kind = new.kind AND key = new.key;
    INSERT INTO records (kind, key, record, checksum)
        SELECT new.kind, new.key, new.record, new.checksum WHERE new.record IS NOT NULL
        ON CONFLICT (kind, key) DO UPDATE SET record = new.record, checksum = new.checksum;
END;
"""
_WRITE = """
INSERT INTO changes SELECT json_extract(value, '$[0]'), json_extract(value, '$[1]'),
    json_extract(value, '$[2]'), json_extract(value, '$[3]') FROM json_each(?)
"""
# These come before the commit is whole in the log. After any other, it may be there.
_NOT_COMMITTED = ("SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_READONLY", "SQLITE_TOOBIG")


class SqliteStore:
    """Holds the file locked until it is closed, so a second controller cannot open it.

    Opening creates or migrates the database, and raises InputError if it is not whole.
    """

    def __init__(self, path: Path, migrations: Sequence[Migration] = MIGRATIONS) -> None:
        self.path = path
        self._files = Files(path)
        try:
            with ExitStack() as opened:
                self._open(migrations, opened)
                self._opened = opened.pop_all()
        except (sqlite3.Error, InputError, OSError) as error:
            raise InputError(f"{path}: {_cause(error)}") from None

    def read(self, kind: str) -> list[Record]:
        rows = self._database.execute("SELECT record FROM records WHERE kind = ?", (kind,))
        return [json.loads(record) for (record,) in rows]

    def rows(self) -> list[Change]:
        return self._database.execute("SELECT kind, key, record FROM records").fetchall()

    def write(self, changes: Sequence[Change]) -> None:
        try:
            rows = json.dumps([_row(*change) for change in changes], ensure_ascii=False)
            self._database.execute(_WRITE, (rows,))
        except (sqlite3.Error, ValueError) as error:
            problem = f"cannot write to {self.path}: {error}"
            if isinstance(error, ValueError) or _name(error).startswith(_NOT_COMMITTED):
                raise StoreError(f"{problem}; nothing was changed") from None
            raise OSError(problem) from error
        self._count_changes(len(changes))

    def load(self, changes: Sequence[Change], history: Iterable[Sequence[Row]]) -> None:
        """Make the changes and hold just these pages of history, all or nothing."""
        database, unreceipted = self._database, SqliteHistory(self._database, str(self.path))
        rows = json.dumps([_row(*change) for change in changes], ensure_ascii=False)
        try:
            with database:
                database.execute("BEGIN")
                database.execute(_WRITE, (rows,))
                database.execute("DELETE FROM history")
                for page in history:
                    unreceipted.write(page)
        except sqlite3.Error as error:
            raise OSError(f"cannot write to {self.path}: {error}") from error
        self._count_changes(self._stored_revision() - self._revision)

    def close(self) -> None:
        self._opened.close()

    def _open(self, migrations: Sequence[Migration], opened: ExitStack) -> None:
        files = self._files
        if not files.main.exists() and not files.companions():
            files.create(empty_database(migrations))
        verify(files, migrations)
        self._database = database = sqlite3.connect(
            files.main, timeout=0, isolation_level=None, check_same_thread=False
        )
        opened.callback(database.close)
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        if database.execute("PRAGMA journal_mode = WAL").fetchone()[0] != "wal":
            raise InputError("this place cannot hold a database with a write-ahead log")
        database.execute("PRAGMA synchronous = FULL")
        database.execute("PRAGMA temp_store = MEMORY")
        migrate(database, migrations)
        database.executescript(_CHANGES_VIEW)
        self.history = SqliteHistory(database, str(self.path), self._count_changes)
        self._checkpointed = self._outdate_backups()
        self._revision = self._stored_revision()
        self._receipt = os.open(files.receipt, os.O_WRONLY | os.O_CREAT, 0o644)
        opened.callback(os.close, self._receipt)
        opened.callback(self._remove_receipt)
        self._write_receipt()

    def _count_changes(self, count: int) -> None:
        self._revision += count
        self._write_receipt()

    def _outdate_backups(self) -> int:
        """Give the main file a revision that no earlier copy of it has, and return that."""
        try:
            self._database.execute("UPDATE summary SET revision = revision + 1")
            self._database.execute("PRAGMA wal_checkpoint")
        except sqlite3.Error as error:
            if not _name(error).startswith(("SQLITE_FULL", "SQLITE_IOERR_WRITE")):
                raise
            return 0  # on a full disk the controller still starts, and fails over
        return self._stored_revision()

    def _stored_revision(self) -> int:
        return int(self._database.execute("SELECT revision FROM summary").fetchone()[0])

    def _write_receipt(self) -> None:
        with suppress(OSError):  # the commit stands, and the next one writes the receipt again
            os.pwrite(self._receipt, Receipt(self._checkpointed, self._revision).encode(), 0)

    def _remove_receipt(self) -> None:
        """Only if the main file holds everything, so that it can be copied or replaced alone."""
        with suppress(sqlite3.Error, OSError):
            self._database.execute("PRAGMA wal_checkpoint")
            self._files.receipt.unlink()


def _row(kind: str, key: str, record: str | None) -> tuple[str, str, str | None, int]:
    if "\0" in key:  # SQLite's JSON functions would cut it there
        raise ValueError(f"the key {key!r} contains a NUL")
    return kind, key, record, 0 if record is None else checksum(kind, key, record.encode())


def _name(error: Exception) -> str:
    return getattr(error, "sqlite_errorname", "")


def _cause(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if _name(error).startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
        return IN_USE
    return f"cannot open the database: {getattr(error, 'strerror', None) or error}"
