"""Traffic that belongs to no connection."""

from itertools import permutations

import pytest

from tests.mininet_scenarios.lab.checks import assert_travels_as_reported, pings
from tests.support.lab import eventually, network_of, running_lab, udp

pytestmark = pytest.mark.lab


def unreachable_with_cold_caches(lab, *options):
    for host in lab.hosts:
        lab.run(host, "ip", "neighbour", "flush", "all")
    return [pair for pair in permutations(lab.hosts, 2) if not pings(lab, *pair, *options)]


@pytest.mark.parametrize("version", ["-4", "-6"])
def test_every_host_reaches_every_other(lab, version):
    assert unreachable_with_cold_caches(lab, version) == []


def test_it_takes_the_fewest_hops_and_heals_after_a_cut(lab):
    def assert_crosses(*links):
        journey = lab.follow("a", "e", 9)
        assert (journey.plain, journey.hosts) == (dict.fromkeys(links, 1), ["e"])

    eventually(lambda: assert_crosses("a--d", "d--e"))
    lab.cut("d--e", "a--b")
    eventually(lambda: assert_crosses("a--c", "c--z", "e--z"))
    assert unreachable_with_cold_caches(lab) == []


def test_a_broadcast_reaches_each_host_once_and_crosses_no_link(lab):
    def check():
        journey = lab.follow_frame("a", b"\xff" * 6 + lab.frame("a", "z", 9)[6:])
        assert (sorted(journey.hosts), journey.plain) == (list("bcdez"), {})

    eventually(check)


def test_the_setting_leaves_only_connections():
    with running_lab(network_of("a-b b-z a-z"), best_effort="false") as lab:
        assert lab.follow("a", "z", 5001, lost=True).hosts == []
        lab.book(id="voice", match=udp(5001))
        lab.book(id="echo", match={"protocol": "icmp", "dst_ip": "10.0.0.3"}, bidirectional=True)
        assert_travels_as_reported(lab, "voice", 5001)
        assert lab.follow("a", "z", 5002, lost=True).hosts == []
        assert pings(lab, "a", "z")  # ARP still works
        assert not pings(lab, "a", "b", "-w1")
