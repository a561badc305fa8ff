"""The store in PostgreSQL, which several controllers share."""

import json
import secrets
from collections.abc import Iterable, Sequence
from functools import partial
from hashlib import sha256
from importlib.util import find_spec
from typing import Any

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.store.files import IN_USE
from ryu_qosrestore.store.history import Row
from ryu_qosrestore.store.postgres_history import PostgresHistory
from ryu_qosrestore.store.postgres_schema import MIGRATIONS, migration
from ryu_qosrestore.store.postgres_text import array, literal
from ryu_qosrestore.store.protocol import Change, Record, StoreError
from ryu_qosrestore.store.shared import COUNT_BITS, LEASE_S, Lease, LeaseLost, News, Unreachable
from ryu_qosrestore.store.url import PostgresUrl

HAS_RECORDS = "this database has records. Add --replace to delete them"
_KEEPS_DELETIONS = "interval '10 min'"
_LONG_SILENCE_S = 60.0
_SLOWEST_CHANGE_S = 0.0005
_LASTS = f"interval '{LEASE_S} s'"
_LEASE = """json_build_array(
    holder, url, expires <= clock_timestamp(), renewals, revision, began_after, found_behind)"""
# The first row has the lease. The others are read only if there is news, and come from the index.
_FOLLOW = f"""
WITH state AS MATERIALIZED (
    SELECT {_LEASE} AS lease, history, revision, (
        history::text = coalesce({{history}}, history::text) AND {{after}} >= purged AND (
            {{after}} BETWEEN revision >> {COUNT_BITS} << {COUNT_BITS} AND revision OR
            {{after}} BETWEEN began_after >> {COUNT_BITS} << {COUNT_BITS} AND began_after)
    ) IS NOT TRUE AS is_whole FROM qosrestore_lease)
SELECT NULL, NULL, json_build_array(lease, history, is_whole, version)::text
FROM state, qosrestore_schema
UNION ALL SELECT kind, key, record FROM qosrestore_records
WHERE (SELECT is_whole FROM state) AND record IS NOT NULL
UNION ALL SELECT kind, key, record FROM qosrestore_records
WHERE (SELECT NOT is_whole AND revision > {{after}} FROM state) AND revision > {{after}}
"""
_TAKE = f"""
UPDATE qosrestore_lease lease SET holder = {{holder}}, url = {{url}}, renewals = renewals + 1,
    expires = clock_timestamp() + {_LASTS},
    began_after = revision, revision = qosrestore_next_epoch(lease, {{elsewhere}}),
    found_behind = CASE WHEN {{elsewhere}} > revision
        THEN qosrestore_next_epoch(lease, {{elsewhere}}) ELSE found_behind END
WHERE (holder, renewals, revision) = ({{seen}}) AND expires <= clock_timestamp()
RETURNING {_LEASE}
"""
# The server's codes for what passes by itself: a lock, a shutdown, a replica, a lost connection.
_PASSING = ("55P03", "57", "25006", "40", "08")
_NO_TABLES = ("42P01", "42883")


