"""`apply` takes a running network to a plan's paths without loss, or says why it cannot."""

import json
from itertools import count, islice
from pathlib import Path

import pytest

from ryu_qosrestore.formats.request import parse_request
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.planning.as_controller import controller_network
from ryu_qosrestore.planning.migration.books import Books
from ryu_qosrestore.planning.migration.order import find_order
from tests.support.batches import ask_batch
from tests.support.deploying import (
    KEPT_BACK_BPS,
    UNIT_BPS,
    UNIT_KBPS,
    Case,
    HarnessClient,
    Watch,
    apply,
    named_in,
    outcomes,
    places,
    sized,
)
from tests.support.proof import checker
from tests.support.proof.scenes import Scene, Stream
from tests.support.served import Served

MODES = [{}, {"atomic": True}]


@pytest.fixture
def begin(tmp_path_factory):
    running = []

    def begin(network, **options):
        folder = tmp_path_factory.mktemp("scene")
        running.append(Scene(network, folder, **{"stored": False, "hints": False} | options))
        return running[-1]

    yield begin
    for scene in running:
        scene.kill()


def parallel(*units):
    return sized(" ".join(["a-z"] * len(units)), units)


def link(number):
    return "a--z" if number == 1 else f"a--z.{number}"


def on(scene, name, service, backup=None, **fields):
    """A connection of one unit on numbered parallel links."""
    paths = {"service_path": [link(service)], "protection": "none"}
    if backup:
        paths |= {"backup_path": [link(backup)], "protection": "shared"}
    body = Scene.body(scene, name, rate_kbps=UNIT_KBPS, max_delay_ms=1000)
    return body | paths | fields


def unnamed(body):
    return {key: value for key, value in body.items() if not key.endswith("_path")}


def everything(scene):
    return {name: shown["request"] for name, shown in scene.connections().items()}, places(scene)


def switch_changes(scene):
    return sum(switch.changes for switch in scene.net.switches.values())


def ordered(case, may_detour):
    books = Books(controller_network(case.network(), scheduler=None))
    for body in case.bodies(case.old):
        books.put(books.named(parse_request(body)))
    targets = [books.named(parse_request(body)) for body in case.bodies(case.new)]
    return find_order(books, targets, may_detour=may_detour), targets


# Beside the first seeds, some that only the exhaustive search solves.
@pytest.mark.parametrize("seeds", [range(120), (70, 164, 225, 252, 278, 382)])
def test_an_order_is_found_whenever_brute_force_finds_one(seeds):
    kinds = set()
    for case in map(Case, seeds):
        for may_detour in (False, True):
            moves, targets = ordered(case, may_detour)
            state = dict(zip(case.choices, case.old, strict=True))
            for move in moves:
                links = [*move.request.service_path], [*move.request.backup_path]
                (state[move.id],) = (
                    one
                    for one in case.choices[move.id]
                    if (one.service.links, one.backup.links if one.backup else []) == links
                )
                assert case.fits(state.values())
            both = zip(state.values(), case.old, case.new, strict=True)
            assert all(now in (old, new) for now, old, new in both), "one is left on a detour"
            has_arrived = tuple(state.values()) == case.new
            assert has_arrived == case.has_order(may_detour)
            assert may_detour or len(moves) <= len(targets)
            kinds.add((may_detour, has_arrived))
            if has_arrived:
                break
    assert {(False, False), (True, True)} <= kinds


def hard_cases():
    """Those in which the file's own order fails at some step."""
    for seed in count():
        case = Case(seed)
        steps = (case.new[:moved] + case.old[moved:] for moved in range(len(case.old)))
        if not all(map(case.fits, steps)):
            yield case


@pytest.mark.parametrize("number", range(10))
def test_on_switches_nothing_is_lost_and_every_mode_agrees(begin, number):
    case, atomic = next(islice(hard_cases(), number, None)), bool(number % 2)
    scene = begin(case.network())
    old, new = (case.bodies(state, scene.body) for state in (case.old, case.new))
    apply(scene, old)
    before = everything(scene)
    foretold = outcomes(apply(scene, new, dry_run=True, atomic=atomic))
    assert everything(scene) == before
    with Watch(scene, case.choices):
        done = outcomes(apply(scene, new, atomic=atomic))
    assert done == [(*what, "done" if told == "possible" else told) for *what, told in foretold]
    assert (places(scene) == named_in(new)) == case.has_order(detours=True)
    for name, paths in places(scene).items():
        assert paths in (named_in(old)[name], named_in(new)[name])
    if atomic and places(scene) != named_in(new):
        assert everything(scene) == before
    scene.check(does_its_best=False)


@pytest.mark.parametrize("mode", MODES)
def test_a_long_chain_moves_from_its_free_end(begin, mode):
    scene, numbers = begin(parallel(*[1] * 8)), range(1, 8)
    apply(scene, [on(scene, f"c{n}", n) for n in numbers])
    plan = [on(scene, "new", 1), *(on(scene, f"c{n}", n + 1) for n in numbers)]
    with Watch(scene, places(scene)) as watch:
        done = apply(scene, plan, **mode)
    assert [change.id for change in done.in_order] == [*(f"c{n}" for n in numbers[::-1]), "new"]
    assert places(scene) == named_in(plan) and watch.looks > len(numbers)


