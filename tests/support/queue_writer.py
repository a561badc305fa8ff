"""One controller's OVSDB writer for one model switch with two links."""

import json
import re
from math import inf

from ryu_qosrestore.dataplane.authority import Authority
from ryu_qosrestore.dataplane.queues.database import Database
from ryu_qosrestore.dataplane.queues.session import POLL_S, OvsdbSession
from ryu_qosrestore.dataplane.queues.writer import OvsdbWriter
from ryu_qosrestore.dataplane.rules import port_rules
from ryu_qosrestore.dataplane.rules.port_rules import PortSettings
from ryu_qosrestore.model.network import Scheduler
from ryu_qosrestore.ovsdb.client import on_row
from ryu_qosrestore.store.shared import first_revision
from tests.support.model_network import ModelNetwork, sketch
from tests.support.model_ovsdb import ModelClient, ModelOvsdb

DPID, PORTS = 1, (2, 3)
WITH_KEEPER, WITHOUT_KEEPER = Scheduler("hfsc", kept=True), Scheduler("hfsc")


class Switch:
    """With `beside`, it is a second controller's view of that one's switch."""

    def __init__(self, scheduler=WITH_KEEPER, database=None, beside=None):
        self.scheduler, self.facts, self.erased, self.without_ovsdb = scheduler, {}, set(), set()
        self.net = beside.net if beside else ModelNetwork(sketch("a-b a-c"))
        self.server = beside.server if beside else ModelOvsdb(self.net, DPID, self, database)
        self.now, self.reports = 0.0, []
        self.calls = []  # each with its method, parameters and result
        self.before_call = lambda method, parameters: None
        self.authority = Authority(lambda: self.now)
        self.rules = Database(DPID, lambda _: None, self.authority)
        self.writer = OvsdbWriter(self.rules, self._connect, self._report, ConnectionError)
        for port in PORTS:
            self.set_port(port)

    def elect(self, epoch):
        authority = self.authority
        authority.stage, authority.revision = "active", first_revision(epoch)
        authority.lease_until = inf
        authority.claimed.add(DPID)
        self.rules.audit()
        return self

    def set_port(self, port, capacity_bps=10**7, bfd_ms=0):
        settings = PortSettings(capacity_bps, 1504, bfd_ms, bytes(6), False)
        self.rules.change(*port_rules.port_rule(DPID, port, settings)[1:], "link")

    def set_queue(self, port, number, settings):
        body = settings and port_rules.queue_body(settings)
        self.rules.change(port_rules.queue_key(port, number), body, "connection")

    def unlist(self, port, number, delete=False):
        """As someone else would."""
        tables = self.server.database.tables
        [qos] = (row["qos"] for row in tables["Port"].values() if row["name"] == f"p{port}")
        queue = ["uuid", self.server.database.queues[qos[1]][number]]
        unlisting = on_row(
            "mutate", "QoS", qos, mutations=[["queues", "delete", ["set", [number]]]]
        )
        ModelClient(self.server).change([unlisting, *[on_row("delete", "Queue", queue)] * delete])

    def sync(self, after_s=POLL_S):
        self.now += after_s
        self.server.refresh()
        return self.writer.sync()

    def catch_up(self):
        for _ in range(8):
            assert self.sync()

    def work(self, after_s=POLL_S):
        """The calls that a sync makes, and their length. Any number counts as one character."""
        self.calls.clear()
        assert self.sync(after_s)
        return len(self.calls), len(re.sub(r"[0-9a-f-]{36}|\d+", "0", json.dumps(self.calls)))

    def answer(self, method, parameters):
        self.before_call(method, parameters)
        self.calls.append((method, parameters, self.server.answer(method, parameters)))
        return self.calls[-1][-1]

    def _connect(self):
        return OvsdbSession(ModelClient(self), DPID, 100_000)

    def _report(self, _, number, report):
        self.reports.append((number, report))
        self.rules.confirm(number)
