import resource
import signal
import sqlite3
import subprocess
from contextlib import closing, contextmanager

import pytest

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.store.protocol import StoreError
from ryu_qosrestore.store.sqlite import MIGRATIONS, SqliteStore
from tests.store.damage import ROOT, WRITER


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "state.db"
    with closing(SqliteStore(path)) as store:
        store.write([("note", str(n), f'{{"text": "record {n:04}"}}') for n in range(500)])
    return path


def refusal_to_open(path):
    before = path.read_bytes()
    with pytest.raises(InputError) as error, closing(SqliteStore(path)) as store:
        store.read("note")
    assert path.read_bytes() == before
    assert str(error.value).startswith(f"{path}: ")
    return str(error.value)


def test_a_second_controller_is_refused(path):
    with closing(SqliteStore(path)) as first:
        with pytest.raises(InputError, match="another controller is using"):
            SqliteStore(path)
        assert len(first.read("note")) == 500


def test_a_controller_in_another_process_is_not_taken_for_damage(tmp_path):
    command = [*WRITER, tmp_path / "state.db", "300"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=ROOT, **pipes) as writer:
        for _ in range(300):
            assert writer.stdout.readline()
            with pytest.raises(InputError, match="another controller is using"):
                SqliteStore(tmp_path / "state.db")
    assert writer.returncode == 0


def test_a_link_leads_to_the_database_and_its_log(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "link.db").symlink_to("elsewhere/state.db")
    with closing(SqliteStore(tmp_path / "link.db")):
        names = {path.name for path in (tmp_path / "elsewhere").iterdir()}
    assert names == {"state.db", "state.db-wal", "state.db-ack"}


@pytest.mark.parametrize(("name", "cause"), [("no/state.db", "No such file"), (".", "directory")])
def test_a_place_that_cannot_hold_it_is_named(tmp_path, name, cause):
    with pytest.raises(InputError, match=f"cannot open the database: .*{cause}"):
        SqliteStore(tmp_path / name)


def test_a_newer_file_is_refused(path):
    with closing(sqlite3.connect(path)) as database:
        database.execute(f"PRAGMA user_version = {len(MIGRATIONS) + 1}")
    assert "a newer release wrote" in refusal_to_open(path)


def test_another_programs_file_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "other.db")) as database:
        database.execute("CREATE TABLE theirs (x)")
    assert "another program" in refusal_to_open(tmp_path / "other.db")


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: b"not a database" + data[14:],
        lambda data: data[:8192] + bytes(4096) + data[12288:],
        lambda data: data.replace(b"record 0250", b"record 0750"),
    ],
    ids=["cut short", "header", "a page of zeros", "one bit in a record"],
)
def test_a_damaged_file_is_refused(path, damage):
    path.write_bytes(damage(path.read_bytes()))
    assert "damaged" in refusal_to_open(path)


def add_a_field(database):
    database.execute("ALTER TABLE records ADD COLUMN extra")


def test_a_migration_keeps_the_records(path):
    with closing(SqliteStore(path, (*MIGRATIONS, add_a_field))) as store:
        assert len(store.read("note")) == 500
    assert "a newer release wrote" in refusal_to_open(path)


def test_a_migration_that_fails_changes_nothing(path):
    with pytest.raises(InputError, match="duplicate column"):
        SqliteStore(path, (*MIGRATIONS, add_a_field, add_a_field))
    with closing(SqliteStore(path)) as store:
        store.write([("note", "more", "{}")])
        assert len(store.read("note")) == 501


@contextmanager
def files_limited_to(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_write_that_does_not_fit_is_refused_whole(path):
    with closing(SqliteStore(path)) as store:
        with files_limited_to(100_000), pytest.raises(StoreError, match="nothing was changed"):
            store.write([("note", "0", None), ("note", "big", "1" * 200_000)])
        assert len(store.read("note")) == 500
        store.write([("note", "small", "{}")])
    with closing(SqliteStore(path)) as store:
        assert len(store.read("note")) == 501
