"""Which links exist and which are up, from LLDP, port state and BFD.

Ryu's own `topology.switches` trusts any LLDP frame, and drops healthy links when the controller
stalls or a control channel breaks. Here a probe counts as lost only if both switches have shown
since that their channels work, so neither a stall nor a broken channel takes a link down.

A switch whose channel is gone may be forwarding, or dead with its carrier up. Its neighbours then
send probes that its own rules return, and lose the link if those stay away.
"""

from collections.abc import Callable
from hashlib import sha256

from ryu_qosrestore.control.effects import (
    CarrierLost,
    ConfigureLink,
    LinkChanged,
    PortsChanged,
    Probe,
)
from ryu_qosrestore.control.policy import Policy
from ryu_qosrestore.control.topology.findings import Finding, Observed, SpeedSeen, Watched
from ryu_qosrestore.control.topology.hosts import Hosts
from ryu_qosrestore.control.topology.silence import NoticedBy, Silences
from ryu_qosrestore.control.topology.state import LinkState, Switch, Topology
from ryu_qosrestore.model.overhead import FAST_PROBE_S
from ryu_qosrestore.model.ports import End, Features, Port, PortFacts

LOST_PROBES = 12  # in a row: so many that a congested link without queues still passes
YOUNG_PORT_S = 2.0  # a port that just came up is probed fast, and may turn out to be a link
FRESH_PROBE_S = 0.5  # an older probe keeps a link alive, but never makes one
DEFAULT_WAIT_S = 10.0
MOST_DOUBLINGS = 6
_LOCAL_GROUP_ADDRESS = b"\x03"  # best effort carries no multicast over a link


