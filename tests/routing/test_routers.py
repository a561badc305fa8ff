"""What holds for every router, and where the heuristics differ from the optimum."""

import random
from dataclasses import replace

import pytest

from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.routing.costs import balanced, unit
from ryu_qosrestore.routing.decision import decide
from ryu_qosrestore.routing.protocol import Found, Problem
from ryu_qosrestore.routing.registry import find_router
from ryu_qosrestore.routing.repair import backups_for, single_paths
from ryu_qosrestore.routing.route import route
from tests.routing.problems import loaded_problems, market_of, optimum_of
from tests.support import oracle
from tests.support.oracle import network_of, paper_request

HEURISTICS = ["decomposed", "static", "effective", "two-step"]
SHORT_AND_LONG = "s-t:{} s-a a-b b-c c-d d-e e-t"  # at 50 ms, six hops need 524,091 bit/s
both_schemes = pytest.mark.parametrize("protection", ["shared", "dedicated"])


def ask(router, network, static_rate_bps=None, **changes):
    router = find_router(router, static_rate_bps=static_rate_bps)
    return route(Ledger(network), paper_request(**changes), router, unit, explain=True)


def rates(decision):
    (found,) = decision.found
    return found.pair.service.rate_bps, found.pair.backup.rate_bps


@pytest.mark.parametrize("name", ["exact", "lp", *HEURISTICS])
def test_no_router_breaks_the_invariant_even_unchecked(name):
    router, admitted = find_router(name, static_rate_bps=600_000), 0
    for seed in range(4 if name == "lp" else 40):
        rng = random.Random(seed)
        network = oracle.random_network(rng)
        ledger, booked = Ledger(network), []
        for _ in range(25):
            request = oracle.random_request(rng, network)
            result = router(Problem(ledger, request, balanced))
            if isinstance(result, Found):
                admitted += 1
                ledger.book(result.pair)
                booked.append((request, result.pair))
                oracle.assert_invariant(network, booked)
            if booked and rng.random() < 0.2:
                ledger.release(booked.pop(rng.randrange(len(booked)))[1])
    assert admitted > 25


@pytest.mark.parametrize("name", HEURISTICS)
def test_a_heuristic_never_beats_the_optimum_nor_claims_it(name):
    for seed in range(15):
        for problem, pairs in loaded_problems(seed, 20):
            for found in decide(problem, find_router(name)).found:
                assert not found.optimal
                assert found.cost >= optimum_of(problem, pairs) * (1 - 1e-9)


def test_at_one_rate_and_a_loose_bound_decomposed_is_optimal():
    for seed in range(30):
        for problem, pairs in loaded_problems(seed, 20):
            loose = replace(problem, request=replace(problem.request, max_delay_s=10.0))
            costs = [found.cost for found in decide(loose, find_router("decomposed")).found]
            optimum = optimum_of(loose, pairs)
            assert costs == ([] if optimum is None else [pytest.approx(optimum)])


@both_schemes
def test_decomposed_misses_a_narrow_short_path_beside_a_long_one(protection):
    network = network_of(SHORT_AND_LONG.format(0.48), mtu=576)
    changes = {"protection": protection, "max_delay_s": 0.0405}
    missed = ask("decomposed", network, **changes).rejected
    assert (missed.reason, missed.hints) == ("not-found", {"router": "exact"})
    for name in ("exact", "lp"):
        short, long = sorted(rates(ask(name, network, **changes)))
        assert short <= 480_000 < long


@both_schemes
def test_two_step_falls_into_a_trap(protection):
    trap = network_of("s-a a-b b-t s-c c-d d-b a-e e-f f-t")
    assert ask("two-step", trap, protection=protection).rejected.reason == "not-found"
    for name in ("exact", "lp", "decomposed"):
        assert rates(ask(name, trap, protection=protection)) == (421_862, 421_862)


def test_static_trims_and_effective_does_not():
    network = network_of(SHORT_AND_LONG.format(4))
    assert ask("static", network, 500_000).rejected.reason == "not-found"
    assert rates(ask("static", network, 700_000)) == (400_000, 524_091)
    assert rates(ask("effective", network)) == (524_091, 524_091)


@pytest.mark.parametrize("name", ["exact", "lp", *HEURISTICS])
def test_max_rate_caps_every_router(name):
    network = network_of(SHORT_AND_LONG.format(4))
    assert rates(ask(name, network, 10**6, max_rate_bps=524_091))[1] == 524_091
    assert ask(name, network, 10**6, max_rate_bps=524_090).rejected.reason == "delay-unreachable"


@both_schemes
@pytest.mark.parametrize("name", ["exact", "lp", "decomposed"])
@pytest.mark.parametrize("peak_bps", [400_000, 1_000_000])
def test_a_bound_and_a_capacity_that_are_met_exactly_will_do(name, protection, peak_bps):
    network = network_of("s-t:0.4 s-t:0.4")
    bound_s = 0.03268 if peak_bps == 400_000 else 0.06292
    decision = ask(name, network, protection=protection, peak_bps=peak_bps, max_delay_s=bound_s)
    assert rates(decision) == (400_000, 400_000)


def test_both_directions_are_admitted_or_neither():
    network = network_of("s-t:0.5 s-t:0.5")
    ledger, router = Ledger(network), find_router("exact")
    both = paper_request(bidirectional=True, max_delay_s=0.2, protection="dedicated")
    forward, back = route(ledger, both, router, unit).found
    assert ledger.headroom == [500_000] * 4
    assert {arc ^ 1 for arc in forward.pair.service.arcs + forward.pair.backup.arcs} == {
        *back.pair.service.arcs,
        *back.pair.backup.arcs,
    }
    ledger.book(back.pair)
    assert route(ledger, both, router, unit).rejected.reason == "no-capacity"
    assert ledger.headroom == [500_000, 100_000] * 2


@pytest.mark.parametrize(
    "nonsense", [None, Found(None, 0.0, True), Found(("a", "b"), 0.0, True), [0, 1]]
)
def test_an_answer_that_is_no_pair_is_refused(nonsense):
    problem = Problem(Ledger(network_of("s-t s-t")), paper_request(), unit)
    assert "answer was refused" in decide(problem, lambda _: nonsense).rejected.detail


def test_repairs_equal_brute_force():
    backups_found = []
    for seed in range(60):
        for problem, pairs in loaded_problems(seed, 20):
            market, network = market_of(problem, pairs), problem.ledger.network
            service = next((pair.service for pair in single_paths(problem)), None)
            assert_cheapest(problem, service, market.services())
            if service:
                backup = next((pair.backup for pair in backups_for(problem, [service])), None)
                risks = oracle.risks_of(network, service.arcs)
                assert_cheapest(problem, backup, market.backups(risks))
                backups_found.append(backup is not None)
    assert min(backups_found.count(True), backups_found.count(False)) > 100


def assert_cheapest(problem, path, costs):
    assert (path is None) == (not costs)
    if path:
        assert costs[path.arcs] == pytest.approx(min(costs.values()))
        assert path.rate_bps == oracle.rate_of(problem.ledger.network, problem.request, path.arcs)
