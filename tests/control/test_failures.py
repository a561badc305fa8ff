"""Links that fail, alone and together, and what is repaired afterwards."""

import pytest

from tests.support.harness import WORKER
from tests.support.proof.scenes import LONG, MESH, MIDDLE, RING, SHORT, at_every_step

# a-z and p-q share nothing but the backup link m-n.
SHARING = "a-z p-q a-m p-m m-n n-z n-q"


def test_a_port_down_told_twice_and_from_both_ends_moves_traffic_once(voice):
    scene = voice()
    scene.cut("b--z")
    for dpid, port in 2 * scene.net.cables["b--z"].ends:
        scene.net.switches[dpid].report_port(port)
        scene.run()
        assert scene.travels() == MIDDLE
    scene.check()
    assert scene.told("failover") == ["voice"]
    assert scene.paths() == [MIDDLE, LONG]


def test_the_ingress_of_one_plus_one_is_left_alone_until_the_egress_has_flipped(start):
    scene = start()
    scene.book("voice", protection="dedicated")
    ingress = scene.engine.devices.channels[scene.net.dpids["a"]]
    before = dict(ingress.rules)
    scene.paused.add(("to", scene.net.dpids["z"]))
    scene.cut("a--b")
    assert (scene.travels(), scene.told("failover-confirmed")) == (None, [])
    owned = [key for key in before if ingress.owners.get(key) == "voice"]
    assert owned
    assert all(ingress.rules[key] == before[key] for key in owned)
    scene.paused.clear()
    scene.run()
    assert (scene.travels(), scene.told("failover-confirmed")) == (MIDDLE, ["voice"])


@pytest.fixture
def second_report_waits(start):
    """A duct is cut, and only its first link has been reported."""
    scene = start("a-z:duct a-m m-z p-q:duct p-n n-q m-n")
    scene.book("first", protection="dedicated")
    scene.book("voice", "p", "q", protection="dedicated")
    scene.cut("a--z")
    assert (scene.travels("first"), scene.told("failover")) == (["a--m", "m--z"], [])
    return scene


def test_one_plus_one_flips_on_every_link_of_a_risk_before_the_ledger_follows(second_report_waits):
    scene = second_report_waits
    scene.cut("p--q")
    assert scene.travels() == ["p--n", "n--q"]
    assert sorted(scene.told("failover-confirmed")) == ["first", "voice"]
    scene.check()


@pytest.mark.parametrize("then", ["time passes", "the link is back", "a user asks"])
def test_the_ledger_does_not_wait_long_for_reports_that_never_come(second_report_waits, then):
    scene = second_report_waits
    if then == "time passes":
        scene.advance(0.03, tick_s=0.03)
    elif then == "the link is back":
        scene.net.mend("a--z")
        scene.advance(0.01, tick_s=0.01)
    else:
        scene.optimise()
    scene.run()
    assert (scene.travels("first"), scene.told("failover")) == (["a--m", "m--z"], ["first"])
    scene.check()


def test_failover_needs_no_router(voice):
    scene = voice()
    scene.paused.add(WORKER)
    scene.ask_for("slow")
    scene.cut("a--b")
    assert (scene.state(), scene.travels()) == ("unprotected", MIDDLE)


@pytest.mark.parametrize(
    "cuts",
    [[["b--z"], ["c--d"]], [["c--d"], ["b--z"]], [["b--z", "c--d"]], [["c--d", "b--z"]]],
    ids=str,
)
def test_when_both_paths_fail_service_returns_on_any_path_that_fits(voice, cuts):
    scene = voice()
    for links in cuts:
        scene.cut(*links)
    assert (scene.state(), scene.travels()) == ("down", None)
    scene.check()
    assert (scene.state(), scene.travels()) == ("unprotected", LONG)


def test_a_connection_with_no_path_left_comes_back_with_a_link(voice):
    scene = voice(RING)
    scene.cut("a--b", "c--d")
    scene.check()
    assert scene.state() == "down"
    assert not any(scene.engine.views.totals()["bandwidth"].values())
    scene.mend("c--d")
    scene.check()
    assert (scene.state(), scene.travels()) == ("unprotected", MIDDLE)


def test_a_connection_that_is_down_comes_back_when_bandwidth_is_released(start):
    scene = start(MESH + " e-f")
    scene.book("voice", rate_kbps=6000)
    scene.book("hog", "e", "f", rate_kbps=6000, protection="dedicated")
    scene.cut("a--b", "c--d")
    scene.check()
    assert scene.state() == "down"
    scene.wait(scene.delete("hog"))
    scene.check()
    assert scene.state() == "unprotected"


