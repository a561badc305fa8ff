"""A connection that has lost its paths keeps a claim on them, so what fitted before fits after."""

from collections import Counter
from random import Random

import pytest

from tests.support.proof.scenes import LONG, MESH, MIDDLE, SHORT, Stream

LABELLED_BPS = 6_375_000  # 6 Mbit/s of the smallest packets, with a label on each
OVER_THE_SERVICE_PATH = "p-m m-q p-r r-s s-q a-z a-z a-m q-z"  # a's detour to z crosses m--q


def away_from_home(start, **settings):
    """voice has left a--b, where there is no room for it and another of its size."""
    scene = start(MESH + " a-b", **{"revert_after": 1} | settings)
    scene.book("voice", rate_kbps=6000)
    scene.home = scene.paths()[0]
    scene.cut("b--z")
    scene.check()
    return scene


def ask_for_its_room(scene):
    return scene.ask_for("newcomer", "a", "b", rate_kbps=6000, protection="dedicated")


@pytest.mark.parametrize("restart", [False, True])
def test_a_claim_blocks_admissions_and_is_shown_apart(start, restart):
    scene = away_from_home(start)
    if restart:
        scene.restart()
        scene.settle(0.5)
    link = scene.link(scene.home[0])
    assert (link["reserved_bps"], link["claimed_bps"]) == ([0, 0], [LABELLED_BPS, 0])
    refusal = scene.wait_for_refusal(ask_for_its_room(scene))
    assert refusal.reason == "no-capacity"
    assert "still claim the bandwidth" in refusal.detail
    scene.mend("b--z")
    scene.advance(4)
    scene.check()
    assert scene.paths()[0] == scene.home
    assert scene.link(scene.home[0])["claimed_bps"] == [0, 0]


@pytest.mark.parametrize("end", ["never", "patch", "delete"])
def test_a_claim_ends(start, end):
    scene = away_from_home(start, **({"revert_after": None} if end == "never" else {}))
    if end == "patch":
        scene.wait(scene.patch("voice", max_delay_ms=60))
    elif end == "delete":
        scene.wait(scene.delete("voice"))
    assert scene.link(scene.home[0])["claimed_bps"] == [0, 0]
    scene.wait(ask_for_its_room(scene))
    scene.check()


def test_a_new_backup_that_borrows_nothing_is_kept_and_claims_nothing(voice):
    scene = voice()
    scene.cut("c--d")
    scene.check()
    assert scene.link("a--c")["claimed_bps"] == [0, 0]
    scene.mend("c--d")
    scene.advance(12, tick_s=1)
    assert scene.paths() == [SHORT, LONG]


def lent(start, network, *cuts, **borrower):
    """The owner's only ways out of p are cut, and then the borrower needs a link of its home."""
    scene = start(network, revert_after=1)
    scene.book("owner", "p", "q", rate_kbps=6000, protection="dedicated")
    scene.book("borrower", rate_kbps=6000, **borrower)
    scene.cut(*(link for link in scene.net.cables if "p" in link))
    scene.cut(*cuts)
    scene.check()
    return scene


def test_a_repair_borrows_a_claim_until_its_owner_can_return(start):
    scene = lent(start, "p-m m-n n-q p-q a-z a-z a-m n-z", "a--z", "a--z.2")
    assert (scene.state("owner"), scene.travels("borrower")) == ("down", ["a--m", "m--n", "n--z"])
    scene.mend("p--q", "p--m")
    scene.advance(4)
    scene.check()
    # A missing backup is no reason to take another connection down.
    assert (scene.state("owner"), scene.state("borrower")) == ("unprotected", "unprotected")
    scene.mend("a--z", "a--z.2")
    scene.advance(5)
    scene.check()
    assert (scene.state("owner"), scene.state("borrower")) == ("protected", "protected")


def lent_for_a_detour(start):
    scene = lent(start, OVER_THE_SERVICE_PATH, "a--z", "a--z.2")
    assert scene.travels("borrower") == ["a--m", "m--q", "q--z"]
    scene.mend("p--m")
    return scene


def test_an_owner_that_is_down_takes_its_room_back(start):
    scene = lent_for_a_detour(start)
    scene.advance(4)
    scene.check()
    assert (scene.travels("owner"), scene.state("borrower")) == (["p--m", "m--q"], "down")


def test_a_borrower_is_down_by_the_time_that_its_traffic_stops(start):
    scene, seen = lent_for_a_detour(start), set()
    scene.after_step = lambda: seen.add((scene.state("borrower"), bool(scene.travels("borrower"))))
    scene.advance(4)
    assert seen == {("unprotected", True), ("down", True), ("down", False)}


def test_a_borrower_is_unprotected_by_the_time_that_its_backup_goes(start):
    scene = lent(start, OVER_THE_SERVICE_PATH, "a--z", protection="dedicated")
    scene.mend("p--m")
    seen = set()
    scene.after_step = lambda: seen.add(
        (scene.state("borrower"), len(scene.send_on("borrower").hops))
    )
    scene.advance(4)
    assert {hops for state, hops in seen if state == "protected"} == {4}
    assert ("unprotected", 1) in seen


def test_two_on_each_others_paths_return_together_and_lose_no_packet(start):
    scene = start("a-z a-z a-z a-z", revert_after=4, ovsdb=False)
    homes = {}
    for name in ("voice", "video"):
        scene.book(name, rate_kbps=6000, protection="dedicated")
        homes[name] = scene.paths(name)
    scene.cut(*scene.net.cables)
    scene.check()
    for (link,) in (*homes["video"], *homes["voice"]):  # voice is the first to be repaired
        scene.net.mend(link)
        scene.advance(1.1)
    assert scene.paths()[0] in homes["video"]
    with Stream(scene) as stream:
        stream.wait(5)
    scene.check()
    assert {name: scene.paths(name) for name in homes} == homes


@pytest.mark.parametrize("seed", range(3))
def test_a_full_network_recovers_from_a_dead_switch(start, seed):
    scene = start("a-b b-c c-d d-e e-f f-a a-d b-e c-f", revert_after=2, ovsdb=False, hints=False)
    draw = Random(seed)
    for number in range(70):
        protection = draw.choice(["shared", "shared", "dedicated"])
        ends, kbps = draw.sample("abcdef", 2), draw.choice([800, 1500, 4000])
        scene.ask_for(f"c{number}", *ends, rate_kbps=kbps, protection=protection)
    scene.settle()
    before = len(scene.connections())
    assert 10 < before < 60
    links = [link for link in scene.net.cables if "c" in link]
    scene.keep_away("c")
    scene.cut(*links)
    scene.settle(2)
    scene.let_back()
    scene.mend(*links)
    scene.settle(5)
    scene.check()
    assert Counter(c["state"] for c in scene.connections().values()) == {"protected": before}


def test_a_drained_connection_claims_the_paths_that_it_left(start):
    scene = start()
    scene.book("voice", rate_kbps=6000)
    scene.wait(scene.drain("link", "b--z"))
    assert scene.paths() == [MIDDLE, LONG]
    assert scene.link("a--b")["claimed_bps"] == [LABELLED_BPS, 0]
