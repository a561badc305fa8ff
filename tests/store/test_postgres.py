"""What only a real server can show: silence, restarts, replicas, rights, and eventlet."""

import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import psycopg
import pytest

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.store import postgres_session
from ryu_qosrestore.store.postgres import PostgresStore
from ryu_qosrestore.store.postgres_schema import MIGRATIONS
from ryu_qosrestore.store.protocol import StoreError
from ryu_qosrestore.store.shared import LeaseLost, Unreachable
from ryu_qosrestore.store.url import PostgresUrl
from tests.support.postgres import (
    new_schema,
    private_server,
    run_sql,
    shared_server,
    synchronous_replica,
    wait_for,
)
from tests.support.served import free_ports

A, B, C = (("note", key, "1") for key in "abc")


@pytest.fixture
def store_at():
    with ExitStack() as stores:
        yield lambda url, *more: stores.enter_context(
            closing(PostgresStore(PostgresUrl(url), *more))
        )


def holding(store):
    assert store.take(store.follow(None).lease, "", 0)
    return store


def with_hosts(url, *ports):
    before, _, after = url.partition("@")
    return f"{before}@{','.join(f'127.0.0.1:{port}' for port in ports)}/{after.partition('/')[2]}"


def test_what_waiting_cannot_cure_is_bad_input(store_at):
    server = shared_server()
    run_sql(server.url(), "CREATE ROLE guest LOGIN PASSWORD 'hush'")
    guest = server.url().replace(f"qosrestore:{server.password}", "guest:hush")
    for url, cause in [
        (server.url().replace(server.password, "hush"), "password authentication failed"),
        (server.url("missing"), 'database "missing" does not exist'),
        (server.url() + "?sslmode=sometimes", "invalid sslmode value"),
        (guest + "?options=-csearch_path%3Dpg_catalog", "permission denied"),
    ]:
        with pytest.raises(InputError, match=cause) as error:
            store_at(url).follow(None)
        assert str(error.value).startswith("postgresql://")
        assert "hush" not in str(error.value)
        assert server.password not in str(error.value)
    with pytest.raises(Unreachable, match="refused"):
        store_at(with_hosts(server.url(), *free_ports(1))).follow(None)


def test_the_password_may_come_from_libpqs_own_places(store_at, monkeypatch, tmp_path):
    server = shared_server()
    url = new_schema().replace(f":{server.password}@127.0.0.1", "@localhost")
    monkeypatch.setenv("PGPASSFILE", str(tmp_path / "pgpass"))
    with pytest.raises(InputError, match="no password supplied"):
        store_at(url).rows()
    (tmp_path / "pgpass").write_text(f"localhost:*:*:*:{server.password}\n")
    (tmp_path / "pgpass").chmod(0o600)
    assert store_at(url).rows() == []
    (tmp_path / "pgpass").unlink()
    monkeypatch.setenv("PGPASSWORD", server.password)
    assert store_at(url).rows() == []


def test_controllers_that_start_at_once_share_the_tables_and_one_takes_the_lease(store_at):
    url, together = new_schema(), threading.Barrier(4, timeout=60)

    def start(store):
        together.wait()
        seen = store.follow(None).lease
        together.wait()
        return store.take(seen, "", 0)

    with ThreadPoolExecutor(4) as pool:
        assert sum(map(bool, pool.map(start, [store_at(url) for _ in range(4)]))) == 1


def test_a_migration_is_all_or_nothing_and_older_releases_then_refuse(store_at):
    url, step = new_schema(), "ALTER TABLE qosrestore_lease ADD extra text"
    old = holding(store_at(url))
    old.write([A])
    with pytest.raises(InputError, match="already exists"):
        store_at(url, (*MIGRATIONS, step, step)).rows()
    assert old.follow(None).changes == store_at(url, (*MIGRATIONS, step)).rows() == [A]
    for store in (old, store_at(url)):
        with pytest.raises(InputError, match="a newer release wrote"):
            store.follow(None)


def test_a_write_that_the_server_refuses_changes_nothing(store_at):
    url = new_schema()
    store = holding(store_at(url))
    run_sql(url, "ALTER TABLE qosrestore_records ADD CHECK (key <> 'b')")
    with pytest.raises(StoreError, match="nothing was changed"):
        store.write([A, B])
    store.write([C])
    assert store.rows() == [C]