def test_a_path_that_misses_the_bound_is_not_taken(start):
    scene = start()
    scene.book("voice", max_delay_ms=8.5, rate_kbps=5000)
    scene.cut("a--b", "c--d")
    scene.check()
    assert scene.state() == "down"


def test_an_idle_backup_that_fails_is_missed_at_once_and_replaced(voice):
    scene = voice()
    scene.cut("c--d")
    assert (scene.state(), scene.travels()) == ("unprotected", SHORT)
    scene.check()
    assert (scene.state(), scene.paths()) == ("protected", [SHORT, LONG])
    assert scene.told("state", "state") == ["unprotected", "protected"]
    assert not scene.told("failover")


@pytest.mark.parametrize(("second", "left"), [("c--d", LONG), ("f--g", MIDDLE)])
def test_a_second_failure_during_the_repair_is_not_lost(voice, second, left):
    def repairing():
        scene = voice(ovsdb=False, best_effort=False)
        scene.cut("b--z")
        scene.advance(0.2)
        scene.tick(0.06)
        return scene

    for scene in at_every_step(repairing, stride=3):
        scene.net.cut(second)
        scene.check()
        assert (scene.state(), scene.travels()) == ("unprotected", left)


def test_a_failure_during_set_up_gives_another_pair(start):
    def admitting():
        scene = start(ovsdb=False, best_effort=False)
        scene.call = scene.ask_for("voice")
        return scene

    for scene in at_every_step(admitting, stride=3):
        scene.net.cut("b--z")
        scene.wait(scene.call)
        scene.check()
        assert scene.paths() == [MIDDLE, LONG]


def test_those_that_counted_on_bandwidth_now_in_use_say_unprotected(start):
    scene = start(SHARING)
    scene.book("first", rate_kbps=6000)
    scene.book("second", "p", "q", rate_kbps=6000)
    assert scene.link("m--n")["reserved_bps"] == [6_375_000, 0]
    scene.cut("a--z")
    assert scene.state("second") == "unprotected"
    scene.check()
    assert scene.paths("second") == [["p--q"], None]
    scene.mend("a--z")
    scene.advance(12)
    scene.check()
    assert (scene.state("first"), scene.state("second")) == ("protected", "protected")


def test_an_admission_whose_backup_loses_its_room_starts_again_and_leaks_nothing(start):
    scene = start(SHARING, switch_timeout=30)
    scene.book("first", rate_kbps=6000)
    scene.paused.add(("from", scene.net.dpids["q"]))
    call = scene.ask_for("second", "p", "q", rate_kbps=6000)
    scene.run()
    scene.cut("a--z")
    scene.advance(0.5)
    scene.paused.clear()
    assert scene.wait_for_refusal(call).reason == "no-capacity"
    scene.check()


def test_those_that_counted_on_bandwidth_now_in_use_get_another_backup(start):
    scene = start(SHARING + " p-r r-s s-t t-q")
    scene.book("first", rate_kbps=6000)
    scene.book("second", "p", "q", rate_kbps=6000)
    scene.cut("a--z")
    scene.check()
    assert scene.paths("second")[1] == ["p--r", "r--s", "s--t", "t--q"]


@pytest.mark.parametrize("gap_s", [0, 0.2])
def test_a_shared_risk_whose_links_are_reported_apart_is_survived(start, gap_s):
    # p-q's own failure would fill m-n, so once a-z's traffic is there its backup is unbooked.
    scene = start("a-z:duct p-x:duct x-q a-m p-m m-n n-z n-q x-m", local_failover=False)
    scene.book("first", rate_kbps=4000)
    scene.book("third", "x", "q", rate_kbps=4000)
    scene.book("second", "p", "q", rate_kbps=4000)
    assert scene.paths("second") == [["p--x", "x--q"], ["p--m", "m--n", "n--q"]]
    scene.cut("a--z")
    assert scene.state("second") == "unprotected"
    scene.advance(gap_s)
    scene.cut("p--x")
    assert all(scene.travels(name) for name in ("first", "second", "third"))
    scene.check()


def test_a_protected_switch_may_fail(start):
    scene = start("a-b b-z a-b b-z a-c c-d d-z", protect="nodes")
    scene.book("voice")
    scene.keep_away("b")
    scene.cut("a--b", "b--z", "a--b.2", "b--z.2")
    assert (scene.state(), scene.travels()) == ("unprotected", MIDDLE)


