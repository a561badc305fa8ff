"""Admission and removal, at any moment and on switches that do not play along."""

import pytest

from ryu_qosrestore.openflow import wire
from tests.support.harness import WORKER
from tests.support.model_switch import Abilities
from tests.support.proof import checker
from tests.support.proof.scenes import LONG, MESH, MIDDLE, RING, SHORT, at_every_step


def test_the_answer_comes_only_when_both_paths_are_in_the_switches(start):
    scene = start()
    call = scene.ask_for("voice")
    while not call.done:
        assert scene.step()
    checker.View(scene).check_states()
    assert (call.created, call.result["state"]) == (True, "protected")


def test_no_packet_enters_a_path_that_is_not_ready(start):
    scene = start()
    source, frame = checker.frame_of(scene.net, scene.body("voice"))
    scene.ask_for("voice")
    while scene.step():
        assert [d.node for d in scene.net.send(source, frame, dry=True).delivered] == ["z"]


def test_the_same_request_again_gives_the_same_connection(start):
    scene = start()
    first, meanwhile = scene.ask_for("voice"), scene.ask_for("voice")
    scene.settle()
    held, later = checker.holdings(scene), scene.ask_for("voice")
    assert [call.created for call in (first, meanwhile, later)] == [True, False, False]
    assert first.result == meanwhile.result == later.result
    assert scene.wait_for_refusal(scene.ask_for("voice", rate_kbps=5)).reason == "id-in-use"
    assert checker.holdings(scene) == held


def test_a_dry_run_shows_the_pair_and_books_nothing(start):
    scene = start()
    preview = scene.book("voice", dry_run=True)
    scene.check_is_empty()
    booked = scene.book("voice")
    assert preview["service"]["links"] == booked["service"]["links"]
    assert "state" not in preview


def test_both_directions_are_admitted_or_neither(start):
    scene = start(RING)
    scene.book("hog", "z", "a", rate_kbps=9000, protection="dedicated")
    held = checker.holdings(scene)
    assert (
        scene.wait_for_refusal(scene.ask_for("voice", bidirectional=True)).reason == "no-capacity"
    )
    scene.check()
    assert checker.holdings(scene) == held
    scene.wait(scene.delete("hog"))
    assert scene.book("voice", bidirectional=True)["reverse"]["service"]["links"] == SHORT[::-1]
    scene.check()


@pytest.mark.parametrize("waits", [True, False], ids=["after", "at-once"])
def test_a_second_request_for_the_same_packets_is_refused_naming_the_first(start, waits):
    scene = start()
    scene.ask_for("voice")
    if waits:
        scene.settle()
    error = scene.wait_for_refusal(scene.ask_for("all", match={"dst_ip": "10.0.0.0/8"}))
    assert (error.reason, error.extra["conflicts_with"]) == ("match-overlap", "voice")
    scene.book("elsewhere", "b", "z", match={"protocol": "udp", "dst_port": 5001})
    scene.check()


def test_hosts_may_stand_for_switches(start):
    scene = start()
    scene.book("voice", "10.0.0.1", "10.0.0.8", match=None)
    (delivery,) = checker.labelled_deliveries(scene.net.send("a", scene.net.frame("a", "z", 9)))
    assert delivery.links == SHORT


@pytest.mark.parametrize("protection", ["shared", "dedicated"])
@pytest.mark.parametrize("work", ["set-up", "failover", "repair", "change", "reversion"])
def test_delete_at_any_step_leaves_nothing(start, work, protection):
    scene = start(best_effort=False, revert_after=0.5, probe_interval=1000)

    def begin():
        scene.advance(10, tick_s=5)  # so that the last flap is forgiven
        scene.ask_for("voice", protection=protection)
        if work != "set-up":
            scene.settle()
        if work == "change":
            scene.patch("voice", rate_kbps=2000)
        elif work != "set-up":
            scene.net.cut("b--z")
        if work == "repair":
            scene.run()
            scene.tick(0.3)
        if work == "reversion":
            scene.mend("b--z")
            scene.tick(5)
        return scene

    for _ in at_every_step(begin):
        assert scene.wait(scene.delete("voice")) is None
        scene.check_is_empty()
    scene.wait(scene.delete("voice"))
    scene.restart()
    assert not scene.connections()


def test_delete_answers_only_when_the_rules_are_gone(voice):
    scene = voice()
    call = scene.delete("voice")
    while not call.done:
        assert scene.step()
    assert checker.holdings(scene) == scene.when_empty


def test_a_late_removal_does_not_hit_an_ids_next_owner(start):
    scene = start(RING, labels_per_switch=3)
    for lane in [(way, dpid) for way in ("to", "from", "ovsdb") for dpid in scene.net.switches]:
        scene.book("old")
        scene.paused.add(lane)
        scene.delete("old")
        early = scene.ask_for("voice")
        scene.run()
        scene.paused.clear()
        scene.settle()
        assert not early.refused or early.result.reason == "no-labels"
        scene.book("voice")
        scene.check()
        scene.wait(scene.delete("voice"))
    scene.check_is_empty()


def test_an_id_freed_while_its_switch_is_away_is_not_met_again(start):
    scene = start(labels_per_switch=3)
    scene.book("old")
    scene.keep_away("b")
    scene.wait(scene.delete("old"))
    scene.book("voice")
    scene.let_back()
    scene.check()
    assert scene.paths() == [MIDDLE, LONG]


