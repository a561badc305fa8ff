import os
import signal
from datetime import timedelta
from random import Random

import pytest
import topohub

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.library import Admitted, Reservations
from ryu_qosrestore.formats.requests_file import load_requests
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.model.network import Module
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.as_controller import controller_network
from ryu_qosrestore.planning.deployment import deploy
from ryu_qosrestore.planning.plan.deadline import Deadline
from ryu_qosrestore.planning.plan.objective import LeastReserved
from ryu_qosrestore.planning.plan.placement import Placement
from ryu_qosrestore.planning.plan.planner import PlanSettings, make_plan
from ryu_qosrestore.planning.plan.sizing import with_capacities
from ryu_qosrestore.planning.plan.stages import Stages
from tests.support import oracle, plan_oracle

POLSKA = os.path.join(os.path.dirname(topohub.__file__), "data", "sndlib", "polska.json")


def request(name, ends, megabits=1, **options):
    source, target = ends.split("-")
    options = {"max_delay_s": 1} | options
    return Request(id=name, source=source, target=target, rate_bps=int(megabits * 1e6), **options)


def admitted(plan):
    return [request.id for request in plan.placed]


def searched(network, requests, moves, seed=0):
    placement = Placement(network, requests, Admission(), 0.0)
    stages = Stages(placement, LeastReserved(), Random(seed), lambda _: None)
    stages.place_all(requests, Deadline())
    stages.raise_bound(Deadline())
    stages.improve(Deadline(), most=moves)
    return stages


def test_a_plan_is_sound_under_every_option_whenever_it_ends():
    for seed in range(40):
        network, requests = plan_oracle.random_case(Random(seed), 7, 6)
        plan = make_plan(network, requests, PlanSettings(time_limit_s=0.08, seed=seed))
        decided = zip(requests, plan.decisions, strict=True)
        placed = [(r, tuple(found.pair for found in d.found)) for r, d in decided if d.found]
        by_arc = plan_oracle.reserved(network, placed)
        assert plan_oracle.fits(network, by_arc)
        assert plan.lower_bound_bps <= plan.reserved_bps == sum(by_arc.values())
        for asked, pairs in placed:
            ways = [[p.arcs for p in way[0].paths()] for way in plan_oracle.choices(network, asked)]
            assert [path.arcs for path in pairs[0].paths()] in ways
            oracle.assert_invariant(network, [(asked, pairs[0])])
        books = Reservations(network)
        for named in Random(seed).sample(plan.placed, len(placed)):
            assert isinstance(books.admit(named), Admitted), seed
        assert sum(map(sum, books.reserved_bps().values())) == plan.reserved_bps


def test_the_search_finds_the_optimum_of_small_cases():
    cases = best = 0
    for seed in range(200, 240):
        network, requests = plan_oracle.random_case(Random(seed))
        if least := plan_oracle.least_by_counts(network, requests, 3000):
            score = searched(network, requests, 30).search.best_score
            assert score.rejected == min(least), seed
            cases, best = cases + 1, best + (score.cost == least[min(least)])
    assert best >= cases - 2 > 25


def test_polska_needs_far_less_than_in_arrival_order():
    network = load_topology(POLSKA, capacity_bps=10**11)
    stages = searched(network, load_requests(POLSKA, network=network), 15)
    assert stages.search.best_score.cost < 34_700e6  # against 37,478e6
    assert 33_400e6 < stages.bound.bps(stages.placement.admitted) <= 33_618.5e6


def test_a_seed_gives_the_same_plan():
    network = oracle.network_of("a-b b-c c-d d-e e-a a-c b-d")
    requests = [request(f"r{i}", ends, 0.3 + i / 10) for i, ends in enumerate(["a-d", "b-e"] * 3)]
    one, other = (searched(network, requests, 20, 5).placement.layout for _ in range(2))
    assert one == other


def test_one_high_priority_outweighs_many_lower():
    network = oracle.network_of("a-b b-c c-a")
    small = [request(f"small{i}", "a-b", 1, priority=5) for i in range(4)]
    assert len(make_plan(network, [request("big", "a-b", 4), *small], PlanSettings()).placed) == 4
    plan = make_plan(network, [*small, request("big", "a-b", 4, priority=4)], PlanSettings())
    assert admitted(plan) == ["big"]


