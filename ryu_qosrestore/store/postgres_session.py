"""One connection to PostgreSQL, made when it is needed, on which no call waits long.

It uses psycopg's binding of libpq directly. psycopg's own connections have no deadline for a
statement, try a dead host for 2 s before the next, and wait with modules that eventlet replaces.
"""

import _socket
import importlib.util
import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import ModuleSpec
from typing import Any, cast

import psycopg
from psycopg import pq
from psycopg.pq.abc import PGconn, PGresult

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.store.shared import Unreachable
from ryu_qosrestore.store.url import PostgresUrl

SILENCE_S = 1.5
_SLOWEST_BYTES_PER_S = 2e6
_NEXT_HOST_AFTER_S = 0.2
_ROWS_AT_ONCE = 500
_DEFAULTS = {
    "target_session_attrs": "read-write",
    "fallback_application_name": "qosrestore",
}
# The timeouts free the server of statements that were given up, and of clients that are gone.
_SET_UP = """
SELECT set_config('synchronous_commit', CASE current_setting('synchronous_commit')
    WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END, false);
SET default_transaction_isolation = 'read committed';
SET standard_conforming_strings = on;
SET client_min_messages = warning;
SET lock_timeout = '1s';
SET statement_timeout = 0;
SET tcp_user_timeout = '30s';
SET tcp_keepalives_idle = 30;
SET enable_seqscan = off;
SET jit = off
"""
# libpq gives no code for a failure to connect. A server in another language is waited for.
_INCURABLE = re.compile(
    r"authentication failed|no password supplied|pg_hba\.conf|permission denied for database"
    r'|(database|role|file) ".*" does not exist|not permitted to log in|does not support SSL'
    r"|certificate|invalid \w+ value|invalid (integer value|port number)|could not match \d"
)

# A copy of its own, since eventlet takes `poll` out of the imported module.
_select: Any = importlib.util.module_from_spec(cast(ModuleSpec, importlib.util.find_spec("select")))
_select.__spec__.loader.exec_module(_select)

Row = tuple[str | None, ...]
_Parameters = dict[str, str]


class Refused(Exception):
    """The server has rolled the statement back."""

    def __init__(self, result: PGresult) -> None:
        super().__init__(_field(result, pq.DiagnosticField.MESSAGE_PRIMARY))
        self.code = _field(result, pq.DiagnosticField.SQLSTATE)


class Session:
    def __init__(self, url: PostgresUrl) -> None:
        self._url = url
        self._hosts = _hosts(url)  # the one to try first comes first
        self._connection: PGconn | None = None
        self._doubt = ""

    def is_open(self) -> bool:
        """False also if the server has hung up meanwhile, which spares a write the doubt."""
        try:
            while self._connection and _wait({self._connection.socket: _select.POLLIN}, 0):
                self._connection.consume_input()
        except psycopg.Error:
            self.close()
        return self._connection is not None

    def open(self) -> None:
        """Raises InputError if waiting cannot help, and else Unreachable."""
        self._connection = self._connect()
        self._connection.notice_handler = self._on_notice
        try:
            self.run(_SET_UP)
        except (OSError, Refused) as error:
            self.close()
            raise Unreachable(f"{self._url}: {error}") from None

    def close(self) -> None:
        if self._connection:
            self._connection.finish()
            self._connection = None

    def run(self, statement: str, extra_s: float = 0) -> list[Row]:
        """Raises Refused, or OSError if nobody can tell whether it was committed.

        It goes as one message. Parameters would take several, and a client that froze between
        them would keep its transaction open.
        """
        assert self._connection
        text = statement.encode()
        silence_s = SILENCE_S + extra_s + len(text) / _SLOWEST_BYTES_PER_S
        self._doubt = ""
        try:
            rows = _exchange(self._connection, text, silence_s)
            if self._doubt:
                raise OSError(self._doubt)
        except (psycopg.Error, OSError) as error:
            self.close()
            self._hosts.append(self._hosts.pop(0))
            raise OSError(_one_line(str(error))) from None
        return rows

    def _connect(self) -> PGconn:
        """Hosts are tried in turn, but a silent one has only a short start on the next."""
        waiting = list(self._hosts)
        attempts: list[_Attempt] = []
        winner = None
        try:
            while not winner:
                under_way = [attempt for attempt in attempts if not attempt.failure]
                now = time.monotonic()
                if waiting and all(now > each.began + _NEXT_HOST_AFTER_S for each in under_way):
                    host = waiting.pop(0)
                    attempts += _attempts(host)
                    continue
                if not under_way:
                    raise self._failure(attempts)
                ready = _wait({each.socket: each.awaits for each in under_way}, 0.05)
                for attempt in under_way:
                    if not winner and attempt.advance(attempt.socket in ready):
                        winner = attempt
        finally:
            for attempt in attempts:
                if attempt is not winner and attempt.connection:
                    attempt.connection.finish()
        self._hosts.sort(key=lambda host: host is not winner.host)
        assert winner.connection
        return winner.connection

    def _failure(self, attempts: list["_Attempt"]) -> Exception:
        """Waiting cannot help if each host, at one of its addresses, has given such a reason."""
        final = [each.host for each in attempts if _INCURABLE.search(each.failure)]
        problem = f"{self._url}: {'; '.join(dict.fromkeys(each.failure for each in attempts))}"
        return (InputError if all(host in final for host in self._hosts) else Unreachable)(problem)

    def _on_notice(self, notice: PGresult) -> None:
        """A commit whose wait for a replica was cancelled is a success with only a warning."""
        if _field(notice, pq.DiagnosticField.SOURCE_FUNCTION).startswith("SyncRep"):
            self._doubt = _field(notice, pq.DiagnosticField.MESSAGE_PRIMARY)


