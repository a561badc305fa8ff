"""Which packets belong to a connection, and how they come out of it."""

import re

import pytest

from ryu_qosrestore.client.rest import Refused
from ryu_qosrestore.dataplane.rules.layout import TEST_LABEL
from tests.mininet_scenarios.lab.checks import assert_best_effort, assert_travels_as_reported, pings
from tests.support.lab import eventually, udp
from tests.support.packets import MPLS, rewrite

pytestmark = pytest.mark.lab

# The match, the headers of a frame that is in it, and those of one that just misses it.
MATCHES = {
    "ipv4-prefix": ({"dst_ip": "10.0.0.4/30"}, {}, {"version": 6}),
    "ipv6": ({"src_ip": "fd00::1", "dst_ip": "fd00::/64"}, {"version": 6}, {}),
    "vlan": ({"vlan": 7}, {"vlan": 7}, {"vlan": 8}),
    "vlan-ipv6": ({"vlan": 7}, {"vlan": 7, "version": 6}, {"version": 6}),
    "dscp": ({"dscp": 46}, {"dscp": 46}, {"dscp": 10}),
    "dscp-ipv6": ({"dscp": 46}, {"dscp": 46, "version": 6}, {"version": 6}),
    "source-port": ({"protocol": "udp", "src_port": 53}, {"src_port": 53}, {"src_port": 54}),
    "tcp-port": ({"protocol": "tcp", "dst_port": 5001}, {"protocol": 6}, {"protocol": 17}),
    "switch-ports": ({"in_port": 1, "out_port": 1}, {}, {"vlan": 7}),
}


@pytest.mark.parametrize("name", MATCHES)
def test_only_matching_frames_enter_and_they_leave_unchanged(lab, name):
    match, inside, outside = MATCHES[name]
    lab.book(id=name, match=match)
    [(_, frame)] = assert_travels_as_reported(lab, name, 5001, **inside).delivered
    assert frame[:-8] == lab.frame("a", "z", 5001, **inside)[:-8]
    assert_best_effort(lab, "a", "z", 5001, **outside)


def test_a_bidirectional_connection_mirrors_its_match_and_fails_over_both_ways(lab):
    booked = lab.book(id="both", match=udp(5001, src_ip="10.0.0.1"), bidirectional=True)

    def assert_both_ways():
        assert_travels_as_reported(lab, "both", 5001)
        assert_travels_as_reported(lab, "both", 4000, src_port=5001, reverse=True)

    assert_both_ways()
    assert_best_effort(lab, "z", "a", 5001)
    cut = booked["reverse"]["service"]["links"][0]
    lab.cut(cut)
    lab.settle(down=[cut])
    lab.wait_for("both", state="protected")
    assert_both_ways()


def test_ipv6_addresses_name_the_ends_and_full_size_packets_pass(lab):
    booked = lab.book(id="six", source="fd00::1", target="fd00::6", protection="1+1")
    assert (booked["source"], booked["target"]) == ("a", "z")
    assert_travels_as_reported(lab, "six", 5001, version=6)
    assert_best_effort(lab, "a", "z", 5001)
    assert pings(lab, "a", "z", "-6", "-s1452", "-Mdo")


def test_the_controller_asks_for_a_host_that_has_been_silent(lab):
    lab.run("e", "ip", "address", "add", "10.0.0.99/8", "dev", "eth0")

    def book():
        try:
            return lab.book(id="silent", source="10.0.0.1", target="10.0.0.99")
        except Refused as refusal:  # a busy machine can make the host's answer late
            raise AssertionError from refusal

    assert eventually(book)["target"] == "e"


def test_a_host_cannot_enter_a_connection_with_a_label(lab):
    lab.book(id="voice", match=udp(5001))
    labelled = rewrite(lab.frame("b", "z", 5001), "push_mpls", MPLS)
    for host in "bc":
        labels = re.findall(r"mpls_label=(\d+)", lab.ofctl(host, "dump-flows", "in_port=2"))
        [label] = set(labels) - {str(TEST_LABEL)}
        frame = rewrite(labelled, "set_field", "mpls_label", int(label))
        journey = lab.follow_frame(host, frame, lost=True)
        assert (journey.labelled, journey.plain, journey.hosts) == ({}, {}, [])
