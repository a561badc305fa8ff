"""Two controllers' OVSDB writers on one switch."""

from contextlib import closing

import pytest

from ryu_qosrestore.dataplane.authority import Authority
from ryu_qosrestore.dataplane.queues import fence
from ryu_qosrestore.dataplane.rules.port_rules import QueueSettings
from ryu_qosrestore.ovsdb.client import OvsdbClient, WaitFailed, select
from ryu_qosrestore.store.shared import first_revision
from tests.support.ovsdb_server import ComparedDatabase, ovsdb_server
from tests.support.queue_writer import DPID, WITHOUT_KEEPER, Switch

SLOW, FAST = QueueSettings(5000), QueueSettings(8000)


def pair(database=None):
    """Both want queue 16 of port 2."""
    active = Switch(database=database).elect(1)
    standby = Switch(beside=active)
    standby.authority.stage = "standby"
    for each in (active, standby):
        each.set_queue(2, 16, SLOW)
        each.catch_up()
    return active, standby


def writes(switch):
    transactions = [
        parameters[1:] for method, parameters, _ in switch.calls if method == "transact"
    ]
    return [ops for ops in transactions if any(op["op"] not in ("select", "wait") for op in ops)]


def unqueued(switch):
    return {port: facts.unqueued for port, facts in switch.reports[-1][1].facts.items()}


@pytest.mark.lab
def test_a_deposed_controller_cannot_write_to_ovsdb_server(tmp_path):
    def bridge(client):
        return client.transact([select("Bridge", ["external_ids"])])[0]["rows"][0]

    old, new = (Authority(lambda: 0.0, "active", first_revision(n), 1.0) for n in (1, 2))
    insert = {"op": "insert", "table": "Queue", "row": {}}
    with ovsdb_server(tmp_path) as address, closing(OvsdbClient(address)) as client:
        made = {"op": "insert", "table": "Bridge", "uuid-name": "b", "row": {"name": "b"}}
        root = {"op": "insert", "table": "Open_vSwitch", "row": {"bridges": ["named-uuid", "b"]}}
        client.transact([made, root])
        fence.claim(client, unclaimed := bridge(client), old)
        transaction = [*fence.guard(unclaimed, old), insert]
        client.transact(transaction)
        with closing(OvsdbClient(address)) as successor:
            fence.claim(successor, bridge(successor), new)
            with pytest.raises(WaitFailed):
                client.transact(transaction)
        with closing(OvsdbClient(address)) as fresh:
            for each in (client, fresh):
                fence.claim(each, unclaimed, old)  # a claim that was long on its way
                with pytest.raises(WaitFailed):
                    each.transact(transaction)
        assert len(client.transact([select("Queue", [])])[0]["rows"]) == 1
        assert fence.is_claimed(bridge(client), new)
        with pytest.raises(fence.Paused):
            fence.is_claimed(bridge(client), old)
        assert (old.stage, old.outranked_by) == ("deposed", first_revision(2))


@pytest.mark.lab
def test_the_model_fences_as_ovsdb_server_does(tmp_path):
    with ovsdb_server(tmp_path) as address, closing(OvsdbClient(address)) as real:
        old, new = pair(ComparedDatabase(real))
        new.elect(2).sync()
        old.set_queue(2, 17, FAST)
        old.sync(after_s=0)
        assert (old.authority.stage, old.server.queues) == ("deposed", {(2, 16): SLOW})


def test_a_successor_that_comes_just_before_a_write_stops_it():
    old, new = pair()
    old.set_queue(2, 16, None)
    old.before_call = lambda *_: new.authority.stage == "standby" and new.elect(2).sync()
    reports = len(old.reports)
    old.sync(after_s=0)
    assert (old.authority.stage, old.server.queues) == ("deposed", {(2, 16): SLOW})
    assert len(old.reports) == reports


