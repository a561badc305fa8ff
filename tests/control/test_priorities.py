"""Who gets scarce bandwidth: pre-emption, and moving others to make room."""

import pytest

from ryu_qosrestore.model.window import Window
from tests.support.batches import ask_batch, outcomes
from tests.support.proof import checker
from tests.support.proof.scenes import LONG, MESH, MIDDLE, RING, SHORT, Stream, at_every_step

HOUR = 3600
BIG = {"rate_kbps": 6000}  # a link has room for one
ALONE = BIG | {"protection": "none"}
TWO_HOPS = ALONE | {"avoid": {"nodes": ["c", "e"]}}  # only SHORT will do


def states(scene):
    return {name: each["state"] for name, each in scene.connections().items()}


def named(answer):
    return answer["preempted"], answer["moved"]


@pytest.mark.parametrize("restart", [False, True])
def test_a_displaced_connection_stays_booked_says_by_whom_and_returns(start, restart):
    scene = start(RING)
    scene.book("bronze", **BIG, priority=7)
    before = checker.holdings(scene)
    assert named(scene.book("gold", **BIG, priority=0, dry_run=True)) == (["bronze"], [])
    assert checker.holdings(scene) == before and not scene.told("preempted")
    assert named(scene.book("gold", **BIG, priority=0)) == (["bronze"], [])
    assert scene.told("preempted", "by") == ["gold"]
    if restart:
        scene.restart()
    scene.settle(3)
    scene.check()
    bronze = scene.show("bronze")
    assert bronze["degraded"] and bronze["preempted_by"] == "gold" and "gold" in bronze["detail"]
    assert scene.state("gold") == "protected"
    scene.wait(scene.delete("gold"))
    scene.settle(2.5)
    scene.check()
    assert (scene.state("bronze"), scene.show("bronze")["preempted_by"]) == ("protected", None)


@pytest.mark.parametrize(("holder", "asker"), [(None, 0), (7, None), (3, 3), (2, 3)])
def test_only_a_smaller_number_displaces_a_larger(start, holder, asker):
    scene = start(RING)
    scene.book("first", **BIG, priority=holder)
    refusal = scene.wait_for_refusal(scene.ask_for("second", **BIG, priority=asker))
    assert (refusal.reason, states(scene)) == ("no-capacity", {"first": "protected"})


def test_nobody_is_displaced_for_a_request_that_a_switch_refuses(start):
    scene = start(RING)
    scene.book("bronze", **BIG, priority=7)
    scene.net["z"].refuses = lambda _: True
    with Stream(scene, "bronze") as stream:
        gold = scene.ask_for("gold", **BIG, priority=0)
        stream.wait(0.5)
    assert gold.refused and not scene.told("preempted")
    assert states(scene) == {"bronze": "protected"}


def test_a_change_of_priority_or_rate_may_preempt(start):
    scene = start(RING)
    scene.book("bronze", rate_kbps=4000, priority=7)
    scene.book("gold", rate_kbps=4000)
    assert scene.wait_for_refusal(scene.patch("gold", **BIG))
    with Stream(scene, "gold") as stream:
        changed = scene.patch("gold", **BIG, priority=1)
        stream.wait(0.5)
    assert changed.result["preempted"] == ["bronze"]
    scene.check()


@pytest.mark.parametrize("how", [{"make_room": True}, {"priority": 0}])
def test_a_moved_connection_loses_no_packet_and_leaves_before_the_other_comes(start, how):
    scene = start(MESH)
    scene.book("voice", **ALONE, priority=7)
    assert scene.wait_for_refusal(scene.ask_for("new", **TWO_HOPS)).extra["hints"]["make_room"]
    frame = checker.frame_of(
        scene.net, scene.book("new", **TWO_HOPS, **how, dry_run=True)["request"]
    )
    with Stream(scene) as stream:
        new = scene.ask_for("new", **TWO_HOPS, **how)
        while scene.step():
            has_come = checker.labelled_deliveries(scene.net.send_from(*frame))
            assert not (has_come and scene.travels() == SHORT)
        stream.wait(0.3)
    assert named(new.result) == ([], ["voice"])
    assert scene.told("rerouted", "cause") == ["make-room" if "make_room" in how else "preemption"]
    assert not scene.told("state")
    scene.check()


