"""Every router under `avoid`, `co_routed`, named paths, `partial` and `none`, by brute force."""

from collections import Counter
from dataclasses import replace
from functools import partial
from runpy import run_path

import pytest

from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.paths import Pair, make_path
from ryu_qosrestore.model.request import Avoid
from ryu_qosrestore.routing.answer import answer, answer_with
from ryu_qosrestore.routing.costs import unit
from ryu_qosrestore.routing.decision import decide
from ryu_qosrestore.routing.plug_ins import adapted
from ryu_qosrestore.routing.protocol import PLAIN, Limit, Problem, Rejected
from ryu_qosrestore.routing.registry import find_router
from ryu_qosrestore.routing.repair import backups_for, single_paths
from tests.routing.constrained import (
    back,
    constrained_problems,
    ids_of,
    options_of,
    route_costs,
    route_of,
)
from tests.routing.test_plug_in import ROOT
from tests.support.oracle import assert_invariant, network_of, paper_request, simple_paths

OPTIONS = "avoid", "co_routed", "service_path", "backup_path", "partial", "none"
STUB = "s-a:10 a-b b-t a-c c-d d-t"
QUICKEST = partial(adapted, run_path(ROOT / "examples/plug_in/quickest.py")["quickest"])


def cases(seeds, how_many=25, **size):
    for seed in seeds:
        for problem, pairs in constrained_problems(seed, how_many, **size):
            yield problem, pairs, route_costs(problem, pairs)


def assert_optimal(decision, costs, tolerance=1e-9):
    if not costs:
        assert decision.rejected.reason not in ("not-found", "timeout")
        return
    least = pytest.approx(min(costs.values()), rel=tolerance, abs=1e-6)
    assert costs[route_of(decision)] == least
    assert sum(found.cost for found in decision.found) == least
    assert all(found.optimal for found in decision.found)


@pytest.mark.parametrize(
    ("router", "seeds", "size", "tolerance", "fewest"),
    [
        ("exact", range(80), {}, 1e-9, 25),
        ("exact", range(500, 506), {"fewest_nodes": 8, "most_nodes": 10}, 1e-9, 2),
        ("lp", range(1000, 1009), {}, 1e-5, 2),
    ],
)
def test_the_optimum_is_that_of_brute_force(router, seeds, size, tolerance, fewest):
    tried = Counter()
    for problem, _, costs in cases(seeds, **size):
        decision = decide(problem, find_router(router))
        assert_optimal(decision, costs, tolerance)
        tried.update(options_of(problem, decision))
    assert all(tried[option, fits] >= fewest for option in OPTIONS for fits in (True, False))
    assert tried["stub", True] >= fewest and tried["topped-up stub", True] >= fewest


def test_a_search_cut_short_claims_only_what_is_true():
    outcomes = set()
    for problem, _, costs in cases(range(2000, 2015)):
        for steps in (0, 1, 2, 4, 8):
            decision = decide(replace(problem, limit=Limit(steps=steps)), find_router("exact"))
            if decision.rejected and decision.rejected.reason == "timeout":
                outcomes.add("timeout")
            elif decision.found and not decision.found[0].optimal:
                outcomes.add("unproved")
                cost = sum(found.cost for found in decision.found)
                assert cost == pytest.approx(costs[route_of(decision)])
            else:
                assert_optimal(decision, costs)
    assert outcomes == {"timeout", "unproved"}


def test_heuristics_and_a_plug_in_obey_every_constraint_and_find_most_pairs():
    routers = {name: find_router(name) for name in ("decomposed", "static", "two-step")}
    routers |= {"effective": find_router("effective"), "quickest": QUICKEST}
    found, possible = Counter(), 0
    for problem, _, costs in cases(range(3000, 3020)):
        possible += bool(costs)
        for name, router in routers.items():
            decision = decide(problem, router)
            if decision.found:
                assert route_of(decision) in costs
                found[name] += 1
            elif name != "quickest":  # that one knows neither shared risks nor MTUs
                assert "answer was refused" not in decision.rejected.detail
    assert all(found[name] > possible / 3 for name in routers), (found, possible)


def test_a_plug_in_that_is_exact_on_plain_problems_loses_no_admission_to_the_stand_in():
    def enumerating(problem):
        """Uses only what the manual offers."""
        ledger, network, request = problem.ledger, problem.ledger.network, problem.request
        assert problem.terms is PLAIN and request.needs_backup and not request.bidirectional
        fitting = (make_path(network, request, arcs) for arcs in _routes(problem))
        paths = [(path, network.path_risks(path.arcs)) for path in fitting if path]
        for service, risks in paths:
            if all(service.rate_bps <= ledger.headroom[arc] for arc in service.arcs):
                for backup, its_risks in paths:
                    if not risks & its_risks and all(
                        backup.rate_bps
                        <= ledger.headroom[arc]
                        + request.shares_backup * ledger.sharable(arc, risks)
                        for arc in backup.arcs
                    ):
                        return answer(problem, service.arcs, backup.arcs)
        return Rejected("not-found", "nothing fits")

    admitted = 0
    for problem, _, costs in cases(range(4000, 4020), most_nodes=5):
        decision = decide(problem, partial(adapted, enumerating))
        assert route_of(decision) in costs if costs else decision.rejected
        admitted += bool(costs)
    assert admitted > 100


