"""What real switches do by themselves after a cut, followed one frame at a time."""

from collections import Counter

import pytest

from mininet_scenarios.probe import Flow, Probe
from ryu_qosrestore.dataplane.rules import layout
from tests.support.lab import eventually, network_of, running_lab, udp

pytestmark = pytest.mark.lab

# The third way, from c to a, is there for the backup of a connection that runs against the others.
RING = network_of("a-b b-c c-z a-d d-e e-f f-z c-g g-h h-i i-a", capacity_bps=2_000_000)
SERVICE, BACKUP = ["a--b", "b--c", "c--z"], ["a--d", "d--e", "e--f", "f--z"]
SLOW = {"rate": "100kbit/s", "max_delay": "5s"}


@pytest.fixture(scope="module")
def ring():
    settings = {"dedicated_failover": "switch", "revert_after": "never", "costs": "unit"}
    with running_lab(RING, **settings) as lab:
        yield lab


@pytest.fixture
def lab(ring):
    yield ring
    ring.reset()


@pytest.fixture
def orphan(lab, monkeypatch):
    """Kills the controller. Following a frame needs the links, so they are read first."""

    def orphan():
        links = lab.links()
        monkeypatch.setattr(lab, "links", lambda: links)
        lab.kill_controller()

    return orphan


def crosses(lab, port, links, **headers):
    def check():
        journey = lab.follow("a", "z", port, lost=True, **headers)
        assert (journey.hosts, journey.labelled) == (["z"], Counter(links))

    eventually(check)


def remove_latch(lab):
    """What is left is standard OpenFlow 1.3, as on a switch that is not Open vSwitch."""
    lab.ofctl("a", "mod-flows", f"table={layout.LATCH},actions=goto_table:{layout.STEER}")


def test_packets_crank_back_until_the_ingress_latches(lab, orphan):
    lab.book(id="voice", match=udp(5001), **SLOW)
    orphan()
    lab.cut("c--z")
    crosses(lab, 5001, BACKUP)
    crosses(lab, 5001, BACKUP, version=6)
    remove_latch(lab)
    crosses(lab, 5001, 2 * SERVICE[:2] + BACKUP)
    crosses(lab, 5001, 2 * SERVICE[:2] + BACKUP, version=6)


def test_the_controller_makes_a_latched_move_permanent(lab, orphan):
    lab.book(id="voice", match=udp(5001), **SLOW)
    orphan()
    lab.cut("b--c")
    crosses(lab, 5001, BACKUP)
    lab.mend("b--c")
    lab.start_controller()
    assert lab.wait_for("voice", failovers=1, state="protected")["service"]["links"] == BACKUP


def test_returning_packets_take_nothing_from_those_who_booked_the_way_back(lab, orphan):
    full = {"rate": "1.8Mbit/s", "min_packet": 1000, "max_packet": 1000, "burst": "500kB"}
    lab.book(id="cranked", match=udp(5001), max_delay="10s", **full)
    lab.book(id="innocent", source="c", target="a", match=udp(5002), max_delay="10s", **full)
    lab.pin_neighbours()
    orphan()
    remove_latch(lab)
    lab.cut("c--z")
    crosses(lab, 5001, 2 * SERVICE[:2] + BACKUP)
    flows = [
        Flow(source=source, target=target, port=port, frame_bytes=1000, interval_s=8000 / 1.8e6)
        for source, target, port in (("a", "z", 5001), ("c", "a", 5002))
    ]

    def return_queue_has_overflowed():
        shown = "tc -s qdisc show | grep -A1 'parent 1:3 ' | grep -v 'dropped 0,' | grep dropped"
        assert lab.run("c", "sh", "-c", shown, switch=True, check=False)

    with Probe(lab, flows) as probe:
        eventually(return_queue_has_overflowed)
    cranked, innocent = probe.traces
    assert cranked.lost()
    assert cranked.numbers
    assert innocent.sent_at
    assert not innocent.lost()


def test_dedicated_copies_turn_round_after_the_failure(lab, orphan):
    by_host = lab.book(id="by-host", protection="1+1", match=udp(5001), **SLOW)
    lab.book(id="by-port", protection="1+1", match=udp(5002, out_port=1), **SLOW)
    assert by_host["failover"] == "switch"
    reverse_bps = [lab.links()[link]["reserved_bps"][1] for link in SERVICE]
    assert reverse_bps == [0, *2 * [2 * by_host["service"]["rate_bps"]]]
    crosses(lab, 5001, SERVICE + BACKUP + SERVICE[1:])
    orphan()
    detours = {"a--b": 2 * SERVICE[1:], "b--c": ["a--b", "c--z", "c--z"], "c--z": SERVICE[:2]}
    for link, detour in detours.items():
        lab.cut(link)
        for port, version in ((5001, 4), (5001, 6), (5002, 4)):
            crosses(lab, port, BACKUP + detour, version=version)
        lab.mend(link)
