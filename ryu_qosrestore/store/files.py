"""The files that make up one SQLite database, and the creation of a new one."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ryu_qosrestore.model.errors import InputError

IN_USE = "another controller is using this database"
# The two bytes of the header that say whether a database has a write-ahead log.
JOURNAL_MODE = slice(18, 20)
WITH_LOG, WITHOUT_LOG = b"\2\2", b"\1\1"
_LOG_HEADER_BYTES = 32


class Files:
    def __init__(self, path: Path) -> None:
        self.main = Path(os.path.realpath(path))  # SQLite puts the log beside a link's target
        self.log = Path(f"{self.main}-wal")
        self.receipt = Path(f"{self.main}-ack")

    def companions(self) -> list[Path]:
        """Those that exist. SQLite would apply a log or a journal to any file of this name."""
        paths = (self.log, self.receipt, Path(f"{self.main}-journal"))
        return [path for path in paths if path.exists()]

    @contextmanager
    def locked(self) -> Iterator[tuple[BinaryIO, bytes, bytes]]:
        """The main file, the log and the receipt, while no controller can write to them."""
        with self.main.open("rb") as main:
            _lock(main, fcntl.LOCK_SH)
            yield main, _read_if_there(self.log), _read_if_there(self.receipt)

    def read_in_use(self) -> tuple[bytes, bytes, bytes] | None:
        """As `locked`, while a controller may be writing. None if they may not fit together.

        A checkpoint changes only those pages of the main file that the log has too, until the log
        begins again under a new header. The receipt is read first, so that it is not ahead.
        """
        before = self._log_header() or self.main.stat().st_mtime_ns
        receipt = _read_if_there(self.receipt)
        contents = self.main.read_bytes(), _read_if_there(self.log), receipt
        return contents if before == (self._log_header() or self.main.stat().st_mtime_ns) else None

    def _log_header(self) -> bytes:
        return _read_if_there(self.log, _LOG_HEADER_BYTES)

    def create(self, image: bytes) -> None:
        """The main file appears whole or not at all, so an empty one is always a damaged one."""
        content = bytearray(image)
        content[JOURNAL_MODE] = WITH_LOG
        draft = Path(f"{self.main}-new")
        with draft.open("ab") as file:
            _lock(file, fcntl.LOCK_EX)
            if self.main.exists():  # another controller was quicker
                draft.unlink(missing_ok=True)
                return
            file.truncate(0)
            file.write(content)
            file.flush()
            os.fsync(file)
            draft.rename(self.main)
        with suppress(OSError):  # as SQLite does, since some file systems cannot sync a folder
            folder = os.open(self.main.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


def _lock(file: BinaryIO, mode: int) -> None:
    """The kind of lock that SQLite takes, so that it also meets an older release's."""
    try:
        fcntl.lockf(file, mode | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise InputError(IN_USE) from None


def _read_if_there(path: Path, most: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(most)
    except FileNotFoundError:
        return b""
