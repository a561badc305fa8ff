"""A connection with a window holds its bandwidth at once, and carries packets in that window."""

import pytest

from ryu_qosrestore.model.window import Window
from tests.support.proof import checker
from tests.support.proof.scenes import LONG, MESH, MIDDLE, RING, SHORT, Stream, at_every_step

HOUR = 3600
BIG = {"rate_kbps": 6000}  # a link has room for one


def during(scene, start, end=None):
    return {"start": scene.at(start)} | ({"end": scene.at(end)} if end else {})


def carries(scene, name):
    return bool(checker.labelled_deliveries(scene.send_on(name)))


def skip(scene, seconds):
    """Steps the calendar alone, which spares the model an hour of probes."""
    scene.clock_offset += seconds
    scene.settle(0.2)


def test_it_carries_packets_in_its_window_alone(voice):
    scene = voice()
    protection = scene.show("voice")["protection"]
    scene.wait(scene.delete("voice"))
    booked = scene.book("talk", protection=protection, **during(scene, 7, 9))
    request = booked["request"]
    assert (booked["state"], booked["degraded"]) == ("scheduled", False)
    assert scene.paths("talk") == [SHORT, MIDDLE]
    assert checker.holdings(scene) == scene.when_empty
    start, end = scene.controller.registry.find("talk").plan.request.window
    while scene.wall < end + 0.5:
        scene.advance(0.1)
        frame = checker.frame_of(scene.net, request)
        is_carried = bool(checker.labelled_deliveries(scene.net.send_from(*frame)))
        assert is_carried == (start <= scene.wall < end)
        if start - 4 < scene.wall < start:
            assert checker.holdings(scene) != scene.when_empty
            assert scene.state("talk") == "scheduled"
    assert scene.told("state", "state") == ["protected"]
    assert scene.events[-1] == {"type": "deleted", "id": "talk", "cause": "ended"}
    scene.check_is_empty()


def test_it_holds_its_bandwidth_against_all_that_overlaps_it(start):
    scene = start(RING)
    later = scene.book("later", **BIG, **during(scene, HOUR, 2 * HOUR))["request"]
    assert scene.wait_for_refusal(scene.ask_for("for-good", **BIG)).reason == "no-capacity"
    assert scene.wait_for_refusal(scene.ask_for("into", **BIG, end=scene.at(HOUR + 1)))
    assert scene.book("before", **BIG, end=later["start"])["state"] == "protected"
    assert scene.book("after", **BIG, start=later["end"])["state"] == "scheduled"
    skip(scene, HOUR)
    assert {n: c["state"] for n, c in scene.connections().items()} == {
        "later": "protected",
        "after": "scheduled",
    }


@pytest.mark.parametrize(
    "service", [{"match": {"protocol": "udp", "src_port": checker.SOURCE_PORT, "dst_port": 9}},
                {"type": "ethernet", "match": {"in_port": 1, "out_port": 1, "vlan": 7}}],
    ids=["ip", "circuit"],
)  # fmt: skip
def test_one_takes_over_the_same_packets_as_another_ends(start, service):
    scene = start(RING)
    handover = scene.at(8)
    scene.book("first", **BIG, **service, end=handover)
    refusal = scene.wait_for_refusal(scene.ask_for("clash", **service, start=scene.at(6)))
    assert refusal.reason == "match-overlap"
    scene.book("second", **BIG, **service, start=handover)
    for _ in range(100):
        scene.advance(0.1)
        assert carries(scene, "second")
    assert list(scene.connections()) == ["second"]
    scene.check()


@pytest.mark.parametrize("away_s", [0, 7, 11, 21])
@pytest.mark.parametrize("killed_at_s", [1, 7, 12])
def test_a_restart_keeps_the_calendar(start, killed_at_s, away_s):
    scene = start()
    scene.book("talk", **during(scene, 10, 20))
    window = scene.controller.registry.find("talk").plan.request.window
    scene.advance(killed_at_s, 0.5)
    scene.kill()
    scene.now += away_s
    scene.start()
    scene.settle(0.5)
    while scene.wall < window.end:
        assert carries(scene, "talk") == (scene.wall >= window.start)
        assert scene.paths("talk") == [SHORT, MIDDLE]
        scene.advance(1, 0.5)
    scene.check_is_empty()


