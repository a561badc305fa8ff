"""A rejection's reason is true, and what it offers would help."""

from collections import Counter
from dataclasses import replace
from itertools import count

import pytest

from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.routing.costs import unit
from ryu_qosrestore.routing.protocol import Limit
from ryu_qosrestore.routing.registry import find_router
from ryu_qosrestore.routing.route import route
from ryu_qosrestore.routing.routers.exact import exact
from tests.routing.problems import loaded_problems, optimum_of
from tests.support import oracle
from tests.support.oracle import network_of, paper_request


def rejections(router, seeds, **options):
    for seed in seeds:
        for problem, pairs in loaded_problems(seed, 25):
            ledger, request, costs = problem.ledger, problem.request, problem.costs
            decision = route(ledger, request, router, costs, avoid=problem.avoid, **options)
            if decision.rejected:
                yield problem, pairs, decision.rejected


def true_reason(problem, pairs):
    if not oracle.has_disjoint_paths(problem.ledger.network, problem.request, problem.avoid):
        return "no-disjoint-paths"
    if optimum_of(problem, []) is None:  # any link of these networks can carry any request
        return "delay-unreachable"
    return "no-capacity" if optimum_of(problem, pairs) is None else "not-found"


def refusal(network, ledger=None, avoid=(), limit=None, **changes):
    ledger, request = ledger or Ledger(network), paper_request(**changes)
    options = {"avoid": frozenset(avoid), "limit": limit or Limit(), "explain": True}
    return route(ledger, request, exact, unit, **options).rejected


@pytest.mark.parametrize(("name", "kinds"), [("exact", 3), ("static", 4), ("two-step", 4)])
def test_the_reason_is_the_one_that_brute_force_gives(name, kinds):
    reasons = set()
    for problem, pairs, rejected in rejections(find_router(name), range(30)):
        assert rejected.reason == true_reason(problem, pairs)
        reasons.add(rejected.reason)
    assert len(reasons) == kinds


def test_the_bound_and_the_rate_offered_fit_and_are_the_nearest_that_do():
    offered = Counter()
    for problem, pairs, rejected in rejections(exact, range(30), explain=True):

        def fits(problem=problem, pairs=pairs, **changes):
            return optimum_of(problem, pairs, replace(problem.request, **changes)) is not None

        offered.update(rejected.hints.keys())
        if bound_ms := rejected.hints.get("max_delay_ms"):
            assert fits(max_delay_s=bound_ms / 1000)
            assert not fits(max_delay_s=bound_ms / 1000 / 1.011)
        else:
            assert not fits(max_delay_s=3600.0)
        if rate := rejected.hints.get("rate_bps"):
            assert fits(rate_bps=rate)
            assert not fits(rate_bps=min(int(rate * 1.011) + 1, problem.request.rate_bps))
        else:
            assert not fits(rate_bps=problem.request.rate_bps // 1000)
    assert min(offered[key] for key in ("max_delay_ms", "rate_bps", "full_links")) > 20


def test_the_weak_points_named_are_those_that_every_path_has():
    named = 0
    for problem, _, rejected in rejections(exact, range(60), explain=True):
        if rejected.reason != "no-disjoint-paths" or "narrow_links" in rejected.hints:
            continue
        network = problem.ledger.network
        paths = oracle.simple_paths(network, problem.request, problem.avoid)
        risks = [oracle.risks_of(network, path) for path in paths]
        hints = rejected.hints
        assert hints.get("connected", True) == bool(paths)
        assert (frozenset.intersection(*risks) if risks else set()) == {
            *(("link", name) for name in hints.get("bridges", ())),
            *(("named", name) for name in hints.get("shared_risks", ())),
            *(("node", network.node_index[name]) for name in hints.get("cut_nodes", ())),
        }
        named += bool(hints)
    assert named > 30


@pytest.mark.parametrize(
    ("network", "changes", "hints"),
    [
        (network_of("s-a s-a a-t"), {}, {"bridges": ["a-t"]}),
        (network_of("s-a s-a a-t a-t", protect="nodes"), {}, {"cut_nodes": ["a"]}),
        (network_of("s-t:4:duct s-t:4:duct"), {}, {"shared_risks": ["duct"]}),
        (network_of("s-a t-b"), {}, {"connected": False}),
        (network_of("s-t s-t", mtu=65), {}, {"narrow_links": ["s-t", "s-t.1"]}),
        (
            network_of("s-t s-t"),
            {"avoid": [1]},
            {"unavailable_links": ["s-t.1"], "bridges": ["s-t"]},
        ),
    ],
)
def test_what_keeps_paths_from_being_disjoint_is_named(network, changes, hints):
    rejected = refusal(network, **changes)
    if not hints.keys() & {"connected", "narrow_links"}:
        hints = hints | {"protection": "partial"}
        assert "protection partial" in rejected.detail
    assert (rejected.reason, rejected.hints) == ("no-disjoint-paths", hints)


def test_a_full_link_is_named_with_the_rate_that_it_has_left():
    network = network_of("s-a a-t:0.7 s-t")
    ledger, changes = Ledger(network), {"max_delay_s": 0.2, "protection": "dedicated"}
    ledger.book(route(ledger, paper_request(**changes), exact, unit).found[0].pair)
    rejected = refusal(network, ledger, **changes)
    assert rejected.reason == "no-capacity"
    assert rejected.hints == {"full_links": ["a-t"], "rate_bps": 300_000}
    assert rejected.detail.endswith("too full: a-t; a rate of 300 kbit/s would be admitted now")


def test_a_rate_beyond_the_links_is_a_matter_of_capacity():
    rejected = refusal(network_of("s-t s-t"), rate_bps=5_000_000, peak_bps=None)
    assert (rejected.reason, rejected.hints["rate_bps"]) == ("no-capacity", 4_000_000)


def test_when_time_runs_out_the_reason_stays_and_the_hints_go():
    network = network_of("s-t s-t")
    assert refusal(network, max_delay_s=0.004).hints == {"max_delay_ms": 4.68}
    hurried = refusal(network, limit=Limit(clock=count().__next__, settle_s=0), max_delay_s=0.004)
    assert (hurried.reason, hurried.hints) == ("delay-unreachable", {})
