"""Many requests in one: in order, in a dry run, and all or nothing."""

from collections import Counter
from itertools import count
from random import Random

import pytest

from ryu_qosrestore.control.change_set import MOST_AT_ONCE
from ryu_qosrestore.control.workers import LEAST_AHEAD
from tests.support.batches import ask_batch, outcomes
from tests.support.harness import STORE
from tests.support.model_network import sketch
from tests.support.pair import PairedScene
from tests.support.proof import checker
from tests.support.proof.scenes import LONG, MIDDLE, RING, Stream, at_every_step

MODES = [{}, {"atomic": True}, {"dry_run": True}]
STRIDE = 19  # steps between two tries; 1 tries them all
PAIR = "a-z a-z"  # with room for one connection of BIG
BIG = {"rate_kbps": 6000, "protection": "dedicated"}


def requests(scene):
    return {name: shown["request"] for name, shown in scene.connections().items()}


def everything(scene):
    shown = Counter((each["state"], each["degraded"]) for each in scene.connections().values())
    assert shown == scene.controller.registry.states
    return scene.connections(), checker.holdings(scene), scene.engine.views.topology()


def replacing(start, **options):
    """An atomic batch is under way that deletes, modifies and adds, and reuses a match."""
    scene = start(RING, **options)
    for name in ("voice", "old"):
        scene.book(name)
    scene.before = everything(scene)
    scene.bodies = [scene.body("voice", rate_kbps=2000), scene.body("old") | {"id": "new"}]
    scene.call = ask_batch(scene, scene.bodies, ["old"], atomic=True)
    return scene


