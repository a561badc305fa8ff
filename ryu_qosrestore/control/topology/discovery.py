"""Which links exist and which are up, from LLDP, port state and BFD.

Ryu's own `topology.switches` trusts any LLDP frame, and drops healthy links when the controller
stalls or a control channel breaks. Here a probe counts as lost only if both switches have shown
since that their channels work, so neither a stall nor a broken channel takes a link down.

A switch whose channel is gone may be forwarding, or dead with its carrier up. Its neighbours then
send probes that its own rules return, and lose the link if those stay away.
"""

from collections.abc import Callable

from ryu_qosrestore.control.effects import Effect, Equip, LinkChanged, Observed, Probe, Rewired
from ryu_qosrestore.control.policy import FAST_PROBE_S, Policy
from ryu_qosrestore.control.topology.hosts import Hosts
from ryu_qosrestore.control.topology.state import Cable, Switch, Topology
from ryu_qosrestore.model.ports import End, Features, Port

LOST_PROBES = 12  # in a row: so many that a congested link without queues still passes
YOUNG_PORT_S = 2.0  # a port that just came up is probed fast, and may turn out to be a link
FRESH_PROBE_S = 0.5  # an older probe keeps a link alive, but never makes one
DEFAULT_WAIT_S = 10.0
MOST_DOUBLINGS = 6


