"""The history in PostgreSQL. Any controller reads it, and only the holder of the lease writes."""

import json
from collections.abc import Callable, Sequence
from typing import Any

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.store.history import LAST_TIME, Key, Range, Row
from ryu_qosrestore.store.postgres_text import literal
from ryu_qosrestore.store.protocol import StoreError
from ryu_qosrestore.store.shared import Unreachable

_AS_JSON = """
SELECT coalesce(json_agg(json_build_array(series, name, time, record, checksum)), '[]')
FROM ({}) page
"""
_READ = """
SELECT * FROM qosrestore_history
WHERE series = {series:d} AND name = {name} AND time BETWEEN {first:d} AND {last:d}
ORDER BY time {order} LIMIT {limit:d}
"""
_AFTER = """
SELECT * FROM qosrestore_history WHERE (series, name, time) > ({series:d}, {name}, {time:d})
ORDER BY series, name, time LIMIT {limit:d}
"""
_OF_EACH = "FROM qosrestore_history WHERE series = {series:d} AND name = each"
_AROUND = f"""
WITH RECURSIVE names(each) AS (
    SELECT min(name) FROM qosrestore_history WHERE series = {{series:d}} AND name >= {{name}}
    UNION ALL SELECT
        (SELECT min(name) FROM qosrestore_history WHERE series = {{series:d}} AND name > each)
    FROM names WHERE each IS NOT NULL)
SELECT found.* FROM names, LATERAL (
    SELECT * {_OF_EACH} AND time BETWEEN
        greatest(CASE WHEN each = {{name}} THEN {{time:d}}::bigint + 1 ELSE 0 END,
            (SELECT max(time) {_OF_EACH} AND time <= {{first:d}}))
        AND coalesce((SELECT min(time) {_OF_EACH} AND time >= {{last:d}}), {LAST_TIME})
    ORDER BY time LIMIT {{limit:d}}) found
LIMIT {{limit:d}}
"""


class PostgresHistory:
    """A `HistoryStore`. `run` carries out a statement, and `holder` says in whose name to write."""

    def __init__(self, run: Callable[[str], list[Any]], holder: Callable[[], str | None]) -> None:
        self._run, self._holder = run, holder

    def write(self, rows: Sequence[Row], deleted: Sequence[Range] = ()) -> None:
        lists = (json.dumps(each, ensure_ascii=False) for each in (rows, deleted))
        arguments = ", ".join(map(literal, (self._holder(), *lists)))
        self._ask(f"SELECT qosrestore_write_history({arguments})")

    def read(self, within: Range, limit: int, newest_first: bool = False) -> list[Row]:
        order = "DESC" if newest_first else "ASC"
        return self._rows(_READ, **within._asdict(), order=order, limit=limit)

    def after(self, key: Key, limit: int) -> list[Row]:
        return self._rows(_AFTER, key[1], series=key[0], time=key[2], limit=limit)

    def around(self, key: Key, first: int, last: int, limit: int) -> list[Row]:
        times = {"time": key[2], "first": first, "last": last}
        return self._rows(_AROUND, key[1], series=key[0], **times, limit=limit)

    def _rows(self, query: str, name: str, **numbers: object) -> list[Row]:
        [(text,)] = self._ask(_AS_JSON.format(query.format(name=literal(name), **numbers)))
        rows: list[Row] = json.loads(text)
        return rows

    def _ask(self, statement: str) -> list[Any]:
        try:
            return self._run(statement)
        except (InputError, OSError, Unreachable) as error:
            raise StoreError(str(error)) from None
