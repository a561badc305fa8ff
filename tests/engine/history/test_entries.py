"""What a connection's history says, and what the report makes of it, while one controller runs."""

from dataclasses import replace

import pytest

from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.model.errors import InputError
from tests.support.model_traffic import Traffic
from tests.support.proof.scenes import MESH, RING


def told(scene, name="voice"):
    return [(entry["state"], entry["cause"]) for entry in scene.history(name)["history"]]


def last_event(scene, kind):
    return [event for event in scene.events if event["type"] == kind][-1]


def about(seconds):
    return pytest.approx(seconds, abs=0.002)


def test_a_failover_and_an_outage_are_told_with_their_links_and_are_added_up(voice):
    scene = voice(RING, revert_after="never")
    scene.advance(10)
    scene.cut("a--b")
    scene.advance(5)
    scene.cut("c--d")
    scene.advance(3)
    scene.net.mend("c--d")
    while scene.state() == "down":
        scene.advance(0.1)
    entries = scene.history("voice")["history"]
    assert [each["state"] for each in entries] == [
        "protected",
        "unprotected",
        "down",
        "unprotected",
    ]
    booked, failover, down, repaired = entries
    assert booked["cause"] == "booked" and "direction" not in booked
    assert failover["cause"].startswith("link a--b lost its carrier")
    assert (failover["failover"], failover["outage_ms"]) == (True, 10)
    assert down["cause"].startswith("link c--d lost its carrier")
    assert repaired["cause"].startswith("repaired with a new path")
    row = scene.report()["voice"]
    assert row["down_s"] == about(repaired["time"] - down["time"] + 0.02)
    assert (row["unprotected_s"], row["failovers"], row["unknown_s"]) == (about(4.99), 1, 0)
    assert row["watched_s"] == about(scene.wall - booked["time"])
    assert row["availability"] == pytest.approx(1 - row["down_s"] / row["watched_s"], abs=1e-4)
    middle = scene.report(down["time"] + 1, down["time"] + 2)["voice"]
    assert (middle["down_s"], middle["availability"], middle["failovers"]) == (1, 0, 0)
    assert scene.report(booked["time"] - 100, booked["time"] - 1) == {}


@pytest.mark.parametrize(("bfd", "noticed_by"), [("50ms", "bfd"), ("off", "probes")])
def test_a_silent_cut_counts_from_when_the_link_last_worked(start, bfd, noticed_by):
    scene = start(RING, bfd=bfd, probe_interval=1.0)
    scene.book("voice")
    scene.advance(2.3)
    cut_at = scene.wall
    scene.net.cut("a--b", silent=True)
    scene.run()
    while not scene.told("failover"):
        scene.advance(0.1)
    event, lost_s = last_event(scene, "link"), scene.wall - cut_at
    assert event["noticed_by"] == noticed_by
    assert lost_s <= event["silent_for_ms"] / 1000 <= lost_s + (0.17 if bfd != "off" else 1.3)
    assert scene.report()["voice"]["down_s"] == about(event["silent_for_ms"] / 1000)
    assert scene.report(0, cut_at - 1.3)["voice"]["down_s"] == 0
    if noticed_by == "probes":  # in a period that ended before it was noticed
        assert scene.report(cut_at, cut_at + 1)["voice"]["down_s"] == 1


def test_a_carrier_that_is_first_reported_like_bfd_is_not_counted_as_a_silence(start):
    scene = start(RING)
    scene.book("voice")
    scene.advance(2.5)
    with scene.batch():
        scene.net.cut("a--b", silent=True)
        scene.net.cut("a--b")
        scene.run()
    event = last_event(scene, "link")
    assert (event["noticed_by"], event["silent_for_ms"]) == ("carrier", 10)
    assert "lost its carrier" in told(scene)[-1][1]
    assert scene.report()["voice"]["down_s"] == about(0.01)


def test_the_controllers_own_work_adds_nothing_to_a_failover_in_the_switches(start):
    scene = start(RING)
    scene.book("voice")
    scene.advance(2.5)
    with scene.batch():
        scene.cut("a--b")
        scene.post(lambda _: setattr(scene, "now", scene.now + 0.5))  # as with many connections
    assert scene.report()["voice"]["down_s"] == about(0.01)


