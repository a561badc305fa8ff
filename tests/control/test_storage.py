"""A store that is slow or fails delays only those who must know that their change is safe."""

import pytest

from tests.support.harness import STORE
from tests.support.proof import checker
from tests.support.proof.scenes import LONG, MIDDLE, SHORT, Stream, at_every_step


@pytest.mark.parametrize("trouble", ["slow", "failing"])
def test_failover_and_repair_do_not_wait_for_the_store(voice, trouble):
    scene = voice()
    if trouble == "slow":
        scene.paused.add(STORE)
    scene.store_fails = trouble == "failing"
    scene.ask_for("other", "e", "f")
    scene.cut("b--z")
    assert scene.travels() == MIDDLE
    scene.advance(0.5)
    assert (scene.state(), scene.paths()) == ("protected", [MIDDLE, LONG])
    scene.paused.clear()
    scene.store_fails = False
    scene.settle(1.5)
    scene.restart()
    assert scene.paths() == [MIDDLE, LONG]


def test_nothing_is_installed_or_answered_before_it_is_stored(start):
    scene = start()
    scene.paused.add(STORE)
    call, preview = scene.ask_for("voice"), scene.ask_for("other", dry_run=True)
    scene.advance(1)
    assert (call.done, preview.done) == (False, True)
    assert checker.holdings(scene) == scene.when_empty
    scene.paused.clear()
    assert scene.wait(call)["state"] == "protected"


def test_changes_that_wait_together_are_written_together(start):
    scene = start()
    writes, write = [], scene.write
    scene.write = lambda changes: (writes.append([key for _, key, _ in changes]), write(changes))
    scene.paused.add(STORE)
    for number in range(8):
        scene.ask_for(f"c{number}", rate_kbps=100)
    scene.advance(0.1)
    scene.paused.clear()
    scene.check()
    assert writes == [["c0"], [f"c{number}" for number in range(1, 8)]]


@pytest.mark.parametrize("request_", ["add", "patch", "delete", "drain"])
def test_a_request_that_cannot_be_stored_changes_nothing(voice, request_):
    scene = voice()
    before = (scene.connections(), checker.holdings(scene), scene.engine.views.topology())
    scene.store_fails = True
    call = {
        "add": lambda: scene.ask_for("other"),
        "patch": lambda: scene.patch("voice", rate_kbps=2000),
        "delete": lambda: scene.delete("voice"),
        "drain": lambda: scene.drain("link", "a--b"),
    }[request_]()
    assert scene.wait_for_refusal(call).reason == "storage-failed"
    scene.store_fails = False
    scene.settle(1.5)
    scene.restart()
    scene.check()
    assert (scene.connections(), checker.holdings(scene), scene.engine.views.topology()) == before


@pytest.mark.parametrize("fails", [False, True])
def test_a_refusal_waits_until_the_undoing_is_stored(start, fails):
    scene = start()
    scene.net["a"].refuses = lambda _: True
    call = scene.ask_for("voice")
    while not scene.store.read("connection"):
        scene.step()
    scene.step(STORE)
    scene.paused.add(STORE)
    scene.advance(1)
    assert not call.done
    scene.store_fails = fails
    scene.paused.clear()
    assert scene.wait_for_refusal(call).reason == ("outcome-unknown" if fails else "switch-refused")
    assert bool(scene.store.read("connection")) is fails


def test_a_second_delete_ends_with_the_first(voice):
    scene = voice()
    scene.paused.add(STORE)
    first = scene.delete("voice")
    scene.drain("link", "f--g")  # so that another write follows
    second = scene.delete("voice")
    scene.paused.clear()
    scene.step(STORE), scene.step(STORE)
    scene.paused.add(STORE)
    scene.run()
    assert (first.done, second.done, second.refused) == (True, True, False)


def test_reversion_waits_for_a_store_that_fails(start):
    scene = start(revert_after=1)
    scene.book("voice")
    scene.store_fails = True
    scene.cut("b--z")
    scene.mend("b--z")
    scene.advance(5)
    assert scene.travels() == MIDDLE
    scene.store_fails = False
    scene.advance(3)
    assert scene.travels() == SHORT


@pytest.mark.parametrize("last", ["a", "b", "c"])
def test_a_kill_in_the_middle_of_a_move_loses_no_packet(voice, last):
    def moving():
        scene = voice(ovsdb=False, best_effort=False)
        scene.drain("link", "b--z")
        return scene

    for scene in at_every_step(moving, stride=5):
        with Stream(scene) as stream:
            scene.restart()
            scene.away.add(scene.net.dpids[last])
            stream.wait(0.2)
            scene.away.clear()
            stream.wait(0.2)
        scene.check()


def test_a_move_whose_claim_ends_at_a_restart_leaves_no_old_rule(voice):
    scene = voice(revert_after=10.0)
    scene.drain("link", "b--z")
    scene.run()
    assert "retired" in scene.stored("connection")[0]
    scene.edit_file("b--z", delay_s=1.0)
    scene.restart()
    scene.check()
