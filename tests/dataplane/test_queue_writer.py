"""The OVSDB writer on the model server, and the model server against a real ovsdb-server."""

import json
from contextlib import closing
from itertools import cycle
from random import Random

import pytest

from ryu_qosrestore.dataplane.authority import Authority
from ryu_qosrestore.dataplane.queues.database import Database
from ryu_qosrestore.dataplane.queues.session import POLL_S, OvsdbSession
from ryu_qosrestore.dataplane.queues.writer import OvsdbWriter
from ryu_qosrestore.dataplane.rules import port_rules
from ryu_qosrestore.dataplane.rules.port_rules import PortSettings, QueueSettings
from ryu_qosrestore.model.network import Scheduler
from ryu_qosrestore.ovsdb.client import OvsdbClient, OvsdbError, as_map, on_row, select
from tests.support.model_database import SCHEMA, ModelDatabase
from tests.support.model_network import ModelNetwork, sketch
from tests.support.model_ovsdb import ModelClient, ModelOvsdb
from tests.support.model_switch import Port
from tests.support.ovsdb_server import ovsdb_server

DPID, PORTS = 1, (2, 3)
WITH_KEEPER, WITHOUT_KEEPER = Scheduler("hfsc", kept=True), Scheduler("hfsc")


class Switch:
    """One switch with two links, and a writer for it."""

    def __init__(self, scheduler=WITH_KEEPER, database=None):
        self.scheduler, self.facts, self.erased, self.without_ovsdb = scheduler, {}, set(), set()
        self.net = ModelNetwork(sketch("a-b a-c"))
        self.server = ModelOvsdb(self.net, DPID, self, database)
        self.rules = Database(DPID, lambda _: None, Authority(lambda: self.now))
        self.now, self.reports = 0.0, []
        self.writer = OvsdbWriter(self.rules, self._connect, self._report, ConnectionError)
        for port in PORTS:
            self.set_port(port)

    def set_port(self, port, capacity_bps=10**7, bfd_ms=0):
        settings = PortSettings(capacity_bps, 1504, bfd_ms, bytes(6), False)
        self.rules.change(*port_rules.port_rule(DPID, port, settings)[1:], "link")

    def set_queue(self, port, number, settings):
        body = settings and port_rules.queue_body(settings)
        self.rules.change(port_rules.queue_key(port, number), body, "connection")

    def sync(self, after_s=POLL_S):
        self.now += after_s
        self.server.refresh()
        return self.writer.sync()

    def _connect(self):
        return OvsdbSession(ModelClient(self.server), DPID, 100_000)

    def _report(self, _, number, report):
        self.reports.append((number, report))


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


class ComparedDatabase(ModelDatabase):
    """Repeats each transaction on a real server, which must answer and end up the same."""

    def __init__(self, real):
        super().__init__()
        self._real = real

    def transact(self, operations):
        results = super().transact(operations)
        with_our_uuids = [
            operation | {"uuid": result["uuid"][1]} if result and "uuid" in result else operation
            for operation, result in zip(operations, results, strict=False)
        ]
        self._compare(with_our_uuids, results)
        everything = [select(table, list(columns)) for table, columns in SCHEMA.items()]
        self._compare(everything, super().transact(everything))
        return results

    def _compare(self, operations, results):
        real = self._real.call("transact", "Open_vSwitch", *operations)
        assert list(map(comparable, results)) == list(map(comparable, real)), operations


def comparable(result):
    if result and "rows" in result:
        return sorted(json.dumps(row, sort_keys=True) for row in result["rows"])
    return result and result.get("error", result)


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
