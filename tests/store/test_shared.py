"""What `SharedStore` promises, on PostgreSQL and on the model that the engine's tests use."""

from contextlib import closing

import pytest

from ryu_qosrestore.store.postgres import PostgresStore
from ryu_qosrestore.store.shared import LEASE_S, Lease, LeaseLost, epoch_of, first_revision
from ryu_qosrestore.store.url import PostgresUrl
from tests.support.model_store import ModelServer, ModelStore
from tests.support.postgres import new_schema, run_sql

A, B, GONE = ("note", "a", "1"), ("note", "b", "2"), ("note", "a", None)


class OnModel:
    def __init__(self):
        self.now = 0
        self.server = ModelServer(lambda: self.now)
        self.snapshot, self.restore = self.server.snapshot, self.server.restore

    def store(self):
        return ModelStore(self.server)

    def expire(self):
        self.now += LEASE_S

    def purge(self, active):
        active.write([])
        self.server.purge()


class OnPostgres:
    def __init__(self):
        self.url = new_schema()

    def store(self):
        return PostgresStore(PostgresUrl(self.url))

    def expire(self):
        run_sql(self.url, f"UPDATE qosrestore_lease SET expires = expires - interval '{LEASE_S} s'")

    def purge(self, active):
        run_sql(self.url, "UPDATE qosrestore_records SET written = written - interval '1 hour'")
        active.write([])

    def snapshot(self):
        run_sql(self.url, "CREATE TABLE l AS TABLE qosrestore_lease")
        run_sql(self.url, "CREATE TABLE r AS TABLE qosrestore_records")

    def restore(self, _):
        run_sql(self.url, "DELETE FROM qosrestore_lease; INSERT INTO qosrestore_lease TABLE l")
        run_sql(self.url, "DELETE FROM qosrestore_records; INSERT INTO qosrestore_records TABLE r")


@pytest.fixture(params=[OnModel, OnPostgres])
def database(request):
    return request.param()


@pytest.fixture
def standby(database):
    with closing(database.store()) as store:
        yield store


@pytest.fixture
def active(database):
    with closing(database.store()) as store:
        assert take(store)
        yield store


def lease_of(store):
    return store.follow(None).lease


def take(store, seen_elsewhere=0):
    return store.take(lease_of(store), "http://here", seen_elsewhere)


def news(store, after):
    found = store.follow(after)
    return sorted(found.changes), found.is_whole


def test_a_new_database_has_a_free_lease_and_needs_it_taken(standby):
    assert lease_of(standby) == Lease("", "", True, 0, 0, 0, 0)
    standby.release()
    for call in (standby.renew, lambda: standby.write([A])):
        with pytest.raises(LeaseLost):
            call()
    lease = take(standby)
    assert lease == Lease(lease.holder, "http://here", False, 1, first_revision(1), 0, 0)
    assert lease.holder
    assert standby.revision == lease.revision
    assert news(standby, 0) == ([], False)


def test_a_lease_is_taken_only_if_it_has_expired_and_is_as_it_was_seen(database, active, standby):
    active.renew()
    assert take(standby) is None
    database.expire()
    seen = lease_of(standby)
    assert seen.has_expired
    active.renew()
    database.expire()
    assert standby.take(seen, "http://there", 0) is None
    active.write([A])
    database.expire()
    lease = take(standby)
    assert (epoch_of(lease.revision), lease.began_after) == (2, active.revision)
    assert (lease.renewals, lease.found_behind) == (5, 0)
    assert lease.holder != seen.holder


def test_a_deposed_active_changes_nothing(database, active, standby):
    database.expire()
    taken = take(standby)
    for call in (active.renew, lambda: active.write([A])):
        with pytest.raises(LeaseLost):
            call()
    active.release(first_revision(9))
    assert (lease_of(standby).holder, lease_of(standby).renewals) == (taken.holder, taken.renewals)
    assert standby.rows() == []


def test_a_released_lease_is_free_at_once(active, standby):
    active.release()
    assert (lease_of(standby).holder, lease_of(standby).has_expired) == ("", True)
    with pytest.raises(LeaseLost):
        active.renew()
    assert take(standby).found_behind == 0


def test_a_follower_gets_the_last_change_of_each_key(active, standby):
    start = active.revision
    active.write([A, ("note", "b", "0")])
    middle = active.revision
    active.write([B, GONE])
    assert start < middle < active.revision == lease_of(standby).revision
    assert news(standby, start) == news(standby, middle) == ([GONE, B], False)
    assert news(standby, active.revision) == ([], False)
    assert news(standby, None) == ([B], True)


def test_a_follower_crosses_one_takeover_without_reading_everything(active, standby):
    active.write([A])
    after = active.revision
    active.write([B])
    active.release()
    take(standby)
    standby.write([GONE])
    assert news(active, after) == ([GONE, B], False)


def test_a_follower_that_missed_a_purged_deletion_reads_everything(database, active, standby):
    active.write([A, B])
    before = active.revision
    active.write([GONE])
    after = active.revision
    database.purge(active)
    assert news(standby, before) == ([B], True)
    assert news(standby, after) == ([], False)


@pytest.mark.parametrize("call", [lambda store: store.renew(), lambda store: store.write([GONE])])
def test_the_active_finds_that_the_database_has_lost_a_write(database, active, standby, call):
    active.write([A])
    older = database.snapshot()
    active.write([B])
    database.restore(older)
    assert news(standby, active.revision) == ([A], True)
    with pytest.raises(LeaseLost):
        call(active)
    lease = take(standby)
    assert lease.found_behind == lease.revision == first_revision(2)
    assert news(standby, active.revision) == ([A], True)


def test_an_epoch_is_above_what_the_switches_have_shown(active, standby):
    active.release(first_revision(7) + 3)
    assert lease_of(standby).found_behind == first_revision(8)
    assert take(standby).revision == first_revision(8)
    standby.release()
    assert take(active, standby.revision).found_behind == first_revision(8)
    active.release()
    lease = take(standby, first_revision(20))
    assert lease.found_behind == lease.revision == first_revision(21)
