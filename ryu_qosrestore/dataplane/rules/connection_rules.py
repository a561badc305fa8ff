"""A connection as flows, groups, meters and queues: a pure function of its state."""

from collections.abc import Iterator
from math import ceil

from ryu_qosrestore.control.connection import Leg, Lsp, Plan
from ryu_qosrestore.control.ids import meter_of
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.dataplane.rules.edge_rules import to_each, to_its_host
from ryu_qosrestore.dataplane.rules.labels import labels_of
from ryu_qosrestore.dataplane.rules.layout import RETURNING, UPSTREAM, Options, Rule
from ryu_qosrestore.dataplane.rules.policing import Policing
from ryu_qosrestore.dataplane.rules.port_rules import (
    QueueSettings,
    queue_body,
    queue_key,
    queue_rule,
)
from ryu_qosrestore.dataplane.rules.services import service_rules
from ryu_qosrestore.model.htb import UNPROMISED
from ryu_qosrestore.model.paths import Path
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.openflow import wire

_LABEL_FLOW = wire.flow_key(layout.ENTRY, layout.LABEL_PRIORITY)


def connection_rules(
    plan: Plan, staged: Plan | None, topology: Topology, options: Options
) -> list[Rule]:
    """A plan that is staged, or about to start, has its LSPs and meters, and no classifier that
    would send traffic there.
    """
    rules: list[Rule] = []
    for leg in plan.installed:
        builder = _LegRules(leg, plan.request, topology, options)
        rules += builder.meter()
        rules += builder.paths(leg.lsps())
        rules += () if plan.booked else builder.classifiers()
    if staged:
        present = [lsp for leg in plan.installed for lsp in leg.lsps()]
        meters = {(leg.ingress, leg.meter) for leg in plan.installed if leg.service}
        for leg in staged.installed:
            builder = _LegRules(leg, staged.request, topology, options)
            rules += () if (leg.ingress, leg.meter) in meters else builder.meter()
            rules += builder.paths([lsp for lsp in leg.lsps() if lsp not in present])
    return rules


def flip_rules(leg: Leg, mute_service: bool, topology: Topology) -> Iterator[Rule]:
    """The few rules of a 1+1 leg that end its outage, once the service path has failed."""
    assert leg.service and leg.backup
    yield from _deliveries(leg, Hops(leg, leg.backup, topology))
    if mute_service:
        yield from _discards(leg, Hops(leg, leg.service, topology))


def flood_groups(leg: Leg, topology: Topology) -> Iterator[tuple[int, bytes, int]]:
    """The dpid, key and VLAN of a group that copies to the ports where no circuit has that VLAN.

    Switch-only 1+1 delivers from a bucket, which cannot look a host up in a table.
    """
    if leg.local and leg.backup and not leg.shared and not service_rules(leg).names_its_port(leg):
        hops = Hops(leg, leg.backup, topology)
        if vlan := vlan_of(leg):
            yield hops.dpids[-1], wire.group_key(hops.group(hops.last, RETURNING)), vlan


def counting_flows(leg: Leg, lsp: Lsp, topology: Topology) -> list[tuple[bytes, ...]]:
    """For each switch on the LSP, the keys of the flows that its packets meet there."""
    hops = Hops(leg, lsp, topology)
    # In 1+1, one flow sends both copies.
    first = hops if leg.shared or not leg.service else Hops(leg, leg.service, topology)
    between = ((hops.arrival(at),) for at in range(1, hops.last))
    return [(first.steer_key,), *between, tuple(key for key, _ in _unlabellings(leg, hops))]


def vlan_of(leg: Leg) -> int | None:
    return leg.request.match.vlan if leg.request.match else None


class Hops:
    """An LSP as its switches see it. Position 0 is the ingress."""

    def __init__(self, leg: Leg, lsp: Lsp, topology: Topology) -> None:
        links = topology.links
        exits = [links[arc >> 1].ends[arc & 1] for arc in lsp.path.arcs]
        entries = [links[arc >> 1].ends[~arc & 1] for arc in lsp.path.arcs]
        self.labels = labels_of(leg)
        self.ids = lsp.ids
        self.rate_bps = lsp.path.rate_bps
        self.last = len(exits)
        self.dpids = [exits[0][0], *(dpid for dpid, _ in entries)]
        self.forth = [port for _, port in exits]
        self.back = [0, *(port for _, port in entries)]
        self.steer_key = layout.steer_key(self.ids[0], self.labels.present)

    def label_key(self, port: int, label: int, *fields: bytes) -> bytes:
        # The port keeps a host that sends labels out of the path.
        match = wire.in_port(port) + self.labels.match(label)
        if fields:
            match = b"".join(sorted((*wire.split_fields(match), *fields)))
        return _LABEL_FLOW + match

    def arrival(self, at: int, *fields: bytes) -> bytes:
        return self.label_key(self.back[at], self.ids[at], *fields)

    def group(self, at: int, high_bit: int = 0) -> int:
        """A switch that needs a second group for the LSP sets a bit above the id."""
        return wire.OUR_GROUPS[self.ids[at] | high_bit]


