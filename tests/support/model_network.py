"""Model switches joined by cables, with a host on port 1 of each. It traces frames across them.

Such a host has its switch's name, and its dpid for a number. Further hosts can come, go and move.
"""

import json
from collections import Counter
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from random import Random
from typing import NamedTuple

from ryu_qosrestore.formats.topology import topology_document
from ryu_qosrestore.model.network import Link, Network, Node
from tests.support import packets
from tests.support.model_switch import ModelSwitch, Port

HOST_PORT = 1
MOST_HOPS = 200
ROAMER = 99  # a host's number, and its port on whichever switch it is at


def sketch(links, *, capacity_bps=10_000_000, protect="links"):
    """A network from text such as "a-b a-b b-c:duct", where `duct` is a shared risk."""
    made, seen, names = [], Counter(), {}
    for word in links.split():
        ends, *risks = word.split(":")
        a, b = ends.split("-")
        names.update(dict.fromkeys((a, b)))
        seen[a, b] += 1
        link_id = f"{a}--{b}" + (f".{seen[a, b]}" if seen[a, b] > 1 else "")
        made.append(Link(link_id, a, b, capacity_bps, 0.001, risks=tuple(risks)))
    nodes = [Node(name, dpid) for dpid, name in enumerate(sorted(names), 1)]
    return Network(nodes, made, protect=protect)


@dataclass(eq=False)
class Cable:
    link: Link
    ends: tuple  # dpid and port, for a and for b
    carrier: bool = True
    passes: bool = True
    speed_kbps: int = Port.speed_kbps
    loss: float = 0.0  # the share of the frames for which `loses` holds
    loses: Callable = packets.is_labelled


class Hop(NamedTuple):
    link: str
    dpid: int  # of the sender
    port: int
    queue: int | None
    frame: bytes


class Delivery(NamedTuple):
    node: str
    port: int
    frame: bytes
    hops: tuple[Hop, ...]

    @property
    def links(self):
        return [hop.link for hop in self.hops]


@dataclass
class Trace:
    """One frame and its copies."""

    arriving: list  # dpid, port, frame, and the hops so far
    dry: bool
    delivered: list[Delivery] = field(default_factory=list)
    hops: list[Hop] = field(default_factory=list)
    meters: set = field(default_factory=set)  # dpid and meter


