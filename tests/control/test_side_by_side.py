"""Work that is stuck, in a worker or on a switch, holds up no other work."""

from ryu_qosrestore.control.change_set import TRANSITIONS, Phase
from tests.support.harness import WORKER
from tests.support.proof.scenes import LONG, MESH, MIDDLE, SHORT

TRIANGLE = " p-q p-r q-r"  # apart from the mesh


def test_every_phase_but_the_last_two_can_be_left_and_rolled_back():
    under_way = set(Phase) - {Phase.COMMITTED, Phase.ROLLED_BACK}
    assert {phase for phase, _ in TRANSITIONS} == under_way
    assert {at for (at, _), to in TRANSITIONS.items() if to is Phase.ROLLED_BACK} == under_way


def test_a_move_that_waits_for_a_silent_switch_holds_up_no_repair_and_no_request(start):
    scene = start(MESH + TRIANGLE, switch_timeout=30)
    scene.book("voice")
    scene.book("stuck", "p", "q")
    scene.paused.add(("from", scene.net.dpids["r"]))
    change = scene.patch("stuck", rate_kbps=2000)
    scene.advance(0.1)
    other = scene.ask_for("other", "e", "f")
    scene.run()
    assert other.result["state"] == "protected"
    scene.cut("b--z")
    scene.advance(0.5)
    assert (scene.state(), scene.paths(), change.done) == ("protected", [MIDDLE, LONG], False)
    scene.paused.clear()
    assert scene.wait(change)["request"]["rate_bps"] == 2_000_000
    scene.check()


def test_a_move_holds_room_on_both_sides(start):
    scene = start("a-z a-z")
    scene.book("voice", rate_kbps=1000, protection="dedicated")
    scene.paused.add(("from", scene.net.dpids["z"]))
    change = scene.patch("voice", rate_kbps=8000)
    scene.run()
    rival = scene.ask_for("rival", rate_kbps=3000)
    scene.run()
    scene.paused.clear()
    scene.check()
    assert (change.refused, rival.result.reason) == (False, "no-capacity")


def test_a_long_solve_holds_up_no_repair_and_no_request(start):
    scene = start()
    scene.book("voice")
    scene.paused |= {("worker", 3), ("worker", 4)}
    slow = [scene.ask_for(f"slow{n}", "e", "f", router="lp") for n in range(3)]
    change = scene.patch("voice", router="lp")
    other = scene.ask_for("other", "f", "g")
    scene.advance(0.3)
    assert other.result["state"] == "protected"
    scene.cut("b--z")
    scene.advance(0.5)
    assert (scene.state(), scene.paths()) == ("protected", [MIDDLE, LONG])
    assert not any(call.done for call in (*slow, change))
    scene.paused.clear()
    scene.check()
    assert not any(call.refused for call in (*slow, change))


def test_others_go_round_a_worker_that_is_overdue(start):
    scene = start()
    scene.book("voice")
    scene.paused.add(WORKER)
    first, behind = scene.ask_for("first", "e", "f"), scene.ask_for("behind", "f", "g")
    scene.cut("b--z")
    scene.advance(1)
    assert (scene.state(), first.done, behind.done) == ("protected", False, True)
    scene.paused.clear()
    scene.check()
    assert len(scene.connections()) == 3


def test_a_worker_that_was_overdue_keeps_its_copy_and_forgets_what_it_booked_in_vain(start):
    scene = start()
    scene.book("voice")
    scene.paused.add(WORKER)
    scene.ask_for("first", "e", "f"), scene.ask_for("behind", "f", "g")
    scene.advance(1)
    scene.delete("behind")
    scene.paused.clear()
    scene.settle()
    copy = scene._workers[0]._bookings
    scene.book("last", dry_run=True)
    assert scene._workers[0]._bookings is copy
    assert copy.reservations == scene.controller.registry.bookings.reservations


def test_a_request_whose_search_was_ended_is_rejected_and_those_behind_it_are_not(start):
    scene = start()
    first, behind = scene.ask_for("first"), scene.ask_for("voice")
    scene.kill_worker(overran=True)
    scene.check()
    assert (first.result.reason, behind.refused, scene.paths()[0]) == ("timeout", False, SHORT)