class _LegRules:
    def __init__(self, leg: Leg, asked: Request, topology: Topology, options: Options) -> None:
        self._leg = leg
        self._topology, self._options = topology, options
        self._labels = labels_of(leg)
        self._ingress = topology.switch_list[leg.ingress]
        self._egress = topology.switch_list[topology.network.node_index[leg.request.target]]
        self._meter = meter_of(self._ingress, leg.meter) if options.meters else None
        self._policing = Policing(leg, asked, topology.network, options)
        self._hops = {lsp: Hops(leg, lsp, topology) for lsp in leg.lsps()}

    def meter(self) -> Iterator[Rule]:
        if self._meter and self._leg.service:
            kbps, kbit = self._policing.meter_bps / 1000, 8 * self._policing.meter_bytes / 1000
            is_marked = self._meter not in wire.OUR_METERS
            body = wire.meter_body(ceil(kbps), wire.marked(ceil(kbit)) if is_marked else ceil(kbit))
            yield self._ingress.node.dpid, wire.meter_key(self._meter), body

    def classifiers(self) -> Iterator[Rule]:
        leg, ends = self._leg, (self._ingress, self._egress)
        for key, push in service_rules(leg).classifiers(leg, *ends, self._labels):
            body = b""  # a connection that is down drops its packets, and hides nothing
            if leg.service:
                body = wire.use_meter(self._meter) if self._meter else b""
                body += wire.apply(push)
                body += wire.write_metadata(leg.service.ids[0]) + wire.goto(layout.LATCH)
            yield self._ingress.node.dpid, key, body

    def paths(self, lsps: list[Lsp]) -> Iterator[Rule]:
        leg = self._leg
        for lsp in lsps:
            hops = self._hops[lsp]
            if self._options.queues:
                yield from self._queues(lsp.path, hops)
            if lsp is leg.backup and leg.service:
                yield from self._backup(hops, self._hops[leg.service])
            else:
                yield from self._service(hops, self._hops[leg.backup] if leg.backup else None)

    def _queues(self, path: Path, hops: Hops) -> Iterator[Rule]:
        body = b""
        for at, port in enumerate(hops.forth):
            # After the first hop, a queue's settings follow from its class alone.
            if at < 2 or (path.classes and path.classes[at] is not path.classes[at - 1]):
                body = queue_body(self._policing.queue(path, at))
            yield hops.dpids[at], queue_key(port, hops.ids[at + 1]), body

    def _service(self, hops: Hops, backup: Hops | None) -> Iterator[Rule]:
        leg = self._leg
        yield from _deliveries(leg, hops)
        if backup and leg.shared and leg.local:
            yield from self._crank_back(hops, backup)
            return
        yield from self._swaps(hops)
        if backup and not leg.shared:
            both = ((wire.ANY, self._onward(path, 0)) for path in (hops, backup))
            body = wire.group_body(wire.GROUP_ALL, *both)
            yield from _via_group(hops.dpids[0], hops.steer_key, hops.group(0), body)
            if leg.local:
                yield from self._turn_round(hops)
        else:
            yield self._steer(hops)

    def _backup(self, hops: Hops, service: Hops) -> Iterator[Rule]:
        yield from self._swaps(hops)
        yield self._steer(hops)
        if self._leg.shared:
            yield from _deliveries(self._leg, hops)
        elif self._leg.local:
            yield from self._egress_selector(hops, service)
        else:
            yield from _discards(self._leg, hops)

    def _steer(self, hops: Hops) -> Rule:
        return hops.dpids[0], hops.steer_key, wire.apply(self._onward(hops, 0))

    def _swaps(self, hops: Hops) -> Iterator[Rule]:
        for at in range(1, hops.last):
            yield hops.dpids[at], hops.arrival(at), wire.apply(self._onward(hops, at))

    def _crank_back(self, hops: Hops, backup: Hops) -> Iterator[Rule]:
        """Each hop sends on, or else back; the ingress moves what comes back to the backup."""
        for at in range(hops.last):
            if at:
                key = hops.arrival(at)
                label = RETURNING | hops.ids[at - 1]
                fallback = (hops.back[at], self._send(label, wire.IN_PORT, layout.RETURN_QUEUE))
                returned = self._send(label, hops.back[at], layout.RETURN_QUEUE)
            else:
                key = hops.steer_key
                fallback = (backup.forth[0], self._onward(backup, 0))
                # With partial protection, the backup may begin on the link that it came back by.
                port = wire.IN_PORT if backup.forth[0] == hops.forth[0] else backup.forth[0]
                label = backup.ids[1]
                returned = self._latch(hops, backup) + self._send(label, port, label)
            first = (hops.forth[at], self._onward(hops, at))
            body = wire.group_body(wire.GROUP_FAST_FAILOVER, first, fallback)
            yield from _via_group(hops.dpids[at], key, hops.group(at), body)
            if at < hops.last - 1:
                key = hops.label_key(hops.forth[at], RETURNING | hops.ids[at])
                yield hops.dpids[at], key, wire.apply(returned)

    def _latch(self, hops: Hops, backup: Hops) -> bytes:
        if not self._ingress.features.open_vswitch:
            return b""
        ids = (hops.ids[0], backup.ids[0])
        return wire.learn_metadata(layout.LEARNED, layout.PLAIN_PRIORITY, *ids)

    def _egress_selector(self, backup: Hops, service: Hops) -> Iterator[Rule]:
        """Backup copies go up the service path or, if its last link is dead, to the host."""
        last, dpid = service.last, service.dpids[-1]
        yield from self._upstream_queue(service, last)
        upstream = (service.back[last], self._upstream(service, last))
        has_port = service_rules(self._leg).names_its_port(self._leg)
        to_hosts = b"" if has_port else wire.to_group(layout.EDGE_GROUP)
        high_bits: tuple[int, ...] = (0, RETURNING)
        for _, key, vlan in flood_groups(self._leg, self._topology):
            yield dpid, key, to_each(self._topology.host_ports(self._egress, vlan))
            to_hosts = wire.to_group(backup.group(backup.last, RETURNING))
            high_bits = (UPSTREAM,)  # groups are added from the lowest id up
        for bit, (key, actions) in zip(high_bits, _unlabellings(self._leg, backup), strict=False):
            delivery = (backup.back[-1], actions + to_hosts)
            body = wire.group_body(wire.GROUP_FAST_FAILOVER, upstream, delivery)
            yield from _via_group(dpid, key, backup.group(backup.last, bit), body)

    def _turn_round(self, hops: Hops) -> Iterator[Rule]:
        """The switch just after a failure turns the upstream copies round."""
        for at in range(1, hops.last):
            yield from self._upstream_queue(hops, at)
            label = hops.ids[at + 1]
            body = wire.group_body(
                wire.GROUP_FAST_FAILOVER,
                (hops.back[at], self._upstream(hops, at)),
                (hops.forth[at], self._send(label, wire.IN_PORT, label)),
            )
            key = hops.label_key(hops.forth[at], UPSTREAM | hops.ids[at])
            yield from _via_group(hops.dpids[at], key, hops.group(at, UPSTREAM), body)

    def _upstream(self, hops: Hops, at: int) -> bytes:
        if at == 1:  # the whole service path is alive
            return b""
        return self._send(UPSTREAM | hops.ids[at - 1], hops.back[at], hops.ids[at - 1])

    def _upstream_queue(self, hops: Hops, at: int) -> Iterator[Rule]:
        if at > 1 and self._options.queues:
            settings = QueueSettings(hops.rate_bps, priority=UNPROMISED)
            yield queue_rule(hops.dpids[at], hops.back[at], hops.ids[at - 1], settings)

    def _onward(self, hops: Hops, at: int) -> bytes:
        return self._send(hops.ids[at + 1], hops.forth[at], hops.ids[at + 1])

    def _send(self, label: int, port: int, queue: int) -> bytes:
        choose_queue = wire.set_queue(queue) if self._options.queues else b""
        return self._labels.set(label) + choose_queue + wire.output(port)


def _deliveries(leg: Leg, hops: Hops) -> Iterator[Rule]:
    has_port = service_rules(leg).names_its_port(leg)
    for key, actions in _unlabellings(leg, hops):
        body = wire.apply(actions) if has_port else to_its_host(vlan_of(leg), actions)
        yield hops.dpids[-1], key, body


def _discards(leg: Leg, hops: Hops) -> Iterator[Rule]:
    return ((hops.dpids[-1], key, b"") for key, _ in _unlabellings(leg, hops))


def _unlabellings(leg: Leg, hops: Hops) -> Iterator[tuple[bytes, bytes]]:
    for fields, actions in service_rules(leg).pops(leg, hops.labels):
        yield hops.arrival(hops.last, *fields), actions


def _via_group(dpid: int, key: bytes, group: int, body: bytes) -> Iterator[Rule]:
    yield dpid, wire.group_key(group), body
    yield dpid, key, wire.apply(wire.to_group(group))
