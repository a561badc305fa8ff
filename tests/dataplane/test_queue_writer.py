"""The OVSDB writer on the model server, and the model server against a real ovsdb-server."""

from contextlib import closing
from itertools import cycle
from random import Random

import pytest

from ryu_qosrestore.dataplane.rules import port_rules
from ryu_qosrestore.dataplane.rules.port_rules import QueueSettings
from ryu_qosrestore.ovsdb.client import OvsdbClient, OvsdbError, as_map, on_row
from tests.support.model_ovsdb import ModelClient
from tests.support.model_switch import Port
from tests.support.ovsdb_server import ComparedDatabase, ovsdb_server
from tests.support.queue_writer import DPID, PORTS, WITH_KEEPER, WITHOUT_KEEPER, Switch


def test_only_news_is_reported_unless_an_audit_asks():
    switch = Switch()
    assert switch.sync() and switch.sync()
    assert [number for number, _ in switch.reports] == [2]
    switch.rules.audit()
    switch.sync()
    switch.facts[DPID, 2] = {"mtu": 1400}
    switch.sync()
    assert [report.facts[2].mtu for _, report in switch.reports] == [1504, 1504, 1400]


def test_a_lost_server_is_logged_once_and_catches_up_when_it_returns(caplog):
    switch = Switch()
    switch.sync()
    switch.without_ovsdb.add(DPID)
    switch.set_queue(2, 16, QueueSettings(5000))
    assert not switch.sync() and not switch.sync()
    assert switch.reports[1:] == [(0, None)] * 2
    assert caplog.text.count("no queues or BFD, as OVSDB fails") == 1
    switch.without_ovsdb.clear()
    assert switch.sync()
    assert switch.reports[-1] == (3, switch.reports[0][1])
    assert switch.server.queues == {(2, 16): QueueSettings(5000)}


def test_an_audit_restores_a_queue_that_someone_else_changed():
    switch = Switch()
    switch.set_queue(2, 16, QueueSettings(5000))
    switch.sync()
    row = {"other_config": as_map({"min-rate": "1"})}
    ModelClient(switch.server).change([{"op": "update", "table": "Queue", "where": [], "row": row}])
    assert switch.server.queues == {(2, 16): QueueSettings(1)}
    switch.rules.audit()
    switch.sync()
    assert switch.server.queues == {(2, 16): QueueSettings(5000)}


@pytest.fixture
def compared(tmp_path):
    with ovsdb_server(tmp_path) as address, closing(OvsdbClient(address)) as real:
        yield ComparedDatabase(real)


@pytest.mark.lab
def test_the_model_answers_a_writer_as_ovsdb_server_does(compared):
    switch, dice, wanted = Switch(WITHOUT_KEEPER, compared), Random(1), {}
    schedulers = cycle([WITH_KEEPER, WITHOUT_KEEPER])
    for step in range(1, 61):
        port, number = dice.choice(PORTS), dice.randrange(16, 20)
        settings = dice.choice([None, QueueSettings(*(dice.randrange(3) * 8 for _ in range(7)))])
        wanted[port, number] = settings
        switch.set_queue(port, number, settings)
        bfd_ms = dice.choice([0, 10, 50])
        switch.set_port(port, dice.choice([10**7, 10**8]), bfd_ms)
        if step % 20 == 0:
            switch.scheduler = next(schedulers)
        if step % 15 == 0:  # the port is made afresh, and leaves its rows behind
            switch.net["a"].set_port(port, None)
            switch.server.refresh()
            switch.net["a"].set_port(port, Port())
        assert switch.sync()
        assert switch.server.queues == {queue: held for queue, held in wanted.items() if held}
        assert ((DPID, port) in switch.net.bfd) == bool(bfd_ms)
        assert len(compared.tables["Queue"]) == len(switch.server.queues) + 3 * len(PORTS)


@pytest.mark.lab
def test_the_model_refuses_and_rolls_back_as_ovsdb_server_does(compared):
    switch = Switch(database=compared)
    switch.sync()
    client = ModelClient(switch.server)
    for table in ("Queue", "QoS"):
        in_use = ["uuid", next(iter(compared.tables[table]))]
        with pytest.raises(OvsdbError, match="referential integrity violation"):
            client.change([on_row("delete", table, in_use)])
    with pytest.raises(OvsdbError, match="timed out"):
        client.wait_for_root(["cur_cfg", ">=", 1000], timeout_s=0)


def filled(queues, scheduler=WITH_KEEPER):
    switch = Switch(scheduler)
    for number in range(16, 16 + queues):
        switch.set_queue(2, number, QueueSettings(5000))
    switch.catch_up()
    return switch


@pytest.mark.parametrize("scheduler", [WITH_KEEPER, WITHOUT_KEEPER])
def test_a_change_or_a_poll_exchanges_the_same_however_many_queues_there_are(scheduler):
    def work(queues):
        switch, found = filled(queues, scheduler), []
        for settings in (QueueSettings(8000), QueueSettings(9000), None):
            switch.set_queue(2, 9999, settings)
            found.append(switch.work(after_s=0))
            assert switch.server.queues.get((2, 9999)) == settings
            assert switch.reports[-1][0] == switch.rules.issued
        return [*found, switch.work()]

    few = work(3)
    assert work(1500) == few
    assert [calls for calls, _ in few[:3]] == [2, 3, 2]


def test_changes_that_wait_together_share_a_transaction():
    switch = filled(3)
    for number in range(100, 200):
        switch.set_queue(PORTS[number % 2], number, QueueSettings(5000))
    assert switch.work(after_s=0)[0] == 2
    assert len(switch.server.queues) == 103


def test_a_change_is_looked_for_alone_where_there_is_no_keeper():
    switch = filled(3, WITHOUT_KEEPER)
    switch.set_queue(3, 99, QueueSettings(5000))
    switch.sync(after_s=0)
    assert switch.reports[-1][1].written == [port_rules.queue_key(3, 99)]


def test_a_long_audit_is_spread_out_and_holds_up_no_change():
    switch = filled(7000)
    wrong = {"other_config": as_map({"min-rate": "1"})}
    ModelClient(switch.server).change(
        [{"op": "update", "table": "Queue", "where": [], "row": wrong}]
    )
    switch.rules.audit()
    switch.set_queue(3, 16, QueueSettings(8000))
    switch.sync()
    assert switch.reports[-1][0] == switch.rules.issued
    assert set(switch.server.queues.values()) == {QueueSettings(n) for n in (1, 5000, 8000)}
    switch.catch_up()
    assert set(switch.server.queues.values()) == {QueueSettings(n) for n in (5000, 8000)}


def test_a_change_to_a_queue_that_someone_has_deleted_makes_it_again():
    switch = filled(2)
    switch.unlist(2, 16, delete=True)
    switch.set_queue(2, 16, QueueSettings(8000))
    switch.sync(after_s=0)
    assert switch.server.queues == {(2, 16): QueueSettings(8000), (2, 17): QueueSettings(5000)}


def test_an_audit_deletes_a_row_that_someone_has_taken_out_of_its_qos():
    switch = filled(2)
    switch.unlist(2, 16)
    switch.rules.audit()
    switch.sync()
    assert len(switch.server.queues) == 2
    assert len(switch.server.database.tables["Queue"]) == 2 + 3 * len(PORTS)
