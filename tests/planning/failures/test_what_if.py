"""What-if, offline and live, against what a real controller then does on model switches."""

import random
from itertools import combinations

import pytest

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.timeline import Timeline
from ryu_qosrestore.control.what_if.lent_worker import FOR_WHAT_IF
from ryu_qosrestore.control.what_if.orders import count_orders, every_order
from ryu_qosrestore.engine.forecasts import LONGEST_REPAIR_S
from ryu_qosrestore.model.constraints import exposed_names
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.failures.batches import Batches
from ryu_qosrestore.planning.failures.ranking import Survey, worst_failures, worst_first
from ryu_qosrestore.planning.failures.what_if import what_if
from tests.support.model_network import sketch
from tests.support.proof.scenes import RING
from tests.support.what_if_cases import Case, compare, random_bookings, random_network, two_rivals

BOTH = [("link", "a--b"), ("link", "c--d")]
WORKER = ("worker", FOR_WHAT_IF)


def fates(answer):
    rows = (*answer["connections"], *answer["displaced"])
    return {row["id"]: (row.get("outcome"), row["after_repair"]["state"]) for row in rows}


def booked(links, *requests):
    timeline = Timeline(sketch(links), Admission(costs="unit"))
    for fields in requests:
        request = Request(**{"source": "a", "target": "z", "max_delay_s": 1.0} | fields)
        assert timeline.admit(request.id, request).found
    return timeline.bookings


@pytest.mark.parametrize("seed", [0, 2, 3, 5, 7, 8, 9, 10, 11])
def test_a_controller_then_does_what_was_said_or_better(seed, tmp_path):
    is_scarce = seed % 4 > 0
    case = Case(seed, tmp_path, is_scarce, "hfsc" if seed % 3 else "htb", count=12)
    failures = case.random_failures()
    before = case.scene.connections(), case.scene.engine.views.topology()
    offline, live = case.offline(failures), case.live(failures)
    assert (case.scene.connections(), case.scene.engine.views.topology()) == before
    assert offline.keys() == live.keys() and offline["first_instant"] == live["first_instant"]
    happened = case.cut(offline["links"])
    for answer in (offline, live):
        rows = {row["id"]: row for row in (*answer["connections"], *answer["displaced"])}
        for stage, name, verdict in compare(answer, *happened):
            if verdict != "same":
                said = rows[name] if stage == "first" else rows[name]["after_repair"]
                assert (verdict, is_scarce, said["depends_on_order"]) == ("worse", True, True)


@pytest.mark.parametrize(
    ("seed", "node"), [(46, "a"), (280, "a"), (461, "c"), (476, "e"), (504, "a")]
)
def test_those_that_cross_a_protected_switch_survive_it_in_every_order(seed, node):
    """One that ends there must not take their room for crossing their own, healthy, end."""
    rng = random.Random(seed)
    bookings = random_bookings(rng, random_network(rng, [6_000_000, 10_000_000]), 25)
    network = bookings.ledger.network
    rows = what_if(bookings, [("node", node)], repair=False)["connections"]
    crossing = [row for row in rows if row["role"] == "service"]
    promised = [
        r for r in crossing if node not in exposed_names(network, bookings.get(r["id"]).pairs)
    ]
    assert {row["outcome"] for row in promised} == {"switches-to-backup"}


def test_either_rival_may_lose_a_shared_backup():
    answer = what_if(two_rivals(), BOTH)
    assert answer["full_links"] == ["x--y"]
    assert answer["down_in_one_order"] == {"first_instant": 1, "after_repair": 1}
    for row in answer["connections"]:
        assert (row["outcome"], row["contended"], row["depends_on_order"]) == ("down", True, True)
        assert (row["after_repair"]["state"], row["after_repair"]["depends_on_order"]) == (
            "down",
            True,
        )
    with_room = what_if(two_rivals(capacity_bps=20_000_000), BOTH)
    assert set(fates(with_room).values()) == {("switches-to-backup", "unprotected")}


def test_a_repair_that_pre_empts_names_whom_it_displaces():
    high = {"id": "high", "rate_bps": 6_000_000, "priority": 0, "protection": "none"}
    low = high | {"id": "low", "priority": 5}
    answer = what_if(booked(RING, high, low), [("link", "b--z")])
    assert fates(answer) == {"high": ("down", "unprotected"), "low": (None, "down")}
    assert "pre-empted by 'high'" in answer["displaced"][0]["after_repair"]["detail"]


def test_a_co_routed_repair_books_no_label_offline():
    """Its frames and its rate fill the links to the last bit."""
    circuit = {"id": "x", "rate_bps": 10_000_000, "bidirectional": True, "co_routed": True}
    answer = what_if(booked(RING + " a-z", circuit), [("link", "a--z")])
    assert fates(answer) == {"x": ("switches-to-backup", "protected")}


