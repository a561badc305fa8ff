"""From packets to figures, and from figures to a verdict."""

from array import array
from dataclasses import replace

import pytest

from mininet_scenarios.drills.losses import LossOutcome
from mininet_scenarios.drills.losses_verdict import judge_losses
from mininet_scenarios.drills.measure import Hit, measure
from mininet_scenarios.drills.round import Outcome, RoundResult
from mininet_scenarios.drills.runner import DrillResult
from mininet_scenarios.drills.spec import Promises
from mininet_scenarios.drills.verdict import is_spoiled, judge, outages_by_protection
from mininet_scenarios.probe import Flow, Trace
from ryu_qosrestore.cli.drill_report import html_report

CUT = Hit(1, start=0.5, applied=0.501, until=1.0)
BOUNDS = [(0.0, 0.020), (0.5, 0.030)]


def measured(hits=(), lost=(), delays=None, again=(), stalls=(), every_ms=1, lossy=()):
    """One second of packets, numbered by the millisecond at which they leave, that take 2 ms."""
    moments = range(0, 1000, every_ms)
    arrivals = sorted(
        ((ms + (delays or {}).get(ms, 2)) / 1000, ms // every_ms)
        for ms in [*moments, *again]
        if ms not in lost
    )
    trace = Trace(
        array("d", [ms / 1000 for ms in moments]),
        array("I", [number for _, number in arrivals]),
        array("d", [moment for moment, _ in arrivals]),
    )
    flow = Flow(source="a", target="z", port=1, interval_s=every_ms / 1000)
    return measure(flow, trace, hits, BOUNDS, 0.05, stalls, lossy)


def played(measurement, name="voice", **fields):
    outcome = Outcome(
        id=name,
        protection="shared",
        in_background=False,
        conforming=True,
        hit=bool(measurement.outages_ms),
        moves=0,
        path=["a", "z"],
        path_after=["a", "z"],
        rate_bps=512_000,
        delivered_bps=512_000,
        measured=measurement,
    )
    result = RoundResult(
        target=name,
        started=0.0,
        duration_s=1.0,
        steps=[(0.5, f"cut {name}")],
        cut_links=["a--z"] if outcome.hit else [],
        flooded_links=0,
        filled_links=0,
        false_downs=[],
        stalls=[],
        connections=[outcome],
    )
    return replace(result, **fields)


def broken(*rounds, **promises):
    return {check.name for check in judge(rounds, Promises(**promises)) if not check.held}


def test_the_outage_is_how_long_the_receiver_waited_for_a_packet_that_was_due():
    seen = measured([CUT], lost=range(500, 512))
    assert seen.outages_ms == {1: 12.0}
    assert measured([CUT], every_ms=4).outages_ms == {1: 0.0}
    assert (seen.lost_in_outages, seen.lost_otherwise, seen.recovered) == (12, 0, True)


def test_a_trickle_does_not_end_an_outage():
    assert measured([CUT], lost=range(500, 702, 2)).outages_ms == {1: 199.0}


def test_traffic_that_never_returns_breaks_two_promises():
    seen = measured([CUT], lost=range(500, 1000))
    assert broken(played(seen)) == {"1:1 outage", "recovery"}


def test_a_sparse_flow_that_felt_nothing_proves_nothing():
    seen = measured([CUT], every_ms=500)
    assert (seen.outages_ms, seen.recovered) == ({}, None)
    assert measured([CUT], lost=[600], every_ms=100).outages_ms == {1: 99.0}


def test_a_packet_is_held_to_the_bound_of_its_path_unless_it_turned_back():
    assert measured([CUT], delays={100: 25, 800: 25, 510: 45}).late == 1
    assert broken(played(measured(delays={800: 31}))) == {"delay"}


def test_loss_duplicates_and_reordering_are_counted_and_judged():
    seen = measured(lost=[100], again=[200, 201], delays={300: 9})
    assert (seen.lost_otherwise, seen.duplicates, seen.reordered) == (1, 2, 1)
    assert broken(played(seen), duplicates=1, reordered=0) == {"loss", "duplicates", "reordered"}
    assert not broken(played(seen), loss=0.001, duplicates=2, reordered=1)


def test_a_share_of_cuts_may_be_slow_and_the_median_may_not():
    quick, slow = (played(measured([CUT], lost=range(500, end))) for end in (510, 560))
    assert not broken(*19 * [quick], slow, share_of_cuts=0.95, median_outage_s=0.02)
    assert broken(*18 * [quick], slow, share_of_cuts=0.95) == {"1:1 outage"}
    assert broken(quick, median_outage_s=0.01) == {"1:1 median outage"}


def test_a_flood_that_fills_no_link_proves_nothing():
    assert broken(played(measured(), flooded_links=3, filled_links=2)) == {"flood"}


@pytest.mark.parametrize(
    ("harm", "stall", "spoiled"),
    [
        ({"delays": {100: 90}}, (0.1, 0.19), True),
        ({"delays": {100: 90}}, (0.7, 0.79), False),
        ({"delays": {100: 90}, "lost": [900]}, (0.1, 0.19), False),
        ({"hits": [CUT], "lost": range(500, 600)}, (0.505, 0.595), True),
        ({"hits": [CUT], "lost": range(500, 600)}, (0.505, 0.515), False),
        ({"hits": [CUT], "lost": range(500, 1000)}, (0.505, 0.595), False),
        ({}, (0.1, 0.19), False),
    ],
)
def test_a_stall_spoils_a_round_only_if_it_accounts_for_all_the_harm(harm, stall, spoiled):
    assert is_spoiled(played(measured(stalls=[stall], **harm)), Promises()) is spoiled


@pytest.mark.parametrize(("down_at", "spoiled"), [(0.22, True), (0.7, False)])
def test_a_false_down_is_put_down_to_a_stall_only_just_after_it(down_at, spoiled):
    result = played(measured(), stalls=[(0.1, 0.2)], false_downs=[(down_at, "a--b")])
    assert broken(result) == {"false downs"}
    assert is_spoiled(result, Promises()) is spoiled


def test_the_report_keeps_names_as_text_and_fetches_nothing():
    name = "<script>alert(1)</script>"
    rounds = [played(measured([CUT], lost=range(500, 1000)), name)]
    result = DrillResult(
        name=name,
        about=name,
        topology=name,
        runtime="os-ken",
        installed=1,
        held=False,
        checks=judge(rounds, Promises()),
        outages=outages_by_protection(rounds),
        rounds=rounds,
        spoiled_rounds=[],
    )
    page = html_report([result])
    assert "&lt;script&gt;" in page
    assert "500 of 1000 lost" in page
    assert not any(word in page for word in ("<script", "src=", "href=", "url("))


def test_loss_on_a_lossy_link_is_excused_only_until_the_move():
    seen = measured(lost=[100, 250, 399, 400], lossy=[(0.2, 0.4)])
    assert (seen.lost_in_outages, seen.lost_otherwise) == (2, 2)


def test_a_lossy_backup_does_not_lengthen_the_outage_or_hide_that_traffic_never_returned():
    seen = measured([CUT], lost=[*range(500, 512), 800, 999], lossy=[(0.2, 2)])
    assert (seen.outages_ms, seen.recovered) == ({1: 12.0}, True)
    assert measured([CUT], lost=range(500, 1000), lossy=[(0.2, 2)]).recovered is False


def test_an_accusation_of_a_sound_link_breaks_any_drill():
    assert broken(played(measured(), false_alarms=[(0.7, "a--b")])) == {"false alarms"}


@pytest.mark.parametrize(
    ("change", "failed"),
    [
        ({}, set()),
        ({"located_s": 30.1}, {"locate"}),
        ({"located_s": None}, {"locate"}),
        ({"moved_s": None, "sent_after": 0}, {"leave", "loss after the move"}),
        ({"moved_s": None, "sent_after": 0, "awaited": ["location"]}, set()),
        ({"lost_after": 1}, {"loss after the move"}),
        ({"connections": [], "sent_before": 0}, {"locate", "leave"}),
    ],
)
def test_loss_must_be_located_and_left_in_time(change, failed):
    counts = {"sent_before": 5000, "lost_before": 100, "sent_after": 1000, "lost_after": 0}
    times = {"awaited": ["move"], "located_s": 12.0, "moved_s": 20.0}
    loss = LossOutcome(place="a--z", share=0.02, connections=["voice"], **counts, **times)
    checks = list(judge_losses([played(measured(), losses=[replace(loss, **change)])], Promises()))
    assert checks
    assert {check.name for check in checks if not check.held} == failed