def test_a_kill_at_any_step_of_the_start_loses_nothing(start):
    def begin():
        scene = start(RING)
        scene.book("talk", **during(scene, HOUR))
        scene.clock_offset += HOUR
        scene.tick()
        return scene

    for scene in at_every_step(begin, stride=5):
        scene.restart()
        scene.settle(0.5)
        assert scene.state("talk") == "protected"
        scene.check()


def test_it_follows_a_clock_that_steps_either_way(start):
    scene = start()
    scene.book("talk", **during(scene, HOUR, 2 * HOUR))
    skip(scene, HOUR)
    assert carries(scene, "talk")
    skip(scene, -HOUR / 2)
    assert (scene.state("talk"), carries(scene, "talk")) == ("scheduled", False)
    assert checker.holdings(scene) == scene.when_empty
    skip(scene, HOUR)
    scene.check()
    assert carries(scene, "talk")
    scene.book("missed", **during(scene, 60, 120))
    skip(scene, HOUR)
    scene.check_is_empty()
    assert "missed" not in scene.told("state")


def test_a_change_moves_the_window(start):
    scene = start(RING)
    scene.book("talk", **BIG, **during(scene, HOUR, 2 * HOUR))
    assert scene.wait(scene.patch("talk", start=None))["state"] == "protected"
    with Stream(scene, "talk") as stream:
        longer = scene.patch("talk", end=scene.at(3 * HOUR))
        stream.wait(0.3)
    assert scene.wait(longer)["state"] == "protected"
    assert scene.wait(scene.patch("talk", start=scene.at(2 * HOUR)))["state"] == "scheduled"
    assert checker.holdings(scene) == scene.when_empty
    scene.book("before", **BIG, end=scene.at(HOUR))
    assert scene.wait_for_refusal(scene.patch("before", end=None)).reason == "no-capacity"


def test_it_is_planned_again_when_a_link_fails_or_shrinks(start):
    scene = start()
    scene.book("talk", **BIG, **during(scene, HOUR))
    scene.cut("b--z")
    scene.settle(1.5)
    assert sorted(scene.paths("talk")) == [MIDDLE, LONG]
    assert not scene.show("talk")["degraded"]
    scene.mend("b--z")
    scene.settle(12)
    for dry_run in (True, False):
        changed = scene.wait(scene.change_link("c--d", dry_run, capacity_bps=1_000_000))
        assert (changed["moved"], changed["broken"]) == (["talk"], [])
    assert sorted(scene.paths("talk")) == [SHORT, LONG]


def test_it_is_flagged_where_there_is_no_other_plan(start):
    scene = start(RING, revert_after=1)
    scene.book("talk", **BIG, **during(scene, HOUR))
    scene.cut("b--z")
    scene.tick()
    assert scene.show("talk")["degraded"]
    assert "b--z, which is down" in scene.show("talk")["detail"]
    scene.mend("b--z")
    assert (scene.show("talk")["degraded"], scene.paths("talk")) == (False, [SHORT, MIDDLE])
    (broken,) = scene.wait(scene.change_link("c--d", capacity_bps=1_000_000))["broken"]
    assert (broken["id"], broken["state"]) == ("talk", "scheduled")
    assert scene.show("talk")["degraded"]
    skip(scene, HOUR)
    assert scene.state("talk") == "unprotected"
    scene.check()


def test_it_starts_beside_a_link_that_is_down_and_reverts(start):
    scene = start(RING, revert_after=1)
    scene.book("talk", **during(scene, HOUR))
    scene.cut("b--z")
    skip(scene, HOUR)
    assert scene.travels("talk") == MIDDLE
    scene.mend("b--z")
    scene.settle(4)
    assert scene.paths("talk") == [SHORT, MIDDLE]
    scene.check()


def test_a_switch_that_refuses_its_rules_has_it_planned_again_in_time(start):
    scene = start()
    scene.book("talk", **during(scene, 6))
    scene.net["b"].refuses = lambda _: True
    scene.advance(5.9)
    assert sorted(scene.paths("talk")) == [MIDDLE, LONG]
    scene.advance(0.2)
    assert scene.state("talk") == "protected"


