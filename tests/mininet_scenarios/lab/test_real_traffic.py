"""What users really send, on real switches: it arrives unchanged, and harms no link."""

import socket
import struct
import time

import pytest

from mininet_scenarios.probe import Flow, Probe
from tests.mininet_scenarios.lab.checks import ROOMY, pings
from tests.support import packets
from tests.support.lab import PATIENCE_S, eventually, network_of, running_lab, udp
from tests.support.queues import vsctl

pytestmark = [pytest.mark.lab, pytest.mark.timed]

BFD_PORT = 3784


@pytest.fixture(scope="module")
def ring():
    network = network_of("a-b b-z a-c c-z", capacity_bps=2_000_000)
    with running_lab(network, bfd="2s", policer_slack="0ms", revert_after="never") as lab:
        yield lab


@pytest.fixture
def lab(ring):
    ring.reset()
    ring.pin_neighbours()
    return ring


def assert_carried_unchanged(lab, frame):
    journey = lab.follow_frame("a", frame)
    assert journey.labelled and not journey.plain
    assert [(host, data[:-8]) for host, data in journey.delivered] == [("z", frame[:-8])]


def train(lab, count, **shape):
    """The trace of one train of frames from a to z."""
    flow = Flow(source="a", target="z", port=5001, interval_s=1.0, burst=count, **shape)
    with Probe(lab, [flow]) as probe:
        time.sleep(2 * count * flow.spacing_s + 2)
    return probe.traces[0]


def test_ipv4_and_ipv6_share_a_connection(lab):
    lab.book(match=udp(5001), **ROOMY)
    for version in (4, 6, 4, 6):  # the later ones meet the flows that the switches have cached
        assert_carried_unchanged(lab, lab.frame("a", "z", 5001, version=version))


def test_tags_keep_their_priority_and_type(lab):
    booked = lab.book(match={"vlan": 7}, **ROOMY)
    plain = lab.frame("a", "z", 5001)
    frames = [
        packets.with_tag(plain, 7, 5),
        packets.with_tag(plain, 7, 0, packets.PROVIDER_VLAN),
        packets.with_tag(packets.with_tag(plain, 300, 2), 7, 3, packets.PROVIDER_VLAN),
    ]
    for cut in ([], booked["service"]["links"][-1:]):
        lab.cut(*cut)
        lab.settle(down=cut)
        for frame in frames:
            assert_carried_unchanged(lab, frame)


def test_a_burst_longer_than_linuxs_queue_arrives_whole(lab):
    sizes = {"burst": "400kB", "min_packet": "200B", "max_packet": "200B"}
    assert lab.book(match=udp(5001), max_delay="6s", **sizes)["enforced"]
    trace = train(lab, 1900, frame_bytes=200, spacing_s=0.0001)
    assert (len(trace.sent_at), trace.lost()) == (1900, [])


def test_with_no_slack_a_meter_still_refills(lab):
    lab.book(match=udp(5001), excess="drop", rate="1.5Mbit/s", max_packet="100B", burst="100B")
    trace = train(lab, 15, frame_bytes=100, spacing_s=0.01)
    assert (len(trace.sent_at), trace.lost()) == (15, [])


@pytest.mark.parametrize("excess", ["shape", "drop"])
def test_what_is_held_back_is_bounded_and_the_rest_is_counted(lab, excess):
    lab.book(id="greedy", match=udp(5001), rate="200kbit/s", excess=excess)
    trace = train(lab, 200, frame_bytes=1400, spacing_s=0.001)
    assert len(trace.lost()) > 100

    def has_counted_them():
        counted = [row["policer_drops"] for row in lab.api.get("/traffic")["connections"]]
        assert counted == [len(trace.lost())]

    eventually(has_counted_them)


def test_a_hosts_bfd_packet_is_carried_and_takes_no_link_down(lab):
    def has_bfd():
        assert all(link["bfd"] for link in lab.links().values())
        assert "bfd_remote_dst_mac" in vsctl(lab, "b", "get Interface eth2 bfd")

    eventually(has_bfd)
    flaps = vsctl(lab, "b", "get Interface eth2 bfd_status:flap_count")
    kind = (socket.AF_INET, socket.SOCK_DGRAM)
    session_is_down = struct.pack("!4B5I", 0x20, 0x40, 3, 24, 7, 0, 10**6, 10**6, 0)
    with lab.open_socket("a", *kind) as sender, lab.open_socket("b", *kind) as receiver:
        receiver.bind(("", BFD_PORT))
        receiver.settimeout(PATIENCE_S)
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 255)
        sender.sendto(session_is_down, (lab.hosts["b"].ipv4, BFD_PORT))
        assert receiver.recv(100) == session_is_down
    assert vsctl(lab, "b", "get Interface eth2 bfd_status:flap_count") == flaps


def test_links_with_no_room_for_the_label_are_given_it(lab):
    for switch in ("a", "b", "c", "z"):
        for port in ("eth2", "eth3"):
            lab.run(switch, "ip", "link", "set", port, "mtu", "1500", switch=True)
    lab.book(id="ping", match={"protocol": "icmp"}, bidirectional=True, **ROOMY)
    assert pings(lab, "a", "z", "-s1472", "-Mdo")
    lab.wait_for("ping", warnings=[])


def test_an_mtu_that_someone_has_chosen_is_left_and_named(lab):
    lab.book(id="ping", match={"protocol": "icmp"}, **ROOMY)
    vsctl(lab, "b", "set Interface eth3 mtu_request=1400")

    def is_named():
        warning = " ".join(lab.show("ping")["warnings"])
        assert "port eth3 of b has an MTU of 1400" in warning
        assert "ovs-vsctl set Interface eth3 mtu_request=1504" in warning

    eventually(is_named)
    vsctl(lab, "b", "set Interface eth3 mtu_request=1504")
    lab.wait_for("ping", warnings=[])