class Discovery:
    def __init__(
        self, topology: Topology, hosts: Hosts, policy: Policy, emit: Callable[[Effect], None]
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

    def resume(self) -> None:
        """After a restart. A link that was down has failed once, and must prove itself again."""
        for cable in self._topology.cables:
            cable.flaps = int(not cable.up)

    def describe(self, dpid: int, features: Features, ports: list[Port], now: float) -> Switch:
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
        for cable in self._cables_of(dpid):
            if any(end[0] == dpid and end[1] in renumbered for end in cable.ends):
                cable.heard = [False, False]
            self._judge(cable, now)
        self._emit(Rewired(switch))
        return switch

    def port_changed(self, switch: Switch, number: int, port: Port | None, now: float) -> None:
        end = (switch.node.dpid, number)
        before = switch.ports.pop(number, None)
        if port:
            switch.ports[number] = port
            if not (before and (before.carrier, before.live) == (port.carrier, port.live)):
                self._up_since[end] = now
                self._next_round[end[0]] = now
        if cable := self._topology.cable_at.get(end):
            self._judge(cable, now)
        else:
            if port is None:
                self._hosts.forget_port(end)
            self._emit(Observed(switch))
        if (before is None) != (port is None):
            self._emit(Rewired(switch))

    def heard(self, sender: End, receiver: End, age_s: float, now: float) -> None:
        """One of our own probes, seen for the first time, has come in."""
        cable = self._topology.cable_at.get(sender)
        if cable and receiver == sender and self._is_echoed(sender):
            cable.misses = [0, 0]
            self._watch(cable)
            return
        if cable is None or receiver not in cable.ends or receiver == sender:
            if age_s > FRESH_PROBE_S or not self._may_join(sender, receiver, now):
                return
            self._sighted[sender] = (receiver, now)
            heard_by, when = self._sighted.get(receiver, (None, 0.0))
            if heard_by == sender and now - when < YOUNG_PORT_S:
                self._join(sender, receiver, now)
            else:
                self._emit(Probe(self._topology.switches[receiver[0]], [receiver[1]]))
            return
        side = cable.ends.index(sender)
        cable.misses[side] = 0
        self._watch(cable)
        if not cable.heard[side] and age_s <= FRESH_PROBE_S:
            cable.heard[side] = True
            self._judge(cable, now)

    def readiness_changed(self, switch: Switch) -> None:
        topology = self._topology
        for cable in self._cables_of(switch.node.dpid):
            if not any(topology.switches[dpid].ready for dpid, _ in cable.ends):
                topology.unwatched.add(cable.index)

    def answered(self, switch: Switch) -> None:
        """The switch has confirmed its last probes: its control channel works."""
        dpid = switch.node.dpid
        self._answered.add(dpid)
        for cable in self._cables_of(dpid):
            self._witnessed.add(cable.ends[cable.ends[0][0] == dpid])

    def ovsdb_changed(self, switch: Switch, now: float) -> None:
        for cable in self._cables_of(switch.node.dpid):
            self._judge(cable, now)

    def bfd_started(self, cable: Cable) -> None:
        # A new session clears LIVE. Probes come in behind that news, so ask for fresh ones.
        if cable.bfd_starting:
            cable.bfd_starting = False
            cable.heard = [False, False]

    def start_bfd_if_possible(self, cable: Cable, now: float) -> None:
        """For a link that carries nothing: starting BFD takes it down for a moment."""
        if cable.up and self._wants_bfd(cable):
            cable.heard = [False, False]
            cable.flaps -= 1
            self._judge(cable, now)

    def is_calm(self, cable: Cable, now: float) -> bool:
        """Whether the link has been up for long enough that traffic may move onto it."""
        return cable.up and (not cable.flaps or now - cable.up_since >= self._wait_s(cable))

    def tick(self, now: float) -> None:
        for switch in self._topology.switch_list:
            dpid = switch.node.dpid
            if switch.ready and now >= self._next_round.get(dpid, now):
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
            if port.carrier and (everywhere or self._is_in_doubt((dpid, number), now))
        ]
        for number in ports:
            self._count_probe((dpid, number), now)
        if ports or everywhere:
            self._answered.discard(dpid)
            echoed = frozenset(number for number in ports if self._is_echoed((dpid, number)))
            self._emit(Probe(switch, ports, echoed))

    def _watch(self, cable: Cable) -> None:
        if cable.index in self._topology.unwatched:
            self._topology.unwatched.remove(cable.index)
            self._emit(Observed(self._topology.switches[cable.ends[0][0]]))

    def _is_echoed(self, end: End) -> bool:
        """Whether the port has a link that is up, to a switch that only its rules answer for."""
        cable = self._topology.cable_at.get(end)
        if cable is None or not cable.up:
            return False
        far = self._topology.switches[cable.ends[cable.ends[0] == end][0]]
        return far.echoes and not far.ready

    def _count_probe(self, end: End, now: float) -> None:
        """Count the probe as lost until it is heard."""
        cable = self._topology.cable_at.get(end)
        if cable and end[0] in self._answered and (end in self._witnessed or self._is_echoed(end)):
            self._witnessed.discard(end)
            side = cable.ends.index(end)
            cable.misses[side] += 1
            if cable.misses[side] > LOST_PROBES:
                cable.heard[side] = False
                self._judge(cable, now)

    def _is_in_doubt(self, end: End, now: float) -> bool:
        if cable := self._topology.cable_at.get(end):
            return not cable.up or any(cable.misses) or cable.index in self._topology.unwatched
        return now - self._up_since[end] < YOUNG_PORT_S

    def _may_join(self, one: End, other: End, now: float) -> bool:
        topology = self._topology
        if one[0] == other[0] or not all(self._port(end) for end in (one, other)):
            return False
        if any(end in topology.cable_at and topology.cable_at[end].up for end in (one, other)):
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
        displaced = {topology.cable_at[end] for end in (one, other) if end in topology.cable_at}
        cable = self._moved_cable(one, other)
        if cable:
            topology.plug(cable, one, other)
        else:
            speeds = [port.speed_bps for end in (one, other) if (port := self._port(end))]
            cable = topology.add_cable(one, other, min(speeds))
        for end in (one, other):
            del self._sighted[end]
            self._hosts.forget_port(end)
            self._emit(Observed(topology.switches[end[0]]))
        for changed in (*sorted(displaced - {cable}, key=lambda c: c.index), cable):
            self._emit(Equip(changed))
            for dpid, _ in changed.ends:
                self._emit(Rewired(topology.switches[dpid]))
        cable.heard = [True, True]
        self._judge(cable, now)

    def _moved_cable(self, one: End, other: End) -> Cable | None:
        """A dead link between the same switches that has lost a port: this is it, replugged."""
        for cable in self._topology.cables:
            if not cable.up and {end[0] for end in cable.ends} == {one[0], other[0]}:
                lost_a_port = any(e in (one, other) or not self._port(e) for e in cable.ends)
                if lost_a_port or not self._topology.is_plugged(cable):
                    return cable
        return None

    def _judge(self, cable: Cable, now: float) -> None:
        topology = self._topology
        if not all([self._end_works(end) for end in cable.ends]):  # noqa: C419 (visit both)
            cable.heard = [False, False]
        up = all(cable.heard) and not cable.bfd_starting
        if not (up and cable.up) and self._wants_bfd(cable):
            cable.bfd = cable.bfd_starting = True
            self._emit(Equip(cable))
            up = False
        if up == cable.up or (up and any(map(self._awaits_ovsdb, cable.ends))):
            return
        cable.up = up
        cable.misses = [0, 0]
        if up:
            cable.up_since = now
            topology.down.discard(cable.index)
        else:
            cable.heard = [False, False]
            if cable.flaps > 0 and now - cable.up_since > 4 * self._wait_s(cable):
                cable.flaps = 0
            cable.flaps += 1
            topology.down.add(cable.index)
        self._emit(LinkChanged(cable, up))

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
        keeps_live = end in self._reports_live or self._topology.cable_at[end].bfd
        return port.carrier and (port.live or not keeps_live)

    def _wants_bfd(self, cable: Cable) -> bool:
        # A session with one end alone would hold the link down.
        reachable = all(self._topology.switches[dpid].ovsdb for dpid, _ in cable.ends)
        return bool(self._policy.bfd_interval_s) and reachable and not cable.bfd

    def _wait_s(self, cable: Cable) -> float:
        wait = self._policy.revert_after_s
        doublings = min(cable.flaps - 1, MOST_DOUBLINGS)
        return (DEFAULT_WAIT_S if wait is None else wait) * 2.0**doublings

    def _port(self, end: End) -> Port | None:
        switch = self._topology.switches.get(end[0])
        return switch.ports.get(end[1]) if switch else None

    def _cables_of(self, dpid: int) -> list[Cable]:
        topology = self._topology
        arcs = topology.network.out_arcs[topology.switches[dpid].index]
        cables = (topology.cables[arc >> 1] for arc in arcs)
        return [cable for cable in cables if topology.is_plugged(cable)]