def test_an_atomic_batch_redirects_one_only_after_another_has_left(begin):
    scene = begin(sized("a-b b-z b-z b-z", 1))
    paths = {"first": ["b--z"], "second": ["a--b", "b--z.2"]}
    first, second = (
        on(scene, name, 1, service_path=links, source=links[0][0]) for name, links in paths.items()
    )
    apply(scene, [first, second])
    plan = [first | {"service_path": ["b--z.3"]}, second | {"service_path": ["a--b", "b--z"]}]
    registry, slow = scene.controller.registry, ("to", scene.net.dpids["b"])
    call = ask_batch(scene, plan, atomic=True)
    while registry.connections["first"].previous is None:
        assert scene.step() or scene.tick() is None
    scene.paused.add(slow)
    scene.run()
    assert [scene.travels(name) for name in paths] == [*paths.values()]
    scene.paused.clear()
    scene.wait(call)
    assert places(scene) == named_in(plan)


@pytest.mark.parametrize("mode", MODES)
def test_two_swap_full_links_by_way_of_a_third(begin, mode):
    scene = begin(parallel(1, 1, 1, 1))
    apply(scene, [on(scene, "x", 1, 4), on(scene, "y", 2, 4)])
    plan = [on(scene, "x", 2, 4), on(scene, "y", 1, 4)]
    with Stream(scene, "x") as stream:
        done = apply(scene, plan, client=HarnessClient(scene, stream.wait), **mode)
        stream.wait(1.1)
    assert [change.action for change in done.in_order] == ["detour", "modify", "modify"]
    assert places(scene) == named_in(plan)


def test_a_deadlock_is_explained_and_the_capacity_that_is_named_ends_it(begin):
    scene = begin(parallel(1, 1, 2))
    apply(scene, [on(scene, "x", 1, 3), on(scene, "y", 2, 3)])
    plan, before = [on(scene, "x", 2, 3), on(scene, "y", 1, 3)], everything(scene)
    done = apply(scene, plan)
    assert [change.problem["detail"] for change in done.in_order] == [
        "it lacks 1.7 Mbit/s on a--z.2, and waits for y",
        "it lacks 1.7 Mbit/s on a--z, and waits for x",
    ]
    assert done.in_order[0].problem["hints"]["lacking_bps"] == {"a--z.2": UNIT_BPS}
    assert everything(scene) == before and {scene.state("x"), scene.state("y")} == {"protected"}
    assert done.hints[-1].endswith("a--z.2 to 3.443 Mbit/s")
    scene.wait(scene.change_link("a--z.2", capacity_bps=KEPT_BACK_BPS + 2 * UNIT_BPS))
    apply(scene, plan)
    assert places(scene) == named_in(plan)


def test_one_that_is_not_in_the_file_is_named_and_pruned_first(begin):
    scene = begin(parallel(1, 1, 1))
    apply(scene, [on(scene, "x", 1), on(scene, "old", 2)])
    refused = apply(scene, plan := [on(scene, "x", 2)])
    (change,) = refused.in_order
    assert change.problem["detail"] == "in any order it lacks 1.7 Mbit/s on a--z.2, beside old"
    assert "old: in the way and not in the file" in refused.hints[-1]
    apply(scene, plan, prune=True)
    assert places(scene) == named_in(plan)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kind", [{}, {"bidirectional": True}, {"protection": "dedicated"}])
def test_naming_the_paths_that_a_connection_has_touches_no_switch(begin, mode, kind):
    scene = begin(parallel(2, 2, 2), stored=True, scheduler="htb")
    free = unnamed(on(scene, "x", 1, 2)) | kind
    apply(scene, [free])
    paths, changes, held = scene.paths("x"), switch_changes(scene), checker.holdings(scene)
    for body in (free | {"service_path": paths[0], "backup_path": paths[1]}, free):
        assert outcomes(apply(scene, [body], **mode)) == [("modify", "x", "done")]
        scene.settle(1.5)
        assert (switch_changes(scene), checker.holdings(scene)) == (changes, held)
        assert scene.show("x")["request"].get("service_path") == body.get("service_path")
        scene.restart()
        scene.check()
        changes = switch_changes(scene)


def test_paths_that_were_named_in_place_are_returned_to(begin):
    scene = begin(parallel(1, 1, 1), revert_after="200ms")
    apply(scene, [unnamed(on(scene, "x", 1, 2))])
    service, backup = paths = scene.paths("x")
    apply(scene, [on(scene, "x", 1, 2, service_path=service, backup_path=backup)])
    scene.cut(*backup)
    scene.settle(0.5)
    assert scene.paths("x") != paths
    scene.mend(*backup)
    scene.settle(2)
    assert scene.paths("x") == paths


