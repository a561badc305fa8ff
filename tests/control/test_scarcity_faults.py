"""Faults of priorities, moves and the calendar that were found once, each in its smallest form."""

import pytest

from ryu_qosrestore.model.window import Window
from tests.support.batches import ask_batch
from tests.support.harness import STORE
from tests.support.proof import checker
from tests.support.proof.scenes import LONG, MIDDLE, RING, SHORT, Stream, at_every_step

HOUR = 3600
BIG = {"rate_kbps": 6000}  # a link has room for one
ALONE = BIG | {"protection": "none"}


def carries(scene, name):
    return bool(checker.labelled_deliveries(scene.send_on(name)))


def test_optimise_leaves_switch_only_protection_where_it_is(start):
    scene = start(dedicated_failover="switch")
    scene.book("voice", protection="dedicated")
    assert scene.wait(scene.optimise(service_paths=True)) == {"moved": [], "freed_bps": 0}
    scene.check()


def test_a_repair_that_gets_paths_for_a_while_goes_on_to_preempt_the_booking_in_its_way(start):
    scene = start(RING, revert_after=None)
    scene.book("gold", **ALONE, priority=0)
    scene.book("bronze", "a", "c", **ALONE, priority=7, start=scene.at(HOUR))
    scene.cut("b--z")
    scene.settle(3)
    assert (scene.paths("gold")[0], scene.show("gold")["degraded"]) == (MIDDLE, False)
    assert scene.show("bronze")["preempted_by"] == "gold"


def test_a_booking_that_gets_no_label_at_its_start_stays_flagged(start):
    scene = start(RING, labels_per_switch=3)
    scene.book("voice")
    scene.book("late", start=scene.at(1))
    scene.advance(2, 0.5)
    scene.events.clear()
    scene.advance(6, 0.5)
    assert not scene.events and "no label" in scene.show("late")["detail"]
    scene.wait(scene.delete("voice"))
    scene.settle(4)
    assert scene.state("late") == "protected"


@pytest.mark.parametrize("is_new", [True, False])
def test_a_request_that_is_under_way_follows_a_step_back_of_the_clock(start, is_new):
    def begin():
        scene = start(RING)
        scene.ask_for("talk", start=scene.at(-60))
        if not is_new:
            scene.settle()
            scene.patch("talk", rate_kbps=2000)
        return scene

    for scene in at_every_step(begin, stride=7):
        scene.clock_offset -= HOUR
        scene.tick()
        scene.check()
        assert scene.state("talk") == "scheduled"


def test_a_booking_whose_window_passes_unseen_takes_nothing(start):
    scene = start("a-b b-z")
    scene.book("bronze", **ALONE, priority=7)
    scene.book("gold", **ALONE, priority=0, start=scene.at(HOUR), end=scene.at(2 * HOUR))
    with Stream(scene, "bronze") as stream:
        scene.clock_offset += 3 * HOUR
        stream.wait(0.2)
    assert not scene.show("bronze")["degraded"]
    scene.check()


def test_a_service_path_that_will_expire_gets_a_backup_until_then(start):
    scene = start(revert_after=None)
    scene.book("voice", **BIG, priority=7, avoid={"nodes": ["g"]})
    scene.book("gold", "a", "b", **ALONE, priority=0, service_path=["a--b"], start=scene.at(HOUR))
    assert "gives up its paths" in scene.show("voice")["detail"]
    scene.cut("c--d")
    scene.settle(0.5)
    scene.mend("c--d")
    scene.settle(2)
    assert scene.state("voice") == "protected"
    scene.check()


def test_a_repair_on_its_home_service_path_preempts_while_something_is_booked(start):
    scene = start()
    scene.book("gold", **BIG, priority=0)
    scene.book("bronze", "a", "e", **ALONE, priority=7, service_path=["a--e"])
    scene.book("later", "g", "f", protection="none", start=scene.at(HOUR))
    scene.cut("c--d")
    scene.settle(1)
    assert scene.paths("gold") == [SHORT, LONG]