def test_an_entry_is_corrected_if_the_carrier_follows_the_failover(start):
    scene = start(RING)
    scene.book("voice")
    scene.advance(2.5)
    scene.net.cut("a--b", silent=True)
    scene.run()
    scene.cut("a--b")
    assert "lost its carrier" in told(scene)[-1][1]
    assert scene.report()["voice"]["down_s"] == about(0.01)


@pytest.mark.parametrize(("protection", "selector"), [("shared", "a"), ("dedicated", "z")])
def test_a_move_by_the_controller_is_down_until_it_is_confirmed(start, protection, selector):
    scene = start(RING, local_failover=False)
    scene.book("voice", protection=protection)
    scene.advance(1)
    scene.paused.add(("to", scene.net.dpids[selector]))
    scene.cut("a--b")
    scene.advance(0.2)
    assert not scene.told("failover-confirmed")
    assert scene.history("voice")["history"][-1]["outage_ms"] is None
    scene.paused.clear()
    scene.advance(1)
    assert scene.told("failover-confirmed") == ["voice"]
    assert scene.history("voice")["history"][-1]["outage_ms"] == pytest.approx(210, abs=1)
    assert scene.report()["voice"]["down_s"] == about(0.21)


def test_a_failover_onto_a_backup_that_fails_too_is_not_confirmed(voice):
    scene = voice(RING)
    scene.paused.update(("to", dpid) for dpid in scene.net.switches)
    scene.cut("a--b")
    scene.cut("c--d")
    scene.paused.clear()
    scene.settle(1)
    assert (scene.told("failover"), scene.state()) == (["voice"], "down")
    scene.mend("a--b", "c--d")
    scene.settle(2)
    assert scene.state() != "down"
    assert not scene.told("failover-confirmed")


def test_each_event_of_a_two_way_connection_names_its_direction(start):
    scene = start(revert_after="never")
    scene.book("one-way")
    scene.book("voice", bidirectional=True)
    scene.wait(scene.patch("voice", rate_kbps=2000))
    scene.cut("a--b")
    scene.settle(1)
    scene.wait(scene.delete("voice"))
    events = [event for event in scene.events if event.get("id") == "voice"]
    assert not any("direction" in event for event in scene.events if event not in events)
    assert [(each["type"], each["direction"]) for each in events if each["type"] != "state"] == [
        *(("admitted", "both"), ("modified", "both")),
        *(("failover", "both"), ("failover-confirmed", "both")),
        *(("rerouted", "forward"), ("rerouted", "reverse"), ("deleted", "both")),
    ]
    assert {event["direction"] for event in events if event["type"] == "state"} == {"both"}


def test_a_failure_of_one_direction_names_that_one(start):
    scene = start("a-b b-z a-c c-z a-d d-e e-z", revert_after="never")
    scene.book("voice", bidirectional=True)
    registry = scene.controller.registry
    connection = registry.find("voice")
    back = connection.plan.legs[1]
    moved = replace(back, service=back.backup, backup=None, local=False)  # as after any failure
    registry.alter(connection, connection.plan.with_leg(1, moved))
    assert scene.controller.registry.needs_reroute
    scene.wait(scene.undrain("node", "d"))
    scene.settle(2)
    shown = scene.show("voice")
    assert shown["service"]["links"] != shown["reverse"]["service"]["links"][::-1]
    assert scene.told("state", "direction")[0] == "reverse"
    scene.cut(shown["reverse"]["service"]["links"][0])
    kinds = ("failover", "failover-confirmed")
    assert [last_event(scene, kind)["direction"] for kind in kinds] == ["reverse", "reverse"]
    assert scene.history("voice")["history"][-1]["direction"] == "reverse"


def test_moves_name_the_drain_and_the_change_that_caused_them(start):
    scene = start(revert_after=1.0)
    scene.book("voice")
    scene.wait(scene.drain("node", "b"))
    scene.wait(scene.undrain("node", "b"))
    scene.settle(2)
    scene.wait(scene.patch("voice", rate_kbps=2000))
    scene.wait(scene.change_link("b--z", delay_s=0.2))
    assert told(scene) == [
        ("protected", "booked"),
        ("protected", "moved for the drain of switch b"),
        ("protected", "moved back to its own paths"),
        ("protected", "its request was changed"),
        ("protected", "it no longer fits after a change of b--z"),
        ("protected", "moved off a--b, b--z after a change of the links"),
    ]
    assert scene.report()["voice"]["availability"] == 1