def test_making_room_leaves_named_paths_alone_and_preemption_does_not(start):
    scene = start(MESH, make_room=True)
    scene.book("voice", **ALONE, service_path=SHORT, priority=7)
    assert scene.wait_for_refusal(scene.ask_for("new", **TWO_HOPS))
    assert named(scene.book("new", **TWO_HOPS, priority=0)) == ([], ["voice"])
    scene.wait(scene.delete("new"))
    scene.settle(1.5)
    assert scene.paths()[0] == SHORT


def test_a_kill_at_any_step_leaves_all_of_it_or_none(start):
    def begin():
        scene = start(RING)
        scene.book("voice", **ALONE, priority=4)
        scene.book("bronze", **ALONE, priority=7)
        scene.ask_for("gold", **ALONE, priority=0, service_path=SHORT)
        return scene

    seen = set()
    for scene in at_every_step(begin, stride=4):
        scene.restart()
        scene.settle(0.5)
        scene.check()
        has_gold = "gold" in scene.connections()
        assert (scene.state("bronze") == "down") == has_gold
        assert scene.travels() == (MIDDLE if has_gold else SHORT)
        seen.add(has_gold)
    assert seen == {False, True}


def test_a_repair_goes_by_priority_and_preempts_until_the_link_is_back(start):
    scene = start(MESH, revert_after=1)
    for name, priority in (("silver", 3), ("gold", 0)):
        scene.book(name, rate_kbps=4000, protection="none", priority=priority)
    scene.book("none", **ALONE, service_path=LONG)
    scene.book("bronze", rate_kbps=3000, protection="none", priority=7, service_path=MIDDLE)
    scene.cut("b--z")
    scene.settle(3)
    scene.check()
    assert scene.told("rerouted") == ["gold", "bronze", "silver"]
    assert [scene.paths(name)[0] for name in ("gold", "silver")] == [MIDDLE, MIDDLE]
    assert scene.paths("bronze")[0] == LONG
    scene.events.clear()
    scene.settle(5)
    assert not scene.events
    scene.mend("b--z")
    scene.settle(5)
    assert [scene.paths(name)[0] for name in ("gold", "silver", "bronze")] == [SHORT, SHORT, MIDDLE]


def test_one_that_a_repair_has_taken_down_does_not_take_its_claim_back(start):
    scene = start(RING, revert_after=1)
    scene.book("gold", **ALONE, priority=0)
    scene.book("bronze", **ALONE, priority=7)
    scene.cut("b--z")
    scene.settle(6)
    assert scene.told("preempted") == ["bronze"] and scene.told("rerouted") == ["gold"]
    assert states(scene) == {"gold": "unprotected", "bronze": "down"}
    scene.mend("b--z")
    assert scene.wait_for_refusal(scene.ask_for("newcomer", **ALONE))
    scene.settle(5)
    scene.check()
    assert (scene.paths("gold")[0], scene.paths("bronze")[0]) == (SHORT, MIDDLE)


@pytest.mark.parametrize("restart", [False, True])
def test_a_booking_displaces_a_running_connection_only_when_it_starts(start, restart):
    scene = start("a-z")
    scene.book("bronze", **ALONE, priority=7)
    window = {"start": scene.at(HOUR), "end": scene.at(2 * HOUR)}
    assert named(scene.book("gold", **ALONE, priority=0, **window)) == (["bronze"], [])
    if restart:
        scene.restart()
    scene.settle(1.5)
    assert (
        scene.travels("bronze") and "gives up its paths to 'gold'" in scene.show("bronze")["detail"]
    )
    for expected in ({"bronze": "down", "gold": "unprotected"}, {"bronze": "unprotected"}):
        scene.clock_offset += HOUR
        scene.settle(1.5)
        scene.check()
        assert states(scene) == expected
    assert not scene.show("bronze")["degraded"]


