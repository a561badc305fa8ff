"""`exact` and `lp` against brute force, on networks that their own answers have loaded."""

import random

import pytest

from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.routing.costs import balanced, unit
from ryu_qosrestore.routing.decision import decide
from ryu_qosrestore.routing.protocol import Limit, Problem
from ryu_qosrestore.routing.registry import find_router
from tests.support import oracle


def arbitrary_costs(rng, network):
    fresh = [rng.choice([0.0, 1.0, rng.uniform(0.1, 9)]) for _ in network.tail]
    reused = [price * rng.choice([0, 1, rng.random()]) for price in fresh]
    return lambda ledger: (fresh, reused)


def problems(seed, count):
    """Yields each problem with its optimum, while `exact` fills the network."""
    rng = random.Random(seed)
    network = oracle.random_network(rng)
    ledger, pairs = Ledger(network), []
    costs = rng.choice([unit, balanced, arbitrary_costs(rng, network)])
    for _ in range(count):
        request = oracle.random_request(rng, network)
        avoid = frozenset(rng.sample(range(len(network.links)), rng.choice([0, 0, 0, 1])))
        problem = Problem(ledger, request, costs, avoid)
        yield problem, oracle.least_cost(network, pairs, request, costs(ledger), avoid)
        for found in decide(problem, find_router("exact")).found:
            ledger.book(found.pair)
            pairs.append(found.pair)
        if pairs and rng.random() < 0.25:
            ledger.release(pairs.pop(rng.randrange(len(pairs))))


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


def test_lp_equals_brute_force():
    optima = []
    for seed in range(1000, 1016):
        for problem, optimum in problems(seed, 15):
            assert_optimal(decide(problem, find_router("lp")), optimum, 1e-5)
            optima.append(optimum)
    assert 50 < optima.count(None) < len(optima) - 100


def test_a_search_cut_short_claims_only_what_is_true():
    outcomes = set()
    for seed in range(2000, 2030):
        for problem, optimum in problems(seed, 20):
            for steps in (0, 1, 2, 4, 8):
                limit = Limit(steps=steps)
                short = Problem(
                    problem.ledger, problem.request, problem.costs, problem.avoid, limit
                )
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
