"""Real Open vSwitch and a real controller for tests, which need the `lab` mark.

with running_lab(MESH) as lab:
    booked = lab.book(id="voice", source="a", target="z", match=udp(5001))
    lab.cut(booked["service"]["links"][0])
    lab.wait_for("voice", failovers=1, state="protected")
"""

import os
import re
import select
import socket
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field

from mininet_scenarios.errors import LabError
from mininet_scenarios.lab.client import Lab
from mininet_scenarios.lab.config import LabConfig
from mininet_scenarios.lab.launch import start_lab
from ryu_qosrestore.client.rest import Client
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.model.network import Link, Network, Node
from tests.support.packets import ip_frame, is_labelled

PATIENCE_S = 60
# On a busy machine a switch can stall for longer than these time-outs allow by default.
CALM = {"bfd": "off", "switch_timeout": "30s"}
_EVERY_PROTOCOL = socket.htons(3)


def network_of(links, capacity_bps=10_000_000, **options):
    """From "a-b b-z a-z". Dpids count from 1 in the order of the alphabet."""
    ends = [tuple(link.split("-")) for link in links.split()]
    names = sorted({name for pair in ends for name in pair})
    ids = [f"{a}--{b}.{ends[: n + 1].count((a, b))}" for n, (a, b) in enumerate(ends)]
    return Network(
        [Node(name, dpid) for dpid, name in enumerate(names, start=1)],
        [
            Link(link_id.removesuffix(".1"), *pair, capacity_bps, 0.001)
            for link_id, pair in zip(ids, ends, strict=True)
        ],
        **{"name": "small", **options},
    )


# Three ways from a to z that share no link, of two, two and three hops.
MESH = network_of("a-b b-z a-c c-z a-d d-e e-z")


def udp(port, **more):
    return {"protocol": "udp", "dst_port": port, **more}


def eventually(check, timeout_s=PATIENCE_S):
    """Call `check` until its assertions hold, and return what it returns."""
    deadline = time.monotonic() + timeout_s
    while True:
        try:
            return check()
        except AssertionError:
            if time.monotonic() > deadline:
                raise
        time.sleep(0.05)


@contextmanager
def running_lab(
    topology=MESH,
    *,
    runtime="os-ken",
    delay_links=False,
    queue_keeper=True,
    standby=False,
    **settings,
):
    """`topology` is a Network, "isp18" or a file. BFD is off unless `bfd` is given."""
    config = LabConfig(
        network=topology if isinstance(topology, Network) else load_topology(topology),
        runtime=runtime,
        settings={key: str(value) for key, value in (CALM | settings).items()},
        delay_links=delay_links,
        queue_keeper=queue_keeper,
        standby=standby,
    )
    with start_lab(config, 0) as started:
        lab = Bench(started.port, settings.get("token"))
        try:
            yield lab
        except BaseException:
            with suppress(LabError):
                for second in (False, True)[: len(lab.urls)]:
                    print(lab.log(second=second)[-8000:], file=sys.stderr)
            raise


@dataclass
class Journey:
    """What the switches' ports saw of one frame."""

    labelled: Counter = field(default_factory=Counter)  # link id: crossings under a label
    plain: Counter = field(default_factory=Counter)  # link id: crossings as best effort
    delivered: list = field(default_factory=list)  # (host, frame as it left the switch)

    @property
    def hosts(self):
        return [host for host, _ in self.delivered]


