from dataclasses import replace
from itertools import product
from random import Random

import pytest

from ryu_qosrestore.admission.library import Admitted, Reservations
from ryu_qosrestore.model.network import Module, Offer
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.deployment import with_links
from ryu_qosrestore.planning.plan.modules import Catalogue
from ryu_qosrestore.planning.plan.planner import PlanSettings, make_plan
from tests.support import oracle


def test_modules_are_the_cheapest_that_cover_the_need():
    dice = Random(0)
    for _ in range(60):
        modules = tuple(Module(size, dice.randint(1, 40)) for size in dice.sample(range(3, 30), 3))
        installed, need = dice.choice([0, 10]), dice.randint(1, 45)
        least = min(
            sum(n * module.cost for n, module in zip(counts, modules, strict=True))
            + 7 * (not installed)
            for counts in product(range(16), repeat=3)
            if installed + sum(n * m.capacity_bps for n, m in zip(counts, modules, strict=True))
            >= need
        )
        purchase = Catalogue(Offer(installed, modules, setup_cost=7)).at_least(need)
        assert purchase.cost == least
        assert need <= purchase.capacity_bps == installed + sum(a * b for a, b in purchase.modules)


def test_of_equal_costs_the_fewest_modules_win_however_large_the_need():
    catalogue = Catalogue(Offer(modules=(Module(10**6, 0.001), Module(10**7, 0.01))))
    assert catalogue.at_least(21_500_000).modules == ((10**7, 2), (10**6, 2))
    assert catalogue.at_least(10**14).modules == ((10**7, 10**7),)


@pytest.mark.parametrize("modules", [(), (Module(10**6, 1), Module(5 * 10**6, 3))])
def test_the_chosen_capacities_keep_every_bound(modules):
    for seed in range(8):
        dice = Random(seed)
        network = oracle.random_network(dice)
        requests = [replace(oracle.random_request(dice, network), id=f"r{i}") for i in range(8)]
        settings = PlanSettings(time_limit_s=0.25, dimension=True, modules=modules)
        plan = make_plan(network, requests, settings)
        decided = zip(requests, plan.decisions, strict=True)
        oracle.assert_invariant(plan.network, [(r, d.found[0].pair) for r, d in decided if d.found])
        assert "no-capacity" not in {d.rejected.reason for d in plan.decisions if d.rejected}
        books = Reservations(plan.network)
        assert all(isinstance(books.admit(request), Admitted) for request in plan.placed[::-1])


def test_a_link_gets_more_than_its_load_where_its_speed_decides_the_bound():
    """At 10 kbit/s, one full-size packet would take 1.2 s."""
    voice = Request(id="v", source="a", target="b", rate_bps=10**4, peak_bps=10**4, max_delay_s=0.2)
    voice = replace(voice, max_packet_bytes=100, protection="none")
    plan = make_plan(oracle.network_of("a-b"), [voice], PlanSettings(dimension=True))
    assert plan.reserved_bps == 10_000
    assert 100_840 < plan.network.links[0].capacity_bps < 125_000


def test_paths_follow_the_cheap_links_and_what_is_installed():
    network, dear = oracle.network_of("a-b a-c c-b"), (Module(10**6, 100),)
    offers = Offer(10**6, dear), Offer(0, (Module(10**6, 1),)), Offer(9 * 10**6, dear)
    links = map(lambda link, offer: replace(link, offer=offer), network.links, offers)
    asked = Request(id="r", source="a", target="b", rate_bps=5 * 10**6, max_delay_s=1)
    requests = [replace(asked, protection="none")]
    plan = make_plan(with_links(network, links), requests, PlanSettings(dimension=True))
    assert plan.placed[0].service_path == ("a-c", "c-b")
    assert [purchase[:2] for purchase in plan.purchases] == [(1e6, 0), (5e6, 5), (9e6, 0)]
