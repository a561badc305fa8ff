"""The emulated network: building it, and breaking it."""

import re
import socket
import subprocess
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from ipaddress import IPv4Address
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

import mininet.link
from mininet.net import Mininet

from mininet_scenarios import linux, scheduling
from mininet_scenarios.lab.config import CONTROLLER_ADDRESS
from mininet_scenarios.lab.faults import Faults
from mininet_scenarios.lab.nodes import LabHost, LabNode, LabSwitch, port_name
from mininet_scenarios.lab.wire_loss import WireLoss
from mininet_scenarios.layout import HOST_INTERFACE, host_specs, with_ports
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Link, Network
from ryu_qosrestore.model.service import LABEL_BYTES

VETH_BPS = 10_000_000_000  # what a veth reports as its speed
_THIS_PROCESS = 1  # any process of the lab's own namespace will do
_FAILOVER_S = 0.03  # any longer, and the controller is late to flip a 1+1 egress

Item = TypeVar("Item")


class _ExistingInterface(mininet.link.Intf):  # type: ignore[misc]
    def config(self, **_settings: Any) -> None:
        pass


class _ExistingLink(mininet.link.Link):  # type: ignore[misc]
    """Tells Mininet of a link that the lab has made in one batch with all the others."""

    @classmethod
    def makeIntfPair(cls, *_ends: Any, **_options: Any) -> None:
        pass


