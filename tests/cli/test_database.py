import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from ryu_qosrestore.store.postgres import PostgresStore
from ryu_qosrestore.store.shared import LeaseLost
from ryu_qosrestore.store.sqlite import SqliteStore
from ryu_qosrestore.store.url import PostgresUrl
from tests.store.damage import ROOT, WRITER, files_in
from tests.store.history import transactions_in
from tests.support.postgres import new_schema, run_sql, shared_server

ROWS = [("connection", "it's ż", '{"b": 1.0,  "a": "\\u0000 \\\\ \U0001f600"}'), ("host", "", "{}")]
OTHER = [("connection", "other", "{}")]


def opened(place):
    is_file = isinstance(place, Path)
    return closing(SqliteStore(place) if is_file else PostgresStore(PostgresUrl(place)))


def take(store):
    return store.take(store.follow(None).lease, "", 0)


def filled(place, rows):
    with opened(place) as store:
        if isinstance(store, PostgresStore):
            take(store)
        store.write([*rows, ("host", "gone", None)])
        if isinstance(store, PostgresStore):
            store.release()
    return place


def rows_in(place):
    with opened(place) as store:
        return sorted(store.rows())


@pytest.fixture(params=["sqlite", "postgresql"])
def target(request, tmp_path):
    return tmp_path / "target.db" if request.param == "sqlite" else new_schema()


@pytest.fixture(params=["sqlite", "postgresql"])
def source(request, tmp_path):
    return filled(tmp_path / "source.db" if request.param == "sqlite" else new_schema(), ROWS)


def test_every_record_is_copied_as_it_is_and_others_go_only_when_asked(run, source, target):
    done = run("database copy --json", source, target)
    assert (done.json["records"], done.json["kinds"]) == (2, {"connection": 1, "host": 1})
    assert shared_server().password not in done.out
    assert rows_in(target) == rows_in(source) == ROWS

    refused = run("database copy", source, filled(target, OTHER))
    assert (refused.status, "Add --replace" in refused.err) == (2, True)
    assert rows_in(target) == sorted(ROWS + OTHER)
    assert run("database copy --replace", source, target).status == 0
    assert rows_in(target) == ROWS


def test_a_target_that_a_controller_holds_is_refused(run, tmp_path, target):
    source = filled(tmp_path / "source.db", ROWS)
    with opened(filled(target, OTHER)) as store:
        if isinstance(store, PostgresStore):
            take(store)
            run_sql(target, "UPDATE qosrestore_lease SET expires = 'infinity'")
        refused = run("database copy --replace", source, target)
        assert (refused.status, "another controller is using" in refused.err) == (2, True)
        assert store.rows() == OTHER


def test_a_source_that_is_missing_or_damaged_makes_no_target(run, tmp_path):
    (tmp_path / "text.db").write_text("connections\n" * 100)
    for source, cause in [
        ("missing.db", "missing.db: No such file"),
        (".", "Is a directory"),
        ("text.db", "text.db: the database is damaged (the file is not a database)"),
        ("./target.db", "are the same"),
        (new_schema(), "no controller has used this database"),
        ("mysql://me:hush@a/db", "SOURCE: write postgresql://"),
    ]:
        refused = run("database copy", source, "target.db")
        assert (refused.status, cause in refused.err) == (2, True), refused.err
        assert list(files_in(tmp_path)) == ["text.db"]


def test_a_copy_that_the_server_changes_is_rolled_back(run, tmp_path):
    target = filled(new_schema(), OTHER)
    run_sql(
        target,
        """CREATE FUNCTION spoil() RETURNS trigger LANGUAGE plpgsql AS $$
            BEGIN new.record = upper(new.record); RETURN new; END $$;
        CREATE TRIGGER spoil BEFORE INSERT ON qosrestore_records
            FOR EACH ROW EXECUTE FUNCTION spoil()""",
    )
    failed = run("database copy --replace", filled(tmp_path / "source.db", ROWS), target)
    assert (failed.status, "the copy differs" in failed.err) == (1, True)
    assert rows_in(target) == OTHER


def test_a_move_keeps_the_revision_and_a_restore_is_noticed(run):
    first, second = filled(new_schema(), ROWS), new_schema()
    run("database copy", first, second)
    with opened(first) as old, opened(second) as active, opened(second) as standby:
        moved = old.follow(None).lease.revision
        lease = active.take(standby.follow(None).lease, "", moved)
        assert (lease.began_after, lease.found_behind) == (moved, 0)
        active.write(OTHER)
        run_sql(second, "UPDATE qosrestore_lease SET expires = now()")

        assert run("database copy --replace", first, second).status == 0
        news = standby.follow(moved)
        assert (sorted(news.changes), news.is_whole) == (ROWS, True)
        with pytest.raises(LeaseLost):
            active.write(OTHER)
        assert take(standby).found_behind == standby.revision > active.revision


def test_a_file_is_copied_whole_while_it_is_written_and_checkpointed(run, tmp_path):
    writes, counts = 1500, []
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*WRITER, tmp_path / "a.db", str(writes)], cwd=ROOT, **pipes) as writer:
        for acknowledged in range(1, writes + 1):
            assert writer.stdout.readline()
            if acknowledged % 500 == 50:
                assert run(f"database copy a.db {acknowledged}.db").status == 0
                counts.append(acknowledged)
    assert writer.returncode == 0
    for acknowledged in counts:
        with opened(tmp_path / f"{acknowledged}.db") as copy:
            assert transactions_in(copy) >= acknowledged


def test_ps_does_not_show_the_password(tmp_path):
    os.mkfifo(source := tmp_path / "source.db")
    url = "postgresql://me:hush@127.0.0.1/db"
    command = [sys.executable, "-m", "ryu_qosrestore", "database", "copy", source, url]
    with subprocess.Popen(command) as copying, source.open("w"):  # it now waits for its source
        shown = Path(f"/proc/{copying.pid}/cmdline").read_text()
        copying.kill()
    assert "database copy" in shown
    assert "postgresql://me@127.0.0.1/db" in shown
    assert "hush" not in shown