def test_one_that_ends_at_a_dead_switch_leaves_the_room_to_those_that_cross_it(start):
    scene = start("p-b a-b b-z p-m a-m m-n n-b n-z", protect="nodes")
    scene.book("voice", rate_kbps=6000)
    scene.book("doomed", "p", "b", rate_kbps=6000)
    assert "m--n" in scene.paths()[1] and "m--n" in scene.paths("doomed")[1]
    for link in ("p--b", "a--b", "b--z", "n--b"):
        scene.cut(link)
        assert scene.travels()
    scene.check()


def test_as_many_as_fit_get_the_last_capacity(start):
    scene = start()
    calls = [scene.ask_for(f"c{n}", rate_kbps=3000, protection="dedicated") for n in range(8)]
    scene.check()
    admitted = [call.result["id"] for call in calls if not call.refused]
    assert {call.result.reason for call in calls if call.refused} == {"no-capacity"}
    assert len(admitted) == 3
    scene.wait(scene.patch("c0", protection="shared"))
    scene.cut("a--b", "c--d")
    scene.check()
    assert [scene.travels(name) for name in admitted] == 3 * [LONG]


def test_more_that_are_down_than_fit_fill_the_room_and_no_more(start):
    scene = start("a-z a-z a-b b-z")
    for n in range(4):
        scene.book(f"c{n}", rate_kbps=4000)
    scene.cut("a--z", "a--z.2")
    scene.check()
    states = sorted(c["state"] for c in scene.connections().values())
    assert states == ["down", "down", "unprotected", "unprotected"]


def test_no_backup_takes_the_room_that_another_needs_to_come_back(start):
    scene = start("a-z a-z a-z a-z a-b b-z a-c c-z")
    for name in ("first", "second"):
        scene.book(name, rate_kbps=6000, protection="dedicated")
    scene.cut("a--z", "a--z.2", "a--z.3", "a--z.4")
    scene.check()
    assert (scene.state("first"), scene.state("second")) == ("unprotected", "unprotected")


def test_the_most_exposed_are_repaired_first(start):
    scene = start("a-z a-z a-z p-a p-a q-p q-p")
    scene.wait(scene.drain("link", "a--z.3"))
    for name, source in (("near", "a"), ("far", "q"), ("between", "p")):
        scene.book(name, source, rate_kbps=500)
    scene.undrain("link", "a--z.3")
    scene.cut("a--z")
    scene.check()
    assert scene.told("rerouted") == ["far", "between", "near"]


def test_those_that_are_down_are_repaired_before_those_without_a_backup(start):
    scene = start(MESH + " c-d")
    scene.book("exposed", "c", "d")
    scene.book("voice")
    scene.cut(scene.paths("exposed")[1][0], "a--b", "d--z")
    assert (scene.state("exposed"), scene.state()) == ("unprotected", "down")
    scene.check()
    assert scene.told("rerouted")[0] == "voice"


def test_a_service_path_that_blocks_every_backup_is_moved(start):
    scene = start("a-b b-c c-z a-p p-q q-c b-r r-s s-z a-w w-x x-y y-z")
    scene.book("voice")
    assert scene.paths()[0] == ["a--b", "b--c", "c--z"]
    scene.cut("x--y")
    scene.check()
    assert scene.state() == "protected"


@pytest.mark.parametrize("moment", ["admission", "repair"])
def test_the_router_may_die(start, moment):
    scene = start()
    call = scene.ask_for("voice")
    if moment == "repair":
        scene.wait(call)
        scene.cut("a--b")
        scene.tick(0.3)
    for _ in range(2 if moment == "admission" else 5):
        scene.kill_worker()
    scene.advance(3)
    scene.check()
    assert scene.state() == "protected"


def test_with_failover_off_a_cut_connection_says_down(start):
    scene = start(failover=False)
    assert scene.book("voice")["state"] == "unprotected"
    scene.cut("b--z")
    scene.advance(1)
    assert (scene.state(), scene.travels()) == ("down", None)
    scene.mend("b--z")
    assert (scene.state(), scene.travels()) == ("unprotected", SHORT)


def test_a_cut_that_only_probes_show_leaves_it_down_while_its_ingress_is_away(start):
    scene = start(ovsdb=False)
    scene.book("voice")
    scene.away.add(scene.net.dpids["a"])
    scene.drop_channel("a")
    scene.net.cut("b--z", silent=True)
    scene.advance(8)
    assert (scene.state(), scene.travels()) == ("down", None)


def test_a_start_tells_of_a_connection_that_went_down_while_no_controller_ran(voice):
    scene = voice()
    scene.kill()
    for link in ("a--b", "a--c", "a--e"):
        scene.net.cut(link)
    scene.events.clear()
    scene.start()
    scene.settle(3)
    assert [event["state"] for event in scene.events if event["type"] == "state"][-1:] == ["down"]