class PostgresStore:
    """A `SharedStore`. Only `take`, `renew`, `write` and `release` need the lease.

    What waiting cannot cure, such as a wrong password, raises InputError until the store has once
    been reached. After that it is `Unreachable`, since a running controller must go on repairing.
    """

    def __init__(
        self,
        url: PostgresUrl,
        migrations: Sequence[str] = MIGRATIONS,
        creates_tables: bool = True,
    ) -> None:
        if not find_spec("psycopg"):
            raise InputError(f"{url}: this needs psycopg: pip install 'ryu-qosrestore[postgresql]'")
        from ryu_qosrestore.store import postgres_session

        self.url, self.revision = url, 0
        self._session = postgres_session.Session(url)
        self._refused = postgres_session.Refused
        self._migrations, self._creates_tables = migrations, creates_tables
        self.schema = 0  # of the tables, as they were found
        self._was_reached = False
        self._holder: str | None = None
        self._history: str | None = None
        self._last_tried = 0  # a revision is never tried twice, so a late write can be told

    def read(self, kind: str) -> list[Record]:
        query = "SELECT record FROM qosrestore_records WHERE record IS NOT NULL AND kind = "
        return [json.loads(record) for (record,) in self._ask(query + literal(kind))]

    def rows(self) -> list[Change]:
        return self._ask(
            "SELECT kind, key, record FROM qosrestore_records WHERE record IS NOT NULL"
        )

    def follow(self, after: int | None) -> News:
        since = f"{'NULL' if after is None else after}::bigint"
        rows = self._ask(_FOLLOW.format(after=since, history=literal(self._history)))
        first = next(place for place, row in enumerate(rows) if row[0] is None)
        lease, self._history, is_whole, version = json.loads(rows.pop(first)[2])
        self._refuse_newer(version)
        return News(Lease(*lease), rows, is_whole)

    def take(self, seen: Lease, url: str, seen_elsewhere: int) -> Lease | None:
        statement = _TAKE.format(
            holder=literal(secrets.token_hex(8)),
            url=literal(url),
            elsewhere=f"{seen_elsewhere:d}",
            seen=f"{literal(seen.holder)}, {seen.renewals:d}, {seen.revision:d}",
        )
        if not (rows := self._change(statement)):
            return None
        lease = Lease(*json.loads(rows[0][0]))
        self._holder = lease.holder
        self.revision = self._last_tried = lease.revision
        return lease

    def renew(self) -> None:
        self._hold("", Unreachable)

    def write(self, changes: Sequence[Change]) -> None:
        columns = self._columns(changes)
        self._last_tried += 1
        arguments = f", {self._last_tried}, {_KEEPS_DELETIONS}, {columns}"
        self._hold(arguments, StoreError, len(changes) * _SLOWEST_CHANGE_S)
        self.revision = self._last_tried

    def release(self, seen_elsewhere: int = 0) -> None:
        if self._holder:
            self._change(f"SELECT qosrestore_release({literal(self._holder)}, {seen_elsewhere:d})")

    def load(
        self,
        rows: Sequence[Change],
        source: Lease | None,
        may_replace: bool,
        history: Iterable[Sequence[Row]] = (),
    ) -> None:
        """Hold just these records and pages of history, unless a controller has the lease.

        They get their source's revision. If that lowers it, the next active is told that the
        database is behind.
        """
        columns = self._columns(rows)
        texts = (" ".join(map(str, row)).encode() for row in rows)
        digest = sum(int(sha256(text).hexdigest()[:15], 16) for text in texts)
        past = (source.revision, source.began_after, source.found_behind) if source else (0, 0, 0)
        arguments = ", ".join(map(str, (may_replace, *past, digest, columns)))
        # No new connection may be made in the middle of the transaction.
        go_on = partial(self._change, failure=StoreError, extra_s=_LONG_SILENCE_S, may_open=False)
        try:
            self._change("BEGIN", StoreError)
            [(outcome,)] = go_on(f"SELECT qosrestore_load({arguments})")
            if outcome != "done":
                raise InputError(f"{self.url}: {IN_USE if outcome == 'held' else HAS_RECORDS}")
            go_on("DELETE FROM qosrestore_history")
            for page in history:
                PostgresHistory(go_on, lambda: None).write(page)
            go_on("COMMIT")
        except BaseException:
            self.close()
            raise

    def history(self, through: "PostgresStore | None" = None) -> PostgresHistory:
        """It writes under this store's lease. On another's connection, it delays no write here."""
        return PostgresHistory((through or self)._ask, lambda: self._holder or "")

    def close(self) -> None:
        self._session.close()

    def _hold(self, more_arguments: str, failure: type[Exception], extra_s: float = 0) -> None:
        if not self._holder:
            raise LeaseLost(f"{self.url}: this controller does not hold the lease")
        arguments = f"{literal(self._holder)}, {self.revision}, {_LASTS}{more_arguments}"
        if self._change(f"SELECT qosrestore_write({arguments})", failure, extra_s) != [("t",)]:
            raise LeaseLost(f"{self.url}: this controller no longer holds the lease")

    def _columns(self, changes: Sequence[Change]) -> str:
        """Arrays of the kinds, the keys and the records, with the last change of each key."""
        last = {change[:2]: change for change in changes}.values()
        try:
            return ", ".join(array(change[column] for change in last) for column in range(3))
        except ValueError as error:
            raise StoreError(f"cannot write to {self.url}: {error}; nothing was changed") from None

    def _ask(self, query: str) -> list[Any]:
        try:
            return self._change(query)
        except OSError as error:
            raise Unreachable(str(error)) from None

    def _change(
        self,
        statement: str,
        failure: type[Exception] = Unreachable,
        extra_s: float = 0,
        may_open: bool = True,
    ) -> list[Any]:
        """`failure` is raised if the server refuses for a reason that does not pass by itself."""
        try:
            if may_open and not self._session.is_open():
                self._open()
            return self._session.run(statement, extra_s)
        except self._refused as refusal:
            problem = f"{self.url}: {refusal}"
            if refusal.code.startswith((*_PASSING, *_NO_TABLES)):
                self.close()  # the next connection looks for the primary, and for the tables
                raise Unreachable(problem) from None
            if failure is StoreError:
                problem = f"cannot write to {problem}; nothing was changed"
            raise failure(problem) from None
        except OSError as error:
            raise OSError(f"{self.url}: {error}") from None

    def _open(self) -> None:
        try:
            self._session.open()
            self.schema = version = self._prepare_tables()
        except (InputError, OSError, self._refused) as error:
            self.close()
            problem = str(error) if isinstance(error, InputError) else f"{self.url}: {error}"
            passes = isinstance(error, OSError) or getattr(error, "code", "").startswith(_PASSING)
            raise (Unreachable if passes or self._was_reached else InputError)(problem) from None
        self._refuse_newer(version)
        self._was_reached = True

    def _prepare_tables(self) -> int:
        """Returns their version. Tables that are up to date need no right to create any."""
        run = self._session.run
        query = "SELECT to_regclass('qosrestore_schema'), current_setting('server_encoding')"
        [(table, encoding)] = run(query)
        if encoding not in ("UTF8", "SQL_ASCII"):
            raise InputError(f"{self.url}: the database's encoding is {encoding}, and not UTF8")
        version = int(run("SELECT version FROM qosrestore_schema")[0][0] or 0) if table else 0
        if not table and not self._creates_tables:
            raise InputError(f"{self.url}: no controller has used this database")
        if version < len(self._migrations) and self._creates_tables:
            run(migration(self._migrations), _LONG_SILENCE_S if table else 0)
        return version

    def _refuse_newer(self, version: int) -> None:
        if version > len(self._migrations):
            self.close()
            raise InputError(
                f"{self.url}: a newer release wrote this database (schema {version}; this one reads"
                f" up to {len(self._migrations)}). Upgrade, or use another database"
            )
