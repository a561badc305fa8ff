"""The history in the SQLite file, or in memory where there is no database.

As for records, each read or write is a single call into SQLite, and so gives up the GIL only once.
"""

import json
import sqlite3
from collections.abc import Callable, Sequence

from ryu_qosrestore.store.history import LAST_TIME, Key, Range, Row
from ryu_qosrestore.store.protocol import StoreError
from ryu_qosrestore.store.schema import MIGRATIONS, migrate

# A row without a record stands for a range, whose last time is in place of the checksum.
_CHANGES_VIEW = """
CREATE TEMP VIEW IF NOT EXISTS history_changes AS
    SELECT series, name, time, record, checksum FROM history;
CREATE TEMP TRIGGER IF NOT EXISTS apply_history_change INSTEAD OF INSERT ON history_changes BEGIN
    UPDATE summary SET revision = revision + 1;
    DELETE FROM history WHERE new.record IS NULL
        AND series = new.series AND name = new.name AND time BETWEEN new.time AND new.checksum;
    INSERT OR REPLACE INTO history
        SELECT new.series, new.name, new.time, new.record, new.checksum
        WHERE new.record IS NOT NULL;
END;
"""
_WRITE = """
INSERT INTO history_changes SELECT json_extract(value, '$[0]'), json_extract(value, '$[1]'),
    json_extract(value, '$[2]'), json_extract(value, '$[3]'), json_extract(value, '$[4]')
FROM json_each(?)
"""
# The casts let a damaged row be read, and be found by its checksum.
_AS_JSON = """
SELECT CAST(json_group_array(json_array(series, CAST(name AS TEXT), CAST(time AS INTEGER),
    CAST(record AS TEXT), CAST(checksum AS INTEGER))) AS BLOB) FROM ({})
"""
_READ = """
SELECT * FROM history WHERE series = ? AND name = ? AND time BETWEEN ? AND ?
ORDER BY time {} LIMIT ?
"""
_AFTER = """
SELECT * FROM history WHERE (series, name, time) > (?, ?, ?) ORDER BY series, name, time LIMIT ?
"""
_AROUND = f"""
WITH RECURSIVE names(each) AS (
    SELECT (SELECT min(name) FROM history WHERE series = ?1 AND name >= ?2)
    UNION ALL SELECT (SELECT min(name) FROM history WHERE series = ?1 AND name > each)
    FROM names WHERE each IS NOT NULL LIMIT ?6 + 1)
SELECT history.* FROM names CROSS JOIN history ON series = ?1 AND name = each AND time BETWEEN
    max(iif(each = ?2, ?3 + 1, 0), coalesce(
        (SELECT max(time) FROM history WHERE series = ?1 AND name = each AND time <= ?4), 0))
    AND coalesce(
        (SELECT min(time) FROM history WHERE series = ?1 AND name = each AND time >= ?5),
        {LAST_TIME})
LIMIT ?6
"""


class SqliteHistory:
    """A `HistoryStore`. `written` is told by how much each write has raised the revision."""

    def __init__(
        self,
        database: sqlite3.Connection,
        place: str,
        written: Callable[[int], None] = lambda _: None,
    ) -> None:
        self.database, self._place, self._written = database, place, written
        database.executescript(_CHANGES_VIEW)

    def write(self, rows: Sequence[Row], deleted: Sequence[Range] = ()) -> None:
        ranges = [(series, name, first, None, last) for series, name, first, last in deleted]
        try:
            self.database.execute(_WRITE, (json.dumps([*ranges, *rows], ensure_ascii=False),))
        except (sqlite3.Error, ValueError) as error:
            raise StoreError(f"cannot write the history to {self._place}: {error}") from None
        self._written(len(ranges) + len(rows))

    def read(self, within: Range, limit: int, newest_first: bool = False) -> list[Row]:
        return self._rows(_READ.format("DESC" if newest_first else "ASC"), *within, limit)

    def after(self, key: Key, limit: int) -> list[Row]:
        return self._rows(_AFTER, *key, limit)

    def around(self, key: Key, first: int, last: int, limit: int) -> list[Row]:
        return self._rows(_AROUND, *key, first, last, limit)

    def _rows(self, query: str, *arguments: object) -> list[Row]:
        try:
            (text,) = self.database.execute(_AS_JSON.format(query), arguments).fetchone()
            rows: list[Row] = json.loads(text.decode(errors="replace"))
        except (sqlite3.Error, ValueError) as error:
            raise StoreError(f"cannot read the history in {self._place}: {error}") from None
        return rows


def history_in_memory() -> SqliteHistory:
    database = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
    migrate(database, MIGRATIONS)
    return SqliteHistory(database, "memory")
