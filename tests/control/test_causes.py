"""What `detail` and `confirmed` tell a user, and a drain that goes on by itself."""

import pytest

from tests.support.proof.scenes import LONG, MESH, MIDDLE, RING, SHORT, Stream


def detail(scene):
    scene.settle(1.5)
    return scene.show("voice")["detail"]


def switch_off(scene, name):
    scene.keep_away(name)
    scene.cut(*(link for link in scene.net.cables if name in link))


def test_a_connection_that_is_down_names_its_switch_that_is_off(voice):
    scene = voice()
    switch_off(scene, "z")
    assert detail(scene) == "it has no path: switch z is not connected"


def test_a_missing_backup_names_the_switch_that_is_off(voice):
    scene = voice(RING)
    switch_off(scene, "c")
    assert detail(scene) == "it has no backup: switch c is not connected"


@pytest.mark.parametrize(
    ("drain", "name"), [(("link", "f--g"), "link f--g"), (("node", "f"), "switch f")]
)
def test_the_drain_that_is_in_the_way_is_named(voice, drain, name):
    scene, cause = voice(), f"the drain of {name} is in the way"
    scene.wait(scene.drain(*drain))
    scene.cut("b--z")
    assert detail(scene) == f"it has no backup: {cause}"
    assert scene.wait_for_refusal(scene.ask_for("other")).detail.startswith(cause)
    scene.cut("c--d")
    assert detail(scene) == f"it has no path: {cause}"
    scene.wait(scene.undrain(*drain))
    assert detail(scene) == "it has no backup: link b--z is down, and no other path fits"


def test_no_room_is_said_when_nothing_else_is_in_the_way(start):
    scene = start("a-z a-z z-p z-p", revert_after=None)
    scene.book("voice", "a", "p", rate_kbps=6000)
    scene.cut("a--z", "a--z.2")
    assert detail(scene) == "it has no path: link a--z is down, and no other path fits"
    scene.book("newcomer", "z", "p", rate_kbps=6000, protection="dedicated")
    scene.mend("a--z", "a--z.2")
    assert detail(scene) == "it has no path: no path that is left has room and meets the bound"


def test_after_a_restart_a_connection_is_unconfirmed_until_its_switches_are_read(voice):
    scene = voice()
    assert scene.show("voice")["confirmed"]
    scene.restart()
    scene.away.add(scene.net.dpids["b"])
    scene.settle(0.3)
    assert (scene.state(), scene.show("voice")["confirmed"]) == ("down", False)
    scene.let_back()
    assert (scene.state(), scene.show("voice")["confirmed"]) == ("protected", True)
    switch_off(scene, "z")
    assert (scene.state(), scene.show("voice")["confirmed"]) == ("down", True)


@pytest.mark.parametrize("restart", [False, True])
def test_a_drain_goes_on_when_room_comes_free(start, restart):
    scene = start(MESH + " e-x x-f")
    scene.book("voice", rate_kbps=6000, protection="dedicated")
    scene.book("hog", "e", "f", rate_kbps=6000, protection="dedicated")
    assert [row["id"] for row in scene.wait(scene.drain("link", "b--z"))["stuck"]] == ["voice"]
    assert scene.paths() == [SHORT, MIDDLE]
    if restart:
        scene.restart()
        scene.settle(1.5)
    with Stream(scene) as stream:
        scene.delete("hog")
        stream.wait(1.3)
    scene.check()
    assert sorted(scene.paths()) == [MIDDLE, LONG]