def test_a_rate_that_another_router_booked_falls_to_the_plans(begin):
    scene = begin(sized("a-z a-z z-b b-c c-d d-e", 9), router="effective")
    body = on(scene, "x", 1, 2, max_delay_ms=12)
    apply(scene, [unnamed(body)])
    (service, backup), booked_bps = scene.paths("x"), scene.show("x")["service"]["rate_bps"]
    apply(scene, [body | {"service_path": service, "backup_path": backup}])
    assert scene.show("x")["service"]["rate_bps"] == UNIT_BPS < booked_bps


def test_one_that_a_failure_moved_returns_once_its_links_are_back(begin, capsys):
    scene = begin(parallel(1, 1, 1), revert_after="never")
    apply(scene, plan := [on(scene, "x", 1, 2)])
    scene.cut(link(1))
    scene.settle(0.5)
    assert apply(scene, plan).unchanged == ["x"]
    assert "x: it is not on its named paths, as a--z is down" in capsys.readouterr().err
    scene.mend(link(1))
    assert places(scene) != named_in(plan)
    assert outcomes(apply(scene, plan)) == [("modify", "x", "done")]
    assert places(scene) == named_in(plan)


def test_a_detour_that_the_controller_refuses_is_replaced_before_anything_moves(begin):
    scene = begin(parallel(1, 1, 1, 1, 1), revert_after="1000s")
    apply(scene, [on(scene, "x", 1), on(scene, "y", 2), on(scene, "away", 3)])
    scene.cut(link(3))
    scene.settle(0.5)
    scene.mend(link(3))  # it looks free, but is claimed
    plan = [on(scene, "x", 2), on(scene, "y", 1)]
    done = apply(scene, plan)
    assert {change.outcome for change in done.in_order} == {"done"}
    assert done.in_order[0].body["service_path"] not in ([link(3)], scene.paths("away")[0])


def test_an_atomic_run_that_is_refused_after_its_detour_is_taken_back(begin):
    scene = begin(parallel(1, 1, 1, 1))
    apply(scene, [on(scene, "x", 1), on(scene, "y", 2), on(scene, "old", 3)])
    apply(scene, [unnamed(on(scene, "x", 1)), unnamed(on(scene, "y", 2))])
    client, before, batches = HarnessClient(scene), everything(scene), count()

    def drain_before_the_second(query):
        if not query["dry_run"] and next(batches) == 1:
            scene.wait(scene.drain("link", link(4)))

    client.before_batch = drain_before_the_second
    plan = [on(scene, "x", 2), on(scene, "y", 1), on(scene, "new", 4)]
    done = apply(scene, plan, prune=True, atomic=True, client=client)
    assert [change.outcome for change in done.in_order] == [*["not-applied"] * 4, "refused"]
    assert everything(scene) == before


def test_only_a_dry_run_takes_a_connection_through_steps(begin):
    scene = begin(parallel(1, 1))
    apply(scene, [on(scene, "x", 1)])
    steps = [on(scene, "x", 2), on(scene, "new", 1), on(scene, "x", 1)]
    results = scene.wait(ask_batch(scene, steps, steps=True, dry_run=True))["results"]
    assert [result["outcome"] for result in results] == ["modified", "added", "refused"]
    for bodies, options in (
        (steps, {"steps": True}),
        (steps, {"dry_run": True}),
        (steps[1:2] * 2, {"steps": True, "dry_run": True}),
    ):
        assert isinstance(scene.wait_for_refusal(ask_batch(scene, bodies, **options)), InputError)


def test_the_command_reports_detours_and_waits(run, tmp_path):
    def write(x, y):
        rows = f"x,a,z,1.6,{link(x)}\ny,a,z,1.6,{link(y)}\n"
        Path("plan.csv").write_text("id,source,target,rate,service_path\n" + rows)

    with Served(parallel(1, 1, 1), tmp_path, switch_timeout="30s") as served:
        options = f"--unit Mbit/s --max-delay 1s --protection none --url {served.url}"
        write(1, 2)
        assert run(f"apply plan.csv {options}").status == 0
        write(2, 1)
        assert "1 to detour, 2 to modify" in run(f"apply plan.csv --dry-run {options}").out
        changes = run(f"apply plan.csv --json {options}").json["changes"]
        assert [(c["action"], c["outcome"], c.get("service_path")) for c in changes] == [
            ("detour", "done", [link(3)]),
            *[("modify", "done", None)] * 2,
        ]
        assert run(f"drain link {link(3)} --url {served.url}").status == 0
        write(1, 2)
        refused = run(f"apply plan.csv {options}")
        assert refused.status == 1 and "on a--z, and waits for y" in refused.out
        assert "hint: x, y: no order without loss was found" in refused.err
        waits = json.loads(run(f"apply plan.csv --json {options}").out)["changes"]
        assert [change["hints"]["waits_for"] for change in waits] == [["y"], ["x"]]
