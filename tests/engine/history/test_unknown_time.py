"""Time that no controller watched, or whose entries were lost, is neither up nor down."""

import sqlite3
from contextlib import closing
from random import Random
from struct import pack

import pytest

from ryu_qosrestore.engine.history import recorder, retention
from ryu_qosrestore.engine.history.rows import EVENTS, SPANS
from ryu_qosrestore.store.history import all_pages
from tests.engine.test_restore import opened
from tests.support.harness_history import HISTORY
from tests.support.model_network import sketch
from tests.support.pair import PairedScene
from tests.support.proof.scenes import RING


def states(scene, name="voice"):
    return [entry["state"] for entry in scene.history(name)["history"]]


def stop_for(scene, seconds):
    scene.kill()
    scene.now += seconds
    scene.start()


def rows_of(scene):
    return [row for page in all_pages(scene.history_store) for row in page]


def about(seconds, more=0.0):
    """A kill loses up to a second of what was watched."""
    return pytest.approx(seconds + more / 2, abs=more / 2 + 0.01)


@pytest.fixture
def scene(start):
    scene = start(RING, revert_after="never")
    scene.book("voice")
    scene.advance(5)
    return scene


@pytest.fixture
def pair(tmp_path):
    scene = PairedScene(sketch(RING), tmp_path, revert_after="never")
    scene.book("voice")
    scene.advance(5)
    return scene


def test_a_restart_is_unknown_until_the_switches_are_read_and_is_never_down(scene):
    scene.away.add(scene.net.dpids["d"])
    stop_for(scene, 60)
    scene.advance(2)
    assert not scene.show("voice")["confirmed"]
    assert states(scene) == ["protected", "unknown"]
    scene.let_back()
    scene.advance(5)
    assert states(scene) == ["protected", "unknown", "protected"]
    row = scene.report()["voice"]
    assert (row["availability"], row["down_s"], row["unprotected_s"]) == (1, 0, 0)
    assert row["unknown_s"] == about(62, 1.5)
    dark = scene.report(scene.wall - 50, scene.wall - 40)["voice"]
    assert (dark["availability"], dark["unknown_s"], dark["watched_s"]) == (None, 10, 0)


def test_the_states_that_a_start_confirms_push_no_stored_event_out(scene):
    scene.events.clear()
    scene.restart()
    scene.settle(2)
    assert scene.told("state", "initial") and scene.state() == "protected"
    scene.cut("a--b")
    stored = [event for _, event in scene._read(lambda reader: reader.events(5000))]
    assert [each["state"] for each in stored if each["type"] == "state"] == ["unprotected"]
    assert "admitted" in [each["type"] for each in stored]


def test_a_cut_while_no_controller_ran_is_a_failover_of_unknown_length(scene):
    scene.kill()
    scene.net.cut("a--b")
    scene.now += 10
    scene.start()
    scene.settle(3)
    (failover,) = (entry for entry in scene.history("voice")["history"] if "failover" in entry)
    assert "a--b" in failover["cause"] and failover["outage_ms"] is None
    row = scene.report()["voice"]
    assert (row["failovers"], row["down_s"], states(scene)[-1]) == (1, 0, "unprotected")


def test_a_connection_that_is_down_across_a_restart_is_down_only_while_watched(scene):
    scene.cut("a--b", "c--d")
    scene.advance(3)
    stop_for(scene, 20)
    scene.advance(4)
    row = scene.report()["voice"]
    assert row["down_s"] + row["unknown_s"] == about(27, 0.03)
    assert row["unknown_s"] == about(20, 1.2)


def test_a_pause_is_unknown_and_needs_no_entries(scene):
    before = [row for row in rows_of(scene) if row[0] >= 0]
    scene.tick(30)
    scene.advance(2)
    assert states(scene) == ["protected", "unknown", "protected"]
    assert scene.report()["voice"]["unknown_s"] == about(30)
    assert [row for row in rows_of(scene) if row[0] >= 0] == before


def test_it_is_unknown_while_no_switch_could_report_a_failure(scene):
    scene.keep_away(*"abcdz")
    scene.advance(10)
    scene.let_back()
    scene.advance(2)
    row = scene.report()["voice"]
    assert (row["down_s"], row["unknown_s"]) == (0, about(10, 0.5))


