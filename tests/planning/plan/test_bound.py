from dataclasses import replace
from operator import le
from random import Random

import pytest

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.plan.deadline import Deadline
from ryu_qosrestore.planning.plan.objective import LeastReserved
from ryu_qosrestore.planning.plan.placement import Placement
from ryu_qosrestore.planning.plan.sizing import with_capacities
from ryu_qosrestore.planning.plan.stages import Stages
from tests.support import oracle, plan_oracle


def bounded(network, requests):
    """With no time limit, so the result is the same on any machine."""
    placement = Placement(network, requests, Admission(), 0.0)
    stages = Stages(placement, LeastReserved(), Random(0), lambda _: None)
    stages.place_all(requests, Deadline())
    stages.raise_bound(Deadline())
    stages.search.return_to_best()
    return stages


def test_it_never_exceeds_brute_force_however_many_are_admitted():
    cases = tight = 0
    for seed in range(70):
        network, requests = plan_oracle.random_case(Random(seed))
        if (least := plan_oracle.least_by_counts(network, requests, 3000)) is None:
            continue
        bound = bounded(network, requests).bound
        for counts in least:
            optimum = min(bps for more, bps in least.items() if all(map(le, more, counts)))
            assert bound.bps([-count for count in counts]) <= optimum, seed
        cases += 1
        tight += bound.bps([-count for count in min(least)]) >= 0.99 * least[min(least)]
    assert cases > 45 and tight > 0.6 * cases


@pytest.mark.parametrize(("seed", "room"), [(1, 20), (3, 1), (6, 2), (11, 1), (12, 20)])
def test_it_is_close_to_the_linear_relaxation_with_tight_bounds_and_full_links(seed, room):
    dice = Random(seed)
    network = oracle.random_network(dice, 10, 8)
    network = with_capacities(network, [room * link.capacity_bps for link in network.links])
    requests = [replace(oracle.random_request(dice, network), id=f"r{i}") for i in range(20)]
    requests = [requests[number] for number in bounded(network, requests).placement.layout]
    everyone = [0] * 8 + [len(requests)]
    ratio = bounded(network, requests).bound.bps(everyone) / plan_oracle.linear_relaxation(
        network, requests
    )
    assert 0.97 < ratio < 1 + 1e-6


def test_and_on_eighteen_nodes():
    network, dice = with_capacities(load_topology("isp18"), [10**9] * 30), Random(1)
    requests = [
        Request(
            id=f"r{i}", source=a.name, target=b.name, rate_bps=10**6 * (i % 7 + 1), max_delay_s=1
        )
        for i, (a, b) in enumerate(dice.sample(network.nodes, 2) for _ in range(12))
    ]
    stages = bounded(network, requests)
    relaxed = plan_oracle.linear_relaxation(network, requests, most_hops=7)
    assert 0.97 * relaxed < stages.bound.bps(stages.placement.admitted) <= relaxed


def test_it_holds_for_a_way_back_on_other_links():
    """The plan's own way back is on the same links, and a plan that is free of that is no worse."""
    network = oracle.network_of("a-b b-c c-d d-a a-c")
    there = Request(id="there", source="b", target="d", rate_bps=10**6, max_delay_s=1)
    other = replace(there, id="other", source="a", target="b")
    back = replace(there, id="back", source="d", target="b")
    least = plan_oracle.least_by_counts(network, [there, back, other])
    stages = bounded(network, [replace(there, bidirectional=True), other])
    assert 4 * 10**6 < stages.bound.bps(stages.placement.admitted) <= least[min(least)]
