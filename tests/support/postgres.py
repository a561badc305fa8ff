"""Real PostgreSQL servers for tests, which are skipped without its programs, but never in CI."""

import atexit
import itertools
import os
import shutil
import tempfile
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import psycopg
import pytest

from mininet_scenarios.postgres import PostgresServer, programs

_numbers = itertools.count()


def demand_postgres():
    if not programs():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("PostgreSQL is missing")


@contextmanager
def private_server(copy_of=None, as_replica=False):
    """Not under pytest's folder, which the server's user cannot enter."""
    demand_postgres()
    server = PostgresServer(Path(tempfile.mkdtemp(prefix="qosrestore-postgres-")))
    try:
        if copy_of:
            server.create_from(copy_of, as_replica=as_replica)
        else:
            server.create()
        server.start()
        yield server
    finally:
        server.kill() if as_replica else server.stop()
        shutil.rmtree(server.folder)


@contextmanager
def synchronous_replica(primary):
    """From here on, the primary acknowledges only what the replica has."""
    with private_server(primary, as_replica=True) as replica:
        primary.sql("ALTER SYSTEM SET synchronous_standby_names = '*'")
        primary.sql("SELECT pg_reload_conf()")
        wait_for(primary, "SELECT sync_state = 'sync' FROM pg_stat_replication")
        yield replica


def wait_for(server, question):
    deadline = time.monotonic() + 60
    while server.sql(question) != "t":
        assert time.monotonic() < deadline, question
        time.sleep(0.02)


@cache
def shared_server():
    """One for the whole process. A test that stops or freezes it must leave it running."""
    running = private_server()
    server = running.__enter__()
    atexit.register(running.__exit__, None, None, None)
    return server


def new_database(server=None):
    """The URL of an empty database."""
    return (server or shared_server()).new_database(f"test{next(_numbers)}")


def new_schema():
    """The URL of an empty schema, which serves as well as a database and is quicker to make."""
    url, name = shared_server().url(), f"test{next(_numbers)}"
    run_sql(url, f"CREATE SCHEMA {name}")
    return f"{url}?options=-csearch_path%3D{name}"


def run_sql(url, statement):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None