@pytest.mark.parametrize("step", [-86_400 * 500, -3600, -1.5, 86_400 * 500])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_clock_that_steps_changes_no_length_and_deletes_nothing(scene, step, restarts):
    scene.cut("a--b", "c--d")
    scene.advance(2)
    scene.report()
    scene.clock_offset += step
    if restarts:
        scene.restart()
    scene.advance(3)
    row = scene.report()["voice"]
    assert row["down_s"] == pytest.approx(5, abs=0.35)
    assert row["watched_s"] == pytest.approx(10, abs=0.35)
    assert row["unknown_s"] == pytest.approx(max(step, 0), abs=0.35)
    assert scene.history("voice")["history"][0]["cause"] == "booked"
    if step < -10:
        assert scene.report(scene.wall - 1, scene.wall)["voice"]["down_s"] == 1


def test_a_full_disk_loses_nothing_unless_the_controller_ends_meanwhile(scene):
    scene.store_fails = True
    scene.cut("a--b", "c--d")
    scene.advance(5)
    assert scene.report()["voice"]["unknown_s"] == about(5, 1)
    scene.store_fails = False
    scene.advance(2)
    row = scene.report()["voice"]
    assert (row["down_s"], row["unknown_s"]) == (about(7, 0.03), 0)
    scene.store_fails = True
    scene.advance(5)
    scene.store_fails = False
    scene.restart()
    assert scene.report()["voice"]["unknown_s"] == about(5)


def test_entries_beyond_the_buffer_are_unknown_time(scene, monkeypatch):
    monkeypatch.setattr(recorder, "MOST_UNSTORED", 1)
    monkeypatch.setattr(recorder, "MOST_A_WRITE", 1)
    scene.store_fails = True
    scene.advance(1.5)
    scene.cut("a--b")
    scene.advance(2)
    scene.cut("c--d")
    scene.advance(5)
    scene.store_fails = False
    scene.advance(4)
    assert states(scene) == ["protected", "unprotected", "unknown", "down"]
    row = scene.report()["voice"]
    assert (row["unprotected_s"], row["unknown_s"]) == (about(2), about(5, 1.5))
    assert row["down_s"] + row["unknown_s"] == about(9, 0.03)


def test_a_booking_and_a_release_that_a_kill_kept_from_the_history(scene):
    scene.report()
    scene.paused.add(HISTORY)
    scene.wait(scene.delete("voice"))
    scene.book("video")
    scene.paused.clear()
    stop_for(scene, 10)
    scene.settle(20)
    found = scene.report()
    assert [found[name]["unknown_s"] for name in ("voice", "video")] == [about(10, 0.6)] * 2
    assert scene.report(scene.wall - 15).keys() == {"video"}


@pytest.mark.parametrize("version", [1, 2])
def test_connections_from_an_older_release_have_an_unknown_past(tmp_path, version):
    harness, expected = opened(tmp_path, version, "hfsc" if version == 1 else "htb")
    harness.advance(2)
    found = harness.report(harness.wall - 1000)
    assert found.keys() == expected.keys()
    for row in found.values():
        assert row["unknown_s"] + row["watched_s"] == about(1000)
        assert 1 <= row["watched_s"] < 5
    past = harness.report(harness.wall - 1000, harness.wall - 900)["c1"]
    assert (past["availability"], past["unknown_s"]) == (None, 100)


def test_a_damaged_entry_is_unknown_time(scene):
    scene.cut("a--b", "c--d")
    scene.advance(3)
    scene.report()
    scene.kill()
    with closing(sqlite3.connect(scene.settings.database)) as database, database:
        change = "UPDATE history SET record = replace(record, '[0,2,', '[0,0,') WHERE series = 0"
        database.execute(change)
    scene.start()
    row = scene.report()["voice"]
    assert (row["unknown_s"], row["watched_s"]) == (about(3), about(5, 0.2))


def test_old_entries_go_but_what_still_holds_stays(start):
    scene = start(RING, keep_history="20s", revert_after="never", stored=False)
    for name in ("voice", "gone"):
        scene.book(name)
    scene.cut("a--b")
    scene.wait(scene.delete("gone"))
    scene.tick(2)
    scene.advance(15, 0.5)
    assert len(states(scene, "gone")) >= 3
    scene.advance(15, 0.5)
    assert [row[:2] for row in rows_of(scene) if row[0] != EVENTS] == [[SPANS, ""], [0, "voice"]]
    assert scene.report(scene.wall - 20)["voice"]["unprotected_s"] == about(20)
    assert scene.report(scene.wall - 100)["voice"]["unknown_s"] == about(70)


