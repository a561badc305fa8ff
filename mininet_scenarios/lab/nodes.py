"""Mininet nodes for the lab: hosts, and switches that each run their own Open vSwitch."""

import os
import shlex
import socket
import struct
import subprocess
import sys
import time
from ipaddress import ip_address
from pathlib import Path
from typing import Any

from mininet.node import Node

from mininet_scenarios import linux, scheduling
from mininet_scenarios.lab.config import CONTROLLER_ADDRESS, RUN_DIR
from mininet_scenarios.layout import HOST_INTERFACE, HostSpec
from ryu_qosrestore.ovsdb import marks, qdiscs
from ryu_qosrestore.queue_keeper import userspace

BRIDGE = "br0"
_RECEIVE_BYTES, _SEND_BYTES = 4 << 20, 512 << 20
_WIRE_BUCKET_S = 0.0002  # makes up for a late timer
_PATIENCE = "--timeout=60"


def port_name(port: int) -> str:
    return f"eth{port}"


class LabNode(Node):  # type: ignore[misc]
    """A shell in a network namespace, which the lab also acts in directly."""

    def __init__(self, name: str, **_mininet_defaults: Any) -> None:
        super().__init__(name, inNamespace=True)
        self.environment: dict[str, str] = {}
        self.namespace = os.open(f"/proc/{self.pid}/ns/net", os.O_RDONLY)
        with linux.entered("net", self.namespace):
            self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self.set_interface("lo", up=True)

    def set_interface(self, name: str, *, up: bool) -> None:
        linux.set_interface(self._socket, name, up)

    def set_ipv6(self, key: str, value: int) -> None:
        """Set IPv6 for the interfaces that this namespace gets from now on."""
        with linux.entered("net", self.namespace):
            setting = Path("/proc/sys/net/ipv6/conf/default", key)
            if setting.exists():
                setting.write_text(str(value))

    def run(self, *command: str | Path, stdin: str = "") -> str:
        with linux.entered("net", self.namespace):
            return linux.run(command, stdin)

    def batch(self, tool: str, lines: list[str]) -> None:
        self.run(tool, "-batch", "-", stdin="\n".join(lines) + "\n")


class LabHost(LabNode):
    def __init__(self, name: str, spec: HostSpec, **mininet_defaults: Any) -> None:
        super().__init__(name, **mininet_defaults)
        self.spec = spec
        self._has_ipv6 = Path("/proc/sys/net/ipv6").exists()
        self.set_ipv6("disable_ipv6", 0)
        self.set_ipv6("accept_dad", 0)
        self.set_ipv6("router_solicitations", 0)

    def configure(self) -> None:
        steps = [
            f"link set {HOST_INTERFACE} address {self.spec.mac} up",
            f"address add {self.spec.ipv4}/8 dev {HOST_INTERFACE}",
        ]
        if self._has_ipv6:
            steps.append(f"address add {self.spec.ipv6}/64 dev {HOST_INTERFACE} nodad")
        self.batch("ip", steps)
        # The userspace datapath would forward frames whose checksums were left to a network card.
        self.run("ethtool", "-K", HOST_INTERFACE, "tx", "off")

    def pin_neighbours(self, others: list[HostSpec]) -> None:
        addresses = [(other.ipv4, other.mac) for other in others]
        addresses += [(other.ipv6, other.mac) for other in others if self._has_ipv6]
        self.batch(
            "ip",
            [f"neighbour replace {ip} lladdr {mac} dev {HOST_INTERFACE}" for ip, mac in addresses],
        )

    def forget_neighbours(self) -> None:
        # Traffic makes new entries while these go, which `ip` would report as a failed flush.
        shown = self.run("ip", "neighbour", "show", "dev", HOST_INTERFACE).splitlines()
        steps = [f"neighbour delete {line.split()[0]} dev {HOST_INTERFACE}" for line in shown]
        self.batch("ip", steps)

    def announce(self) -> None:
        """Tell the network where this host's addresses are, as a machine does when it boots."""
        mac = bytes.fromhex(self.spec.mac.replace(":", ""))
        ipv4 = ip_address(self.spec.ipv4).packed
        arp = struct.pack("!HHBBH6s4s6x4s", 1, 0x0800, 6, 4, 1, mac, ipv4, ipv4)
        with linux.entered("net", self.namespace):
            with socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM) as sock:
                sock.sendto(arp, (HOST_INTERFACE, 0x0806, 0, 0, b"\xff" * 6))
            if self._has_ipv6:
                self._advertise_neighbour(mac)

    def _advertise_neighbour(self, mac: bytes) -> None:
        address = ip_address(self.spec.ipv6).packed
        advertisement = struct.pack("!BxxxI16sBB6s", 136, 1 << 29, address, 2, 1, mac)
        with socket.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6) as sock:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 255)
            sock.bind((self.spec.ipv6, 0))
            sock.sendto(advertisement, ("ff02::1", 0, 0, socket.if_nametoindex(HOST_INTERFACE)))


