"""Two controllers: a standby follows, takes over, and fences the one before it."""

import pytest

from ryu_qosrestore.engine import switches
from ryu_qosrestore.store.shared import LEASE_S
from tests.support import openflow as of
from tests.support.harness import STORE
from tests.support.model_network import sketch
from tests.support.pair import PairedScene
from tests.support.proof import checker
from tests.support.proof.scenes import LONG, MESH, MIDDLE, Stream, at_every_step


@pytest.fixture
def make(tmp_path):
    def make(**options):
        scene = PairedScene(sketch(MESH), tmp_path, **{"revert_after": None} | options)
        scene.book("voice")
        scene.book("video", protection="dedicated", bidirectional=True)
        scene.settle(0.3)
        return scene

    return make


@pytest.fixture
def first(make):
    return make()


def changes(scene):
    return sum(switch.changes for switch in scene.net.switches.values())


def reason(scene, call):
    return scene.wait_for_refusal(call).reason


def test_a_standby_shows_what_the_active_does_and_redirects_writes(first):
    second = first.other
    assert (first.role, second.role) == ("active", "standby")
    assert [line.role for line in first.net["a"].lines] == [of.MASTER, of.SLAVE]
    first.wait(first.patch("voice", rate_kbps=2000))
    first.wait(first.delete("video"))
    first.wait(first.change_link("a--b", delay_s=0.002))
    first.wait(first.drain("link", "a--c"))
    first.settle(1.0)
    assert second.connections() == first.connections()
    assert second.service.topology() == first.service.topology()
    assert second.show("voice")["enforced"]
    assert (second.told("admitted"), second.told("deleted")) == (["voice", "video"], ["video"])
    for call in (second.ask_for("new"), second.delete("voice"), second.audit()):
        assert second.wait_for_refusal(call).extra == {"active_url": "http://127.0.0.1:1"}


def test_a_standby_believes_no_rule_that_it_has_not_seen(first):
    second, dpid = first.other, first.net.dpids["c"]
    first.paused.add(("to", dpid))
    first.ask_for("new")
    first.advance(0.5)
    shown = second.show("new")
    assert (shown["state"], shown["confirmed"], shown["enforced"]) == ("down", False, False)
    first.paused.clear()
    first.settle(1.0)
    assert second.state("new") == "protected"


@pytest.mark.parametrize(("how", "within_s"), [("kill", 2.3), ("freeze", 2.3), ("terminate", 0.3)])
def test_a_takeover_changes_no_rule_and_no_state(first, how, within_s):
    before, shown, began = changes(first), first.connections(), first.now
    first.other.events.clear()
    getattr(first, how)()
    second = first.hand_over()
    assert second.now - began <= within_s
    second.settle(1.0)
    assert (changes(first), second.connections()) == (before, shown)
    assert [event["type"] for event in second.events] == ["role"]
    assert second.book("new")["enforced"]
    second.check()


def test_no_link_is_lost_while_the_switches_wait_their_turn_to_be_read(first, monkeypatch):
    monkeypatch.setattr(switches, "MOST_RULES_IN_READING", 0)
    first.terminate()
    second = first.other
    second.events.clear()
    second.advance(10.0, tick_s=0.5)
    assert not second.service.status()["settled"]
    monkeypatch.undo()
    second.settle(0.5)
    assert [event["type"] for event in second.events] == ["role"]
    second.check()


def test_a_change_at_any_step_of_a_takeover_is_made_once_and_loses_no_packet(make):
    def begin():
        scene = make(best_effort=False)
        scene.ask_for("new")
        scene.patch("voice", rate_kbps=2000)
        return scene

    for first in at_every_step(begin, stride=23):
        second = first.other
        with Stream(second) as stream:
            first.terminate()
            stream.wait(0.2)
            retries = second.ask_for("new"), second.patch("voice", rate_kbps=2000)
            stream.wait(0.2)
        assert all(second.wait(call)["state"] == "protected" for call in retries)
        assert [c["state"] for c in second.connections().values()] == 3 * ["protected"]
        second.check()


def test_a_link_that_fails_between_two_actives_is_failed_over_and_repaired(first):
    first.kill()
    first.cut("a--b")
    assert first.other.state("video") == "down"
    second = first.hand_over()
    second.settle(1.0)
    assert second.paths("video") == second.paths("voice") == [MIDDLE, LONG]
    second.check()


@pytest.mark.parametrize("loses_its_channels", [False, True])
@pytest.mark.parametrize("has_database", [False, True])
def test_a_thawed_active_changes_nothing(first, loses_its_channels, has_database):
    first.paused.add(STORE)
    call = first.ask_for("lost")
    first.run()
    first.freeze()
    first.paused.clear()
    second = first.hand_over()
    second.wait(second.delete("video"))
    second.cut("a--b")
    second.settle(1.0)
    before = changes(first), checker.holdings(second), first.server.rows()
    first.store.is_cut_off = not has_database
    for name in first.net.dpids if loses_its_channels else ():
        first.drop_channel(name)
    first.thaw()
    assert first.role == "standby"
    second.settle(1.0)
    assert (changes(first), checker.holdings(second), first.server.rows()) == before
    assert (call.result.kind, first.role) == ("unavailable", "standby")
    assert first.told("role", "role") == ["standby"]
    first.store.is_cut_off = False
    second.settle(1.0)
    assert first.connections() == second.connections()