def test_requests_at_different_times_share_links():
    network, hour = oracle.network_of("a-b b-c c-d d-a a-c"), timedelta(hours=1)
    starts = [plan_oracle.START + i * hour for i in range(3)]
    requests = [request(f"r{t.hour}", "a-c", 4, start=t, end=t + hour) for t in starts]
    plan = make_plan(network, requests, PlanSettings())
    assert (len(plan.placed), plan.reserved_bps) == (3, 12_000_000)
    assert plan.dedicated_bps == 12_000_000


def test_it_compares_with_arrival_order_and_with_dedicated_backups():
    network = oracle.network_of("a-b b-c c-d d-a")
    requests = [request("big", "a-b", 4), request("x", "a-b", 2), request("y", "b-c", 2)]
    plan = make_plan(network, requests, PlanSettings())
    assert admitted(plan) == ["x", "y"]
    assert (plan.reserved_bps, plan.dedicated_bps) == (12_000_000, 16_000_000)
    assert (list(plan.arrival_order.pairs), plan.arrival_order.reserved_bps) == ([0, 2], 20_000_000)


def test_each_rejection_has_its_real_cause():
    network = oracle.network_of("a-b b-c c-a c-stub")
    requests = [
        request("bridge", "a-stub"),
        request("hasty", "a-b", max_delay_s=0.001),
        request("fits", "a-b", 3),
        request("full", "a-b", 3.5),
    ]
    plan = make_plan(network, requests, PlanSettings())
    reasons = [decision.rejected and decision.rejected.reason for decision in plan.decisions]
    assert reasons == ["no-disjoint-paths", "delay-unreachable", None, "no-capacity"]


def test_a_plan_that_meets_its_bound_ends_at_once():
    requests = [request("one", "a-c", protection="none")]
    plan = make_plan(oracle.network_of("a-b b-c"), requests, PlanSettings(time_limit_s=1000))
    assert (plan.ending, plan.gap, plan.decisions[0].found[0].optimal) == ("optimal", 0, True)
    assert make_plan(oracle.network_of("a-b"), [], PlanSettings(dimension=True)).placed == []


@pytest.mark.parametrize("dimension", [False, True])
def test_ctrl_c_keeps_the_best_so_far(dimension):
    network, usual = load_topology(POLSKA, capacity_bps=10**11), signal.getsignal(signal.SIGINT)
    seen = []

    def interrupt(progress):
        seen.append(progress)
        if len(seen) == 3:
            signal.raise_signal(signal.SIGINT)

    settings = PlanSettings(time_limit_s=1000, dimension=dimension)
    plan = make_plan(network, load_requests(POLSKA, network=network), settings, interrupt)
    assert (plan.ending, len(plan.placed)) == ("interrupted", 66)
    assert plan.reserved_bps == seen[-1].reserved_bps
    assert signal.getsignal(signal.SIGINT) is usual


def test_upgrades_are_ranked_by_what_they_admit():
    network = oracle.network_of("a-b:1 a-c:1 b-c:50 b-d:50 c-d:50 d-e:1 e-b:50")
    requests = [request(f"a{i}", "a-d", 0.6) for i in range(3)]
    requests += [request(f"e{i}", "e-c", 0.6) for i in range(2)]
    plan = make_plan(network, requests, PlanSettings(modules=(Module(10**7, 5),)))
    upgrades = [
        ([network.links[link].id for link in upgrade.purchases], len(upgrade.admits))
        for upgrade in plan.upgrades
    ]
    assert upgrades == [(["a-b", "a-c"], 2), (["d-e"], 1)]
    assert [*plan.upgrades[1].purchases.values()] == [(11_000_000, 5, ((10**7, 1),))]


@pytest.mark.parametrize("dimension", [False, True])
def test_a_controller_books_all_of_a_plan_with_tight_bounds(dimension):
    dice, network = Random(2), oracle.network_of("a-b b-c c-d d-e e-a a-c b-d")
    ends = ("-".join(dice.sample("abcde", 2)) for _ in range(12))
    requests = [request(f"r{i}", each, 0.2, max_delay_s=0.09) for i, each in enumerate(ends)]
    settings = PlanSettings(time_limit_s=2, dimension=dimension)
    plan = make_plan(controller_network(network), requests, settings)
    capacities = [link.capacity_bps for link in plan.network.links]
    booked = deploy(controller_network(with_capacities(network, capacities)), plan.placed[::-1])
    assert not booked.refused and len(plan.placed) >= (12 if dimension else 4)
    assert booked.bookings.ledger.headroom == plan.bookings.ledger.headroom
