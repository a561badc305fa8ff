"""Ethernet circuits, port ranges and partial protection, on real switches."""

import re
import select
import socket
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import yaml

from mininet_scenarios import linux
from mininet_scenarios.drills.runner import run_drill
from mininet_scenarios.drills.spec import parse_drill
from tests.mininet_scenarios.lab.checks import ROOMY, assert_best_effort, pings
from tests.support import packets
from tests.support.lab import eventually, network_of, running_lab, udp
from tests.support.packets import BROADCAST, CUSTOMER, MPLS, PROVIDER_VLAN, with_tag

pytestmark = pytest.mark.lab

NETWORK = network_of("a-b b-z a-c c-d d-z a-s")  # a ring, and a site with one link
SETTINGS = {"dedicated_failover": "switch", "costs": "unit", "revert_after": "never"}
FRAMES = packets.customers_frames()
# Each circuit's ends: the switch, and the VLAN or else the whole port.
CIRCUITS = {
    "translated": (("a", 100), ("z", 200), "1:1"),
    "twin": (("a", 200), ("z", 100), "1+1"),
    "port-to-vlan": (("s", None), ("z", 300), "partial"),
    "ports": (("b", None), ("c", None), "1+1"),
}


@pytest.fixture(scope="module")
def shared_mesh():
    """The `lab` fixture's, for this module."""
    with running_lab(NETWORK, **SETTINGS) as lab:
        yield lab


class Hosts:
    """Sends frames from any host, and sees what each one receives."""

    def __init__(self, sockets):
        self._sockets = sockets

    def send(self, host, frame):
        self._sockets[host].send(frame)

    def received(self, is_wanted, count, pause_s=0.1):
        """Each host and frame, until that many have come and a pause has followed."""
        found, names = [], {sock: name for name, sock in self._sockets.items()}
        deadline = time.monotonic() + 5
        while True:
            wait_s = pause_s if len(found) >= count else max(0, deadline - time.monotonic())
            if not (ready := select.select(names, [], [], wait_s)[0]):
                return Counter(found)
            frames = ((names[sock], linux.receive_stamped(sock, 2048)[0]) for sock in ready)
            found += (each for each in frames if is_wanted(each[1]))


@contextmanager
def hosts_of(lab):
    sockets = {name: lab.open_socket(name, socket.AF_PACKET, socket.SOCK_RAW) for name in lab.hosts}
    try:
        for sock in sockets.values():
            sock.setsockopt(linux.SOL_PACKET, linux.PACKET_AUXDATA, 1)
            linux.widen_buffers(sock, 16 << 20)
            sock.bind(("eth0", 3))
        yield Hosts(sockets)
    finally:
        with ThreadPoolExecutor(len(sockets)) as pool:  # each close waits for the kernel
            pool.map(socket.socket.close, sockets.values())


def book(lab, name):
    (source, vlan), (target, out_vlan), protection = CIRCUITS[name]
    match = {"in_port": 1, "vlan": vlan, "out_port": 1, "out_vlan": out_vlan}
    match = {key: value for key, value in match.items() if value}
    ends = {"source": source, "target": target, "protection": protection}
    return lab.book(id=name, type="ethernet", match=match, **ends, **ROOMY)


def is_customers(frame):
    return frame[6:12] == CUSTOMER


def assert_crosses(hosts, name):
    def inside(frame, vlan, **tag):
        return with_tag(frame, vlan, **tag) if vlan else frame

    ends, expected = CIRCUITS[name][:2], Counter()
    for (source, near), (target, far) in (ends, ends[::-1]):
        tags = [{}, {"priority": 5, "tpid": PROVIDER_VLAN}] if near and far else [{}]
        for tag in tags:
            for frame in FRAMES.values():
                if not (tag and frame is FRAMES["full size"]):  # Linux allows only 802.1Q the room
                    hosts.send(source, inside(frame, near, **tag))
                    expected[target, inside(frame, far, **tag)] += 1
    assert hosts.received(is_customers, expected.total()) == expected


def assert_audit_is_clean(lab):
    lab.settle()
    assert lab.api.call("POST", "/audit")["repaired"] == []


def test_every_frame_crosses_unchanged_and_to_no_other_host_even_after_a_cut(lab):
    with hosts_of(lab) as hosts:
        for name in CIRCUITS:
            book(lab, name)
            assert_crosses(hosts, name)
        assert_audit_is_clean(lab)
        assert CUSTOMER.hex(":") not in str(lab.api.get("/topology")["hosts"])
        lab.kill_controller()
        for link in ("b--z", "a--b"):
            lab.cut(link)
            for name in CIRCUITS:
                eventually(lambda name=name: assert_crosses(hosts, name), 20)
            lab.mend(link)