def test_an_active_that_is_cut_off_stops_everywhere_at_the_first_sign(first):
    second, dpid = first.other, first.net.dpids["g"]
    second.paused.add(("to", dpid))  # so the first stays master there
    first.store.is_cut_off = True
    first.hand_over()
    first.advance(0.4)
    assert first.role == "standby"
    assert first.lines[dpid].role == of.SLAVE


def test_without_the_database_repair_goes_on_and_is_stored_later(first):
    second, generations = first.other, [s.generation for s in first.net.switches.values()]
    first.server.is_up = False
    first.advance(2 * LEASE_S)
    assert reason(first, first.ask_for("new")) == "database-unreachable"
    assert reason(first, second.ask_for("new")) == "database-unreachable"
    first.drop_channel("e")
    first.cut("a--b")
    first.advance(2.0)
    assert (first.paths(), first.state()) == ([MIDDLE, LONG], "protected")
    assert second.state() == "down"
    assert generations == [switch.generation for switch in first.net.switches.values()]
    first.server.is_up = True
    first.settle(2 * LEASE_S)
    assert (first.role, second.connections()) == ("active", first.connections())


def test_without_its_lease_it_claims_no_switch_that_has_restarted(first):
    first.server.is_up = False
    first.advance(2 * LEASE_S)
    for each in (first, first.other):
        each.drop_channel("b")
    first.net["b"].wipe()
    first.advance(1.0)
    assert not first.net["b"].tables.flows
    first.server.is_up = True
    first.settle(2.0)
    first.check()


def test_a_write_whose_answer_is_lost_is_undone(first):
    first.server.loses_answers = True
    call = first.ask_for("new")
    first.run()
    first.server.loses_answers = False
    assert reason(first, call) == "outcome-unknown"
    first.settle(1.5)
    assert list(first.other.connections()) == ["voice", "video"]
    first.check()


@pytest.mark.parametrize("meanwhile", ["nothing", "a takeover", "both restart"])
def test_a_database_that_is_behind_the_switches_deletes_nothing(first, meanwhile):
    backup = first.server.snapshot()
    if meanwhile == "a takeover":
        first.terminate()
        first = first.hand_over()
        first.other.start()
        first.settle(0.5)
    lost = first.book("lost")
    held = checker.holdings(first)
    first.server.restore(backup)
    for each in (first, first.other) if meanwhile == "both restart" else ():
        each.restart()
    first.settle(3 * LEASE_S)
    active = first.active
    assert active.wait(active.audit())["repaired"] == []
    assert checker.holdings(active) == held
    for each in (first, first.other):
        assert each.service.status()["database"] == "behind"
    assert "the database has lost" in active.book("new")["warnings"][-1]
    (delivery,) = first.net.send_from(*checker.frame_of(first.net, lost["request"])).delivered
    assert delivery.links == lost["service"]["links"]

    active.book("lost")
    active.wait(active.ask(lambda: active.service.audit(delete_unknown=True)))
    active.check()
    assert active.show("new")["warnings"] == active.show("voice")["warnings"][:1]
    active.terminate()
    assert active.hand_over().service.status()["database"] == "ok"


def test_a_standby_reads_the_topology_file_when_the_active_does(first):
    first.edit_file("a--b", capacity_bps=7_000_000)
    first.wait(first.reload())
    first.settle(1.0)
    assert first.other.link("a--b") == first.link("a--b")
    assert not first.other.service.status()["warnings"]


def test_a_takeover_keeps_a_connection_whose_id_a_deleted_one_had(first):
    first.cut("f--g")
    first.wait(first.forget("link", "f--g"))
    first.settle(1.0)
    first.mend("f--g")  # it gets its name back, for which the standby means to store everything
    first.wait(first.reload())
    first.settle(1.0)
    first.wait(first.delete("voice"))
    first.book("voice")
    first.settle(0.3)
    first.kill()
    first.hand_over().settle(1.0)
    assert {record["asked"]["id"] for record in first.stored("connection")} == {"voice", "video"}


def test_a_standby_with_another_topology_file_says_so(first):
    first.other.kill()
    first.edit_file("a--b", capacity_bps=7_000_000)
    first.other.start()
    first.settle(0.5)
    assert "topology file differs" in first.other.service.status()["warnings"][0]
    first.edit_file("a--b", capacity_bps=first.link("a--b")["capacity_bps"])
    first.other.engine.election.standby.is_file_due = True
    first.settle(0.5)
    assert not first.other.service.status()["warnings"]