@pytest.mark.parametrize("is_cancelled", [False, True])
def test_a_repair_borrows_booked_bandwidth_until_it_is_needed(start, is_cancelled):
    scene = start("a-b b-z a-c c-z c-d d-z", revert_after=None)
    scene.book("voice", **BIG, protection="none", service_path=SHORT)
    scene.book("later", "a", "c", **BIG, protection="none", **during(scene, HOUR, 2 * HOUR))
    scene.cut("b--z")
    scene.settle(1)
    assert carries(scene, "voice") and scene.show("voice")["degraded"]
    assert "gives up its paths" in scene.show("voice")["detail"]
    assert not scene.show("later")["degraded"]
    if is_cancelled:
        scene.wait(scene.delete("later"))
        scene.settle(1.5)
        assert not scene.show("voice")["degraded"]
    skip(scene, HOUR)
    assert carries(scene, "voice") == is_cancelled
    assert is_cancelled or carries(scene, "later")
    scene.check()
    skip(scene, HOUR)
    scene.settle(1.5)
    assert carries(scene, "voice")


def test_a_failover_that_takes_a_booking_s_shared_backup_flags_it(start):
    scene = start("a-z a-m m-z a-p p-q q-z z-y p-a", revert_after=1)
    scene.book("voice", **BIG, service_path=["a--z"], backup_path=["a--m", "m--z"])
    scene.book("later", **BIG, avoid={"links": ["a--z"]}, backup_path=["a--m", "m--z"],
               **during(scene, HOUR))  # fmt: skip
    scene.cut("a--z")
    scene.settle(1)
    assert scene.show("later")["degraded"] and scene.paths("later")[1] is None
    scene.mend("a--z")
    scene.settle(5)
    assert not scene.show("later")["degraded"]


def plan_drain(scene, link, start, end):
    window = Window(scene.wall + start, scene.wall + end)
    return scene.wait(scene.drain("link", link, window))


@pytest.mark.parametrize("restart", [False, True])
def test_a_drain_with_a_window_clears_its_link_for_that_long(start, restart):
    scene = start(MESH, revert_after=1)
    scene.book("voice")
    scene.book("inside", protection="dedicated", **during(scene, HOUR + 60, HOUR + 120))
    scene.book("outside", protection="dedicated", **during(scene, 3 * HOUR, 4 * HOUR))
    answer = plan_drain(scene, "b--z", HOUR, 2 * HOUR)
    assert (answer["stuck"], answer["moved"]) == ([], ["inside"])
    if restart:
        scene.restart()
        scene.settle(1)
    assert not scene.link("b--z")["drained"]
    scene.book("into", protection="dedicated", end=scene.at(HOUR + 1))
    assert scene.paths("into") == [MIDDLE, LONG]
    assert [scene.paths(name)[0] for name in ("voice", "outside")] == [SHORT, SHORT]
    with Stream(scene) as stream:
        scene.clock_offset += HOUR
        stream.wait(0.5)
        assert scene.link("b--z")["drained"] and SHORT not in scene.paths()
        scene.clock_offset += HOUR
        stream.wait(2)
    assert (scene.link("b--z")["drained"], scene.paths()[0]) == (False, SHORT)
    assert not scene.controller.registry.planned_drains


def test_a_booking_that_cannot_leave_a_planned_drain_is_flagged_until_that_is_cancelled(start):
    scene = start(RING)
    scene.book("talk", **during(scene, HOUR, 2 * HOUR))
    assert [row["id"] for row in plan_drain(scene, "b--z", HOUR, 3 * HOUR)["stuck"]] == ["talk"]
    assert not plan_drain(scene, "c--d", 5 * HOUR, 6 * HOUR)["stuck"]
    assert "drained during its window" in scene.show("talk")["detail"]
    refusal = scene.wait_for_refusal(scene.ask_for("other", **during(scene, HOUR, 2 * HOUR)))
    assert "the drain of link b--z" in refusal.detail
    scene.wait(scene.undrain("link", "b--z"))
    scene.settle(0.2)
    assert not scene.show("talk")["degraded"]
