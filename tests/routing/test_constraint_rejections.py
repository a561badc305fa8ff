"""A refusal names the constraint that is in the way, and what it says is true."""

from collections import Counter
from dataclasses import replace

import pytest

from ryu_qosrestore import Avoid, InputError, Reservations
from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.routing.route import route
from ryu_qosrestore.routing.routers.exact import exact
from tests.routing.constrained import allowed_routes, constrained_problems, route_costs
from tests.routing.test_rejections import refusal
from tests.support.oracle import network_of, paper_request

THREE_WAYS = "s-a a-t s-b:4:duct b-t s-c c-d d-t"
BY_A, BY_B, BY_C = ["s-a", "a-t"], ["s-b", "b-t"], ["s-c", "c-d", "d-t"]
LIFTED = {"avoid": None, "co_routed": False, "service_path": (), "backup_path": ()}


def test_reasons_and_hints_agree_with_brute_force():
    named = Counter()
    for seed in range(25):
        for problem, pairs in constrained_problems(seed, 20):
            ledger, request = problem.ledger, problem.request
            decision = route(
                ledger, request, exact, problem.costs, avoid=problem.avoid, explain=True
            )
            if not (rejected := decision.rejected):
                continue

            def fits(problem=problem, pairs=pairs, **changes):
                changed = replace(problem, request=replace(problem.request, **changes))
                return bool(route_costs(changed, pairs))

            hints, keys = rejected.hints, rejected.hints.get("constraints", [])
            named.update([*keys, hints.get("protection")])
            assert all(key in rejected.detail and key in LIFTED for key in keys)
            if rejected.reason == "no-disjoint-paths":
                assert not allowed_routes(problem)
                if request.needs_backup:
                    assert (hints.get("protection") == "partial") == fits(protection="partial")
            if "protection" in hints:
                assert fits(protection=hints["protection"])
            if "max_delay_ms" in hints:
                assert fits(max_delay_s=hints["max_delay_ms"] / 1000)
            if "rate_bps" in hints:
                assert fits(rate_bps=hints["rate_bps"])
            if fits(avoid=None, service_path=(), backup_path=()):
                assert keys, rejected
    assert all(named[key] for key in ("avoid", "service_path", "backup_path", "partial"))


@pytest.mark.parametrize(
    ("changes", "reason", "words", "hints"),
    [
        (
            {"avoid": Avoid(nodes=["c", "d"], risks=["duct"])},
            "no-disjoint-paths",
            "avoid is in the way; it would help not to avoid risk duct",
            {"constraints": ["avoid"], "avoid": {"risks": ["duct"]}, "protection": "partial"},
        ),
        (
            {"avoid": Avoid(links=["a-t"]), "max_delay_s": 0.042, "max_rate_bps": 400_000},
            "delay-unreachable",
            "not to avoid link a-t",
            {"constraints": ["avoid"], "avoid": {"links": ["a-t"]}},
        ),
        (
            {"avoid": Avoid(nodes=["a", "b", "c"]), "protection": "none"},
            "no-disjoint-paths",
            "no path joins s and t",
            {"avoid": {"nodes": ["a", "b", "c"]}, "connected": False},
        ),
        (
            {"service_path": BY_A, "backup_path": BY_A},
            "no-disjoint-paths",
            "service_path and backup_path both depend on s-a, a-t",
            {"constraints": ["service_path", "backup_path"]},
        ),
        (
            {"backup_path": BY_B, "avoid": Avoid(risks=["duct"])},
            "no-disjoint-paths",
            "backup_path: avoid rules out s-b",
            {"constraints": ["backup_path", "avoid"]},
        ),
        (
            {"service_path": BY_C, "max_delay_s": 0.042, "max_rate_bps": 400_000},
            "delay-unreachable",
            "service_path: it misses the delay bound of 42 ms",
            {"constraints": ["service_path"], "max_delay_ms": 47.3},
        ),
        (
            {"backup_path": BY_A, "rate_bps": 5_000_000, "peak_bps": None},
            "no-capacity",
            "backup_path: no room for 5 Mbit/s on s-a, a-t",
            {"constraints": ["backup_path"], "full_links": BY_A},
        ),
    ],
)
def test_the_constraint_in_the_way_is_named(changes, reason, words, hints):
    rejected = Reservations(network_of(THREE_WAYS)).admit(paper_request(**changes))
    assert rejected.reason == reason
    assert words in rejected.detail
    assert hints.items() <= rejected.hints.items()


def test_a_named_path_that_is_down_or_leaves_no_backup_is_named():
    down = refusal(network_of(THREE_WAYS), avoid=[1], service_path=BY_A)
    assert down.detail == "service_path: a-t is down or drained"
    trap = refusal(network_of("s-a a-b b-t s-b a-t"), service_path=["s-a", "a-b", "b-t"])
    assert "service_path is in the way" in trap.detail
    tree = refusal(network_of("s-a a-t"), protection="partial", backup_path=BY_A)
    assert tree.detail.startswith("backup_path: only one path")


def test_co_routed_is_named_when_each_direction_has_room_only_on_another_path():
    reservations = Reservations(network_of("s-a a-t s-b b-t"))
    hog = {"rate_bps": 4_000_000, "peak_bps": None, "protection": "none"}
    reservations.admit(paper_request(id="out", target="a", **hog))
    reservations.admit(paper_request(id="in", source="b", target="s", **hog))
    rejected = reservations.admit(paper_request(type="ethernet", protection="none"))
    assert rejected.detail.startswith("no path has room") and "co_routed is in" in rejected.detail
    assert rejected.hints["constraints"] == ["co_routed"]
    assert reservations.admit(
        paper_request(type="ethernet", protection="none", co_routed=False)
    ).reverse


def test_a_constraint_that_is_not_the_cause_is_not_named():
    request = paper_request(avoid=Avoid(nodes=["c"]), rate_bps=5_000_000, peak_bps=None)
    rejected = Reservations(network_of(THREE_WAYS)).admit(request)
    assert "constraints" not in rejected.hints and "avoid" not in rejected.detail


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"avoid": Avoid(nodes=["x"])}, "avoid: unknown node 'x'"),
        ({"avoid": Avoid(links=["s-aa"])}, "avoid: unknown link 's-aa'; did you mean 's-a'"),
        ({"avoid": Avoid(risks=["dcut"])}, "avoid: unknown risk 'dcut'"),
        ({"service_path": ["s-a", "b-t"]}, "service_path: b-t does not go on from a"),
        ({"backup_path": ["s-a"]}, "backup_path: it ends at a, not at t"),
        ({"service_path": ["s-a", "s-a"]}, "service_path: s-a leads back to s"),
        ({"source": "x", "protection": "partial"}, "unknown node 'x'"),
    ],
)
def test_a_wrong_name_or_a_path_that_is_no_path_is_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        Reservations(network_of(THREE_WAYS)).admit(paper_request(**changes))


def test_a_name_that_the_network_has_lost_rules_nothing_out():
    request = paper_request(avoid=Avoid(nodes=["x", "a"], links=["x-y"], risks=["gone"]))
    (found,) = Admission().admit(Bookings(network_of(THREE_WAYS)), 1, request).found
    assert found.pair.service.links + found.pair.backup.links == [2, 3, 4, 5, 6]
