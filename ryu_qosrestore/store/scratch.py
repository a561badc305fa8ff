"""A copy of an SQLite database that may be checked and migrated, and that leaves no trace."""

import os
import shutil
import sqlite3
from contextlib import suppress
from io import BytesIO
from tempfile import NamedTemporaryFile
from typing import IO

from ryu_qosrestore.store.files import JOURNAL_MODE, WITH_LOG, WITHOUT_LOG
from ryu_qosrestore.store.wal import Replay

MOST_IN_MEMORY = 16 * 2**20  # bytes. A year of history would stay in the controller's memory
NO_LOG = Replay({}, 0, 0)


def scratch_copy(main: IO[bytes], log: Replay = NO_LOG) -> sqlite3.Connection:
    if main.seek(0, os.SEEK_END) > MOST_IN_MEMORY:
        with suppress(OSError), NamedTemporaryFile(prefix="qosrestore-") as file:  # or no room
            database = sqlite3.connect(file.name, isolation_level=None)
            database.execute("PRAGMA journal_mode = OFF")
            _write(main, log, file)
            return database
    _write(main, log, image := BytesIO())
    database = sqlite3.connect(":memory:", isolation_level=None)
    database.deserialize(image.getbuffer())
    return database


def _write(main: IO[bytes], log: Replay, copy: IO[bytes]) -> None:
    main.seek(0)
    shutil.copyfileobj(main, copy, 2**20)
    for offset, page in log.pages.items():
        copy.seek(offset)
        copy.write(page)
    if log.size:
        copy.write(bytes(max(0, log.size - copy.seek(0, os.SEEK_END))))
        copy.truncate(log.size)
    copy.seek(JOURNAL_MODE.start)
    if copy.read(len(WITH_LOG)) not in (WITH_LOG, WITHOUT_LOG):
        raise sqlite3.DatabaseError("its header is not valid")
    copy.seek(JOURNAL_MODE.start)
    copy.write(WITHOUT_LOG)
    copy.flush()
