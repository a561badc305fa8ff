"""Links that change, and links and switches that are forgotten, while connections run."""

import json
from pathlib import Path

import pytest

from ryu_qosrestore.model.errors import InputError
from tests.support.proof import checker
from tests.support.proof.scenes import LONG, MESH, MIDDLE, RING, SHORT, Stream, at_every_step

HARMS = [{"capacity_bps": 500_000}, {"delay_s": 0.06}, {"mtu": 100}, {"risks": ("duct",)}]


def outcome(result):
    return result["moved"], [(each["id"], each["state"]) for each in result["broken"]]


def rewrite(scene, old, new):
    path = Path(scene.settings.topology)
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("change", HARMS)
@pytest.mark.parametrize("protection", ["shared", "dedicated", "none"])
def test_a_connection_leaves_a_link_without_loss_as_the_dry_run_said(start, change, protection):
    scene = start(f"{MESH} b-c:duct")
    scene.book("voice", protection=protection, avoid={"risks": ["duct"]})
    before = scene.service.topology(), scene.connections(), checker.holdings(scene)
    foreseen = scene.wait(scene.change_link("b--z", dry_run=True, **change))
    assert before == (scene.service.topology(), scene.connections(), checker.holdings(scene))
    with Stream(scene) as stream:
        call = scene.change_link("b--z", **change)
        stream.wait(1)
    assert call.result == foreseen
    assert outcome(foreseen) == (["voice"], [])
    assert scene.travels() == MIDDLE
    assert "down" not in scene.told("state", "state")
    scene.check()


def test_only_as_many_move_as_must_and_those_that_named_the_link_go_last(start):
    scene = start()
    for name in ("old", "young"):
        scene.book(name, protection="none", rate_kbps=2000)
    scene.book("named", protection="none", rate_kbps=2000, service_path=SHORT)
    assert outcome(scene.wait(scene.change_link("a--b", capacity_bps=5_000_000))) == (["young"], [])


def test_what_cannot_move_is_named_and_comes_back_with_the_link(start):
    scene = start(f"s-a {RING}")
    scene.book("voice")
    scene.book("spur", "s", "a", protection="none")
    for link, harm in (("s--a", ("spur", "down")), ("c--d", ("voice", "unprotected"))):
        for dry_run in (True, False):
            result = scene.wait(scene.change_link(link, dry_run, capacity_bps=500_000))
            assert outcome(result) == ([], [harm])
        assert (scene.told("broken")[-1], scene.state(harm[0])) == harm
        scene.check()
        scene.wait(scene.change_link(link, capacity_bps=None))
        scene.check()
        assert not scene.show(harm[0])["degraded"]


def test_a_service_path_keeps_its_room_before_an_older_backup(start):
    scene = start(RING)
    scene.book("voice", rate_kbps=3000, protection="dedicated")
    scene.book("local", "c", "d", rate_kbps=3000, protection="none")
    result = scene.wait(scene.change_link("c--d", capacity_bps=4_000_000))
    assert outcome(result) == ([], [("voice", "unprotected")])


def test_a_new_shared_risk_is_never_called_protected(start):
    scene = start(RING.replace("c-d", "c-d:duct"))
    scene.book("voice")
    result = scene.wait(scene.change_link("a--b", risks=("duct",)))
    assert (outcome(result), scene.state()) == (([], [("voice", "unprotected")]), "unprotected")
    scene.check()


@pytest.mark.parametrize("scheduler", ["hfsc", "htb"])
def test_connections_return_to_a_link_that_was_upgraded_while_it_was_drained(start, scheduler):
    scene = start(scheduler=scheduler)
    scene.book("voice")
    scene.wait(scene.drain("link", "a--b"))
    scene.wait(scene.change_link("a--b", capacity_bps=40_000_000))
    scene.wait(scene.undrain("link", "a--b"))
    scene.settle(2)
    assert scene.paths() == [SHORT, MIDDLE]
    scene.check()