def test_one_direction_does_not_keep_preempting_while_the_other_must_expire(start):
    scene = start(RING)
    scene.book("silver", **ALONE, priority=3, bidirectional=True, avoid={"nodes": ["c"]})
    scene.book("gold", "z", "b", **ALONE, priority=0, service_path=["b--z"], start=scene.at(HOUR))
    scene.book("bronze", "a", "b", **ALONE, priority=7, service_path=["a--b"], start=scene.at(HOUR))
    scene.wait(scene.patch("gold", description="so that all try again"))
    scene.advance(3)
    scene.events.clear()
    scene.advance(3)
    assert not scene.events and not scene.show("bronze")["degraded"]


def test_a_service_path_that_is_stuck_on_a_drained_link_preempts_for_a_backup(start):
    scene = start(RING, revert_after=None)
    scene.book("gold", **BIG, priority=0)
    scene.cut("c--d")
    scene.book("bronze", "a", "c", **ALONE, priority=7, service_path=["a--c"])
    scene.wait(scene.drain("link", "a--b"))
    scene.mend("c--d")
    scene.settle(3)
    assert scene.state("gold") == "protected"


def test_a_links_dry_run_borrows_from_a_booking_as_the_change_does(start):
    scene = start(RING)
    scene.book("voice", **ALONE)
    scene.book("later", "c", "d", **ALONE, service_path=["c--d"], start=scene.at(HOUR))
    for dry_run in (True, False):
        answer = scene.wait(scene.change_link("b--z", dry_run=dry_run, capacity_bps=2_000_000))
        (broken,) = answer["broken"]
        assert (broken["id"], broken["state"]) == ("voice", "unprotected")
        assert broken["detail"].startswith("it gives up its paths")


def test_nobody_is_blamed_once_the_link_that_a_backup_had_is_retired(start):
    scene = start(RING)
    scene.book("bronze", **BIG, protection="partial", priority=7)
    scene.book("gold", "c", "d", **ALONE, priority=0, service_path=["c--d"])
    assert scene.show("bronze")["preempted_by"] == "gold"
    scene.cut("a--c")
    scene.settle(1)
    scene.wait(scene.forget("link", "a--c"))
    scene.settle(1)
    scene.check()
    assert (scene.show("bronze")["degraded"], scene.show("bronze")["preempted_by"]) == (False, None)


@pytest.mark.parametrize("window", [False, True])
def test_spare_copies_do_not_take_the_room_that_another_is_moved_into(start, window):
    scene = start(f"{RING} a-e e-z", dedicated_failover="switch")
    scene.book("other", "a", "b", **ALONE)
    named = {"service_path": SHORT, "backup_path": MIDDLE, "make_room": True}
    named |= {"start": scene.at(HOUR)} if window else {}
    assert scene.book("voice", **BIG, protection="dedicated", **named)["moved"] == ["other"]
    scene.clock_offset += HOUR
    scene.settle(1.5)
    scene.check()
    assert (scene.state("voice"), scene.show("voice")["failover"]) == ("protected", "controller")


def test_one_that_misses_its_bound_says_so_when_the_clock_steps_back_before_its_start(start):
    scene = start(RING)
    scene.book("voice", max_delay_ms=50, start=scene.at(10))
    scene.clock_offset += HOUR
    scene.settle(1.5)
    scene.wait(scene.change_link("c--d", delay_s=0.2))
    scene.clock_offset -= 2 * HOUR
    scene.settle(1.5)
    voice = scene.show("voice")
    assert (voice["state"], voice["degraded"]) == ("scheduled", True)
    assert "misses its delay bound" in voice["detail"]
    scene.wait(scene.change_link("c--d", delay_s=0.001))
    scene.settle(1.5)
    scene.check()
    assert not scene.show("voice")["degraded"]