def test_the_one_that_takes_its_paths_now_is_not_blamed_for_a_later_booking(start):
    scene = start("a-z")
    scene.book("bronze", **ALONE, priority=7)
    scene.book("later", **ALONE, priority=1, start=scene.at(HOUR))
    assert scene.show("bronze")["preempted_by"] == "later"
    scene.book("gold", **ALONE, priority=2, end=scene.at(5))
    assert scene.show("bronze")["preempted_by"] == "gold"
    scene.settle(7)
    assert scene.travels("bronze") and "gold" not in str(scene.show("bronze"))


def test_a_booking_that_preempts_to_leave_a_planned_drain_is_named_as_moved(start):
    scene = start(RING)
    scene.book("gold", **ALONE, priority=0, start=scene.at(HOUR), end=scene.at(2 * HOUR))
    scene.book("bronze", **ALONE, priority=7, avoid={"nodes": ["b"]})
    answer = scene.wait(scene.drain("node", "b", Window(scene.wall + HOUR)))
    assert (answer["moved"], answer["stuck"], scene.told("preempted")) == (["gold"], [], ["bronze"])


@pytest.mark.parametrize("options", [{}, {"atomic": True}, {"dry_run": True}])
def test_a_batch_displaces_old_connections_and_its_own_entries(start, options):
    scene = start(RING)
    scene.book("old", **ALONE, priority=6)
    priorities = {"bronze": 7, "gold": 0, "silver": 3}
    bodies = [scene.body(name, **ALONE, priority=each) for name, each in priorities.items()]
    bodies.append(scene.body("old", rate_kbps=100, protection="none", priority=6))
    answer = scene.wait(ask_batch(scene, bodies, **options))
    assert outcomes(answer) == ["added", "added", "added", "modified"]
    assert [each["preempted"] for each in answer["results"]] == [[], ["bronze"], ["old"], []]
    scene.check()
    down = [name for name, state in states(scene).items() if state == "down"]
    assert down == ([] if "dry_run" in options else ["bronze"])


def test_a_batch_can_be_told_not_to_preempt_and_an_atomic_one_that_fails_does_not(start):
    scene = start("a-z")
    scene.book("bronze", **ALONE, priority=7)
    bodies = [scene.body(name, **ALONE, priority=0) for name in ("gold", "more")]
    assert outcomes(scene.wait(ask_batch(scene, bodies[:1], preempt=False))) == ["no-capacity"]
    assert scene.wait(ask_batch(scene, bodies, atomic=True))["refusal"]
    assert states(scene) == {"bronze": "unprotected"} and not scene.told("preempted")
    scene.check()


def test_requests_that_arrive_together_end_in_order_of_priority(start):
    scene = start(RING)
    calls = [scene.ask_for(f"p{each}", **ALONE, priority=each) for each in (7, 5, 3, 1, 4, 0)]
    scene.settle(3)
    scene.check()
    assert [call.refused for call in calls] == [False, False, False, False, True, False]
    assert {name for name, state in states(scene).items() if state != "down"} == {"p0", "p1"}


def test_optimise_moves_a_service_path_only_if_asked(start):
    scene = start(MESH)
    scene.book("first", **ALONE)
    scene.book("voice", **ALONE)
    scene.book("named", **ALONE, service_path=LONG)
    scene.wait(scene.delete("first"))
    assert scene.wait(scene.optimise())["moved"] == []
    with Stream(scene) as stream:
        optimised = scene.optimise(service_paths=True)
        stream.wait(0.3)
    assert optimised.result["moved"] == ["voice"] and optimised.result["freed_bps"] > 0
    assert (scene.paths()[0], scene.paths("named")[0]) == (SHORT, LONG)
    scene.check()
