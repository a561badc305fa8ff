"""Control channels that drop, controllers that restart, and switches that have drifted."""

import pytest

from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.openflow import wire
from tests.support.model_switch import Abilities
from tests.support.model_tables import Flow
from tests.support.proof import checker
from tests.support.proof.scenes import LONG, MIDDLE, RING, SHORT, Stream, at_every_step


def changes(scene):
    return sum(switch.changes for switch in scene.net.switches.values())


@pytest.mark.parametrize("name", ["a", "b", "c", "z"])
def test_a_dropped_channel_takes_no_link_down_and_moves_nothing(voice, name):
    scene = voice(probe_interval=1)
    sent = changes(scene)
    scene.keep_away(name)
    scene.advance(20, tick_s=0.5)
    assert scene.travels() == SHORT
    checker.View(scene).check_no_state_flatters()
    scene.let_back()
    scene.check()
    assert (scene.state(), changes(scene)) == ("protected", sent)
    assert not scene.told("link", "link")


def test_a_channel_that_hangs_takes_no_link_down(start):
    scene = start(probe_interval=1, switch_timeout=30, ovsdb=False)
    scene.paused.add(("from", scene.net.dpids["b"]))
    scene.advance(20, tick_s=0.2)
    scene.paused.clear()
    scene.check()
    assert not scene.told("link", "link")


def test_a_restart_adopts_the_rules_and_loses_no_packet(voice):
    scene = voice(bidirectional=True)
    before, sent = scene.connections(), changes(scene)
    with Stream(scene) as stream:
        scene.restart()
        stream.wait(0.3)
    scene.check()
    assert (scene.connections(), changes(scene)) == (before, sent)


@pytest.mark.parametrize("work", ["set-up", "change", "failover", "delete"])
def test_a_kill_at_any_step_leaves_a_connection_whole_or_gone(start, work):
    def begin():
        scene = start(RING, best_effort=False, ovsdb=False)
        scene.call = scene.ask_for("voice")
        if work != "set-up":
            scene.settle()
        if work == "change":
            scene.call = scene.patch("voice", rate_kbps=2000)
        elif work == "delete":
            scene.call = scene.delete("voice")
        elif work == "failover":
            scene.net.cut("b--z")
        return scene

    for scene in at_every_step(begin, stride=2):
        scene.restart()
        scene.settle(0.3)
        scene.check()
        if scene.call.done:
            requests = [c["request"] for c in scene.connections().values()]
            assert requests == ([scene.call.result["request"]] if scene.call.result else [])


@pytest.mark.parametrize("silent", [False, True])
def test_a_link_that_died_while_the_controller_was_away_is_acted_on(voice, silent):
    scene = voice()
    in_switches = scene.show("voice")["failover"] == "switch"
    scene.kill()
    scene.net.cut("b--z", silent)
    assert bool(scene.travels()) is in_switches
    scene.start()
    scene.settle(0.3)
    scene.check()
    assert scene.paths() == [MIDDLE, LONG]


@pytest.mark.parametrize("away", ["controller", "both ends"])
def test_a_latch_that_was_set_unseen_is_found(start, away):
    scene = start(revert_after=None)
    scene.book("voice")
    scene.kill() if away == "controller" else scene.keep_away("b", "z")
    scene.net.cut("b--z")
    scene.send_on()
    scene.net.mend("b--z")
    assert scene.travels() == MIDDLE
    if away == "controller":
        scene.start()
    scene.let_back()
    scene.advance(6)
    scene.check()
    assert scene.paths()[0] == MIDDLE


@pytest.mark.parametrize("name", ["a", "b", "z"])
@pytest.mark.parametrize("mended", [False, True])
def test_a_failure_while_a_switch_is_away_is_never_flattered(voice, name, mended):
    scene = voice()
    in_switches = scene.show("voice")["failover"] == "switch"
    scene.keep_away(name)
    scene.cut("b--z")
    if mended:
        scene.mend("b--z")
    scene.advance(1)
    checker.View(scene).check_no_state_flatters()
    assert scene.send_on().delivered or not in_switches
    scene.let_back()
    scene.check()
    assert scene.state() == "protected"


@pytest.mark.parametrize("name", ["a", "b", "c", "z"])
def test_a_switch_that_returns_empty_is_filled_again(voice, name):
    scene = voice()
    held = checker.holdings(scene)
    scene.drop_channel(name)
    scene.net[name].wipe()
    scene.settle(0.3)
    scene.check()
    assert checker.holdings(scene) == held
    assert not scene.net[name].errors