class Discovery:
    def __init__(
        self, topology: Topology, hosts: Hosts, policy: Policy, emit: Callable[[Finding], None]
    ) -> None:
        self._topology = topology
        self._hosts = hosts
        self._policy = policy
        self._emit = emit
        self._up_since: dict[End, float] = {}
        self._sighted: dict[End, tuple[End, float]] = {}  # sender: who heard it, and when
        self._next_round: dict[int, float] = {}
        self._next_full_round: dict[int, float] = {}
        self._answered: set[int] = set()  # switches that have confirmed their last round
        self._witnessed: set[End] = set()  # ends whose far switch has confirmed a round since
        self._reports_live: set[End] = set()
        self.silences = Silences(policy.bfd_interval_s)
        self.secret = b""
        # A standby sends no probes. It takes a link to be up if the store and the ports say so.
        self.is_standby = True
        self.stored_up: set[int] = set()

    def read_stored(self, link: LinkState, up: bool, now: float, is_initial: bool) -> None:
        (self.stored_up.add if up else self.stored_up.discard)(link.index)
        if not is_initial:
            self._judge(link, now, "active")
        elif up:
            link.heard = [True, True]
            self._topology.down.remove(link.index)
        elif link.index not in self._topology.forgotten:
            link.flaps = 1  # it has failed, and must prove itself again

    def configure(self, link: LinkState) -> None:
        """A BFD session that already runs gets its address first, and its guard afterwards."""
        if link.bfd and not link.bfd_address:
            digest = sha256(self.secret + link.index.to_bytes(4)).digest()
            link.bfd_address = _LOCAL_GROUP_ADDRESS + digest[:5]
        link.bfd_guarded |= link.bfd_starting
        self._emit(ConfigureLink(link.index))

    def describe(
        self, dpid: int, features: Features, ports: tuple[Port, ...], now: float
    ) -> Switch:
        """A switch has connected, and this is all that it has."""
        switch = self._topology.switches.get(dpid) or self._topology.add_switch(dpid)
        switch.features = features
        before, switch.ports = switch.ports, {port.number: port for port in ports}
        for port in ports:
            end = (dpid, port.number)
            # A reconnection or a restart must not give hosts their chance to pose as a link.
            is_as_it_was = self._hosts.on_port(end) and before.get(port.number, port) == port
            self._up_since[end] = now - YOUNG_PORT_S if is_as_it_was else now
        macs = {port.mac for port in ports}
        renumbered = {
            number
            for number, port in before.items()
            if port.mac in macs and port.mac != switch.ports.get(number, port).mac
        }
        self._hosts.forget(
            lambda h: h.dpid == dpid and (h.port not in switch.ports or h.port in renumbered)
        )
        for link in self._links_of(dpid):
            if any(end[0] == dpid and end[1] in renumbered for end in link.ends):
                link.heard = [False, False]
            self._judge(link, now, "reconnection")
        self._ports_changed(switch)
        return switch

    def port_changed(self, switch: Switch, number: int, port: Port | None, now: float) -> None:
        end = (switch.node.dpid, number)
        before = switch.ports.pop(number, None)
        if port:
            switch.ports[number] = port
            if not (before and (before.carrier, before.live) == (port.carrier, port.live)):
                self._up_since[end] = now
                self._next_round[end[0]] = now
        if link := self._topology.link_at.get(end):
            self._judge(link, now, "bfd" if port and port.carrier and link.bfd else "carrier")
            if not (port and port.carrier) and (later_s := self.silences.carrier_lost(link, now)):
                self._emit(CarrierLost(link.id, later_s))
        else:
            if port is None:
                self._hosts.forget_port(end)
            self._emit(Observed(switch))
        if (before is None) != (port is None):
            self._ports_changed(switch)

    def heard(self, sender: End, receiver: End, age_s: float, now: float) -> None:
        """One of our own probes, seen for the first time, has come in."""
        link = self._topology.link_at.get(sender)
        if link and receiver == sender and self._is_echoed(sender):
            link.misses = [0, 0]
            self.silences.heard(link, now - age_s, 0, 1)
            self._watch(link, now)
            return
        if link is None or receiver not in link.ends or receiver == sender:
            if age_s > FRESH_PROBE_S or not self._may_join(sender, receiver, now):
                return
            self._sighted[sender] = (receiver, now)
            heard_by, when = self._sighted.get(receiver, (None, 0.0))
            if heard_by == sender and now - when < YOUNG_PORT_S:
                self._join(sender, receiver, now)
            else:
                self._emit(Probe(receiver[0], (receiver[1],)))
            return
        side = link.ends.index(sender)
        link.misses[side] = 0
        self.silences.heard(link, now - age_s, side)
        self._watch(link, now)
        if not link.heard[side] and age_s <= FRESH_PROBE_S:
            link.heard[side] = True
            self._judge(link, now)

    def set_ready(self, switch: Switch, ready: bool, now: float) -> None:
        topology, is_first = self._topology, switch.index in self._topology.unseen
        topology.set_ready(switch, ready)
        for link in self._links_of(switch.node.dpid):
            watchers = sum(topology.is_ready(topology.switches[dpid]) for dpid, _ in link.ends)
            if not watchers:
                topology.unwatched.add(link.index)
            elif watchers == 1 and is_first:
                topology.watched_since[link.index] = now
            if watchers and self.is_standby:
                self._watch(link, now)

    def answered(self, switch: Switch) -> None:
        """The switch has confirmed its last probes: its control channel works."""
        dpid = switch.node.dpid
        self._answered.add(dpid)
        for link in self._links_of(dpid):
            self._witnessed.add(link.ends[link.ends[0][0] == dpid])

    def ports_reported(
        self, switch: Switch, facts: dict[int, PortFacts] | None, now: float
    ) -> None:
        switch.ovsdb, switch.facts = facts is not None, facts or {}
        for link in self._links_of(switch.node.dpid):
            self._judge(link, now)

    def bfd_started(self, link: LinkState) -> None:
        # A new session clears LIVE. Probes come in behind that news, so ask for fresh ones.
        if link.bfd_starting:
            link.bfd_starting = False
            link.heard = [False, False]

    def start_bfd_if_possible(self, link: LinkState, now: float) -> None:
        """For a link that carries nothing: starting BFD takes it down for a moment."""
        if self._topology.is_up(link) and self._wants_bfd(link):
            link.heard = [False, False]
            link.flaps -= 1
            self._judge(link, now, "bfd-start")

    def is_calm(self, link: LinkState, now: float) -> bool:
        """Whether the link has been up for long enough that traffic may move onto it."""
        return self._topology.is_up(link) and (
            not link.flaps or now - link.up_since >= self._wait_s(link)
        )

    def tick(self, now: float) -> None:
        self.silences.tick(now)
        for dpid, switch in self._topology.switches.items():
            if self._topology.is_ready(switch) and now >= self._next_round.get(dpid, now):
                self._next_round[dpid] = now + FAST_PROBE_S
                self._probe(switch, now)

    def _probe(self, switch: Switch, now: float) -> None:
        dpid = switch.node.dpid
        everywhere = now >= self._next_full_round.get(dpid, now)
        if everywhere:
            self._next_full_round[dpid] = now + self._policy.probe_interval_s
        ports = [
            number
            for number, port in switch.ports.items()
            if port.carrier
            and (dpid, number) not in self._topology.circuits
            and (everywhere or self._is_in_doubt((dpid, number), now))
        ]
        for number in ports:
            self._count_probe((dpid, number), now)
        if ports or everywhere:
            self._answered.discard(dpid)
            echoed = frozenset(number for number in ports if self._is_echoed((dpid, number)))
            self._emit(Probe(dpid, tuple(ports), echoed))

    def _ports_changed(self, switch: Switch) -> None:
        """A switch's own ports chatter too (IPv6 does), and must not pass for hosts."""
        macs = {port.mac for port in switch.ports.values()}
        if any(mac in self._hosts.by_mac for mac in macs):
            self._hosts.forget(lambda host: host.mac in macs)
        self._emit(PortsChanged(switch.node.dpid))

    def _watch(self, link: LinkState, now: float) -> None:
        if link.index in self._topology.unwatched:
            self._topology.unwatched.remove(link.index)
            self._topology.watched_since[link.index] = now
            self._emit(Watched(link))

    def _is_echoed(self, end: End) -> bool:
        """Whether the port has a link that is up, to a switch that only its rules answer for."""
        link = self._topology.link_at.get(end)
        if link is None or not self._topology.is_up(link):
            return False
        far = self._topology.switches[link.ends[link.ends[0] == end][0]]
        return far.echoes and not self._topology.is_ready(far)

    def _count_probe(self, end: End, now: float) -> None:
        """Count the probe as lost until it is heard."""
        link = self._topology.link_at.get(end)
        if link and end[0] in self._answered and (end in self._witnessed or self._is_echoed(end)):
            self._witnessed.discard(end)
            side = link.ends.index(end)
            link.misses[side] += 1
            if link.misses[side] > LOST_PROBES:
                link.heard[side] = False
                self._judge(link, now)

    def _is_in_doubt(self, end: End, now: float) -> bool:
        if link := self._topology.link_at.get(end):
            return (
                not self._topology.is_up(link)
                or any(link.misses)
                or link.index in self._topology.unwatched
            )
        return now - self._up_since[end] < YOUNG_PORT_S

    def _may_join(self, one: End, other: End, now: float) -> bool:
        topology = self._topology
        if one[0] == other[0] or not all(self._port(end) for end in (one, other)):
            return False
        if one in topology.circuits or other in topology.circuits:
            return False
        if any(
            end in topology.link_at and topology.is_up(topology.link_at[end])
            for end in (one, other)
        ):
            return False
        if topology.declared_link(one, other):
            return True
        if self._policy.declared_links_only:
            return False
        # Two hosts could pass a probe between them. Believe a port that has a host behind it
        # only just after a port came up, when a neighbour's traffic may have been mistaken for one.
        if self._has_a_named_host(one) and self._has_a_named_host(other):
            return False
        has_hosts = self._hosts.on_port(one) or self._hosts.on_port(other)
        youngest = max(self._up_since[one], self._up_since[other])
        return not has_hosts or now - youngest < YOUNG_PORT_S

    def _has_a_named_host(self, end: End) -> bool:
        hosts = self._hosts.on_port(end)
        return any(host.addresses and host.seen_at >= self._up_since[end] for host in hosts)

    def _join(self, one: End, other: End, now: float) -> None:
        topology = self._topology
        displaced = {topology.link_at[end] for end in (one, other) if end in topology.link_at}
        link = self._replugged_link(one, other)
        if link:
            topology.plug(link, one, other)
        else:
            speeds = [port.speed_bps for end in (one, other) if (port := self._port(end))]
            link = topology.add_link(one, other, min(speeds))
        for end in (one, other):
            del self._sighted[end]
            self._hosts.forget_port(end)
            self._emit(Observed(topology.switches[end[0]]))
        for changed in (*sorted(displaced - {link}, key=lambda c: c.index), link):
            self.configure(changed)
            for dpid, _ in changed.ends:
                self._emit(PortsChanged(dpid))
        link.heard = [True, True]
        self.silences.heard(link, now - FRESH_PROBE_S, 0, 1)
        self._judge(link, now)

    def _replugged_link(self, one: End, other: End) -> LinkState | None:
        """A dead link between the same switches that has lost a port: this is it, replugged."""
        topology, dpids = self._topology, {one[0], other[0]}
        for link in sorted(topology.links, key=lambda link: link.index in topology.forgotten):
            if not topology.is_up(link) and {dpid for dpid, _ in link.ends} == dpids:
                lost_a_port = any(e in (one, other) or not self._port(e) for e in link.ends)
                if lost_a_port or not topology.is_plugged(link):
                    return link
        return None

    def _judge(self, link: LinkState, now: float, sign: NoticedBy = "probes") -> None:
        topology = self._topology
        if self.is_standby:
            link.heard = 2 * [link.index in self.stored_up]
        works = [self._end_works(end) for end in link.ends if topology.is_plugged(link)]
        if not (works and all(works)):
            link.heard = [False, False]
        else:
            speeds = [port.speed_bps if (port := self._port(end)) else 0 for end in link.ends]
            if min(speeds) not in (0, link.speed_bps) and not self.is_standby:
                self._emit(SpeedSeen(link, min(speeds)))
        up = all(link.heard) and not link.bfd_starting
        if not (up and self._topology.is_up(link)) and self._wants_bfd(link):
            link.bfd = link.bfd_starting = True
            self.configure(link)
            up = False
        if up == self._topology.is_up(link) or (up and any(map(self._awaits_ovsdb, link.ends))):
            return
        if not up:
            self.silences.failed(link, sign, now)
        link.misses = [0, 0]
        if up:
            link.up_since = now
            topology.down.discard(link.index)
        else:
            link.heard = [False, False]
            if link.flaps > 0 and now - link.up_since > 4 * self._wait_s(link):
                link.flaps = 0
            link.flaps += 1
            topology.down.add(link.index)
        self._emit(LinkChanged(link.index, up))

    def _awaits_ovsdb(self, end: End) -> bool:
        """No path may be promised a bound before the port's scheduler is known."""
        switch = self._topology.switches[end[0]]
        return switch.ovsdb is None or (switch.ovsdb and end[1] not in switch.facts)

    def _end_works(self, end: End) -> bool:
        switch = self._topology.switches[end[0]]
        port = switch.ports.get(end[1])
        if port is None:
            # After a restart, a switch that has yet to connect is taken to be as it was.
            return not switch.ports and switch.index in self._topology.unseen
        if port.live:
            self._reports_live.add(end)
        # Some switches never set LIVE, so its absence counts only where it is known to be kept.
        keeps_live = end in self._reports_live or self._topology.link_at[end].bfd
        return port.carrier and (port.live or not keeps_live)

    def _wants_bfd(self, link: LinkState) -> bool:
        # A session with one end alone would hold the link down.
        reachable = (self._topology.switches[dpid].ovsdb for dpid, _ in link.ends)
        may_start = self._policy.bfd_interval_s and not (link.bfd or self.is_standby)
        return bool(may_start) and all(reachable)

    def _wait_s(self, link: LinkState) -> float:
        wait = self._policy.revert_after_s
        doublings = min(link.flaps - 1, MOST_DOUBLINGS)
        return (DEFAULT_WAIT_S if wait is None else wait) * 2.0**doublings

    def _port(self, end: End) -> Port | None:
        switch = self._topology.switches.get(end[0])
        return switch.ports.get(end[1]) if switch else None

    def _links_of(self, dpid: int) -> list[LinkState]:
        topology = self._topology
        indices = topology.network.links_at(topology.switches[dpid].index)
        links = (topology.links[index] for index in indices)
        return [link for link in links if topology.is_plugged(link)]