class Emulation:
    def __init__(
        self, network: Network, delay_links: bool, queue_keeper: bool, openflow_ports: list[int]
    ) -> None:
        self._openflow_ports = openflow_ports
        self._queue_keeper = queue_keeper
        self.network = network
        self.hosts: dict[str, LabHost] = {}
        self.switches: dict[str, LabSwitch] = {}
        self._delayed = {link.id for link in network.links if delay_links and link.delay_s}
        self.faults = Faults()
        self._lossy_ends: dict[str, dict[LabSwitch, WireLoss]] = {}
        self._delay_line_pid: int | None = None
        self._boost = scheduling.PriorityBoost()
        self._indexes = count(1000)
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        Mininet.inited = True  # otherwise it raises limits by writing the machine's own sysctls
        self.mininet = Mininet(controller=None, link=_ExistingLink, intf=_ExistingInterface)

    def build(self) -> None:
        names = _PromptNames()
        for name, spec in host_specs(self.network).items():
            self.hosts[name] = self.mininet.addHost(names.take(name), cls=LabHost, spec=spec)
        for node in self.network.nodes:
            self.switches[node.name] = self.mininet.addSwitch(
                names.take(f"s{node.dpid}"), cls=LabSwitch, dpid=node.dpid, kept=self._queue_keeper
            )
        steps = [step for name in self.hosts for step in self._wire_site(name)]
        steps += [step for link in self.network.links for step in self._wire_link(link)]
        _ip(steps)
        _at_once(self._prepare_site, self.hosts)
        if self._delayed:
            self._start_delay_line()
        for switch in self.switches.values() if self._queue_keeper else ():
            switch.start_queue_keeper()

    def start(self) -> None:
        for switch in self.switches.values():
            switch.await_queue_keeper()
        _at_once(LabSwitch.start, self.switches.values())

    def after_discovery(self) -> None:
        _at_once(LabSwitch.tune_queues, self.switches.values())
        for host in self.hosts.values():
            host.announce()

    def pin_neighbours(self) -> None:
        """Give the hosts static neighbour entries, since ARP is best effort and may be lost."""
        specs = [host.spec for host in self.hosts.values()]
        _at_once(lambda host: host.pin_neighbours(specs), self.hosts.values())

    def forget_neighbours(self) -> None:
        _at_once(LabHost.forget_neighbours, self.hosts.values())

    def find_links(self, ids: Iterable[str]) -> list[Link]:
        """Each once, however often it is named."""
        return [self.network.links[at] for at in dict.fromkeys(map(self.network.find_link, ids))]

    def find_node(self, name: str, *, switch: bool) -> LabNode:
        self.network.find_node(name)
        return self.switches[name] if switch else self.hosts[name]

    def cut(self, links: list[Link], *, silent: bool) -> None:
        if silent:
            fresh = [link for link in links if link.id not in self.faults.silenced]
            self.faults.silenced.update(link.id for link in fresh)
            self._filter_ends(fresh, _DROP_ALL)
        else:
            self.faults.cut.update(link.id for link in links)
            self._boost_switches()
            self._set_carriers(links)

    def lose(self, links: list[Link], share: float) -> None:
        """Lose this share of the labelled frames each way, in place of any earlier share."""
        for link in links:
            ends = self._lossy_ends.setdefault(link.id, {})
            for switch, port in self._ends(link):
                if switch in ends:
                    ends[switch].change(share)
                else:
                    ends[switch] = WireLoss(switch.namespace, port_name(port), share)
                self.faults.loss[link.id] = share

    def mend(self, links: list[Link]) -> None:
        for link in links:
            self.faults.loss.pop(link.id, None)
            for end in self._lossy_ends.pop(link.id, {}).values():
                end.end()
        self._filter_ends(
            [link for link in links if link.id in self.faults.silenced], _DROP_NOTHING
        )
        self.faults.silenced.difference_update(link.id for link in links)
        self.faults.cut.difference_update(link.id for link in links)
        self._set_carriers(links)

    def stop_switch(self, name: str) -> None:
        """Stop a switch as a power cut would: its links lose carrier, and its rules are lost."""
        links = self._links_of(name)
        self.faults.stopped.add(name)
        self._boost_switches()
        self._set_carriers(links)
        self.switches[name].stop()

    def start_switch(self, name: str) -> None:
        links = self._links_of(name)
        self.faults.stopped.discard(name)
        self.switches[name].start()
        self._set_carriers(links)

    def connect(self, a: str, b: str) -> Link:
        """Plug in a link that the controller's topology file does not have."""
        old = self.network
        if self.faults.stopped & {a, b}:
            raise InputError("start both switches before connecting them")
        ids = (f"{a}--{b}" if copy == 1 else f"{a}--{b}.{copy}" for copy in count(1))
        added = Link(next(name for name in ids if name not in old.link_index), a, b, VETH_BPS, 0.0)
        self.network = with_ports(
            Network(old.nodes, [*old.links, added], name=old.name, protect=old.protect)
        )
        link = self.network.links[-1]
        _ip(self._wire_link(link))
        for switch, port in self._ends(link):
            switch.set_interface(port_name(port), up=True)
            switch.add_core_ports({port: link.capacity_bps})
            switch.filter_queues()
        return link

    def _links_of(self, name: str) -> list[Link]:
        links = self.network.links_at(self.network.find_node(name))
        return [self.network.links[link] for link in links]

    def _ends(self, link: Link) -> list[tuple[LabSwitch, int]]:
        assert link.a_port and link.b_port
        return [(self.switches[link.a], link.a_port), (self.switches[link.b], link.b_port)]

    def _wire_names(self, link: Link) -> list[str]:
        return [f"wire{self.network.link_index[link.id]}{side}" for side in "ab"]

    def _boost_switches(self) -> None:
        """Raise the switches' priority, so that each reacts as it would on a CPU of its own."""
        pids = [self._delay_line_pid, *(switch.forwarder_pid for switch in self.switches.values())]
        self._boost.grant(filter(None, pids), _FAILOVER_S)

    # Otherwise the switches' work on the first link of an SRLG would delay the cut of the next.
    @scheduling.at_priority(scheduling.Priority.FAULT)
    def _set_carriers(self, links: list[Link]) -> None:
        for link in links:
            up = self.faults.has_carrier(link)
            if link.id in self._delayed:
                for name in self._wire_names(link):
                    linux.set_interface(self._socket, name, up)
            else:
                # Both ends, as Mininet does: Linux can take two ticks to report a lost carrier.
                for switch, port in self._ends(link):
                    switch.set_interface(port_name(port), up=up)

    def _filter_ends(self, links: list[Link], rules: str) -> None:
        def apply(end: tuple[LabSwitch, int]) -> None:
            end[0].run("nft", "-f", "-", stdin=rules.format(port=port_name(end[1])))

        _at_once(apply, [end for link in links for end in self._ends(link)])

    def _veth(self, near: tuple[int, str], far: tuple[int, str], mtu: int = 1500) -> str:
        # With equal indexes at its two ends, Linux reports a lost carrier up to a second late.
        near_end, far_end = (
            f"name {name} netns {pid} index {next(self._indexes)} mtu {mtu}"
            for pid, name in (near, far)
        )
        return f"link add {near_end} type veth peer {far_end}"

    def _management_address(self, name: str) -> IPv4Address:
        return IPv4Address(CONTROLLER_ADDRESS) + 1 + self.network.node_index[name]

    def _wire_site(self, name: str) -> list[str]:
        host, switch = self.hosts[name], self.switches[name]
        port = host.spec.port
        self.mininet.addLink(
            host, switch, 0, port, intfName1=HOST_INTERFACE, intfName2=port_name(port)
        )
        interface = host.defaultIntf()
        interface.ip, interface.prefixLen, interface.mac = host.spec.ipv4, 8, host.spec.mac
        uplink = f"mgmt{self.network.node_index[name]}"
        return [
            self._veth((host.pid, HOST_INTERFACE), (switch.pid, port_name(port)), host.spec.mtu),
            self._veth((_THIS_PROCESS, uplink), (switch.pid, "mgmt")),
            f"address add {CONTROLLER_ADDRESS} peer {self._management_address(name)} dev {uplink}",
            f"link set {uplink} up",
        ]

    def _wire_link(self, link: Link) -> list[str]:
        (a, a_port), (b, b_port) = self._ends(link)
        names = {"intfName1": port_name(a_port), "intfName2": port_name(b_port)}
        self.mininet.addLink(a, b, a_port, b_port, **names)
        ends = (a.pid, port_name(a_port)), (b.pid, port_name(b_port))
        mtu = link.mtu + LABEL_BYTES
        if link.id not in self._delayed:
            return [self._veth(*ends, mtu)]
        steps = []
        for end, wire in zip(ends, self._wire_names(link), strict=True):
            steps += [self._veth(end, (_THIS_PROCESS, wire), mtu), f"link set {wire} up"]
        return steps

    def _prepare_site(self, name: str) -> None:
        host, switch = self.hosts[name], self.switches[name]
        capacities = {
            port: link.capacity_bps
            for link in self._links_of(name)
            for owner, port in self._ends(link)
            if owner is switch
        }
        host.configure()
        address = f"{self._management_address(name)} peer {CONTROLLER_ADDRESS}"
        interfaces = ["mgmt", *map(port_name, (host.spec.port, *capacities))]
        switch.batch(
            "ip", [f"address add {address} dev mgmt", *(f"link set {i} up" for i in interfaces)]
        )
        switch.create_bridge(host.spec.port, self._openflow_ports)
        switch.add_core_ports(capacities)
        delayed = (link for link in self._links_of(name) if link.id in self._delayed)
        switch.add_wires(
            [p for link in delayed for owner, p in self._ends(link) if owner is switch]
        )

    def _start_delay_line(self) -> None:
        wires = [
            ",".join([*self._wire_names(link), str(link.delay_s), str(link.capacity_bps)])
            for link in self.network.links
            if link.id in self._delayed
        ]
        line = subprocess.Popen(
            [sys.executable, "-Pm", "mininet_scenarios.lab.delay_line", *wires],
            stdin=subprocess.DEVNULL,
            start_new_session=True,
        )
        scheduling.decrease_niceness(line.pid)
        self._delay_line_pid = line.pid


# Open vSwitch reads frames before the ingress hook, so a silent cut drops them as they leave.
_DROP_ALL = """table netdev cut_{port} {{
    chain out {{ type filter hook egress device {port} priority 0; policy drop; }}
}}
"""
_DROP_NOTHING = "delete table netdev cut_{port}\n"


class _PromptNames:
    """Names that can be typed as one word at Mininet's prompt, each used once."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def take(self, wanted: str) -> str:
        name = re.sub(r"[^\w.-]", "_", wanted)
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name


def prepare_own_namespace() -> None:
    ipv6 = Path("/proc/sys/net/ipv6/conf/default/disable_ipv6")
    if ipv6.exists():
        ipv6.write_text("1")  # otherwise the delay line's interfaces would talk to the switches
    _ip(["link set lo up", f"address add {CONTROLLER_ADDRESS} dev lo"])


def _ip(steps: list[str]) -> None:
    linux.run(["ip", "-batch", "-"], "\n".join(steps) + "\n")


def _at_once(action: Callable[[Item], None], items: Iterable[Item]) -> None:
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(action, items))
