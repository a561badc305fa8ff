"""PATCH, drains and optimisation lose no packet, and what-if tells the truth."""

import pytest

from tests.support.proof import checker
from tests.support.proof.scenes import LONG, MIDDLE, RING, SHORT, Stream, at_every_step


@pytest.mark.parametrize(
    "changes",
    [
        {"rate_kbps": 3000},
        {"max_delay_ms": 10},
        {"protection": "dedicated", "rate_kbps": 2000},
        {"protection": "shared", "rate_kbps": 2000},
    ],
    ids=str,
)
def test_a_change_loses_no_packet(voice, changes):
    scene = voice(bidirectional=True)
    with Stream(scene) as stream:
        call = scene.patch("voice", **changes)
        stream.wait(0.3)
    assert scene.wait(call)["request"] != scene.body("voice")
    scene.check()
    assert not scene.told("state")


def test_tightening_the_bound_spares_packets_sent_under_the_old_one(start):
    scene = start()
    scene.book("voice", max_delay_ms=500)
    with Stream(scene) as stream:
        scene.patch("voice", max_delay_ms=20)
        stream.wait(0.02)
        scene.patch("voice", max_delay_ms=21)
        scene.after_step = None  # later packets would have the new bound
        stream.wait(0.7)
    assert scene.show("voice")["request"]["max_delay_ms"] == 21


@pytest.mark.parametrize("protection", ["shared", "dedicated"])
def test_a_change_does_not_compete_with_itself(start, protection):
    scene = start(RING)
    scene.book("voice", rate_kbps=8000, protection=protection)
    assert scene.wait(scene.patch("voice", rate_kbps=9000))["service"]["rate_bps"] == 9_562_500
    scene.check()
    assert scene.link("a--b")["reserved_bps"] == [9_562_500, 0]


@pytest.mark.parametrize("dry_run", [False, True])
def test_a_refused_or_previewed_change_touches_nothing(voice, dry_run):
    scene = voice()
    before = (scene.show("voice"), checker.holdings(scene), scene.engine.views.topology())
    call = scene.patch("voice", dry_run, rate_kbps=2000 if dry_run else 20_000)
    scene.check()
    assert call.refused is not dry_run
    assert (scene.show("voice"), checker.holdings(scene), scene.engine.views.topology()) == before


@pytest.mark.parametrize("accepted", range(12))
def test_a_change_that_the_ingress_refuses_leaves_the_connection_as_it_was(start, accepted):
    scene = start()
    scene.book("voice", match={"protocol": "udp", "dst_port": 5001, "dst_ip": "10.0.0.8"})
    before, held, sent = scene.show("voice"), checker.holdings(scene), scene.net["a"].changes
    scene.net["a"].refuses = lambda _: scene.net["a"].changes - sent == accepted + 1
    with Stream(scene) as stream:
        call = scene.patch("voice", rate_kbps=2000)
        stream.wait(0.3)
    scene.check()
    if accepted < 7:  # a meter, a group, three flows and two classifiers
        assert call.result.reason == "switch-refused"
        assert (scene.show("voice"), checker.holdings(scene)) == (before, held)
        scene.restart()
        assert scene.show("voice")["request"] == before["request"]
    else:
        assert not call.refused


def test_of_two_changes_at_once_the_second_is_refused(start):
    scene = start()
    scene.book("voice")
    first, second = scene.patch("voice", rate_kbps=2000), scene.patch("voice", max_delay_ms=30)
    scene.check()
    assert (first.refused, second.result.reason) == (False, "being-changed")


def test_a_change_of_match_frees_the_old_packets(start):
    scene = start()
    old = scene.book("voice")["request"]["match"]
    scene.wait(scene.patch("voice", match={"dst_port": 6000}))
    scene.book("other", match=old)
    scene.check()


def test_a_failure_during_a_change_is_survived(voice):
    def changing():
        scene = voice(RING, ovsdb=False, best_effort=False)
        scene.call = scene.patch("voice", rate_kbps=2000)
        return scene

    for scene in at_every_step(changing, stride=3):
        scene.cut("b--z")
        assert scene.travels() == MIDDLE
        scene.check()
        rate_bps = scene.show("voice")["request"]["rate_bps"]
        assert rate_bps == (1_000_000 if scene.call.refused else 2_000_000)


def test_a_direction_may_be_dropped_while_it_waits_to_be_drained(start):
    scene = start()
    scene.book("voice", bidirectional=True)
    scene.ask_for("slow", "e", "f")
    drain = scene.drain("link", "b--z")
    scene.patch("voice", bidirectional=False)
    assert scene.wait(drain)["stuck"] == []
    scene.check()