def test_without_a_database_the_history_is_bounded(start, monkeypatch):
    monkeypatch.setattr(retention, "MOST_IN_MEMORY", 20)
    scene = start(RING, stored=False)
    scene.book("voice")
    for rate in range(60):
        scene.wait(scene.patch("voice", rate_kbps=100 + rate))
        scene.advance(0.2)
    assert 10 < len(states(scene)) < 30


@pytest.mark.parametrize("how", ["kill", "freeze"])
def test_a_takeover_leaves_a_gap_and_a_standby_reads_the_same(pair, how):
    pair.cut("a--b")
    pair.advance(2)
    assert pair.history("voice") == pair.other.history("voice")
    assert pair.report()["voice"] == pytest.approx(pair.other.report()["voice"], abs=0.002)
    getattr(pair, how)()
    stopped_at = pair.wall
    second = pair.hand_over()
    gap_s = pair.wall - stopped_at
    second.advance(3)
    pair.thaw()
    second.settle(3)
    assert states(second) == ["protected", "unprotected", "unknown", "unprotected"]
    row = second.report()["voice"]
    assert (row["failovers"], row["down_s"]) == (1, about(0.01))
    assert row["unknown_s"] == about(gap_s, 1.5)


def test_a_database_outage_loses_nothing_and_lost_writes_are_noticed(pair):
    backup = pair.server.snapshot()[-1]
    pair.server.is_up = False
    pair.cut("a--b")
    pair.advance(4)
    pair.server.is_up = True
    pair.settle(2)
    row = pair.report()["voice"]
    assert (row["unprotected_s"], row["unknown_s"]) == (about(6, 0.5), 0)
    pair.server.restore((*pair.server.snapshot()[:-1], backup))
    pair.settle(4)
    assert states(pair) == ["protected", "unknown", "unprotected"]
    assert pair.report()["voice"]["unknown_s"] == about(6, 3.5)


@pytest.mark.parametrize("seed", range(3))
def test_the_report_of_any_period_agrees_with_packets_that_are_sent_meanwhile(start, seed):
    scene, dice = start(revert_after=1.0, probe_interval=1.0), Random(seed)
    scene.book("voice", protection=dice.choice(["shared", "dedicated"]))
    links, lost = ["a--b", "c--d", "e--f"], {}
    for _ in range(200):
        if (roll := dice.random()) < 0.08:
            scene.cut(dice.choice(links))
        elif roll < 0.1:
            scene.net.mend(dice.choice(links))
        elif roll < 0.11:
            stop_for(scene, 0)
        scene.run()
        lost[scene.wall] = scene.travels() is None
        scene.advance(0.1)
    assert any(lost.values())
    times = [*lost, scene.wall]
    for first, last in [times[:: len(lost)], *(sorted(dice.sample(times, 2)) for _ in range(10))]:
        row = scene.report(first, last)["voice"]
        lost_s = 0.1 * sum(is_lost for at, is_lost in lost.items() if first <= at < last)
        assert row["down_s"] - 0.1 <= lost_s <= row["down_s"] + row["unknown_s"] + 0.002
        assert row["watched_s"] + row["unknown_s"] == about(last - first)


def dropping(scene):
    """Each meter of `a` says that it has dropped as many packets as the list's one item."""
    switch, count = scene.net["a"], [0]
    records = switch._records

    def with_drops(kind, request):
        found, dropped = records(kind, request), pack("!Q", count[0])
        return [each[:40] + dropped + each[48:] for each in found] if kind == 9 else found

    switch._records = with_drops
    return count


def drops(scene):
    scene.advance(6)
    (row,) = scene.service.traffic("voice")
    assert row["policer_drops"] == scene.service.status()["best_effort_drops"]
    return row["policer_drops"]


@pytest.mark.parametrize("how", ["restart", "takeover"])
def test_drops_survive_and_none_counts_twice(request, how):
    scene = request.getfixturevalue("scene" if how == "restart" else "pair")
    scene.wait(scene.patch("voice", excess="drop"))
    count = dropping(scene)
    for reading, total in ((100, 100), (30, 130)):  # the switch has begun again from zero
        count[0] = reading
        assert drops(scene) == total
    count[0] = 37
    if how == "restart":
        scene.restart()
    else:
        scene.kill()
        scene = scene.hand_over()
    assert drops(scene) == 137
    scene.wait(scene.delete("voice"))
    scene.advance(1.5)
    assert not [row for row in rows_of(scene) if row[0] < 0 and row[1] == "voice"]
