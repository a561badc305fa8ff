"""The host's OVSDB agents, with a test's lanes and clock in place of green threads."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from ryu_qosrestore.dataplane.queues.session import OvsdbSession
from ryu_qosrestore.dataplane.queues.writer import OvsdbWriter
from tests.support.model_ovsdb import ModelClient, ModelOvsdb


@dataclass
class _Agent:
    writer: OvsdbWriter
    due: float = 0.0  # when it runs without being woken
    is_queued: bool = False
    has_failed: bool = False


class _Queues(Mapping):
    """The settings of the connections' queues: by dpid, then by port and queue."""

    def __init__(self, dpids, servers):
        self._dpids, self._servers = dpids, servers

    def __getitem__(self, dpid):
        return self._servers[dpid].queues if dpid in self._servers else {}

    def __iter__(self):
        return iter(self._dpids)

    def __len__(self):
        return len(self._dpids)


class ModelAgents:
    """`enqueue(lane, call)` runs a call later. A write and its report are two steps of a lane.

    `conditions` is as for `ModelOvsdb`, and also has the time, `now`. A second controller's
    agents are given the `servers` of the first's.
    """

    def __init__(self, net, conditions, enqueue, servers=None):
        self._net, self._conditions, self._enqueue = net, conditions, enqueue
        self.servers = {} if servers is None else servers  # by dpid; they outlive a controller
        self.queues = _Queues(net.switches, self.servers)
        self._agents = {}

    def start(self, liveness_bps, configured):
        """For a new controller. `configured` takes the arguments of `Engine.configured`."""
        self._liveness_bps, self._configured = liveness_bps, configured

    def kill(self):
        self._agents.clear()

    def wake(self, database):
        dpid = database.dpid
        if dpid not in self._agents:
            if not self._net.switches[dpid].to_controller:
                return  # its address comes with its OpenFlow channel
            if dpid not in self.servers:
                self.servers[dpid] = ModelOvsdb(self._net, dpid, self._conditions)
            connect = partial(self._connect, dpid)
            writer = OvsdbWriter(database, connect, self._report, tolerated=ConnectionError)
            self._agents[dpid] = _Agent(writer)
        if not self._agents[dpid].has_failed:
            self._schedule(dpid)

    def tick(self):
        for dpid, agent in self._agents.items():
            if self._conditions.now >= agent.due:
                self._schedule(dpid)

    def _schedule(self, dpid):
        if not self._agents[dpid].is_queued:
            self._agents[dpid].is_queued = True
            self._enqueue(("ovsdb", dpid), partial(self._sync, dpid))

    def _sync(self, dpid):
        agent, server = self._agents[dpid], self.servers[dpid]
        agent.is_queued = False
        server.refresh()
        agent.has_failed = not agent.writer.sync()
        agent.due = self._conditions.now + agent.writer.wait_s

    def _connect(self, dpid):
        return OvsdbSession(ModelClient(self.servers[dpid]), dpid, self._liveness_bps)

    def _report(self, database, number, report):
        self._enqueue(("ovsdb", database.dpid), partial(self._configured, database, number, report))