class LabSwitch(LabNode):
    """A switch with Open vSwitch daemons of its own.

    One daemon for all switches was two to four times slower to forward and to fail over.
    """

    def __init__(self, name: str, dpid: int, kept: bool, **mininet_defaults: Any) -> None:
        super().__init__(name, **mininet_defaults)
        self.dpid = f"{dpid:016x}"
        self.core_ports: dict[int, int] = {}  # their capacities
        self.wired_ports: set[int] = set()  # those whose link takes its time to send a frame
        self._kept = kept  # by a queue keeper
        self._run_dir = RUN_DIR / str(dpid)
        self._run_dir.mkdir()
        self._database = f"unix:{self._run_dir}/db.sock"
        self._forwarder: subprocess.Popen[bytes] | None = None
        self._keeper: subprocess.Popen[bytes] | None = None
        self.environment = dict.fromkeys(
            ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"), str(self._run_dir)
        )
        self.cmd("export", *(f"{key}={value}" for key, value in self.environment.items()))
        self.set_ipv6("disable_ipv6", 1)

    @property
    def running(self) -> bool:
        return self._forwarder is not None and self._forwarder.poll() is None

    @property
    def forwarder_pid(self) -> int | None:
        return self._forwarder.pid if self._forwarder and self.running else None

    def create_bridge(self, host_port: int, openflow_ports: list[int]) -> None:
        self.run("ovsdb-tool", "create", self._run_dir / "conf.db")
        server = self._spawn("ovsdb-server", f"--remote=p{self._database}")
        while server.poll() is None and not (self._run_dir / "db.sock").exists():
            time.sleep(0.005)
        controllers = ",".join(f"@c{port}" for port in openflow_ports)
        self._configure(
            "init",
            "set Open_vSwitch . other_config:n-handler-threads=1"
            " other_config:n-revalidator-threads=1"
            # The thread that forwards packets also copies counters into the database.
            " other_config:stats-update-interval=3600000",
            *(
                f"--id=@c{port} create Controller max_backoff=1000 connection_mode=out-of-band"
                f" target='\"tcp:{CONTROLLER_ADDRESS}:{port}\"'"
                for port in openflow_ports
            ),
            f"add-br {BRIDGE}",
            f"set Bridge {BRIDGE} datapath_type=netdev fail_mode=secure controller={controllers}"
            f" protocols=OpenFlow10,OpenFlow13,OpenFlow14 other_config:datapath-id={self.dpid}"
            " other_config:disable-in-band=true external_ids:qosrestore-queue-filter=true",
            *_port_steps(host_port),
        )

    def add_core_ports(self, capacities_bps: dict[int, int]) -> None:
        steps, kind = [], f"type=linux-{_scheduler(max(capacities_bps.values(), default=0))}"
        if self._kept:
            kind = f"type={marks.NOOP} external_ids:{marks.KEPT}=true"
            kind += f" external_ids:{marks.WAS_HFSC}=true"
        for port, capacity in capacities_bps.items():
            steps += [
                *_port_steps(port),
                f"--id=@qos{port} create QoS {kind} other_config:max-rate={capacity}",
                f"set Port {port_name(port)} qos=@qos{port}",
            ]
        if steps:
            self._configure(*steps)
        self.core_ports |= capacities_bps

    def add_wires(self, ports: list[int]) -> None:
        """Make each veth send one frame at a time, as a network card does.

        A veth accepts any number of frames at once, so no queue forms and no scheduler can reorder
        them. This adds a qdisc above the scheduler that takes the next frame only when the last is
        sent.
        """
        self.wired_ports.update(ports)
        if self._kept and ports:
            self.batch("tc", [step for port in ports for step in self._wire_steps(port)])

    def _wire_steps(self, port: int) -> list[str]:
        device, capacity = f"dev {port_name(port)}", self.core_ports[port]
        bucket = max(1, int(capacity / 8 * _WIRE_BUCKET_S))
        sizes = f"rate {capacity}bit burst {bucket} cburst {bucket} quantum 1500"
        return [
            f"qdisc add {device} root handle 5: htb default 1",
            f"class add {device} parent 5: classid 5:1 htb {sizes}",
        ]

    def start_queue_keeper(self) -> None:
        command = [sys.executable, "-Pm", "ryu_qosrestore.queue_keeper", f"{self._run_dir}/db.sock"]
        with (
            (self._run_dir / "queue-keeper.log").open("ab") as log,
            linux.entered("net", self.namespace),
        ):
            self._keeper = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )
        (self._run_dir / "queue-keeper.pid").write_text(f"{self._keeper.pid}\n")

    def start(self, _controllers: object = None) -> None:
        if not self.running:
            self._forwarder = self._spawn("ovs-vswitchd", "--disable-system", self._database)
            self.filter_queues()

    def await_queue_keeper(self) -> None:
        """Wait for the queue keeper to start, or the controller would warn that there is none."""
        log = self._run_dir / "queue-keeper.log"
        while self._keeper and self._keeper.poll() is None and not log.stat().st_size:
            time.sleep(0.005)

    def stop(self, deleteIntfs: bool = False) -> None:
        if self._forwarder:
            self._forwarder.kill()
            self._forwarder.wait()

    def filter_queues(self) -> None:
        self._await_forwarder()
        if self._kept:
            return
        for port in sorted(self.wired_ports):
            name = port_name(port)
            found = qdiscs.parse_state(self.run("tc", "qdisc", "show", "dev", name))
            if found.place == "root":  # Open vSwitch goes on writing to 1:, wherever that is
                below = f"qdisc add dev {name} parent 5:1 handle 1: {found.scheduler} default 1"
                self.batch("tc", [f"qdisc delete dev {name} root", *self._wire_steps(port), below])
        if self.wired_ports:
            self._await_forwarder()
        self.batch("tc", [userspace.filter_command(port_name(port)) for port in self.core_ports])

    def _await_forwarder(self) -> None:
        # A change returns once the daemon has caught up with it, and so has made the queues.
        change = ("set", "Open_vSwitch", ".", f"external_ids:lab-filtered={time.time()}")
        self.run("ovs-vsctl", f"--db={self._database}", _PATIENCE, *change)

    def tune_queues(self) -> None:
        """Call this once the controller has made its queues and sent its first frames."""
        if not (self._forwarder and self.running):
            return
        steps = []
        for name in () if self._kept else map(port_name, self.core_ports):
            classes = self.run("tc", "class", "show", "dev", name)
            steps += [
                userspace.length_command(name, queue, packets)
                for queue, packets in userspace.SHORT_QUEUES.items()
                if f" 1:{queue + 1} parent" in classes
            ]
        if steps:
            self.batch("tc", steps)
        # All ports send through one socket, and a queued packet counts against that socket's
        # buffer. Without more room, one full queue would make the others lose packets.
        for sock in linux.packet_sockets(self._forwarder.pid):
            linux.widen_buffers(sock, _RECEIVE_BYTES, _SEND_BYTES)

    def dpctl(self, command: str = "show", *arguments: str) -> str:
        return str(self.cmd("ovs-ofctl -O OpenFlow13", command, BRIDGE, *arguments))

    def _configure(self, *steps: str) -> None:
        words = [word for step in steps for word in ("--", *shlex.split(step))]
        self.run("ovs-vsctl", f"--db={self._database}", _PATIENCE, "--retry", "--no-wait", *words)

    def _spawn(self, program: str, *arguments: str) -> subprocess.Popen[bytes]:
        with linux.entered("net", self.namespace):
            daemon = subprocess.Popen(
                [program, *arguments, "-vconsole:off", "-vsyslog:off", "--pidfile", "--log-file"],
                env=os.environ | self.environment,
                stdin=subprocess.DEVNULL,
                start_new_session=True,
            )
        scheduling.decrease_niceness(daemon.pid)
        return daemon


def _scheduler(capacity_bps: int) -> str:
    return "hfsc" if qdiscs.has_hfsc() and capacity_bps <= marks.MOST_32_BIT_BPS else "htb"


def _port_steps(port: int) -> tuple[str, str]:
    name = port_name(port)
    return f"add-port {BRIDGE} {name}", f"set Interface {name} ofport_request={port}"
