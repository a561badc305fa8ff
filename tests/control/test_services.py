"""Less than full protection, and constraints that last through failures, drains and restarts."""

import pytest

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Link
from tests.support.proof.scenes import LONG, MESH, MIDDLE, RING, SHORT, Stream

STUB = f"s-a {RING}"


def judged(scene, name="voice"):
    shown = scene.show(name)
    return shown["state"], shown["degraded"], sorted(shown["exposed"])


def way_back(scene, name="voice"):
    paths = (scene.show(name)["reverse"][role] for role in ("service", "backup"))
    return [path and path["links"][::-1] for path in paths]


def test_none_books_one_path_and_is_rerouted_after_a_failure(start):
    scene = start(revert_after=1)
    scene.book("voice", protection="none")
    assert (scene.paths(), judged(scene)) == ([SHORT, None], ("unprotected", False, SHORT))
    assert scene.service.status()["bandwidth"]["backup_bps"] == 0
    scene.cut("a--b")
    assert judged(scene) == ("down", True, [])
    scene.check()
    assert (scene.travels(), judged(scene)) == (MIDDLE, ("unprotected", False, MIDDLE))
    scene.mend("a--b")
    scene.settle(4)
    assert scene.travels() == SHORT


@pytest.mark.parametrize("scheduler", ["hfsc", "htb"])
def test_partial_sells_nearly_all_of_a_stub_and_survives_what_it_is_not_exposed_to(
    start, scheduler
):
    scene = start(STUB, scheduler=scheduler)
    refusal = scene.wait_for_refusal(scene.ask_for("voice", "s", "z"))
    assert (refusal.reason, "partial" in refusal.detail) == ("no-disjoint-paths", True)
    scene.book("voice", "s", "z", protection="partial", rate_kbps=7000)
    assert judged(scene) == ("unprotected", False, ["s--a"])
    scene.check()
    scene.cut("b--z")
    scene.check()
    assert scene.travels() == ["s--a", *MIDDLE]
    state, degraded, exposed = judged(scene)
    assert (state, degraded, set(exposed)) == ("unprotected", True, {"s--a", *MIDDLE})


def test_partial_is_protected_where_nothing_is_forced_and_has_one_path_on_a_tree(start):
    scene = start(f"t-s {STUB}")
    scene.book("voice", protection="partial")
    scene.book("spur", "t", "a", protection="partial")
    assert judged(scene) == ("protected", False, [])
    assert scene.paths("spur") == [["t--s", "s--a"], None]
    assert judged(scene, "spur")[:2] == ("unprotected", False)
    scene.check()


def test_partial_gains_what_a_new_link_allows(start):
    scene = start(STUB)
    scene.book("voice", "s", "z", protection="partial")
    scene.net.add_link(Link("c--s", "c", "s", 10**7, 0.001))
    scene.settle(3)
    assert judged(scene) == ("protected", False, [])
    scene.check()


def test_partial_that_is_booked_during_a_failure_says_so_and_catches_up(start):
    scene = start(STUB)
    scene.cut("c--d")
    scene.book("voice", "s", "z", protection="partial")
    assert judged(scene)[:2] == ("unprotected", True)
    scene.mend("c--d")
    scene.settle(2)
    assert judged(scene) == ("unprotected", False, ["s--a"])


def test_a_drain_does_not_cost_partial_its_protection(start):
    scene = start(STUB)
    scene.book("voice", "s", "z", protection="partial")
    assert [each["id"] for each in scene.wait(scene.drain("link", "c--d"))["stuck"]] == ["voice"]
    assert judged(scene) == ("unprotected", False, ["s--a"])


@pytest.mark.parametrize("avoid", [{"nodes": ["c"]}, {"links": ["z--d"]}, {"risks": ["duct"]}])
def test_avoid_binds_in_repair_in_a_drain_and_after_a_restart(start, avoid):
    scene = start(MESH.replace("c-d", "c-d:duct"))
    scene.book("voice", avoid=avoid)
    assert scene.paths() == [SHORT, LONG]
    scene.restart()
    scene.settle(1)
    assert scene.wait(scene.drain("link", "e--f"))["stuck"]
    scene.wait(scene.optimise())
    scene.cut("a--b")
    scene.check()
    assert scene.paths() == [LONG, None]
    scene.cut("e--f")
    scene.check()
    assert scene.state() == "down"


def test_co_routed_legs_stay_together_where_one_direction_is_fuller(start):
    scene = start(f"{MESH} d-z")
    scene.book("bulk", "d", "c", protection="none", rate_kbps=9000)
    scene.book("voice", bidirectional=True, co_routed=True)
    assert scene.paths() == way_back(scene) == [SHORT, LONG]
    scene.cut("a--b")
    scene.check()
    assert scene.paths() == way_back(scene) == [LONG, None]


def test_a_latch_in_one_direction_moves_the_co_routed_other(start):
    scene = start(stats_interval=1, revert_after=None)
    scene.book("voice", bidirectional=True, co_routed=True)
    with scene.net.supposing_cut(["b--z"]):
        scene.send_on()
    scene.settle(3)
    assert scene.paths() == way_back(scene)
    assert scene.paths()[0] == MIDDLE
    scene.check()


@pytest.mark.parametrize("cut", ["e--f", "c--d"])
def test_named_paths_are_booked_left_alone_and_reverted_to(start, cut):
    scene = start(revert_after=1)
    scene.book("voice", service_path=LONG, backup_path=MIDDLE, bidirectional=True)
    assert scene.wait(scene.optimise())["moved"] == []
    assert scene.paths() == way_back(scene) == [LONG, MIDDLE]
    scene.cut(cut)
    scene.check()
    assert scene.state() == "protected"
    assert any("is not on its" in warning for warning in scene.show("voice")["warnings"])
    with Stream(scene) as stream:
        scene.net.mend(cut)
        stream.wait(4)
    assert scene.paths() == way_back(scene) == [LONG, MIDDLE]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"service_path": ["a--b", "c--d"]}, "service_path: c--d does not go on from b"),
        ({"backup_path": ["a--b"]}, "backup_path: it ends at b, not at z"),
        ({"avoid": {"nodes": ["cc"]}}, "avoid: unknown node 'cc'"),
    ],
)
def test_a_constraint_that_makes_no_sense_changes_nothing(start, fields, words):
    scene = start()
    refusal = scene.wait_for_refusal(scene.ask_for("voice", **fields))
    assert isinstance(refusal, InputError)
    assert words in str(refusal)
    scene.check_is_empty()


def test_a_new_description_moves_nothing_and_is_stored(start):
    scene = start(revert_after=None)
    scene.book("voice", description="for the lab")
    scene.cut("a--b")
    scene.mend("a--b")
    paths, changes = scene.paths(), scene.net["a"].changes
    scene.wait(scene.patch("voice", description="=Zürich"))
    assert (scene.paths(), scene.net["a"].changes) == (paths, changes)
    scene.restart()
    assert [c["description"] for c in scene.service.connections(search="zür")["connections"]] == [
        "=Zürich"
    ]