def test_a_booking_that_has_no_backup_leaves_a_planned_drain_for_a_single_path(start):
    scene = start(RING)
    window = {"start": scene.at(HOUR), "end": scene.at(2 * HOUR)}
    scene.book("bronze", **BIG, priority=7, **window)
    scene.book("gold", "c", "d", **ALONE, priority=0, service_path=["c--d"], **window)
    scene.wait(scene.drain("node", "b", Window(scene.wall + HOUR)))
    scene.wait(scene.delete("gold"))
    scene.settle(2.5)
    scene.check()
    bronze = scene.show("bronze")
    assert (bronze["service"]["links"], bronze["backup"]) == (MIDDLE, None)


@pytest.mark.parametrize("head_start", range(4))
def test_an_atomic_batch_and_a_request_for_one_of_its_ids_do_not_wait_for_each_other(
    start, head_start
):
    scene = start("a-z")
    scene.book("bronze", **ALONE, priority=7)
    bronze = scene.body("bronze", rate_kbps=7000, protection="none", priority=7)
    batch = ask_batch(scene, [bronze, scene.body("gold", **ALONE, priority=0)], atomic=True)
    for _ in range(head_start):
        scene.step(scene.ready_lanes()[0])
    request = scene.ask_for("gold", **ALONE, priority=0)
    scene.settle(1.5)
    scene.check()
    assert batch.done and request.done
    assert (scene.state("gold"), scene.state("bronze")) == ("unprotected", "down")


@pytest.mark.parametrize("deletes", [False, True])
def test_an_end_that_overtakes_an_extension_is_stored_before_anyone_is_told(start, deletes):
    def begin():
        scene = start(RING)
        scene.book("talk", end=scene.at(60))
        scene.extension = scene.patch("talk", end=scene.at(HOUR))
        return scene

    for scene in at_every_step(begin):
        scene.paused.add(STORE)
        scene.clock_offset += 61
        scene.tick()
        deletion = scene.delete("talk") if deletes else None
        scene.advance(0.2)
        is_gone = deletion.done and not deletion.refused if deletes else scene.extension.refused
        scene.paused.clear()
        scene.restart()
        scene.settle(0.2)
        assert not (is_gone and scene.connections())


def test_two_that_are_better_off_on_each_others_homes_give_up_their_claims(start):
    scene = start("a-z a-z a-z a-z", revert_after=6, ovsdb=False)
    for name in ("voice", "video"):
        scene.book(name, **BIG, protection="dedicated", priority=7)
    for name in ("gold", "platinum"):
        scene.book(name, **ALONE, priority=0)
    taken = [scene.paths(name)[0][0] for name in ("video", "voice", "gold", "platinum")]
    scene.cut(*taken)
    scene.check()
    for name in ("gold", "platinum"):
        scene.wait(scene.delete(name))
    for link in taken:  # voice is the first to be repaired
        scene.net.mend(link)
        scene.advance(1.1)
    scene.settle(8)
    assert [scene.state(name) for name in ("voice", "video")] == 2 * ["protected"]
    assert not any(each.plan.legs[0].home for each in scene.controller.registry.admitted())


def test_a_backup_returns_though_its_service_path_is_both_claimed_and_borrowed(start):
    scene = start("a-b b-z a-c c-b a-y y-b")
    scene.book("bronze", "a", "b", priority=7, avoid={"nodes": ["y"]})
    scene.book("gold", "a", "c", **ALONE | {"rate_kbps": 9000}, priority=0, service_path=["a--c"])
    scene.book("claimant", **ALONE)
    scene.book("borrower", "y", "b", **ALONE)
    scene.cut("b--z", "y--b")
    scene.settle(1)
    assert (scene.paths("borrower")[0], scene.state("bronze")) == (["a--y", "a--b"], "unprotected")
    scene.wait(scene.delete("gold"))
    scene.settle(2)
    assert scene.state("bronze") == "protected"
    scene.check()
