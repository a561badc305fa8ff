"""Drills on real switches: each promise holds, and each check fails when its mechanism is off.

The buckets are deep, so that the bounds are long and a busy machine cannot break them.
"""

import pytest

from mininet_scenarios.drills.runner import LAB_SETTINGS
from tests.support.lab import network_of, running_lab

pytestmark = [pytest.mark.lab, pytest.mark.timed]

# The service path from a to z has three hops, and the backup four.
RING = network_of("a-b b-c c-z a-d d-e e-f f-z", capacity_bps=2_000_000)
SETTINGS = LAB_SETTINGS | {"costs": "unit"}
TRAFFIC = "rate: 200kbit/s, max_packet: 125B, burst: 50kB, max_delay: 10s"
SHARED = f"{{id: shared, source: a, target: z, {TRAFFIC}}}"
DEDICATED = f"{{id: dedicated, source: a, target: z, protection: 1+1, {TRAFFIC}}}"
BYSTANDER = f"{{id: bystander, source: b, target: a, {TRAFFIC}}}"
GREEDY = "{id: greedy, source: a, target: z, rate: 500kbit/s, max_delay: 10s, send: 5}"
BACKUP = ["a", "d", "e", "f", "z"]

ONSLAUGHT = f"""
targets: b--c
connections: [{GREEDY}, {SHARED}]
steps: [flood, wait 3s, cut, settle, wait 2s]
promises: {{loss: 0.1%}}
"""
CONTROLLER_DEAD = f"""
targets: b--c
connections: [{SHARED}]
steps: [kill controller, wait 100ms, cut, wait 2s]
promises: {{outage: 1.5s}}
"""


def outcomes(result, nth=0):
    return {outcome.id: outcome for outcome in result.rounds[nth].connections}


@pytest.fixture(scope="module")
def lab():
    with running_lab(RING, **SETTINGS) as lab:
        yield lab


@pytest.fixture(scope="module")
def bare_lab():
    """Without what keeps the promises."""
    with running_lab(RING, queues=False, meters=False, local_failover=False, **SETTINGS) as lab:
        yield lab


def test_both_schemes_survive_a_cut_and_others_lose_nothing(lab, play):
    result, broken = play(
        lab,
        RING,
        f"""
        targets: [a--b, c--z]
        installed: 12
        connections:
          - {{id: shared, {TRAFFIC}}}
          - {{id: dedicated, protection: dedicated, {TRAFFIC}}}
          - {{id: bystander, place: beside, {TRAFFIC}}}
        steps: [wait 100ms, cut, settle, wait 100ms]
        promises: {{duplicates: 20, moves: 1}}
        """,
    )
    assert not broken
    assert [seen.cuts for seen in result.outages.values()] == [2, 2]
    for nth in (0, 1):
        seen = outcomes(result, nth)
        for moved in (seen["shared"], seen["dedicated"]):
            assert moved.measured.recovered
            assert moved.path_after not in (moved.path, [])
        assert not seen["bystander"].hit
        assert seen["bystander"].measured.delivered == seen["bystander"].measured.sent > 0
    assert lab.api.get("/connections")["connections"] == []


def test_a_flapping_link_moves_traffic_once(lab, play):
    result, broken = play(
        lab,
        RING,
        f"""
        targets: b--c
        connections: [{SHARED}, {DEDICATED}]
        steps: [cut, settle, mend, settle, cut, settle, mend, settle, wait 100ms]
        promises: {{moves: 0}}
        """,
    )
    assert broken == {"moves"}
    assert [outcome.moves for outcome in outcomes(result).values()] == [1, 1]


def test_the_switches_move_shared_traffic_without_the_controller(lab, play):
    result, broken = play(lab, RING, CONTROLLER_DEAD)
    assert not broken
    assert outcomes(result)["shared"].measured.recovered
    assert outcomes(result)["shared"].path_after == BACKUP


def test_they_do_not_when_local_failover_is_off(bare_lab, play):
    assert play(bare_lab, RING, CONTROLLER_DEAD)[1] == {"1:1 outage", "recovery"}


def test_neither_a_flood_nor_an_over_sender_harms_a_connection(lab, play):
    result, broken = play(lab, RING, ONSLAUGHT)
    assert not broken
    assert result.rounds[0].filled_links == 7
    assert 0 < outcomes(result)["greedy"].delivered_bps < 550_000
    for _, worst_ms, bound_ms, lost in outcomes(result)["shared"].measured.timeline[-10:]:
        assert not lost  # on the backup
        assert worst_ms < bound_ms


def test_nor_do_they_when_open_vswitch_makes_the_queues(play):
    with running_lab(RING, queue_keeper=False, **SETTINGS) as lab:
        result, broken = play(lab, RING, ONSLAUGHT)
    assert not broken
    assert result.rounds[0].filled_links == 7


def test_both_do_when_queues_and_meters_are_off(bare_lab, play):
    flood = f"{{targets: b--c, connections: [{SHARED}], steps: [flood, wait 2s]}}"
    assert "delay" in play(bare_lab, RING, flood.replace("50kB", "1kB"))[1]
    over_sender = f"{{targets: b--c, connections: [{GREEDY}], steps: [wait 1s]}}"
    assert "policing" in play(bare_lab, RING, over_sender)[1]


def test_a_connection_without_meter_and_queues_works_and_says_so(bare_lab):
    booked = bare_lab.book(id="bare", match={"protocol": "udp", "dst_port": 5001})
    assert booked["enforcement"] == {"policed": False, "queued": False}
    assert not booked["enforced"]
    assert bare_lab.follow("a", "z", 5001).hosts == ["z"]
    bare_lab.reset()


def test_a_link_that_goes_down_unasked_is_a_false_down(lab, play, monkeypatch):
    def cut_another_too(link, silent, cut=lab.cut):
        cut(link, "e--f")
        lab.settle(down=[link, "e--f"])
        lab.mend("e--f")

    monkeypatch.setattr(lab, "cut", cut_another_too)
    drill = f"{{targets: b--c, connections: [{BYSTANDER}], steps: [cut, settle, wait 500ms]}}"
    result, broken = play(lab, RING, drill)
    assert "false downs" in broken
    assert [link for _, link in result.rounds[0].false_downs] == ["e--f"]


def test_lldp_finds_a_silent_cut_but_too_late_for_the_promise(lab, play):
    result, broken = play(
        lab,
        RING,
        f"""
        targets: b--c
        connections: [{SHARED}]
        steps: [wait 100ms, cut silently, settle, wait 100ms]
        promises: {{outage: 200ms}}
        """,
    )
    assert broken == {"1:1 outage"}
    assert outcomes(result)["shared"].measured.recovered


def test_bfd_moves_traffic_off_a_silent_link_with_delay_and_flood(play):
    # A long interval, so that a busy machine causes no false down.
    with running_lab(RING, delay_links=True, bfd="500ms", **SETTINGS) as lab:
        result, broken = play(
            lab,
            RING,
            f"""
            targets: b--c
            connections: [{SHARED}]
            steps: [flood, wait 2s, kill controller, cut silently, wait 4s]
            promises: {{outage: 3.5s, loss: 0.1%}}
            """,
        )
    assert not broken
    measured = outcomes(result)["shared"].measured
    assert measured.recovered
    assert measured.median_delay_ms > 3  # three links of 1 ms