@pytest.mark.parametrize(
    ("drain", "after"),
    [
        (("link", "b--z"), [MIDDLE, LONG]),
        (("link", "c--d"), [SHORT, LONG]),
        (("node", "b"), [MIDDLE, LONG]),
    ],
    ids=str,
)
def test_a_drain_and_its_undoing_lose_no_packet(voice, drain, after):
    scene = voice(bidirectional=True)
    with Stream(scene) as stream:
        call = scene.drain(*drain)
        stream.wait(0.2)
        assert (call.result["moved"], call.result["stuck"]) == (["voice"], [])
        assert scene.paths() == after
        scene.tick(1)
        scene.undrain(*drain)
        stream.wait(0.2)
    scene.check()
    assert scene.paths()[0] == SHORT
    assert not scene.told("state")


def test_a_drain_names_those_that_cannot_move_and_leaves_them_protected(start):
    scene = start()
    scene.book("voice")
    scene.book("tight", max_delay_ms=8.5, rate_kbps=5000)
    result = scene.wait(scene.drain("link", "b--z"))
    assert (result["moved"], [row["id"] for row in result["stuck"]]) == (["voice"], ["tight"])
    scene.check()
    assert (scene.state("tight"), scene.paths("tight")) == ("protected", [SHORT, MIDDLE])


def test_a_drained_link_takes_nothing_new_even_after_a_restart(start):
    scene = start()
    scene.wait(scene.drain("link", "b--z"))
    scene.restart()
    scene.settle(0.5)
    scene.book("voice")
    assert scene.paths() == [MIDDLE, LONG]
    scene.wait(scene.drain("node", "c"))
    assert scene.wait_for_refusal(scene.ask_for("other")).reason == "no-disjoint-paths"


def test_optimising_lets_backups_share_and_loses_no_packet(start):
    scene = start("a-z p-q a-m p-m m-n n-z n-q p-r r-s s-q")
    scene.wait(scene.drain("node", "m"))
    scene.book("voice", "p", "q", bidirectional=True)
    scene.wait(scene.undrain("node", "m"))
    scene.book("other")
    before = scene.engine.views.totals()["bandwidth"]["backup_bps"]
    with Stream(scene) as stream:
        call = scene.optimise()
        stream.wait(0.3)
    scene.check()
    freed = before - scene.engine.views.totals()["bandwidth"]["backup_bps"]
    assert call.result == {"moved": ["voice"], "freed_bps": 1_062_500} and freed == 1_062_500
    assert scene.paths() == [["p--q"], ["p--m", "m--n", "n--q"]]
    assert scene.wait(scene.optimise()) == {"moved": [], "freed_bps": 0}


def loaded(start, protect="links"):
    scene = start("a-b:x a-c:x b-c b-d:y c-d c-e:y d-e a-e a-d b-e", protect=protect)
    ends = [(a, b) for a in "abcde" for b in "abcde" if a != b]
    for n, pair in enumerate(2 * ends):
        protection = "shared" if n % 5 else "dedicated"
        scene.ask_for(f"c{n}", *pair, rate_kbps=2000 + 900 * (n % 3), protection=protection)
    scene.check()
    return scene


@pytest.mark.parametrize(
    "risk",
    [("link", "a--e"), ("link", "b--c"), ("link", "c--d"), ("risk", "x"), ("node", "d")],
    ids=str,
)
def test_what_if_says_what_then_happens(start, risk):
    scene = loaded(start)
    before = (scene.connections(), scene.engine.views.topology())
    answer = scene.wait(scene.ask(scene.service.what_if, [risk]))
    foreseen = {row["id"]: row["outcome"] for row in answer["connections"]}
    assert (scene.connections(), scene.engine.views.topology()) == before
    scene.cut(*answer["links"])
    happened = {
        name: "down"
        if now["state"] == "down"
        else "switches-to-backup"
        if now["failovers"]
        else "loses-backup"
        for name, now in scene.connections().items()
        if now["state"] != "protected"
    }
    assert {"switches-to-backup", "loses-backup"} <= set(happened.values())
    if len(answer["links"]) == 1:
        assert foreseen == happened
    else:  # the order of the reports decides whose backup makes way
        for outcome in ("down", "switches-to-backup"):
            assert {n for n in foreseen if foreseen[n] == outcome} == {
                n for n in happened if happened[n] == outcome
            }


def test_what_if_does_not_count_on_an_egress_that_is_away(start):
    scene = start()
    scene.book("voice", protection="dedicated")
    scene.keep_away("z")
    call = scene.ask(scene.service.what_if, [("link", "a--b")])
    scene.run()
    (row,) = call.result["connections"]
    assert (row["id"], row["role"], row["outcome"]) == ("voice", "service", "down")
    assert row["after_repair"]["state"] == "down"