def _routes(problem):
    return simple_paths(problem.ledger.network, problem.request, problem.avoid)


@pytest.mark.parametrize("router", ["exact", "lp", "decomposed", "static", "two-step", QUICKEST])
@pytest.mark.parametrize("protect", ["links", "nodes"])
def test_a_stub_sells_its_whole_link(router, protect):
    router = find_router(router) if isinstance(router, str) else router
    network = network_of("s-a:10 a-b:40 b-t:40 a-c:40 c-t:40", protect=protect)
    ledger, booked = Ledger(network), []
    request = paper_request(
        protection="partial", type="ethernet", rate_bps=2_000_000, peak_bps=None, max_delay_s=1
    )
    while found := decide(Problem(ledger, request, unit), router).found:
        for one_way, one in zip(request.directions(), found, strict=True):
            ledger.book(one.pair)
            booked.append((one_way, one.pair))
    assert len(booked) == 2 * 5 and all(pair.backup for _, pair in booked)
    assert_invariant(network, booked)


@pytest.mark.parametrize(
    ("changes", "paths", "fault"),
    [
        ({"protection": "partial"}, [(0, 2, 4)], "it has no backup path"),
        ({"protection": "partial"}, [(0, 2, 4)] * 2, "the backup path is the service path"),
        ({"protection": "partial"}, [(0, 2, 4), (0, 12, 4)], "both paths depend on b-t"),
        ({"protection": "none"}, [(0, 2, 4), (0, 6, 8, 10)], "it has a backup path"),
        ({"protection": "none", "avoid": Avoid(nodes=["b"])}, [(0, 2, 4)], "cannot use a-b"),
        (
            {"protection": "none", "service_path": ["s-a", "a-b.6", "b-t"]},
            [(0, 2, 4)],
            "does not follow service_path",
        ),
        (
            {"protection": "partial", "backup_path": ["s-a", "a-b", "b-t"]},
            [(0, 2, 4), (0, 6, 8, 10)],
            "does not follow backup_path",
        ),
        ({"protection": "none", "type": "ethernet"}, [(0, 6, 8, 10)], "on the way back"),
    ],
)
def test_an_answer_that_breaks_a_constraint_is_refused(changes, paths, fault):
    network = network_of(f"{STUB} a-b")
    ledger, hog = Ledger(network), paper_request(rate_bps=4_000_000, peak_bps=None)
    ledger.book(Pair(make_path(network, hog, [9]), None, True))
    problem = Problem(ledger, paper_request(max_delay_s=1, **changes), unit)
    assert fault in decide(problem, lambda search: answer_with(search, paths)).rejected.detail


def test_each_direction_has_its_own_paths_unless_co_routed_and_takes_named_ones_reversed():
    network = network_of("s-a a-t s-b b-t s-c c-d d-t")
    ledger, hog = Ledger(network), paper_request(rate_bps=4_000_000, peak_bps=None)
    ledger.book(Pair(make_path(network, hog, [1]), None, True))

    def links(**changes):
        request = paper_request(bidirectional=True, **changes)
        found = decide(Problem(ledger, request, unit), find_router("exact")).found
        return [{*ids_of(network, f.pair.service.arcs + f.pair.backup.arcs)} for f in found]

    assert ["s-a" in used for used in links()] == [True, False]
    assert ["s-a" in used for used in links(co_routed=True)] == [False, False]
    assert ["c-d" in used for used in links(service_path=["s-c", "c-d", "d-t"])] == [True, True]


def test_repairs_find_the_cheapest_path_and_the_cheapest_backup():
    seen = Counter()
    for problem, pairs, _ in cases(range(5000, 5016)):
        network, request = problem.ledger.network, problem.request.without_named_paths()
        alone = route_costs(replace(problem, request=replace(request, protection="none")), pairs)
        singles = single_paths(problem)
        assert len(singles) == (len(request.directions()) if alone else 0)
        if not singles:
            continue
        services = [pair.service for pair in singles]
        assert alone[services[0].arcs, None] == pytest.approx(min(alone.values()))
        held = replace(request, service_path=ids_of(network, services[0].arcs))
        costs = route_costs(replace(problem, request=held), pairs)
        costs = {backup: cost for (_, backup), cost in costs.items() if backup}
        backed = backups_for(problem, services)
        assert [pair.service for pair in backed] == (services if costs else [])
        if backed:
            assert costs[backed[0].backup.arcs] == pytest.approx(min(costs.values()))
        if len(backed) == 2:
            assert backed[1].service.arcs == back(backed[0].service.arcs)
            assert backed[1].backup.arcs == back(backed[0].backup.arcs)
        seen[request.protection, len(backed)] += 1
    assert all(seen[kind, ways] for kind in ("partial", "shared", "dedicated") for ways in range(3))