def test_no_tag_takes_a_hosts_frame_into_a_circuit(lab):
    book(lab, "translated")
    book(lab, "ports")
    assert pings(lab, "d", "z") and pings(lab, "a", "z")
    mark = b"an intruder"

    def frame(sender, to):
        own = bytes.fromhex(lab.hosts[sender].mac.replace(":", ""))
        return to + own + b"\x88\xb5" + mark.ljust(46)

    def vlans_reached(sender, frames, count, pause_s=0.1):
        for each in frames:
            hosts.send(sender, each)
        received = hosts.received(lambda data: mark in data, count, pause_s)
        return Counter((host, packets.header_fields(f)["vlan_vid"] & 0xFFF) for host, f in received)

    z = bytes.fromhex(lab.hosts["z"].mac.replace(":", ""))
    with hosts_of(lab) as hosts:
        for sender, own in (("d", None), ("a", 100)):  # another port, and the circuit's own
            for first in range(1, 4095, 40):  # no more than best effort's queue holds
                vlans = [vlan for vlan in range(first, min(first + 40, 4095)) if vlan != own]
                frames = (with_tag(frame(sender, z), vlan) for vlan in vlans)
                expected = Counter(("z", vlan) for vlan in vlans if vlan != 200)
                assert vlans_reached(sender, frames, expected.total(), 0) == expected
        tagged = [with_tag(frame("d", to), 200, 3) for to in (z, BROADCAST, CUSTOMER)]
        stacked = [with_tag(each, outer) for each in tagged for outer in (0, 1)]
        labelled = packets.rewrite(frame("d", z), "push_mpls", MPLS)
        reached = vlans_reached("d", [*tagged, *stacked, labelled], 13)
        others = {(host, vlan) for host in "as" for vlan in (1, 200)}
        assert reached.keys() - {("d", 1), ("d", 200)} == others | {("z", 1)}
    # Nor does a tag choose its queue: all of them took best effort's, whose class is 1:2.
    device = f"eth{lab.links()['d--z']['a_port']}"
    shown = lab.run("d", "tc", "-s", "class", "show", "dev", device, "classid", "1:2", switch=True)
    assert int(re.search(r"(\d+) pkt", shown)[1]) >= 4094


def test_a_narrower_match_wins_inside_a_range_of_ports(lab):
    ports = ["5001-5100", 6000]
    wide = lab.book(id="wide", match=udp(ports, src_port="1024-65535"))
    narrow = lab.book(
        id="narrow", match=udp(5060, src_port=4000), service_path=wide["backup"]["links"]
    )
    for port, connection in ((5001, wide), (5060, narrow), (5100, wide), (6000, wide)):
        journey = lab.follow("a", "z", port)
        assert (journey.labelled, journey.hosts) == (Counter(connection["service"]["links"]), ["z"])
    for port, src_port in ((5000, 4000), (5101, 4000), (5001, 1023)):
        assert_best_effort(lab, "a", "z", port, src_port=src_port)
    assert_audit_is_clean(lab)


def test_partial_protection_cranks_back_over_the_link_that_both_paths_share(lab):
    booked = lab.book(id="stub", source="s", protection="partial", match=udp(5001))
    assert booked["service"]["links"] == ["a--s", "a--b", "b--z"]
    links = lab.links()
    lab.kill_controller()
    lab.cut("b--z")
    backup = Counter(booked["backup"]["links"])
    first, second = (lab.follow("s", "z", 5001, links=links) for _ in range(2))
    assert first.labelled == backup + Counter(2 * ["a--s", "a--b"])
    assert (second.labelled, first.hosts, second.hosts) == (backup, ["z"], ["z"])


TRAFFIC = "target: z, rate: 100kbit/s, max_packet: 125B, burst: 50kB, max_delay: 10s"
DRILL = f"""
targets: [b--z, a--s]
connections:
  - {{id: circuit, type: ethernet, source: a, {TRAFFIC}}}
  - {{id: port, type: ethernet, protection: 1+1, source: b, match: {{out_vlan: 2}}, {TRAFFIC}}}
  - {{id: stub, protection: partial, source: s, {TRAFFIC}}}
  - {{id: bare, protection: none, source: a, match: {{protocol: udp, dst_port: 80-90}}, {TRAFFIC}}}
steps: [wait 200ms, cut, settle, wait 500ms]
promises: {{outage: 400ms}}
"""


def test_a_drill_holds_each_service_to_what_it_asked_for(lab):
    result = run_drill(lab, lab.api, NETWORK, parse_drill(yaml.safe_load(DRILL), "services"))
    assert [check for check in result.checks if not check.held] == []
    on_the_ring, at_the_stub = (
        {each.id: (each.hit, each.measured.recovered) for each in result.connections}
        for result in result.rounds
    )
    survived, exposed, spared = (True, True), (True, None), (False, None)
    assert on_the_ring == dict.fromkeys(("circuit", "port", "stub"), survived) | {"bare": exposed}
    assert at_the_stub == dict.fromkeys(("circuit", "port", "bare"), spared) | {"stub": exposed}
