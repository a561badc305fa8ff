"""Packets that the switches hand to the controller: probes, and what best effort cannot place.

Broadcasts never cross a link. The controller sends each straight to the other hosts' ports, so
a mesh has no loop to storm in.
"""

from collections.abc import Callable
from ipaddress import ip_address

from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.control.events import Event, HostSeen, ProbeHeard
from ryu_qosrestore.control.state import host_fault
from ryu_qosrestore.control.topology.state import Switch
from ryu_qosrestore.dataplane import frames
from ryu_qosrestore.dataplane.frames import Frame, Prober
from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.dataplane.rules.network_rules import exits_towards
from ryu_qosrestore.engine.classes import TrafficClasses
from ryu_qosrestore.engine.devices import Devices
from ryu_qosrestore.engine.link_delay import LinkDelays
from ryu_qosrestore.engine.token_bucket import TokenBucket
from ryu_qosrestore.model.ports import End
from ryu_qosrestore.openflow import wire

PACKETS_PER_PORT_S = 100
ECHO_S = 0.5  # a link that is not yet discovered brings our own broadcast back within this
MOST_REMEMBERED = 4096
SEARCH_EVERY_S = 2.0
MOST_SOUGHT = 10  # at a time: each question goes to every host


class Punts:
    def __init__(
        self,
        controller: Controller,
        prober: Prober,
        best_effort: bool,
        devices: Devices,
        tell: Callable[[Event], None],
        classes: TrafficClasses,
        clock: Callable[[], float],
    ) -> None:
        self.link_delays = LinkDelays(controller, devices, clock)
        self._controller = controller
        self._topology = controller.topology
        self._prober = prober
        self._best_effort = best_effort
        self._devices, self._tell, self._classes = devices, tell, classes
        self._next_search = 0.0
        self._last_sought = ""
        self._buckets: dict[tuple[End, bool], TokenBucket] = {}
        self._flooded: dict[int, tuple[End, float]] = {}
        self._islands: dict[int, set[int]] = {}
        self._switch_macs = {frames.CONTROLLER_MAC}
        self.dropped = 0  # hosts' packets, for coming too fast: here, and in the switches' meters

    def links_changed(self) -> None:
        self._islands.clear()

    def ports_changed(self, switch: Switch) -> None:
        """A switch's own ports chatter too (IPv6 does), and must not pass for hosts."""
        self._switch_macs.update(port.mac for port in switch.ports.values())

    def handle(self, switch: Switch, table: int, port: int, data: bytes, now: float) -> None:
        end = (switch.node.dpid, port)
        if port not in switch.ports:
            return
        # Probes have their own, so that no flood makes a link look dead.
        source = (end, int.from_bytes(data[12:14]) == wire.ETH_LLDP)
        if source not in self._buckets:
            self._buckets[source] = TokenBucket(PACKETS_PER_PORT_S, 2 * PACKETS_PER_PORT_S)
        if not self._buckets[source].take(now):
            self.dropped += not source[1]
            return
        frame = frames.read_frame(data)
        if frame is None or self._topology.is_private(end, frame.vlan):
            return
        if frame.eth_type == wire.ETH_LLDP:
            if probe := self._prober.read(data, end, now):
                self._tell(ProbeHeard(probe[0], end, probe[1], now))
            else:
                self.link_delays.heard(data, end, now)
        elif end not in self._topology.link_at and self._is_from_host(frame, data, end, now):
            address = str(frame.owned) if frame.owned else None
            if frame.host != frame.src:
                self._tell(HostSeen(frame.src, end, None, now))
            self._tell(HostSeen(frame.host, end, address, now))
            if table == layout.CLASSIFY:
                self._classes.first_packet(switch, frame, now)
            if self._best_effort or frame.resolves_addresses:
                self._relay(switch, frame, data, end, now)

    def ask_for(self, address: frames.Address) -> None:
        for switch in self._topology.switch_list:
            self._send(switch.node.dpid, self._topology.host_ports(switch), frames.who_has(address))

    def tick(self, now: float) -> None:
        self.link_delays.tick(now)
        if now >= self._next_search:
            self._next_search = now + SEARCH_EVERY_S
            self._search()

    def _search(self) -> None:
        """Ask for the hosts that connections have lost: one that only receives never speaks."""
        sought = {
            address
            for booked in self._controller.registry.by_address.values()
            for connection in booked
            if connection.state == "down"
            for address, switch in connection.plan.addresses()
            if host_fault(address, switch, self._topology, self._controller.hosts)
        }
        for address in sorted(sought, key=lambda a: (a <= self._last_sought, a))[:MOST_SOUGHT]:
            self._last_sought = address
            self.ask_for(ip_address(address))

    def _send(self, dpid: int, ports: list[int], frame: bytes) -> None:
        self._devices.channels[dpid].send_frame(ports, frame)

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
            end = (host.dpid, host.port)
            is_private = self._topology.is_private(end, frame.vlan)
            if host.dpid in island and end != origin and not is_private:
                self._send(host.dpid, [host.port], data)
            return
        self._flooded.pop(hash(data), None)
        self._flooded[hash(data)] = (origin, now)
        if len(self._flooded) > MOST_REMEMBERED:
            del self._flooded[next(iter(self._flooded))]
        for dpid in island:
            ports = self._topology.host_ports(self._topology.switches[dpid], frame.vlan)
            self._send(dpid, [port for port in ports if (dpid, port) != origin], data)

    def _island(self, switch: Switch) -> set[int]:
        if switch.node.dpid not in self._islands:
            island = {switch.node.dpid, *(d for d, _ in exits_towards(switch, self._topology))}
            self._islands.update(dict.fromkeys(island, island))
        return self._islands[switch.node.dpid]
