"""Which links new paths may take, now and later: the drains, and what is down."""

from collections.abc import Iterable
from math import inf

from ryu_qosrestore.admission.outages import NO_OUTAGES, Outages
from ryu_qosrestore.control.connection import Plan
from ryu_qosrestore.control.drains import (
    Drain,
    DrainChange,
    Planned,
    after,
    drained_links,
    in_force,
    planned_links,
)
from ryu_qosrestore.control.records import Record, drains_record
from ryu_qosrestore.control.storage import Storage
from ryu_qosrestore.control.topology.state import Topology


class UsableLinks:
    def __init__(self, topology: Topology, storage: Storage) -> None:
        self.topology, self._storage = topology, storage
        self.drains: frozenset[Drain] = frozenset()
        self.planned_drains: Planned = frozenset()  # until they are over
        self.wall = -inf  # the calendar time
        self.unstored_drains: list[DrainChange] = []  # each takes effect once it is stored

    def set_drains(self, drains: frozenset[Drain], planned: Planned) -> None:
        self.drains, self.planned_drains = drains, planned
        self._storage.save("drains", "", self._drains_record)

    def drained(self) -> frozenset[int]:
        drains = self.drains | in_force(self.planned_drains, self.wall)
        return drained_links(drains, self.topology.network) | self.topology.unlisted()

    def drain_outages(self) -> Outages:
        network, unlisted = self.topology.network, self.topology.unlisted()
        if not (self.drains or self.planned_drains or unlisted):
            return NO_OUTAGES
        planned = planned_links(self.planned_drains, network)
        ahead = tuple((w.seen_at(self.wall), links) for w, links in planned if w.end > self.wall)
        return Outages(drained_links(self.drains, network) | unlisted, ahead)

    def outages(self, excluded_nodes: Iterable[int] = ()) -> Outages:
        """As `unusable`, for any time."""
        topology, drains = self.topology, self.drain_outages()
        if not (nodes := topology.unready.union(excluded_nodes)) and not topology.down:
            return drains
        beside = frozenset[int]().union(*map(topology.network.links_at, nodes))
        return Outages(drains.open_ended | topology.down | beside, drains.planned, beside)

    def drained_during(self, plan: Plan) -> frozenset[int]:
        return self.drain_outages().during(plan.request.window.seen_at(self.wall))

    def unusable(self, excluded_nodes: Iterable[int] = ()) -> frozenset[int]:
        """The links that no new path may take."""
        topology = self.topology
        beside = map(topology.network.links_at, topology.unready.union(excluded_nodes))
        return self.drained().union(topology.down, *beside)

    def _drains_record(self) -> Record:
        both = self.drains, self.planned_drains
        for change in self.unstored_drains:
            both = after(*both, change)
        return drains_record(*both)