@pytest.mark.parametrize(("links", "hops"), [(["a--b"], 0), (["b--z"], 1), (["b--z", "a--b"], 0)])
def test_packets_turn_back_at_the_first_failure_on_their_way(links, hops):
    bookings = booked(RING, {"id": "x", "rate_bps": 1000})
    (row,) = what_if(bookings, [("link", name) for name in links])["connections"]
    assert row["crank_back_hops"] == hops


def test_with_too_many_orders_every_possible_loser_is_said_to_lose():
    ends = [(f"s{n}", f"t{n}") for n in range(6)]
    links = "x-y " + " ".join(f"{s}-{t} {s}-x y-{t}" for s, t in ends)
    requests = (
        {"id": s, "source": s, "target": t, "rate_bps": 6_000_000, "service_path": [f"{s}--{t}"]}
        | {"backup_path": [f"{s}--x", "x--y", f"y--{t}"]}
        for s, t in ends
    )
    cuts = [("link", f"{s}--{t}") for s, t in ends]
    answer = what_if(booked(links, *requests), cuts, repair=False)
    assert answer["first_instant"]["down"] == 6 and "too many orders" in answer["warnings"][0]
    assert len(set(every_order(range(4)))) == count_orders(4) == 192


@pytest.mark.parametrize("seed", range(3))
def test_a_survey_counts_what_each_what_if_says(seed):
    rng = random.Random(seed)
    bookings = random_bookings(rng, random_network(rng, [6_000_000, 14_000_000]), 14)
    survey = Batches(bookings, 0.0, nodes=True).survey
    for case in rng.sample(list(combinations(survey.failures, 2)), 20):
        rows = what_if(bookings, case, repair=False)["connections"]
        row = survey.row(case)
        assert row["down_ids"] == [each["id"] for each in rows if each["outcome"] == "down"]
        assert row["switched"] == sum(each["outcome"] == "switches-to-backup" for each in rows)


def test_a_survey_gives_on_several_cores_what_it_gives_on_one():
    rng = random.Random(1)
    bookings = random_bookings(rng, random_network(rng, [6_000_000]), 14)
    batches = Batches(bookings, 0.0, nodes=False, alone_for_s=0.0)
    cases = list(combinations(batches.survey.failures, 2))
    rows = list(batches.map(Survey.row, cases))
    assert rows == list(map(batches.survey.row, cases))
    assert worst_failures(bookings, 3)["double"][0] == worst_first(rows)[0]


def ask(scene, *links):
    return scene.ask(scene.service.what_if, [("link", link) for link in links])


def test_it_tells_one_that_stays_unprotected_from_one_that_does_not(start):
    for links, state in ((RING, "unprotected"), (RING + " a-e e-f f-g g-z", "protected")):
        scene = start(links)
        scene.book("voice")
        assert fates(scene.wait(ask(scene, "a--b"))) == {"voice": ("switches-to-backup", state)}
        scene.cut("a--b")
        scene.settle(0.5)
        assert scene.state() == state


def test_it_counts_a_drain_and_a_link_that_is_already_down(start):
    scene = start()
    scene.book("voice")
    scene.wait(scene.drain("link", "e--f"))
    assert fates(scene.wait(ask(scene, "a--b"))) == {"voice": ("switches-to-backup", "unprotected")}
    scene.cut("c--d")
    scene.settle(0.5)
    assert fates(scene.wait(ask(scene, "a--b"))) == {"voice": ("down", "down")}


def test_a_real_failure_is_repaired_while_what_ifs_wait_for_their_worker(start):
    scene = start()
    scene.book("voice")
    scene.paused.add(WORKER)
    calls = [ask(scene, "a--b"), ask(scene, "a--b", "a--c")]
    scene.cut("b--z")
    scene.advance(1.0)
    assert scene.state() == "protected" and not any(call.done for call in calls)
    scene.paused.clear()
    scene.advance(0.5)
    assert [fates(call.result)["voice"] for call in calls] == [
        ("switches-to-backup", "protected"),
        ("down", "unprotected"),
    ]


@pytest.mark.parametrize("cause", ["the router died", "more than 60 s"])
def test_a_repair_that_cannot_be_worked_out_is_not_guessed(start, cause):
    scene = start()
    scene.book("voice")
    scene.paused.add(WORKER)
    call = ask(scene, "a--b", "a--c")
    if "died" in cause:
        scene.kill_worker(FOR_WHAT_IF)
    else:
        scene.now += LONGEST_REPAIR_S
    scene.paused.clear()
    answer = scene.wait(call)
    (row,) = answer["connections"]
    assert (row["outcome"], row["after_repair"]) == ("down", None)
    assert cause in answer["warnings"][0]
    assert fates(scene.wait(ask(scene, "a--b"))) == {"voice": ("switches-to-backup", "protected")}
