"""Reads the counters along an LSP, in all its switches at once."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ryu_qosrestore.control.connection import Connection, Lsp
from ryu_qosrestore.control.ids import meter_of
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.dataplane.counters import Counters, read_counters
from ryu_qosrestore.dataplane.rules.connection_rules import Hops, counting_flows
from ryu_qosrestore.dataplane.rules.layout import Options
from ryu_qosrestore.dataplane.rules.policing import Policing
from ryu_qosrestore.engine.devices import Devices
from ryu_qosrestore.openflow import wire

LAG_S = 0.6  # Open vSwitch brings its flows' counters up to date twice a second


class HopCount(NamedTuple):
    """What one switch has counted of an LSP."""

    packets: int
    octets: int
    policed: int  # those of `packets` that the meter then dropped
    meter_drops: int
    queue_drops: int | None  # on the way to the next switch
    age_s: int
    is_intact: bool  # the switch holds the rules that it was given

    @property
    def dropped(self) -> int:
        return self.meter_drops + (self.queue_drops or 0)


Sample = dict[int, HopCount]  # by position on the path


class Route:
    """One LSP of a connection, and the rules that count its packets."""

    def __init__(
        self, connection: Connection, leg_index: int, lsp: Lsp, topology: Topology, options: Options
    ) -> None:
        self.connection, self.leg_index, self.lsp = connection, leg_index, lsp
        self._leg = leg = connection.plan.legs[leg_index]
        self._topology, self._up_since = topology, _up_since(lsp, topology)
        self.request = request = connection.plan.request
        hops, ingress = Hops(leg, lsp, topology), topology.switch_list[leg.ingress]
        self.dpids, self.flows = hops.dpids, counting_flows(leg, lsp, topology)
        # The flow that sends both copies of 1+1 may be older than the backup.
        self.begins_at_zero = leg.shared or lsp is leg.service
        self.queues = list(zip(hops.forth, hops.ids[1:], strict=True))
        meter = meter_of(ingress, leg.meter) if options.meters else None
        self.meter = wire.meter_key(meter) if meter else None
        self.bucket_bytes = Policing(leg, request, topology.network, options).meter_bytes

    @property
    def is_current(self) -> bool:
        """Whether its counters still follow on from those that were read before."""
        old, legs = self._leg, self.connection.plan.legs
        if self.connection.stage != "admitted" or self.leg_index >= len(legs):
            return False
        leg = legs[self.leg_index]
        return (
            leg.service is old.service
            and (self.lsp is leg.service or self.lsp is leg.backup)
            and (leg.meter, leg.request) == (old.meter, old.request)
            and self._up_since == _up_since(self.lsp, self._topology)
        )

    @property
    def is_at_rest(self) -> bool:
        """No change of its rules is on the way."""
        connection = self.connection
        is_confirmed = connection.confirmed == connection.plan.legs and not connection.at_best
        return is_confirmed and len(connection.plans()) == 1 and self.is_current


def _up_since(lsp: Lsp, topology: Topology) -> list[float | None]:
    links = lsp.path.links
    return [None if link in topology.down else topology.links[link].up_since for link in links]


@dataclass(slots=True)
class _Asked:
    route: Route
    missing: int
    sample: Sample
    then: Callable[[Sample], None]


class Sampler:
    """Gathers requests, so that those for one switch share a barrier."""

    def __init__(
        self,
        topology: Topology,
        devices: Devices,
        kept_drops: Callable[[int, tuple[int, int]], int | None],
    ) -> None:
        self._topology, self._devices, self._kept_drops = topology, devices, kept_drops
        self._waiting: defaultdict[int, list[tuple[_Asked, int]]] = defaultdict(list)

    def ask(self, route: Route, places: Sequence[int], then: Callable[[Sample], None]) -> None:
        """The sample lacks the switches that are away. No call follows if one leaves meanwhile."""
        places = [at for at in places if self._can_answer(route.dpids[at]) and route.flows[at]]
        asked = _Asked(route, len(places), {}, then)
        for at in places:
            self._waiting[route.dpids[at]].append((asked, at))
        if not places:
            then({})

    def send(self) -> None:
        while self._waiting:
            dpid, wanted = self._waiting.popitem()
            keys: dict[bytes, None] = {}
            queues: dict[tuple[int, int], None] = {}
            for asked, at in wanted:
                route = asked.route
                keys.update(dict.fromkeys(route.flows[at]))
                if at == 0 and route.meter:
                    keys[route.meter] = None
                if at < len(route.queues) and self._knows_its_queues(route.lsp.path.arcs[at]):
                    queues[route.queues[at]] = None
            then = partial(self._answered, dpid, wanted)
            read_counters(self._devices.channels[dpid], keys, queues, then)

    def _can_answer(self, dpid: int) -> bool:
        switch = self._topology.switches.get(dpid)
        return switch is not None and self._topology.is_ready(switch)

    def _knows_its_queues(self, arc: int) -> bool:
        """Open vSwitch knows nothing of the queues that the keeper has made."""
        scheduler = self._topology.network.schedulers[arc]
        return scheduler is not None and not scheduler.kept

    def _answered(self, dpid: int, wanted: list[tuple[_Asked, int]], counters: Counters) -> None:
        rules = self._devices.channels[dpid].rules
        # It counts a packet in every flow on its way, even if a meter has dropped it before.
        is_open_vswitch = self._topology.switches[dpid].features.open_vswitch
        for asked, at in wanted:
            route, queue_drops = asked.route, None
            flows = {key: counters.flows[key] for key in route.flows[at] if key in counters.flows}
            if at < len(route.queues):
                queue = route.queues[at]
                queue_drops = counters.queue_drops.get(queue, self._kept_drops(dpid, queue))
            meter_drops = counters.meter_drops.get(route.meter or b"", 0) if at == 0 else 0
            asked.sample[at] = HopCount(
                sum(flow.packets for flow in flows.values()),
                sum(flow.octets for flow in flows.values()),
                meter_drops * is_open_vswitch,
                meter_drops,
                queue_drops,
                min((flow.age_s for flow in flows.values()), default=0),
                all(key in flows and flows[key].body == rules.get(key) for key in route.flows[at]),
            )
            asked.missing -= 1
            if not asked.missing:
                asked.then(asked.sample)