def test_stale_rules_of_ours_go_and_other_apps_rules_stay(voice):
    scene = voice()
    tables = scene.net["a"].tables
    tables.add_flow(Flow(0, 500, 0xBEEF, wire.in_port(9), b""))
    tables.groups[7], tables.meters[7] = (0, b""), (1, bytes(16))
    scene.when_empty[1][0].update({key: b"" for key in tables.flows if key[1] == 500})
    scene.when_empty[1][1][7], scene.when_empty[1][2][7] = tables.groups[7], tables.meters[7]
    scene.keep_away("a")
    scene.wait(scene.delete("voice"))
    assert checker.holdings(scene) != scene.when_empty
    scene.let_back()
    assert checker.holdings(scene) == scene.when_empty


def test_a_controller_without_its_database_clears_what_it_finds(start):
    scene = start(stored=False, best_effort=False)
    scene.book("voice")
    scene.restart()
    scene.settle(1)
    scene.net.announce_hosts()
    scene.check_is_empty()


def test_a_switch_may_be_replaced_by_a_simpler_one(voice):
    scene = voice()
    scene.drop_channel("a")
    scene.net["a"].abilities = Abilities(meters=False, failover_groups=False, open_vswitch=False)
    scene.net["a"].wipe()
    scene.settle(3)
    scene.check()
    shown = scene.show("voice")
    assert (shown["state"], shown["failover"]) == ("protected", "controller")
    assert not scene.net["a"].tables.meters


def spoil(tables):
    """One rule missing, one wrong and one stale."""
    steer = next(key for key in tables.flows if key[:2] == (layout.STEER, 100))
    classifier = max(key for key in tables.flows if key[0] == layout.CLASSIFY)
    tables.delete_flow(steer)
    tables.flows[classifier].instructions = b""
    tables.add_flow(Flow(0, 500, wire.COOKIE, wire.in_port(9), b""))


def test_an_audit_finds_and_repairs_drift(voice):
    scene = voice()
    held = checker.holdings(scene)
    assert scene.wait(scene.audit()) == {"switches": 8, "repaired": [], "unreachable": []}
    spoil(scene.net["a"].tables)
    scene.keep_away("g")
    assert scene.wait(scene.audit()) == {
        "switches": 7,
        "repaired": [{"node": "a", "missing": 1, "wrong": 1, "stale": 1}],
        "unreachable": ["g"],
    }
    assert checker.holdings(scene) == held


def test_audits_also_run_by_themselves(start):
    scene = start(audit_interval=20)
    scene.book("voice")
    spoil(scene.net["a"].tables)
    scene.advance(21, tick_s=1)
    scene.check()
    assert scene.told("audit", "node") == ["a"]


def test_an_audit_does_not_undo_changes_that_overtake_it(start):
    scene = start(RING, best_effort=False)
    scene.book("voice")
    rates = iter(range(1001, 2000))

    def auditing():
        scene.settle()
        scene.call = scene.audit()
        return scene

    for _ in at_every_step(auditing, stride=2):
        scene.patch("voice", rate_kbps=next(rates))
        assert scene.wait(scene.call)["repaired"] == []
        scene.check()


@pytest.mark.parametrize("failover", ["controller", "switch"])
@pytest.mark.parametrize("ingress", ["away", "silent"])
def test_one_plus_one_delivers_one_copy_though_its_ingress_has_not_heard(start, failover, ingress):
    scene = start(dedicated_failover=failover, switch_timeout=30)
    scene.book("voice", protection="dedicated")
    scene.keep_away("a") if ingress == "away" else scene.paused.add(("to", scene.net.dpids["a"]))
    scene.cut("b--z")
    scene.advance(0.3)
    scene.net.mend("b--z")
    scene.advance(0.3)
    assert scene.travels() == MIDDLE
    scene.paused.clear()
    scene.let_back()
    scene.check()


@pytest.mark.parametrize("flaps", [False, True])
def test_a_connection_that_may_have_latched_unseen_is_not_called_protected(start, flaps):
    scene = start("a-b b-c c-z a-d d-e e-f f-z", revert_after=None, stats_interval=1000)
    scene.book("voice")
    scene.keep_away("b", "c")
    if flaps:
        scene.net.cut("b--c")
        scene.send_on()
        scene.net.mend("b--c")
    scene.advance(0.1)
    assert scene.state() == "unprotected"
    assert "b--c may have failed unseen" in scene.show("voice")["detail"]
    scene.keep_away("a")
    scene.away = {scene.net.dpids["a"]}
    scene.advance(1)
    assert scene.state() == "unprotected"
    scene.let_back()
    scene.check()
    assert (scene.state(), scene.show("voice")["failovers"]) == ("protected", flaps)
