"""What `Store` promises, on every store."""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from ryu_qosrestore.store.postgres import PostgresStore
from ryu_qosrestore.store.protocol import StoreError
from ryu_qosrestore.store.sqlite import SqliteStore
from ryu_qosrestore.store.url import PostgresUrl
from tests.support.model_store import ModelServer, ModelStore
from tests.support.postgres import new_schema

ODD_TEXTS = ["", "007", "null", "NULL", '"\\', "\\u0000", "\n", "ż\uffff\U0001f600"]
ODD_TEXTS += ["'); DROP TABLE qosrestore_records; --", "\\'", "$$", "{a,b}", "%s {after}"]


@pytest.fixture(params=["sqlite", "postgresql", "model"])
def opened(request, tmp_path):
    """Opens the same database each time, ready for writing."""
    url = PostgresUrl(new_schema()) if request.param == "postgresql" else None
    server, earlier = ModelServer(lambda: 0), []

    def open_store():
        if request.param == "sqlite":
            return closing(SqliteStore(tmp_path / "state.db"))
        for store in earlier:
            store.release()
            store.close()
        store = PostgresStore(url) if url else ModelStore(server)
        assert store.take(store.follow(None).lease, "", 0)
        earlier.append(store)
        return closing(store)

    return open_store


def test_changes_apply_in_order_and_from_any_thread(opened):
    changes = [("a", "1", "1"), ("a", "1", None), ("a", "2", None), ("a", "2", "2")]
    changes += [("a", "3", "0"), ("a", "3", "3"), ("b", "3", "4")]
    with opened() as store, ThreadPoolExecutor(1) as thread:
        thread.submit(store.write, changes).result()
        store.write([])
        store.close()
    with opened() as store:
        assert (sorted(store.read("a")), store.read("b")) == ([2, 3], [4])


def test_any_text_is_kept_as_it_is(opened):
    rows = [
        (f"odd {is_ascii}", text, json.dumps({"z": f"{text}\0", "a": 1.0}, ensure_ascii=is_ascii))
        for text in ODD_TEXTS
        for is_ascii in (False, True)
    ]
    with opened() as store:
        store.write(rows)
    with opened() as store:
        assert sorted(store.rows()) == sorted(rows)
        assert {record["z"][:-1] for record in store.read("odd False")} == set(ODD_TEXTS)
        store.write([(kind, key, None) for kind, key, _ in rows])
        assert store.rows() == store.read("odd True") == []


def test_a_key_that_cannot_be_kept_is_refused_with_its_whole_write(opened):
    with opened() as store:
        for key in ("a\0b", "\ud800"):
            with pytest.raises(StoreError, match="nothing was changed"):
                store.write([("odd", "fine", "{}"), ("odd", key, "{}")])
        store.write([("odd", "later", "1")])
        assert store.read("odd") == [1]


def test_a_large_write_is_kept_whole(opened):
    rows = [("note", str(n), json.dumps(f"{n} " * 300)) for n in range(2001)]
    with opened() as store:
        store.write(rows)
        assert sorted(store.rows()) == sorted(rows)
