"""What `HistoryStore` promises, in SQLite and in PostgreSQL."""

import sqlite3
from contextlib import closing
from random import Random

import pytest

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.store import postgres_schema, scratch
from ryu_qosrestore.store.copying import HistoryCount, copy_database
from ryu_qosrestore.store.history import Range, all_pages, key_of, row_of
from ryu_qosrestore.store.postgres import PostgresStore
from ryu_qosrestore.store.protocol import StoreError
from ryu_qosrestore.store.sqlite import SqliteStore
from ryu_qosrestore.store.url import PostgresUrl
from tests.store.damage import LOG, MAIN, files_in, lay_out
from tests.support.postgres import new_schema

NAMES = ["", "a", "a/history", "it's {ż}", '"\\%', "\U0001f600"]
ROWS = sorted(
    list(row_of(series, name, time, f'["{series}", "\\u0000 {time}"]'))
    for series in (-1, 0, 1)
    for number, name in enumerate(NAMES)
    for time in range(10 * number, 1000, 7 + 40 * number)
)
KINDS = ["sqlite", "postgresql"]


def place_of(kind, path):
    return path if kind == "sqlite" else PostgresUrl(new_schema())


def take(store):
    assert store.take(store.follow(None).lease, "", 0)


def opened(place):
    if isinstance(place, PostgresUrl):
        take(store := PostgresStore(place))
        return store, store.history()
    return (store := SqliteStore(place)), store.history


def rows_in(place, write=()):
    store, history = opened(place)
    with closing(store):
        history.write(write)
        if isinstance(store, PostgresStore):
            store.release()
        return [row for page in all_pages(history) for row in page]


@pytest.fixture(params=KINDS)
def history(request, tmp_path):
    store, history = opened(place_of(request.param, tmp_path / MAIN))
    with closing(store):
        history.write(Random(1).sample(ROWS, len(ROWS)))
        yield history


def test_rows_come_in_order_and_are_replaced_and_deleted(history):
    own = [row for row in ROWS if row[:2] == [0, "a"]]
    assert history.read(Range(0, "a", own[1][2], own[4][2]), 9) == own[1:5]
    assert history.read(Range(0, "a"), 2, newest_first=True) == own[:-3:-1]
    assert history.after(key_of(ROWS[5]), 400) == ROWS[6:406]
    new = list(row_of(*key_of(own[-1]), "[]"))
    history.write([new, own[0]], [Range(0, "a", 0, own[-2][2])])
    assert history.read(Range(0, "a"), 99) == [own[0], new]


@pytest.mark.parametrize("limit", [1, 3, 1000])
def test_a_period_has_the_nearest_row_on_each_side_for_every_name(history, limit):
    for first, last in ((0, 0), (300, 330), (10, 57), (2000, 3000)):
        expected = []
        for name in sorted(NAMES):
            own = [row for row in ROWS if row[:2] == [0, name]]
            before = [row for row in own if row[2] <= first][-1:]
            after = [row for row in own if row[2] >= last][:1]
            expected += [r for r in own if first < r[2] < last or r in before + after]
        found, key = [], (0, "", -1)
        while page := history.around(key, first, last, limit):
            found, key = found + page, key_of(page[-1])
        assert found == expected


def test_only_the_holder_of_the_lease_writes_and_a_standby_follows_none_of_it():
    url = PostgresUrl(new_schema())
    with closing(PostgresStore(url)) as first, closing(PostgresStore(url)) as second:
        take(first)
        first.history().write(ROWS[:1])
        assert second.follow(None).changes == []
        with pytest.raises(StoreError, match="does not hold the lease"):
            second.history().write(ROWS[1:2])
        first.release()
        with pytest.raises(StoreError, match="does not hold the lease"):
            second.history().write(ROWS[1:2])
        take(second)
        with pytest.raises(StoreError, match="does not hold the lease"):
            first.history().write(ROWS[1:2], [Range(*ROWS[0][:2])])
        assert list(all_pages(first.history())) == [ROWS[:1]]


@pytest.mark.parametrize("source", KINDS)
@pytest.mark.parametrize("target", KINDS)
def test_a_copy_has_the_history_in_place_of_its_targets(tmp_path, source, target):
    source, target = place_of(source, tmp_path / "a.db"), place_of(target, tmp_path / "b.db")
    damaged = [2, "x", 1, "[]", 0]
    rows_in(source, [*ROWS, damaged])
    for _ in ("a new target", "one with a history"):
        copy_database(source, target, history=(count := HistoryCount()))
        assert (count.rows, count.damaged) == (len(ROWS) + 1, 1)
        assert rows_in(target, [row_of(9, "other", 1, "[]")])[:-1] == [*ROWS, damaged]


def test_tables_from_before_the_history_are_copied_and_migrated(tmp_path):
    url = PostgresUrl(new_schema())
    with closing(PostgresStore(url, postgres_schema.MIGRATIONS[:1])) as old:
        take(old)
        old.write([("note", "a", "1")])
        old.release()
    assert copy_database(url, tmp_path / MAIN) == [("note", "a", "1")]
    assert rows_in(url, ROWS[:1]) == ROWS[:1]


@pytest.mark.parametrize("most_in_memory", [0, 2**30], ids=["on disk", "in memory"])
def test_a_start_notices_a_lost_log_and_a_damaged_page(tmp_path, monkeypatch, most_in_memory):
    monkeypatch.setattr(scratch, "MOST_IN_MEMORY", most_in_memory)
    with closing(SqliteStore(tmp_path / MAIN)) as store:
        store.history.write(ROWS)
        killed = files_in(tmp_path)
    lay_out(tmp_path, killed | {LOG: None})
    with pytest.raises(InputError, match="was acknowledged"):
        SqliteStore(tmp_path / MAIN)
    lay_out(tmp_path, killed)
    assert rows_in(tmp_path / MAIN) == ROWS
    with closing(sqlite3.connect(tmp_path / MAIN)) as database:
        query = "SELECT rootpage, page_size FROM sqlite_master, pragma_page_size WHERE name = ?"
        page, size = database.execute(query, ["history"]).fetchone()
    with (tmp_path / MAIN).open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(bytes(size))
    with pytest.raises(InputError, match="the database is damaged"):
        SqliteStore(tmp_path / MAIN)