class Bench(Lab):
    """A running lab, with its API and a view into its switches."""

    def __init__(self, port, token=None):
        super().__init__(port)
        self.api = Client(self.urls, token, timeout_s=PATIENCE_S)

    def book(self, **request):
        defaults = {"source": "a", "target": "z", "rate": "1Mbit/s", "max_delay": "500ms"}
        return self.api.call("POST", "/connections", defaults | request)

    def show(self, connection_id):
        return self.api.get(f"/connections/{connection_id}")

    def links(self):
        return {link["id"]: link for link in self.api.get("/topology")["links"]}

    def wait_for(self, connection_id, **expected):
        """The connection, once these of its fields have these values."""

        def check():
            connection = self.show(connection_id)
            assert {key: connection[key] for key in expected} == expected, connection
            return connection

        return eventually(check)

    def settle(self, down=()):
        """Wait until just these links are down, and nothing is being changed."""

        def check():
            assert {name for name, link in self.links().items() if not link["up"]} == set(down)
            assert self.api.get("/status")["settled"]

        eventually(check)

    def reset(self):
        """Make a shared lab as good as new for the next test."""
        self.start_controller()
        for connection in self.api.get("/connections")["connections"]:
            self.api.call("DELETE", f"/connections/{connection['id']}")
        self.mend(*self.links())
        self.settle()

    def run(self, node, *command, switch=False, check=True):
        """Output of a command on a host or switch. With `check=False`, None if it fails."""
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with self.spawn(node, command, switch=switch, stdin=subprocess.DEVNULL, **pipes) as process:
            output = process.communicate()[0]
        assert not (check and process.returncode), f"{command} on {node}: {output}"
        return None if process.returncode else output

    def ofctl(self, switch, command, *arguments):
        options = ("-O", "OpenFlow13", "--no-names")
        return self.run(switch, "ovs-ofctl", *options, command, "br0", *arguments, switch=True)

    def holdings(self, switch):
        """A switch's flows, groups, meters and queues, as a set of lines without counters."""
        script = """set -e
            ovs-ofctl -O OpenFlow13 --no-stats dump-flows br0
            ovs-ofctl -O OpenFlow13 dump-groups br0
            ovs-ofctl -O OpenFlow13 dump-meters br0
            ovs-vsctl --columns=_uuid,other_config --format=csv list Queue
            for port in $(ovs-vsctl list-ports br0); do tc class show dev $port; done"""
        text = self.run(switch, "sh", "-c", script, switch=True).replace("bands=\n", "bands=")
        # Linux numbers the qdiscs under the classes as it likes.
        lines = re.sub(r" leaf \w+:", "", text).splitlines()
        return {line.strip() for line in lines if line.strip() and "reply" not in line}

    def follow(self, source, target, port, *, lost=False, links=None, **headers):
        """Where a UDP frame between two hosts goes. `headers` are those of `ip_frame`."""
        frame = self.frame(source, target, port, **headers)
        return self.follow_frame(source, frame, lost=lost, links=links)

    def frame(self, source, target, port, **headers):
        sender, receiver = self.hosts[source], self.hosts[target]
        macs = bytes.fromhex((receiver.mac + sender.mac).replace(":", ""))
        return macs + ip_frame(sender.dpid, receiver.dpid, port, **headers)[12:]

    def follow_frame(self, source, frame, *, lost=False, links=None):
        """Its last 8 bytes are overwritten with a mark. With `lost`, no delivery is waited for.

        `links` saves asking the controller for them, which may be dead.
        """
        mark, journey = os.urandom(8), Journey()
        link_at = {
            (link[end], f"eth{link[f'{end}_port']}"): name
            for name, link in (links or self.links()).items()
            for end in "ab"
        }
        raw = (socket.AF_PACKET, socket.SOCK_RAW, _EVERY_PROTOCOL)
        with ExitStack() as sockets:
            taps = {
                sockets.enter_context(self.open_socket(name, *raw, switch=True)): name
                for name in self.hosts
            }
            sender = sockets.enter_context(self.open_socket(source, *raw))
            sender.sendto(frame[:-8] + mark, ("eth0", 0))
            deadline = time.monotonic() + (0.5 if lost else 5)
            while ready := select.select(taps, [], [], max(0, deadline - time.monotonic()))[0]:
                if time.monotonic() > deadline + 5:  # other traffic never pauses
                    break
                for tap in ready:
                    data, (port, _, direction, *_) = tap.recvfrom(2048)
                    if direction != socket.PACKET_OUTGOING or mark not in data or port == "mgmt":
                        continue
                    if link := link_at.get((taps[tap], port)):
                        (journey.labelled if is_labelled(data) else journey.plain)[link] += 1
                    else:
                        journey.delivered.append((taps[tap], data))
                        deadline = min(deadline, time.monotonic() + 0.15)  # for further copies
            with ThreadPoolExecutor(len(taps)) as pool:  # each close waits for the kernel
                pool.map(socket.socket.close, taps)
        return journey