def test_every_write_begins_with_the_fence_and_a_standby_makes_none():
    active, standby = pair()
    active.scheduler = WITHOUT_KEEPER
    active.unlist(2, 16)
    active.set_port(3, bfd_ms=10)
    active.rules.audit()
    active.catch_up()
    assert {(ops[0]["op"], ops[0]["table"]) for ops in writes(active)} == {("wait", "Bridge")}
    assert not writes(standby)
    assert {method for method, _, _ in standby.calls} == {"transact"}


def test_without_its_lease_a_controller_writes_only_where_it_has_claimed():
    claimed, unclaimed = pair()[0], Switch().elect(1)
    for each in (claimed, unclaimed):
        each.authority.lease_until, each.authority.awake_at = 0.0, each.now
        each.set_queue(2, 17, FAST)
    assert claimed.sync(after_s=0) and claimed.server.queues[2, 17] == FAST
    assert not unclaimed.sync(after_s=0)
    assert (unclaimed.reports, writes(unclaimed)) == ([(0, None)], [])


def test_a_controller_in_doubt_waits_and_reports_no_failure():
    active, _ = pair()
    authority, reports = active.authority, len(active.reports)
    authority.lease_until, authority.awake_at, authority.is_in_doubt = 0.0, active.now, True
    active.set_queue(2, 17, FAST)
    assert active.sync(after_s=0) and active.writer.wait_s < 0.1
    assert (len(active.reports), len(active.server.queues)) == (reports, 1)
    authority.is_in_doubt = False
    active.sync(after_s=0.1)
    assert active.server.queues[2, 17] == FAST


def test_a_standby_does_no_work_for_the_actives_changes():
    active, standby = pair()
    assert standby.reports[-1][1] == active.reports[-1][1]
    idle = standby.work()
    for number in range(100, 400):
        for each in (active, standby):
            each.set_queue(3, number, FAST)
        active.sync(after_s=0)
        assert standby.rules.confirmed == standby.rules.issued
        if number % 100 == 0:
            assert standby.work() == idle


def test_a_standby_sees_that_the_active_has_not_made_a_queue():
    active, standby = pair()
    standby.set_queue(3, 17, FAST)
    standby.sync()
    assert unqueued(standby) == {2: "", 3: ""}
    standby.catch_up()
    assert unqueued(standby) == {2: "", 3: "lacks queues that the active controller should make"}
    active.set_queue(3, 17, FAST)
    active.sync()
    standby.sync()
    assert unqueued(standby) == {2: "", 3: ""}


def test_a_takeover_writes_only_its_claim_if_all_is_right():
    _, standby = pair()
    report, standby.reports = standby.reports[-1][1], []
    standby.elect(2).catch_up()
    assert [[op["table"] for op in ops] for ops in writes(standby)] == [["Bridge", "Bridge"]]
    assert [each for _, each in standby.reports] == [report]


def test_a_takeover_completes_and_clears_what_was_half_done():
    active, standby = pair()
    active.set_queue(3, 20, FAST)
    active.sync()
    standby.set_queue(2, 16, FAST)
    standby.set_queue(2, 17, SLOW)
    standby.elect(2).sync(after_s=0)
    assert standby.server.queues == {(2, 16): FAST, (2, 17): SLOW}


@pytest.mark.parametrize("has_answered", [True, False])
def test_unknown_queues_and_bfd_stay_while_the_switch_may_be_ahead(has_answered):
    active, standby = pair()
    active.set_queue(3, 20, FAST)
    active.set_port(3, bfd_ms=10)
    active.sync()
    standby.elect(2).authority.keeps_unknown = has_answered
    if not has_answered:
        standby.authority.claimed.clear()
    standby.catch_up()
    standby.set_queue(2, 16, None)
    standby.catch_up()
    assert (standby.server.queues, standby.net.bfd) == ({(3, 20): FAST}, {(DPID, 3)})
    standby.authority.keeps_unknown = False
    standby.authority.claimed.add(DPID)
    standby.rules.audit()
    standby.sync()
    assert (standby.server.queues, standby.net.bfd) == ({}, set())
