"""The drills for TCP, cold caches and full links: each holds, and each can be made to fail.

Their promises are looser than the named drills', so that a busy machine cannot break them.
"""

import pytest

from mininet_scenarios.drills.runner import LAB_SETTINGS
from tests.support.lab import network_of, running_lab

pytestmark = [pytest.mark.lab, pytest.mark.timed]

TRIANGLE = network_of("a-z a-b b-z")
SETTINGS = LAB_SETTINGS | {"costs": "unit"}
TCP = """
targets: a--z
connections:
  - {id: tight, source: a, target: z, tcp: true, rate: 1Mbit/s, burst: 30kB, max_delay: 100ms}
  - {id: shared, source: a, target: z, tcp: true, rate: 2Mbit/s, max_delay: 1s}
  - {id: dedicated, source: a, target: z, tcp: true, protection: 1+1, rate: 1Mbit/s, max_delay: 1s,
     ipv6: true, excess: EXCESS}
steps: [flood, wait 4s, cut, settle, wait 4s]
promises: {tcp_rate: 80%}
"""
COLD = """
targets: a--z
connections:
  - {id: v4, source: a, target: z, by_address: ADDRESS, rate: 64kbit/s, max_packet: 100B,
     burst: 50kB, max_delay: 20s}
  - {id: v6, source: z, target: a, by_address: ADDRESS, rate: 64kbit/s, max_packet: 100B,
     burst: 50kB, max_delay: 20s, ipv6: true}
steps: [kill controller, cut, wait 500ms, forget neighbours, wait 2s]
promises: {outage: 1.5s}
"""
# So slow that a stall of the machine is short beside one frame's time, 12 ms.
SLOW_TRIANGLE = network_of("a-z a-b b-z", capacity_bps=1_000_000)
FULL = "{targets: a--z, fill: 80%, steps: [wait 3s]}"


@pytest.fixture(scope="module")
def lab():
    with running_lab(TRIANGLE, **SETTINGS) as lab:
        yield lab


def test_tcp_gets_its_rate_on_either_path_under_flood(lab, play):
    result, broken = play(lab, TRIANGLE, TCP.replace("EXCESS", "shape"))
    assert not broken - {"flood"}
    tight, *_ = transfers = result.rounds[0].transfers
    assert tight.reserved_bps > 2 * tight.rate_bps
    assert [(len(each.stretches), each.moves) for each in transfers] == 3 * [(2, 1)]


def test_it_does_not_through_a_bare_meter(lab, play):
    result, broken = play(lab, TRIANGLE, TCP.replace("EXCESS", "drop"))
    assert "tcp rate" in broken
    assert "(dedicated)" in next(c.measured for c in result.checks if c.name == "tcp rate")


@pytest.mark.parametrize("by_address", [True, False])
def test_only_hosts_booked_by_address_start_cold_without_the_controller(lab, play, by_address):
    result, broken = play(lab, TRIANGLE, COLD.replace("ADDRESS", str(by_address)))
    assert bool(broken) != by_address
    assert [c.measured.recovered for c in result.rounds[0].connections] == 2 * [by_address]


@pytest.mark.parametrize("queues", [True, False])
def test_a_full_link_keeps_its_bounds_only_with_queues(play, queues):
    with running_lab(SLOW_TRIANGLE, delay_links=True, queues=queues, **SETTINGS) as lab:
        result, broken = play(lab, SLOW_TRIANGLE, FULL)
    assert result.rounds[0].booked_share >= 0.8
    assert not broken if queues else "delay" in broken