def test_a_connection_returns_to_its_named_paths_when_the_link_allows(start):
    scene = start()
    scene.book("voice", service_path=LONG, backup_path=MIDDLE)
    assert outcome(scene.wait(scene.change_link("e--f", capacity_bps=500_000))) == (["voice"], [])
    scene.wait(scene.change_link("e--f", capacity_bps=None))
    scene.settle(2)
    assert scene.paths() == [LONG, MIDDLE]


@pytest.mark.parametrize("by", ["restart", "reload"])
def test_a_change_holds_until_the_file_changes_that_value(start, by):
    scene = start()

    def read_the_file():
        scene.restart() if by == "restart" else scene.wait(scene.reload())
        scene.settle(0.5)
        return [scene.link("a--b")[key] for key in ("capacity_bps", "delay_ms", "changed")]

    scene.wait(scene.change_link("b--a", capacity_bps=7_000_000, delay_s=0.002))
    assert read_the_file() == [7_000_000, 2, ["capacity", "delay"]]
    for capacity_bps in (8_000_000, 10_000_000):
        scene.edit_file("a--b", capacity_bps=capacity_bps)
        assert read_the_file() == [capacity_bps, 2, ["delay"]]


def test_a_change_that_cannot_be_stored_is_not_made(start):
    scene = start()
    scene.book("voice")
    scene.store_fails = True
    assert scene.wait_for_refusal(scene.change_link("a--b", capacity_bps=500_000)).kind == "storage"
    scene.store_fails = False
    for _ in range(2):
        scene.settle(2)
        assert (scene.link("a--b")["capacity_bps"], scene.paths()[0]) == (10_000_000, SHORT)
        scene.restart()


def test_a_kill_at_any_step_of_a_change_loses_no_connection(start):
    def begin():
        scene = start()
        scene.book("voice")
        scene.change_link("a--b", capacity_bps=500_000)
        scene.tick()
        scene.run()
        scene.tick()
        return scene

    for scene in at_every_step(begin, stride=9):
        scene.restart()
        scene.settle(1)
        scene.check()
        assert (scene.state(), scene.paths()[0]) == ("protected", MIDDLE)


@pytest.mark.parametrize("is_strict", [False, True])
def test_a_link_that_the_file_drops_is_not_used_as_before_in_silence(start, is_strict):
    scene = start(declared_links_only=is_strict)
    scene.book("voice")
    path = Path(scene.settings.topology)
    file = json.loads(path.read_text())
    path.write_text(json.dumps(file | {"links": file["links"][1:]}))
    if is_strict:
        assert scene.wait_for_refusal(scene.reload()).extra == {"needed_by": ["voice"]}
        scene.wait(scene.drain("link", "a--b"))
    assert "link a--b is not in the file" in " ".join(scene.wait(scene.reload())["warnings"])
    scene.wait(scene.undrain("link", "a--b"))
    scene.settle(2)
    assert scene.paths()[0] == (MIDDLE if is_strict else SHORT)


def test_a_bad_file_changes_nothing(start):
    scene = start()
    before = scene.service.topology()
    rewrite(scene, '"links"', '"lynx"')
    assert isinstance(scene.wait_for_refusal(scene.reload()), InputError)
    assert scene.service.topology() == before


@pytest.mark.parametrize("by", ["restart", "reload"])
def test_requests_and_drains_follow_what_the_file_renames(start, by):
    scene = start()
    scene.book("voice", avoid={"nodes": ["c"]}, service_path=SHORT)
    scene.wait(scene.drain("node", "d"))
    holdings, file = checker.holdings(scene), json.loads(Path(scene.settings.topology).read_text())
    names = {"a": "alpha", "c": "d", "d": "c"}
    for node in file["nodes"]:
        node["name"] = names.get(node["name"], node["name"])
    for link in file["links"]:
        link |= {"id": link["id"].upper(), **{end: names.get(link[end], link[end]) for end in "ab"}}
    Path(scene.settings.topology).write_text(json.dumps(file))
    if by == "reload":
        assert scene.wait(scene.reload())["renamed"].items() >= names.items()
    for _ in range(2):
        scene.restart() if by == "restart" else None
        scene.settle(1)
        request, by = scene.show("voice")["request"], "restart"
        assert (request["source"], request["avoid"]) == ("alpha", {"nodes": ["d"]})
        assert (request["service_path"], scene.state()) == (["A--B", "B--Z"], "protected")
        assert scene.controller.registry.drains == {("node", "c")}
        assert checker.holdings(scene) == holdings