def rates(scene):
    return {name: request["rate_bps"] // 1000 for name, request in requests(scene).items()}


BEFORE, AFTER = {"voice": 1000, "old": 1000}, {"voice": 2000, "new": 1000}


@pytest.mark.parametrize("mode", MODES)
def test_deletions_free_their_room_their_match_and_their_place(start, mode):
    scene = start(PAIR, max_connections=1)
    scene.book("old", **BIG)
    before, body = everything(scene), scene.body("old", **BIG) | {"id": "new"}
    answer = scene.wait(ask_batch(scene, [body], ["old", "never"], **mode))
    assert outcomes(answer) == ["added", "deleted", "absent"]
    scene.check()
    if "dry_run" in mode:
        assert everything(scene) == before
    else:
        assert list(scene.connections()) == ["new"] and scene.travels("new")
        again = scene.wait(ask_batch(scene, [body], ["old"], **mode))
        assert outcomes(again) == ["unchanged", "absent"]


def test_a_circuit_takes_over_the_port_of_one_that_is_deleted(start):
    scene = start()
    circuit = {"type": "ethernet", "match": {"in_port": 1, "out_port": 1, "vlan": 7}}
    scene.book("old", **circuit)
    answer = scene.wait(ask_batch(scene, [scene.body("new", **circuit)], ["old"], atomic=True))
    assert outcomes(answer) == ["added", "deleted"]
    scene.check()
    assert scene.controller.topology.is_private((scene.net.dpids["a"], 1), 7)
    scene.delete("new")
    scene.check_is_empty()


@pytest.mark.parametrize("mode", MODES)
def test_a_later_modification_makes_room_for_an_earlier_entry(start, mode):
    scene = start(PAIR)
    scene.book("shrinks", **BIG)
    bodies = [scene.body("new", **BIG), scene.body("shrinks", protection="dedicated")]
    assert outcomes(scene.wait(ask_batch(scene, bodies, **mode))) == ["added", "modified"]
    scene.check()


@pytest.mark.parametrize("seed", range(3))
def test_a_dry_run_foretells_the_batch(start, seed):
    scene, dice = start(max_connections=7, hints=False), Random(seed)

    def body(name):
        match = {"protocol": "udp", "src_port": checker.SOURCE_PORT, "dst_port": dice.randint(1, 9)}
        scheme, kbps = dice.choice(["shared", "dedicated"]), dice.choice([500, 2000, 4000, 9000])
        return scene.body(name, rate_kbps=kbps, protection=scheme, match=match)

    scene.wait(ask_batch(scene, [body(f"c{number}") for number in range(6)]))
    names = dice.sample([f"c{number}" for number in range(16)], 14)
    batch, before = ([*map(body, names[2:])], names[:2]), everything(scene)
    foreseen = scene.wait(ask_batch(scene, *batch, dry_run=True))
    refused = scene.wait(ask_batch(scene, *batch, atomic=True))
    assert refused["refusal"] and everything(scene) == before
    done = scene.wait(ask_batch(scene, *batch))
    for key in ("outcome", "reason"):
        assert [r.get(key) for r in foreseen["results"]] == [r.get(key) for r in done["results"]]
    for told, real, whole in zip(*(a["results"] for a in (foreseen, done, refused)), strict=True):
        assert (whole["outcome"] == "refused") == (real["outcome"] == "refused")
        if real.get("admitted"):
            assert told["service"]["links"] == real["service"]["links"]
    scene.check()


@pytest.mark.parametrize("mode", MODES)
def test_a_large_batch_is_not_refused_and_lets_others_go_first(start, mode):
    scene = start("a-z a-z", max_queued=2)
    bodies = [scene.body(f"c{n}", rate_kbps=20, max_delay_ms=900) for n in range(MOST_AT_ONCE + 8)]
    batch, single = ask_batch(scene, bodies, **mode), scene.ask_for("voice")
    assert set(outcomes(scene.wait(batch))) == {"added"} and not single.refused
    assert scene.told("admitted").index("voice") <= LEAST_AHEAD
    scene.check(does_its_best=False)


def test_an_atomic_batch_is_one_write_and_disturbs_no_traffic(start):
    scene = replacing(start)
    writes, write = [], scene.write
    scene.write = lambda changes: (writes.append({key for _, key, _ in changes}), write(changes))
    with Stream(scene) as stream:
        stream.wait(0.3)
    assert outcomes(scene.call.result) == ["modified", "added", "deleted"]
    assert writes[0] == {"voice", "old", "new"}
    assert (scene.told("admitted")[-1], scene.told("deleted")) == ("new", ["old"])
    scene.check()


def test_what_others_book_meanwhile_is_not_given_away(start):
    def begin():
        scene = start(PAIR)
        scene.call = ask_batch(scene, [scene.body("one"), scene.body("two", **BIG)], atomic=True)
        return scene

    winners = set()
    for scene in at_every_step(begin, stride=7):
        scene.ask_for("single", **BIG)
        scene.check()
        winners.add(tuple(sorted(scene.connections())))
    assert winners == {("single",), ("one", "two")}


def test_a_kill_leaves_all_of_an_atomic_batch_or_none(start):
    found = []
    for scene in at_every_step(lambda: replacing(start), stride=STRIDE):
        was_answered = scene.call.done
        scene.restart()
        assert scene.travels()
        scene.check()
        found.append(rates(scene))
        assert found[-1] == AFTER or (found[-1] == BEFORE and not was_answered)
    assert (found[0], found[-1]) == (BEFORE, AFTER)


@pytest.fixture
def start_pair(tmp_path_factory):
    return lambda links: PairedScene(sketch(links), tmp_path_factory.mktemp("pair"))


def test_so_does_a_takeover_and_a_retry_then_books_once(start_pair):
    told = set()
    for scene in at_every_step(lambda: replacing(start_pair), stride=STRIDE * 5):
        scene.kill()
        active = scene.hand_over()
        assert rates(active) in (BEFORE, AFTER)
        answer = active.wait(ask_batch(active, scene.bodies, ["old"], atomic=True))
        told.add(tuple(outcomes(answer)))
        active.check()
        assert rates(active) == AFTER
    assert told == {("modified", "added", "deleted"), ("unchanged", "unchanged", "absent")}


def test_a_standby_tells_its_worker_of_the_bookings_before_it_takes_over(start_pair):
    scene = start_pair(PAIR)
    scene.book("voice", **BIG)
    scene.settle(1.5)
    asked, solve = [], scene.other.solve
    scene.other.solve = lambda each: (asked.append(each), solve(each))
    scene.kill()
    active = scene.hand_over()
    answer = active.wait(ask_batch(active, [active.body("new", **BIG, match=None)]))
    assert outcomes(answer) == ["no-capacity"]
    assert [(each.update.network, each.update.reservations) for each in asked] == [(None, ())]


def test_a_batch_that_loses_its_database_says_so_and_can_be_sent_again(start_pair):
    scene = start_pair(RING)
    bodies = [scene.body(f"c{number}", rate_kbps=100) for number in range(3)]
    call = ask_batch(scene, bodies)
    scene.server.is_up = False
    scene.advance(0.5)
    assert call.result.reason == "outcome-unknown"
    scene.server.is_up = True
    scene.settle(3.0)
    assert outcomes(scene.active.wait(ask_batch(scene.active, bodies))) == ["added"] * 3


def test_a_cut_during_an_atomic_batch(start):
    for scene in at_every_step(lambda: replacing(start), stride=STRIDE * 2):
        scene.cut("b--z")
        assert scene.travels() == MIDDLE
        answer = scene.wait(scene.call)
        scene.check()
        assert rates(scene) == (BEFORE if answer["refusal"] else AFTER)


@pytest.mark.parametrize("trouble", ["cut", "kill", "refusal"])
def test_a_large_atomic_batch_takes_its_steps_a_few_connections_at_a_time(start, trouble):
    """Trouble comes at each tick, between any two of the parts."""
    small = {"rate_kbps": 20, "max_delay_ms": 900}
    names = [f"c{number}" for number in range(MOST_AT_ONCE + 2)]
    for ticks in count():
        scene = start("a-z a-z a-z")
        scene.book("voice"), scene.book("old")
        bodies = [*(scene.body(name, **small) for name in names), scene.body("voice", **small)]
        call = ask_batch(scene, bodies, ["old"], atomic=True)
        scene.advance(0.1 * ticks)
        if call.done:
            break
        if trouble == "cut":
            scene.cut(scene.paths()[0][0])
            assert scene.travels()
        elif trouble == "kill":
            scene.restart()
        else:
            answers = iter([True])
            scene.net["a"].refuses = lambda _, answers=answers: next(answers, False)
        scene.check(does_its_best=False)
        found = set(everything(scene)[0])
        assert found in ({"voice", "old"}, {"voice", *names})
        assert trouble == "kill" or ("old" in found) == bool(call.result["refusal"])
    assert ticks > 2


def test_an_atomic_batch_starts_again_after_a_failure(start):
    scene = start()
    scene.book("voice")
    scene.paused.add(STORE)
    call = ask_batch(scene, [scene.body("voice", rate_kbps=2000), scene.body("new")], atomic=True)
    scene.run()
    scene.cut("b--z")
    scene.advance(0.4)
    assert (scene.state(), scene.paths(), call.done) == ("protected", [MIDDLE, LONG], False)
    scene.paused.clear()
    assert outcomes(scene.wait(call)) == ["modified", "added"]
    scene.check()


def test_an_atomic_batch_that_cannot_be_stored_changes_nothing(start):
    scene = replacing(start)
    scene.store_fails = True
    assert scene.wait_for_refusal(scene.call).reason == "storage-failed"
    scene.store_fails = False
    scene.settle(1.5)
    assert everything(scene) == scene.before
    scene.restart()
    scene.check()
    assert everything(scene) == scene.before


def test_a_switch_that_refuses_any_one_rule_undoes_an_atomic_batch(start):
    for accepted in range(100):
        scene = replacing(start)
        answers = iter([*[False] * accepted, True])
        scene.net["a"].refuses = lambda _, answers=answers: next(answers, False)
        while not scene.call.done:
            assert scene.step() or scene.tick() is None
        if not scene.call.result["refusal"]:
            break
        assert scene.call.result["refusal"].reason == "switch-refused"
        assert {record["asked"]["id"] for record in scene.store.read("connection")} == {*BEFORE}
        scene.check()
        assert everything(scene) == scene.before
    assert accepted > 4


def test_an_atomic_batch_goes_round_a_switch_that_refuses(start):
    scene = start()
    scene.net["b"].refuses = lambda _: True
    answer = scene.wait(ask_batch(scene, [scene.body("voice"), scene.body("new")], atomic=True))
    assert outcomes(answer) == ["added", "added"] and scene.paths() == [MIDDLE, LONG]


@pytest.mark.parametrize("name", ["voice", "old", "new"])
def test_a_deletion_during_an_atomic_batch(start, name):
    for scene in at_every_step(lambda: replacing(start), stride=STRIDE * 4):
        call = scene.delete(name)
        scene.check()
        assert call.done and scene.call.done
        assert "old" not in rates(scene) or scene.call.result["refusal"]


def test_unknown_hosts_are_asked_for_together(start):
    scene = start()
    began = scene.now
    bodies = [scene.body(f"c{n}", f"10.9.9.{n}", match=None) for n in range(1, 6)]
    answer = scene.wait(ask_batch(scene, [*bodies, scene.body("voice")]))
    assert outcomes(answer) == [*["host-unknown"] * 5, "added"] and scene.now - began < 3
