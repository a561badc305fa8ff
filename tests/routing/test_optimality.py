"""`exact` and `lp` against brute force, on networks that their own answers have loaded."""

import random
from dataclasses import replace
from itertools import count

import pytest

from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.routing.costs import unit
from ryu_qosrestore.routing.decision import decide
from ryu_qosrestore.routing.protocol import Limit, Problem
from ryu_qosrestore.routing.registry import find_router
from tests.routing.problems import loaded_problems, market_of, optimum_of
from tests.support.oracle import paper_request, risks_of


def problems(seed, how_many, **size):
    for problem, pairs in loaded_problems(seed, how_many, **size):
        yield problem, optimum_of(problem, pairs)


def assert_optimal(decision, optimum, tolerance):
    if optimum is None:
        assert decision.rejected.reason == "no-capacity"
    else:
        assert decision.rejected is None
        assert decision.found[0].optimal
        assert decision.found[0].cost == pytest.approx(optimum, rel=tolerance)


def test_exact_equals_brute_force():
    optima = []
    for seed in range(200):
        for problem, optimum in problems(seed, 30):
            assert_optimal(decide(problem, find_router("exact")), optimum, 1e-9)
            optima.append(optimum)
    assert optima.count(None) > 1000
    assert len(optima) - optima.count(None) > 2000


def test_exact_equals_brute_force_where_paths_are_long():
    for seed in range(500, 512):
        for problem, optimum in problems(seed, 20, fewest_nodes=10, most_nodes=12):
            assert_optimal(decide(problem, find_router("exact")), optimum, 1e-9)


def test_the_cost_reported_is_that_of_the_pair_returned():
    for seed in range(600, 630):
        for problem, pairs in loaded_problems(seed, 25):
            for steps in (3, None):
                short = replace(problem, limit=Limit(steps=steps))
                for found in decide(short, find_router("exact")).found:
                    market, pair = market_of(problem, pairs), found.pair
                    backups = market.backups(risks_of(problem.ledger.network, pair.service.arcs))
                    cost = market.services()[pair.service.arcs] + backups[pair.backup.arcs]
                    assert found.cost == pytest.approx(cost, rel=1e-9)


def test_lp_equals_brute_force():
    optima = []
    for seed in range(1000, 1016):
        for problem, optimum in problems(seed, 15):
            assert_optimal(decide(problem, find_router("lp")), optimum, 1e-5)
            optima.append(optimum)
    assert 50 < optima.count(None) < len(optima) - 80


def test_a_search_cut_short_claims_only_what_is_true():
    outcomes = set()
    for seed in range(2000, 2030):
        for problem, optimum in problems(seed, 20):
            for steps in (0, 1, 2, 4, 8):
                short = replace(problem, limit=Limit(steps=steps))
                decision = decide(short, find_router("exact"))
                if decision.rejected and decision.rejected.reason == "timeout":
                    outcomes.add("timeout")
                elif decision.found and not decision.found[0].optimal:
                    outcomes.add("unproved")
                    assert decision.found[0].cost >= optimum * (1 - 1e-9)
                else:
                    outcomes.add("proved")
                    assert_optimal(decision, optimum, 1e-9)
    assert outcomes == {"timeout", "unproved", "proved"}


def test_the_soft_limit_gives_up_proofs_but_no_admission():
    unproved = 0
    for seed in range(3000, 3030):
        for problem, optimum in problems(seed, 20):
            limit = Limit(clock=count().__next__, settle_s=0)
            decision = decide(replace(problem, limit=limit), find_router("exact"))
            assert bool(decision.found) == (optimum is not None)
            unproved += any(not found.optimal for found in decision.found)
    assert unproved > 20


@pytest.mark.parametrize("router", ["exact", "lp", "decomposed"])
def test_a_router_with_no_time_says_timeout(router):
    problem = next(problem for problem, optimum in problems(1, 30) if optimum)
    late = replace(problem, limit=Limit(0.5, count().__next__))
    assert decide(late, find_router(router)).rejected.reason == "timeout"


def test_lp_stopped_after_one_node_claims_only_what_is_true():
    network = load_topology("isp18")
    ledger, rng = Ledger(network), random.Random(1)
    for number in range(60):
        source, target = rng.sample([node.name for node in network.nodes], 2)
        problem = Problem(ledger, paper_request(source=source, target=target), unit)
        for best in decide(problem, find_router("exact")).found:
            if number >= 50:
                short = decide(replace(problem, limit=Limit(steps=1)), find_router("lp"))
                if short.found and short.found[0].optimal:
                    assert_optimal(short, best.cost, 1e-5)
                else:
                    assert short.found or short.rejected.reason == "timeout"
            ledger.book(best.pair)