def test_a_port_that_slows_down_sheds_its_connections_and_recovers(start):
    scene = start()
    scene.book("voice")
    with Stream(scene) as stream:
        scene.net.set_speed("a--b", 1000)
        stream.wait(1)
    assert (scene.link("a--b")["capacity_bps"], scene.paths()[0]) == (1_000_000, MIDDLE)
    scene.restart()
    scene.check()
    assert scene.link("a--b")["capacity_bps"] == 1_000_000
    scene.net.set_speed("a--b", 10_000_000)
    scene.check()
    assert scene.link("a--b")["capacity_bps"] == 10_000_000


def test_a_forgotten_link_takes_its_claims_and_drain_with_it_and_may_return(start):
    scene = start()
    scene.book("voice")
    refusal = scene.wait_for_refusal(scene.forget("link", "b--z"))
    assert (refusal.extra, "still up" in refusal.detail) == ({"needed_by": ["voice"]}, True)
    scene.cut("b--z")
    scene.wait(scene.drain("link", "b--z"))
    assert any(scene.link("a--b")["claimed_bps"])
    scene.wait(scene.forget("link", "z--b"))
    for _ in range(2):
        assert not any(scene.link("a--b")["claimed_bps"])
        assert scene.service.status()["links"] == {"known": 8, "up": 8}
        assert scene.wait_for_refusal(scene.forget("link", "b--z")).kind == "missing"
        scene.restart()
        scene.check()
    scene.mend("b--z")
    assert (scene.link("b--z")["up"], scene.link("b--z")["drained"]) == (True, False)
    scene.check()


def test_nothing_is_flooded_into_a_forgotten_link_until_its_cable_is_pulled(start):
    scene = start()
    scene.net.cut("a--b", silent=True)
    scene.settle(1)
    scene.wait(scene.forget("link", "a--b"))

    def flooded_ports():
        topology = scene.controller.topology
        return topology.host_ports(topology.switch_named("a"))

    scene.restart()
    scene.settle(1)
    assert flooded_ports() == [1]
    scene.cut("a--b")
    assert sorted(flooded_ports()) == [1, 2]


def test_a_connection_can_be_given_another_end_in_place_of_a_dead_switch(start):
    scene = start()
    scene.book("voice", bidirectional=True)
    scene.keep_away("z")
    scene.cut("b--z", "d--z", "g--z")
    scene.settle(1)
    assert scene.wait(scene.patch("voice", target="d", protection="none"))["degraded"] is False
    scene.wait(scene.forget("node", "z"))
    assert scene.travels() == ["a--c", "c--d"]


def test_ready_and_audit_are_clean_once_a_retired_switch_is_forgotten(start):
    scene = start()
    scene.book("voice", avoid={"nodes": ["e"]})
    scene.book("local", "a", "e")
    assert "still connected" in scene.wait_for_refusal(scene.forget("node", "e")).detail
    scene.keep_away("e")
    scene.cut("a--e", "e--f")
    assert scene.wait_for_refusal(scene.forget("node", "e")).extra == {"needed_by": ["local"]}
    assert (scene.engine.ready, scene.wait(scene.audit())["unreachable"]) == (False, ["e"])
    scene.wait(scene.delete("local"))
    scene.wait(scene.forget("node", "e"))
    for _ in range(2):
        assert (scene.engine.ready, scene.wait(scene.audit())["unreachable"]) == (True, [])
        topology = scene.service.topology()
        assert "e" not in {
            each.get("name") or each["node"] for each in topology["nodes"] + topology["hosts"]
        }
        scene.restart()
        scene.settle(1)
    assert "rules nothing out" in " ".join(
        scene.wait(scene.patch("voice", rate_kbps=500))["warnings"]
    )
    scene.let_back()
    scene.mend("a--e", "e--f")
    scene.cut("c--d")
    scene.check()
    assert scene.paths() == [SHORT, None]