class _Attempt:
    """A connection to one address, as it is being made."""

    def __init__(self, host: _Parameters, address: str = "", failure: str = "") -> None:
        self.host, self.failure = host, failure
        self.began = self._heard = time.monotonic()
        self.connection: PGconn | None = None
        self.socket, self.awaits = -1, _select.POLLOUT
        if not failure:
            parameters = host | ({"hostaddr": address} if address else {})
            self.connection = pq.PGconn.connect_start(_conninfo(parameters))
            self._note_state()

    def advance(self, is_ready: bool) -> bool:
        """Whether it is now made."""
        assert self.connection
        if not is_ready:
            if time.monotonic() > self._heard + SILENCE_S:
                place = f"{self.connection.host.decode()}:{self.connection.port.decode()}"
                self.failure = f"{place} does not answer"
            return False
        state = self.connection.connect_poll()
        self._heard = time.monotonic()
        self.awaits = _select.POLLIN if state == pq.PollingStatus.READING else _select.POLLOUT
        self._note_state()
        if state == pq.PollingStatus.OK:
            self.connection.nonblocking = 1
        return state == pq.PollingStatus.OK

    def _note_state(self) -> None:
        assert self.connection
        if self.connection.status == pq.ConnStatus.BAD:
            message = self.connection.error_message.decode(errors="replace")
            self.failure = _one_line(message) or "cannot connect"
        else:
            self.socket = self.connection.socket


def _attempts(host: _Parameters) -> list[_Attempt]:
    """Names are looked up here, since libpq would hold the GIL while it did so."""
    name = host.get("host", "")
    if not name or name[0] in "/@" or host.get("hostaddr"):
        return [_Attempt(host)]
    try:
        found = _socket.getaddrinfo(name.encode(), None, 0, _socket.SOCK_STREAM)
    except OSError as error:
        return [_Attempt(host, failure=f"cannot look up {name}: {error.strerror}")]
    return [_Attempt(host, address) for address in dict.fromkeys(str(each[4][0]) for each in found)]


def _hosts(url: PostgresUrl) -> list[_Parameters]:
    try:
        options = pq.Conninfo.parse(str(url).encode())
        given = {each.keyword.decode(): each.val.decode() for each in options if each.val}
    except (psycopg.Error, UnicodeError) as error:
        raise InputError(f"{url}: {_one_line(str(error))}") from None
    common = _DEFAULTS | given | url.secrets | {"client_encoding": "UTF8"}
    if "service" not in given and "host" not in given and "PGHOST" in os.environ:
        common["host"] = os.environ["PGHOST"]
    lists = {key: common[key].split(",") for key in ("host", "hostaddr", "port") if key in common}
    count = max(map(len, lists.values()), default=1)
    if len(lists.get("port", ())) == 1:
        lists["port"] *= count
    if any(len(values) != count for values in lists.values()):
        raise InputError(f"{url}: the numbers of hosts and ports differ")
    return [common | {key: values[n] for key, values in lists.items()} for n in range(count)]


def _conninfo(parameters: _Parameters) -> bytes:
    escaped = {key: re.sub(r"['\\]", r"\\\g<0>", value) for key, value in parameters.items()}
    text = " ".join(f"{key}='{value}'" for key, value in escaped.items())
    return text.encode(errors="surrogateescape")


def _exchange(connection: PGconn, statement: bytes, silence_s: float) -> list[Row]:
    connection.send_query(statement)
    if pq.version() >= 170000:  # an older libpq keeps all rows until the last has come
        with suppress(psycopg.NotSupportedError):
            connection.set_chunked_rows_mode(_ROWS_AT_ONCE)
    while connection.flush():
        _receive(connection, _select.POLLIN | _select.POLLOUT, silence_s)
    rows: list[Row] = []
    refusal = None
    while True:
        while connection.is_busy():
            _receive(connection, _select.POLLIN, silence_s)
        if (result := connection.get_result()) is None:
            break
        if result.status != pq.ExecStatus.FATAL_ERROR:
            rows += _rows(result)
        elif _field(result, pq.DiagnosticField.SEVERITY_NONLOCALIZED) == "ERROR":
            refusal = Refused(result)
        else:
            raise OSError(result.error_message.decode(errors="replace"))
    if refusal:
        raise refusal
    return rows


def _receive(connection: PGconn, events: int, silence_s: float) -> None:
    if not _wait({connection.socket: events}, silence_s):
        raise OSError(f"no answer for {silence_s:.1f} s")
    connection.consume_input()


def _wait(events_by_socket: dict[int, int], seconds: float) -> set[int]:
    poll = _select.poll()
    for socket, events in events_by_socket.items():
        poll.register(socket, events)
    return {socket for socket, _ in poll.poll(seconds * 1000)}


def _rows(result: PGresult) -> Iterator[Row]:
    rows, get = range(result.ntuples), result.get_value
    columns = (
        [None if (value := get(row, column)) is None else value.decode() for row in rows]
        for column in range(result.nfields)
    )
    return zip(*columns, strict=True)


def _field(result: PGresult, field: pq.DiagnosticField) -> str:
    return (result.error_field(field) or b"").decode(errors="replace")


def _one_line(message: str) -> str:
    """Without libpq's hints, which it indents."""
    lines = (line for line in message.splitlines() if not line.startswith("\t"))
    return " ".join(" ".join(dict.fromkeys(lines)).split())
