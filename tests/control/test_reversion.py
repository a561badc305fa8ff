"""Traffic returns to its first path, but only once a link has stayed up."""

import pytest

from tests.support.proof.scenes import LONG, MIDDLE, SHORT, Stream


def seconds_until_home(scene):
    began = scene.now
    while scene.paths()[0] != SHORT:
        assert scene.now - began < 200
        scene.advance(0.5, tick_s=0.5)
    return scene.now - began


def test_traffic_reverts_after_ten_seconds_and_loses_nothing(voice):
    scene = voice(bidirectional=True)
    scene.cut("b--z")
    scene.net.mend("b--z")
    scene.advance(0.02, tick_s=0.02)
    scene.advance(9.8, tick_s=0.7)
    assert scene.paths()[0] == MIDDLE
    with Stream(scene) as stream:
        stream.wait(0.5)
    scene.check()
    assert scene.paths() == [SHORT, MIDDLE]
    assert scene.told("rerouted", "cause")[-2:] == ["revert", "revert"]
    assert "down" not in scene.told("state", "state")


@pytest.mark.parametrize(("flaps", "wait_s"), [(1, 10), (2, 20), (3, 40)])
def test_a_flapping_link_moves_traffic_once_and_reversion_waits_longer(start, flaps, wait_s):
    scene = start()
    scene.book("voice")
    for _ in range(flaps):
        scene.cut("b--z")
        scene.mend("b--z")
        assert scene.travels() == MIDDLE
    assert seconds_until_home(scene) == pytest.approx(wait_s, abs=1.5)
    assert scene.told("failover") == ["voice"]


def test_old_flaps_are_forgiven(start):
    scene = start(revert_after=2)
    scene.book("voice")
    for _ in range(3):
        scene.cut("b--z")
        scene.mend("b--z")
    scene.advance(40, tick_s=1)
    scene.cut("b--z")
    scene.mend("b--z")
    assert seconds_until_home(scene) == pytest.approx(2, abs=1.5)


def test_reversion_can_be_switched_off(start):
    scene = start(revert_after=None)
    scene.book("voice")
    scene.cut("b--z")
    scene.mend("b--z")
    scene.advance(100, tick_s=2)
    scene.check()
    assert (scene.state(), scene.travels()) == ("protected", MIDDLE)


def test_a_restart_does_not_cut_the_wait_short(start):
    scene = start()
    scene.book("voice")
    scene.cut("b--z")
    scene.settle()
    scene.restart()
    scene.settle(0.5)
    scene.mend("b--z")
    assert seconds_until_home(scene) == pytest.approx(10, abs=1.5)


def test_a_connection_that_is_down_prefers_a_link_that_has_not_just_flapped(start):
    scene = start()
    scene.book("voice")
    scene.cut("b--z", "c--d")
    scene.mend("b--z")
    scene.check()
    assert scene.paths() == [LONG, SHORT]