def test_a_switch_without_labels_is_avoided(start):
    scene = start(MESH + " b-y b-y", labels_per_switch=3)
    scene.book("hog", "b", "y")
    scene.book("voice")
    assert scene.paths() == [MIDDLE, LONG]
    assert scene.wait_for_refusal(scene.ask_for("more")).reason == "no-labels"
    scene.check()


def misbehave(scene, name, how):
    if how == "refuses":
        scene.net[name].refuses = lambda _: True
    else:
        scene.paused.add(("from", scene.net.dpids[name]))


def behave(scene, name):
    scene.net[name].refuses = None
    scene.paused.clear()
    scene.settle(0.3)


@pytest.mark.parametrize("how", ["refuses", "never answers"])
def test_a_transit_switch_that_fails_the_rules_is_routed_around(start, how):
    scene = start()
    misbehave(scene, "b", how)
    call = scene.ask_for("voice")
    scene.advance(4)
    assert call.result["state"] == "protected"
    assert scene.paths() == [MIDDLE, LONG]
    behave(scene, "b")
    scene.check()


@pytest.mark.parametrize("name", ["a", "b", "z"])
@pytest.mark.parametrize(
    ("how", "cause"), [("refuses", "refused a rule"), ("never answers", "did not confirm")]
)
def test_with_no_way_around_it_the_request_is_rejected_with_the_cause(start, name, how, cause):
    scene = start(RING)
    misbehave(scene, name, how)
    call = scene.ask_for("voice")
    scene.advance(4)
    assert call.result.reason == "switch-refused"
    assert f"switch {name} {cause}" in call.result.detail
    behave(scene, name)
    scene.check_is_empty()


def test_a_backup_that_a_switch_refuses_is_tried_again_later(voice):
    scene = voice()
    misbehave(scene, "f", "refuses")
    scene.cut("c--d")
    scene.advance(5)
    assert (scene.state(), scene.travels()) == ("unprotected", SHORT)
    behave(scene, "f")
    scene.advance(3)
    scene.check()
    assert scene.paths() == [SHORT, LONG]


def test_a_late_refusal_does_not_disown_a_rule_that_was_sent_again(start):
    scene = start(RING)
    channel, switch = scene.engine.devices.channels[1], scene.net["a"]
    key, answers = wire.flow_key(40, 1), iter([True])
    switch.refuses = lambda _: next(answers, False)
    for body in (b"", None, b""):
        channel.change(key, body, b"owner")
    scene.check()
    assert key in channel.rules


def test_an_ingress_that_refuses_to_drop_is_asked_again(start):
    scene = start(RING)
    scene.book("voice")
    misbehave(scene, "a", "refuses")
    scene.cut("b--z", "c--d")
    scene.advance(1)
    behave(scene, "a")
    scene.advance(6)
    scene.check()
    assert not scene.send_on().hops


def test_a_switch_that_lacks_meters_or_ovsdb_carries_traffic_unenforced(start):
    scene = start(abilities={"a": Abilities(meters=False)})
    voice = scene.book("voice", excess="drop")
    assert voice["enforcement"] == {"policed": False, "queued": True}
    assert voice["warnings"][0] == "nothing holds it to its rate: a has no meter for it"
    assert scene.book("shaped")["enforced"]  # by its first queue
    assert not scene.book("tight", max_delay_ms=8)["enforced"]  # whose rate is far higher
    assert scene.book("back", "z", "a")["enforced"]
    scene.without_ovsdb.add(scene.net.dpids["c"])
    scene.wait(scene.audit())
    assert scene.book("late", "z", "a")["enforcement"] == {"policed": True, "queued": False}
    assert not any(connection["enforced"] for connection in scene.connections().values())
    scene.check()


def test_a_switch_that_lacks_failover_groups_leaves_failover_to_the_controller(start):
    scene = start(abilities={"b": Abilities(failover_groups=False)})
    assert scene.book("voice")["failover"] == "controller"
    scene.cut("b--z")
    assert scene.travels() == MIDDLE
    scene.check()
    assert scene.show("voice")["failover"] == "switch"


@pytest.mark.parametrize("upset", ["nothing", "the router dies", "the first is deleted"])
def test_a_burst_of_requests_gets_exactly_what_fits(start, upset):
    for steps in range(4):
        scene = start("a-z a-z", best_effort=False, ovsdb=False)
        calls = [scene.ask_for(f"c{n}", rate_kbps=3000, protection="dedicated") for n in range(4)]
        if upset == "the first is deleted":
            scene.delete("c0")
        for _ in range(steps):
            scene.step(WORKER)
        if upset == "the router dies":
            scene.kill_worker()
        scene.check()
        assert len(scene.connections()) == 3
        (reason,) = (call.result.reason for call in calls if call.refused)
        assert reason == ("deleted" if upset == "the first is deleted" else "no-capacity")
        for name in scene.connections():
            scene.wait(scene.delete(name))
        scene.book("all", rate_kbps=9300, protection="dedicated")  # the router's copy is empty too


def test_requests_past_the_limits_are_refused_at_once(start):
    scene = start(max_queued=2, max_connections=7)
    calls = [scene.ask_for(f"c{n}", rate_kbps=100) for n in range(7)]
    assert [call.done for call in calls] == 6 * [False] + [True]  # four are with the router
    assert calls[6].result.reason == "busy"
    scene.settle()
    scene.book("c6", rate_kbps=100)
    assert scene.ask_for("c7").result.reason == "too-many-connections"