def test_commits_are_synchronous_whatever_the_url_says(store_at):
    url = new_schema() + "%20-csynchronous_commit%3Doff"
    store = holding(store_at(url))
    check = "current_setting('synchronous_commit') = 'on'"
    run_sql(url, f"ALTER TABLE qosrestore_records ADD CHECK ({check})")
    store.write([A])
    assert store.rows() == [A]


def test_a_silent_host_is_passed_over(store_at):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        ports = silent.getsockname()[1], *free_ports(1), shared_server().port
        assert store_at(with_hosts(new_schema(), *ports)).rows() == []


def test_a_frozen_server_ends_each_call_and_a_late_write_stays_out(store_at, monkeypatch):
    url, server = new_schema(), shared_server()
    store = holding(store_at(url))
    with monkeypatch.context() as impatient:
        impatient.setattr(postgres_session, "SILENCE_S", 0.1)
        server.freeze()
        try:
            with pytest.raises(OSError, match="no answer"):
                store.write([("note", "a", "0")])
            with pytest.raises(Unreachable, match="does not answer"):
                store.write([B])
        finally:
            server.thaw()
    store.write([A])
    holder, revision = store.follow(None).lease.holder, store.revision
    late = f"'{holder}', {revision - 3}, '2 s', {revision - 2}, '1 h', '{{note}}', '{{a}}', '{{0}}'"
    assert run_sql(url, f"SELECT qosrestore_write({late})") == [(False,)]
    assert store.rows() == [A]


def test_a_row_that_someone_has_locked_does_not_hold_up_a_follower(store_at):
    url = new_schema()
    active = holding(store_at(url))
    with psycopg.connect(url) as someone:
        someone.execute("SELECT FROM qosrestore_lease FOR UPDATE")
        assert store_at(url).follow(active.revision).changes == []
    active.write([A])


def test_a_promoted_synchronous_replica_loses_nothing_and_an_older_copy_is_noticed(
    store_at, monkeypatch
):
    with ExitStack() as servers:
        primary = servers.enter_context(private_server())
        replica = servers.enter_context(synchronous_replica(primary))
        (spare_port,) = free_ports(1)
        store = holding(store_at(with_hosts(primary.url(), replica.port, primary.port, spare_port)))
        store.write([A])
        older = servers.enter_context(private_server(primary))
        older.sql("ALTER SYSTEM RESET synchronous_standby_names")
        older.stop()

        # A commit that the replica lacks is not acknowledged, though the primary shows it.
        replica.freeze()
        with ThreadPoolExecutor(1) as thread, monkeypatch.context() as patient:
            patient.setattr(postgres_session, "SILENCE_S", 60)
            writing = thread.submit(store.write, [B])
            waiting = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
            wait_for(primary, f"SELECT bool_or(pg_cancel_backend(pid)) {waiting}")
            with pytest.raises(OSError, match="canceling wait"):
                writing.result()
        replica.thaw()
        store.write([B, C])

        primary.kill()
        with pytest.raises(Unreachable):
            store.write([("note", "a", None)])
        replica.sql("SELECT pg_promote()")
        store.renew()
        assert sorted(store.rows()) == [A, B, C]

        replica.kill()
        older.port = spare_port
        older.start()
        with pytest.raises(LeaseLost):
            store.renew()
        news = store.follow(store.revision)
        assert (news.changes, news.is_whole) == ([A], True)
        assert news.lease.found_behind > store.revision


UNDER_EVENTLET = """
import eventlet, sys
eventlet.monkey_patch(thread=sys.argv[2] == "True")
from ryu_qosrestore.store.postgres import PostgresStore
from ryu_qosrestore.store.url import PostgresUrl

store = PostgresStore(PostgresUrl(sys.argv[1]))
listener = eventlet.listen(("127.0.0.1", 0))
silent = PostgresStore(PostgresUrl(f"postgresql://localhost:{listener.getsockname()[1]}"))

def work():
    store.take(store.follow(None).lease, "", 0)
    store.write([("note", "a", "1")])
    print(store.rows())
    try:
        silent.rows()
    except Exception as error:
        print(error)

thread = eventlet.patcher.original("threading").Thread(target=work)
thread.start()
listener.accept()[0].close()  # the thread waits for this, so it must not hold the GIL
thread.join()
"""


@pytest.mark.parametrize("patches_threads", [False, True])
def test_a_real_thread_can_call_it_under_eventlet(patches_threads):
    url = new_schema().replace("127.0.0.1", "localhost")
    command = [sys.executable, "-Wignore", "-c", UNDER_EVENTLET, url, str(patches_threads)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.startswith("[('note', 'a', '1')]\n"), done.stderr
    assert "does not answer" not in done.stdout
