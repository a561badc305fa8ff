"""Packets that the switches hand to the controller: probes, and what best effort cannot place.

Broadcasts never cross a link. The controller sends each straight to the other hosts' ports, so
a mesh has no loop to storm in.
"""

from collections.abc import Callable

from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.control.topology.state import Switch
from ryu_qosrestore.dataplane import frames
from ryu_qosrestore.dataplane.frames import Frame, Prober
from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.dataplane.rules.network_rules import exits_towards
from ryu_qosrestore.engine.token_bucket import TokenBucket
from ryu_qosrestore.model.ports import End
from ryu_qosrestore.openflow import wire

PACKETS_PER_PORT_S = 100
ECHO_S = 0.5  # a link that is not yet discovered brings our own broadcast back within this
MOST_REMEMBERED = 4096


class Punts:
    def __init__(
        self,
        controller: Controller,
        prober: Prober,
        best_effort: bool,
        send: Callable[[int, list[int], bytes], None],
        first_packet: Callable[[Switch, Frame, float], None],
    ) -> None:
        self._controller = controller
        self._topology = controller.topology
        self._prober = prober
        self._best_effort = best_effort
        self._send = send
        self._first_packet = first_packet
        self._allowances: dict[tuple[End, bool], TokenBucket] = {}
        self._flooded: dict[int, tuple[End, float]] = {}
        self._islands: dict[int, set[int]] = {}
        self._switch_macs = {frames.CONTROLLER_MAC}
        self.dropped = 0  # hosts' packets, for coming too fast: here, and in the switches' meters

    def links_changed(self) -> None:
        self._islands.clear()

    def ports_changed(self, switch: Switch) -> None:
        """A switch's own ports chatter too (IPv6 does), and must not pass for hosts."""
        macs = {port.mac for port in switch.ports.values()} - self._switch_macs
        self._switch_macs |= macs
        if not macs.isdisjoint(self._controller.hosts.by_mac):
            self._controller.hosts.forget(lambda host: host.mac in macs)

    def handle(self, switch: Switch, table: int, port: int, data: bytes, now: float) -> None:
        end = (switch.node.dpid, port)
        if port not in switch.ports:
            return
        # Probes have their own, so that no flood makes a link look dead.
        source = (end, int.from_bytes(data[12:14]) == wire.ETH_LLDP)
        if source not in self._allowances:
            self._allowances[source] = TokenBucket(PACKETS_PER_PORT_S, 2 * PACKETS_PER_PORT_S)
        if not self._allowances[source].take(now):
            self.dropped += not source[1]
            return
        frame = frames.read_frame(data)
        if frame is None:
            return
        if frame.eth_type == wire.ETH_LLDP:
            if probe := self._prober.read(data, end, now):
                self._controller.discovery.heard(probe[0], end, probe[1], now)
        elif end not in self._topology.cable_at and self._is_from_host(frame, data, end, now):
            address = str(frame.owned) if frame.owned else None
            self._controller.hosts.learn(frame.src, end, address, now)
            if table == layout.CLASSIFY:
                self._first_packet(switch, frame, now)
            if self._best_effort or frame.resolves_addresses:
                self._relay(switch, frame, data, end, now)

    def ask_for(self, address: frames.Address) -> None:
        for switch in self._topology.switch_list:
            self._send(switch.node.dpid, self._topology.edge_ports(switch), frames.who_has(address))

    def _is_from_host(self, frame: Frame, data: bytes, end: End, now: float) -> bool:
        if frame.is_link_local or frame.src[0] & 1 or frame.src in self._switch_macs:
            return False
        origin, when = self._flooded.get(hash(data), (end, now))
        return origin == end or now - when > ECHO_S

    def _relay(self, switch: Switch, frame: Frame, data: bytes, origin: End, now: float) -> None:
        if frame.dst == frames.CONTROLLER_MAC:
            return
        # The control channel must not bridge a network that has fallen apart.
        island = self._island(switch)
        if host := self._controller.hosts.by_mac.get(frame.dst):
            if host.dpid in island and (host.dpid, host.port) != origin:
                self._send(host.dpid, [host.port], data)
            return
        self._flooded.pop(hash(data), None)
        self._flooded[hash(data)] = (origin, now)
        if len(self._flooded) > MOST_REMEMBERED:
            del self._flooded[next(iter(self._flooded))]
        for dpid in island:
            ports = self._topology.edge_ports(self._topology.switches[dpid])
            self._send(dpid, [port for port in ports if (dpid, port) != origin], data)

    def _island(self, switch: Switch) -> set[int]:
        if switch.node.dpid not in self._islands:
            island = {switch.node.dpid, *(d for d, _ in exits_towards(switch, self._topology))}
            self._islands.update(dict.fromkeys(island, island))
        return self._islands[switch.node.dpid]