class ModelNetwork:
    best_effort_may_loop = False  # as it can while switches disagree about the paths
    has_unknown_links = False  # over which a flooded packet can get back into its connection

    def __init__(self, network, abilities=None):
        """`abilities` names the switches that lack something."""
        self.declared = network
        self.switches = {}  # by dpid
        self.dpids = {}  # by name
        self.names = {}
        self.hosts = {}  # by name: the switch and port where it is now
        self.numbers = {}  # by host: the last part of its MAC and of its two addresses
        self.cables = {}  # by link id
        self.cable_at = {}
        self.bfd = set()  # the ends that run it
        self.received = []  # what the controller sent to hosts, while `records` is set
        self.records = False
        self._random = Random(0)
        for node in network.nodes:
            self.add_switch(node.name, node.dpid, (abilities or {}).get(node.name))
        for link in network.links:
            self.add_link(link)

    def __getitem__(self, name):
        return self.switches[self.dpids[name]]

    def write_topology(self, path):
        """A topology file for the controller, with every link's ports."""
        old, links = self.declared, [cable.link for cable in self.cables.values()]
        wired = Network(old.nodes, links, name=old.name, protect=old.protect)
        path.write_text(json.dumps(topology_document(wired)))
        return path

    def add_switch(self, name, dpid, abilities=None):
        self.switches[dpid] = ModelSwitch(dpid, self._packet_out, abilities)
        self.switches[dpid].set_port(HOST_PORT, Port())
        self.dpids[name], self.names[dpid] = dpid, name
        self.hosts[name], self.numbers[name] = (name, HOST_PORT), dpid

    def add_host(self, name, node, port, number):
        self.hosts[name], self.numbers[name] = (node, port), number
        self[node].set_port(port, Port())

    def move_roamer(self, node):
        """Unplug it, and plug it in at `node`, where it announces itself. None leaves it out."""
        self.numbers["roamer"] = ROAMER
        if before := self.hosts.pop("roamer", None):
            self[before[0]].set_port(ROAMER, Port(False, False))
        if node:
            self.hosts["roamer"] = (node, ROAMER)
            self[node].set_port(ROAMER, Port())
            self.announce("roamer")

    def host_of(self, end):
        """`end` is a switch's name or an address."""
        if end not in self.numbers:
            for name, number in self.numbers.items():
                if end in (packets.host_ip(number, 4), packets.host_ip(number, 6)):
                    return name
        return end

    def address(self, host, version=4):
        return packets.host_ip(self.numbers[host], version)

    def add_link(self, link):
        ends = tuple(
            (self.dpids[name], max(self[name].ports.keys() - {ROAMER}) + 1)
            for name in (link.a, link.b)
        )
        cable = Cable(replace(link, a_port=ends[0][1], b_port=ends[1][1]), ends)
        self.cables[link.id] = self.cable_at[ends[0]] = self.cable_at[ends[1]] = cable
        self._show(cable)

    def cut(self, link_id, silent=False):
        cable = self.cables[link_id]
        cable.passes, cable.carrier = False, cable.carrier and silent
        self._show(cable)

    def mend(self, link_id):
        cable = self.cables[link_id]
        cable.passes = cable.carrier = True
        self._show(cable)

    def set_speed(self, link_id, kbps):
        self.cables[link_id].speed_kbps = kbps
        self._show(self.cables[link_id])

    def set_bfd(self, end, enabled):
        if enabled != (end in self.bfd):
            self.bfd ^= {end}
            cable = self.cable_at[end]
            if enabled:  # a new session starts down
                self.switches[end[0]].set_port(end[1], Port(cable.carrier, False, cable.speed_kbps))
            self._show(cable)

    @contextmanager
    def supposing_cut(self, link_ids):
        """For dry traces: the switches see the cut, and the controller does not."""
        cables = [self.cables[link_id] for link_id in link_ids]
        ports = {end: self.switches[end[0]].ports[end[1]] for c in cables for end in c.ends}
        passed = [cable.passes for cable in cables]
        for cable in cables:
            cable.passes = False
        for dpid, number in ports:
            self.switches[dpid].ports[number] = Port(False, False)
        try:
            yield
        finally:
            for cable, passes in zip(cables, passed, strict=True):
                cable.passes = passes
            for (dpid, number), port in ports.items():
                self.switches[dpid].ports[number] = port

    def frame(self, source, target, port, **headers):
        """UDP, unless `headers` says otherwise, between two hosts."""
        return packets.ip_frame(self.numbers[source], self.numbers[target], port, **headers)

    def announce_hosts(self):
        for name in self.hosts:
            self.announce(name)

    def resolves(self, host, address, vlan=None):
        """Whether the host's question for an address is answered, with no word to a controller."""
        frame = packets.question(self.numbers[host], address)
        asked = self.send_from(host, packets.with_tag(frame, vlan) if vlan else frame, dry=True)
        for delivery in asked.delivered:
            other = self.host_at(delivery.node, delivery.port)
            if other and (reply := packets.answer(self.numbers[other], delivery.frame)):
                arrivals = self.send_from(other, reply, dry=True).delivered
                if any((d.node, d.port, d.frame) == (*self.hosts[host], reply) for d in arrivals):
                    return True
        return False

    def send_from(self, host, frame, dry=False):
        if host not in self.hosts:
            return Trace([], dry)
        node, port = self.hosts[host]
        return self.send(node, frame, port=port, dry=dry)

    def send(self, node, frame, *, port=HOST_PORT, dry=False):
        """Trace a host's frame to its end. A dry one sets no latch and makes no packet-in."""
        return self._finish(self.launch(node, frame, port=port, dry=dry))

    def launch(self, node, frame, *, port=HOST_PORT, dry=False):
        return Trace([(self.dpids[node], port, frame, ())], dry)

    def advance(self, trace):
        """Take each copy through one switch."""
        arriving, trace.arriving = trace.arriving, []
        for dpid, in_port, frame, hops in arriving:
            if len(hops) >= MOST_HOPS:
                last = [hop.frame for hop in hops[-20:]] if self.has_unknown_links else [frame]
                is_plain = not all(map(packets.is_labelled, last))
                assert self.best_effort_may_loop and is_plain, "a frame loops"
                continue
            for port, packet in self.switches[dpid].forward(frame, in_port, trace.dry):
                for meter in packet.meters:
                    trace.meters.add((dpid, meter))
                self._leave(trace, dpid, port, packet.queue, packet.frame, hops)

    def _finish(self, trace):
        while trace.arriving:
            self.advance(trace)
        return trace

    def _leave(self, trace, dpid, port, queue, frame, hops):
        cable = self.cable_at.get((dpid, port))
        if cable and cable.loss and cable.loses(frame) and self._random.random() < cable.loss:
            return
        if cable and cable.passes:
            hop = Hop(cable.link.id, dpid, port, queue, frame)
            trace.hops.append(hop)
            far = cable.ends[cable.ends[0] == (dpid, port)]
            trace.arriving.append((*far, frame, (*hops, hop)))
        elif not cable and self.switches[dpid].ports.get(port, Port(False)).carrier:
            trace.delivered.append(Delivery(self.names[dpid], port, frame, hops))
            host = None if trace.dry else self.host_at(self.names[dpid], port)
            if host and (reply := packets.answer(self.numbers[host], frame)):
                self.send_from(host, reply)

    def announce(self, host):
        for version in (4, 6):
            self.send_from(host, packets.question(self.numbers[host], packets.host_ip(0, version)))

    def host_at(self, node, port):
        return next((name for name, place in self.hosts.items() if place == (node, port)), None)

    def _packet_out(self, dpid, port, frame):
        trace = Trace([], dry=False)
        self._leave(trace, dpid, port, None, frame, ())
        self._finish(trace)
        if self.records:
            self.received += trace.delivered

    def _show(self, cable):
        has_session = cable.passes and self.bfd.issuperset(cable.ends)
        for end in cable.ends:
            live = cable.carrier and (has_session or end not in self.bfd)
            self.switches[end[0]].set_port(end[1], Port(cable.carrier, live, cable.speed_kbps))