def test_a_preemption_names_who_took_the_bandwidth(start):
    scene = start("a-z")
    most = {"protection": "none", "max_packet": 1500, "max_delay_ms": 500}
    most["rate_kbps"] = scene.link("a--z")["free_bps"][0] // 1500
    scene.book("voice", priority=7, **most)
    scene.book("urgent", priority=0, **most)
    state, cause = told(scene)[-1]
    assert state == "down" and "'urgent'" in cause


def test_a_host_that_leaves_and_a_switch_that_is_away_are_named(start):
    scene = start(f"{MESH} b-d", local_failover=False)
    scene.net.move_roamer("z")
    scene.settle(1.0)
    ends = [scene.net.address(host) for host in ("a", "roamer")]
    scene.book("voice", *ends)
    scene.keep_away("a")
    fault = "failover needs a, which is not connected"
    assert told(scene)[-1] == ("unprotected", fault)
    scene.let_back()
    assert told(scene)[-1] == ("protected", f"no longer so: {fault}")
    scene.net.move_roamer("d")
    scene.settle(2.0)
    assert any(state == "down" and f"host {ends[1]}" in cause for state, cause in told(scene))
    assert told(scene)[-1] == ("protected", f"it followed host {ends[1]} to d")


def test_a_dead_switch_is_named_even_if_its_links_fail_first(start):
    scene = start(RING)
    scene.book("voice")
    scene.cut("b--z", "d--z")
    scene.keep_away("z")
    state, cause = told(scene)[-1]
    assert state == "down" and cause.startswith("switch z is not connected")


def test_loss_is_named_and_counts_as_degraded(start):
    scene = start()
    traffic = Traffic(scene)
    match = {"protocol": "udp", "dst_port": 5001}
    scene.book("voice", match=match, max_packet=1500, max_delay_ms=500)
    traffic.rates["a", "z", 5001] = 60
    scene.net.cables["b--z"].loss = 0.2
    traffic.run(60, lambda: scene.told("rerouted"))
    _, (_, suspected), *_, (_, moved) = told(scene)
    assert "link b--z loses" in suspected
    assert "b--z because of packet loss" in moved
    row = scene.report()["voice"]
    assert row["degraded_s"] > row["down_s"] == 0


def test_only_the_time_from_its_start_to_its_end_counts(start):
    scene = start()
    scene.book("voice", start=scene.at(10), end=scene.at(20))
    scene.advance(5)
    assert scene.report()["voice"]["availability"] is None
    scene.advance(25)
    assert told(scene) == [
        *(("scheduled", "booked"), ("protected", "it started")),
        ("released", "it reached its end"),
    ]
    row = scene.report()["voice"]
    assert row["watched_s"] == pytest.approx(10, abs=0.2)
    assert (row["availability"], row["unknown_s"]) == (1, 0)


@pytest.mark.parametrize("stored", [True, False], ids=["in a file", "in memory"])
def test_an_id_that_is_used_again_keeps_its_past(start, stored):
    scene = start(stored=stored)
    for _ in range(2):
        scene.book("voice")
        scene.advance(3)
        scene.wait(scene.delete("voice"))
        scene.advance(3)
    assert [state for state, _ in told(scene)] == ["protected", "released"] * 2
    row = scene.report(only="voice")["voice"]
    assert (row["watched_s"], row["unknown_s"]) == (about(6), 0)
    for name in ("never", "a\0b"):
        with pytest.raises(Refusal, match="is in the history"):
            scene.history(name)


def test_pages_of_any_size_make_up_the_whole(start):
    scene = start(local_failover=False, revert_after="never")
    scene.book("voice")
    for turn in range(4):
        scene.cut(link := scene.paths()[0][0])
        scene.mend(link)
        scene.settle(1.0)
        scene.tick(3.0)  # the process was frozen
        scene.clock_offset -= 100 * (turn == 1)
        scene.settle(0.2)
    whole = scene.history("voice")
    assert whole["earlier"] is None and len(whole["history"]) > 16
    for limit in (1, 2, 5):
        found, page = [], {"earlier": ""}
        while page["earlier"] is not None:
            page = scene.history("voice", limit=limit, before=page["earlier"])
            assert len(page["history"]) <= limit
            found = page["history"] + found
        assert found == whole["history"]
    with pytest.raises(InputError, match="before"):
        scene.history("voice", before="yesterday")
