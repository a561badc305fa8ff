"""The prices of `balanced`, and the analysis of bottlenecks behind them."""

import random
from dataclasses import replace
from itertools import pairwise

import networkx as nx
import pytest

from ryu_qosrestore import Reservations
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Link, Network, Node, Overhead
from ryu_qosrestore.planning.simulation.paper import TRAFFIC
from ryu_qosrestore.planning.simulation.run import Scenario, simulate
from ryu_qosrestore.routing.costs import balanced
from ryu_qosrestore.routing.pricing.bottlenecks import MOST_LINKS, betweenness, narrow_cuts
from tests.support import oracle

ISP18 = load_topology("isp18")


def network_of(nodes, ends, capacity_bps=1_000_000, **options):
    links = [Link(f"l{i}", f"n{a}", f"n{b}", capacity_bps, 0.001) for i, (a, b) in enumerate(ends)]
    return Network([Node(f"n{i}", i + 1) for i in range(nodes)], links, **options)


def ring(nodes, **options):
    return network_of(nodes, pairwise([*range(nodes), 0]), **options)


NETWORKS = {
    "isp18": ISP18,
    "no nodes": network_of(0, []),
    "no links": network_of(3, []),
    "one link": network_of(2, [(0, 1)]),
    "parallel links": network_of(2, [(0, 1)] * 3),
    "islands": network_of(7, [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3)]),
    "one bit/s a step": ring(4, capacity_bps=107),
    "uneven capacity": ring(4, capacity_bps=1_000_099),
    "too large to analyse": ring(MOST_LINKS + 1),
    **{f"random {seed}": oracle.random_network(random.Random(seed)) for seed in range(10)},
}


@pytest.mark.parametrize("network", NETWORKS.values(), ids=NETWORKS)
def test_prices_start_at_one_and_never_fall_as_arcs_fill(network):
    rng, ledger = random.Random(1), Ledger(network)
    before, _ = balanced(ledger)
    assert before == [1.0] * len(network.tail)
    arcs = list(range(len(network.tail)))[:60] * 6
    rng.shuffle(arcs)
    for arc in arcs:  # the last step overbooks, as a link that has shrunk can be
        ledger.headroom[arc] -= network.bookable_bps[arc] // 5 + 1
        fresh, reused = balanced(ledger)
        assert all(old <= new + 1e-9 < 1000 for old, new in zip(before, fresh, strict=True))
        assert all(0 <= shared <= new for shared, new in zip(reused, fresh, strict=True))
        before = fresh
    assert all(before[arc] > 10 for arc in arcs)


def test_a_link_with_nothing_to_book_has_a_price():
    fresh, _ = balanced(Ledger(ring(3, overhead=Overhead(control_bps=2_000_000))))
    assert len(fresh) == 6
    assert all(1 <= price < 1000 for price in fresh)


def test_transit_is_edge_betweenness():
    graph = nx.Graph((link.a, link.b, {"number": i}) for i, link in enumerate(ISP18.links))
    theirs = nx.edge_betweenness_centrality(graph)
    mean, ours = sum(theirs.values()) / len(theirs), betweenness(ISP18)
    for ends, value in theirs.items():
        assert ours[graph.edges[ends]["number"]] == pytest.approx(value / mean)


def test_each_cut_parts_the_network_as_its_share_says():
    cuts = narrow_cuts(ISP18)
    for cut in cuts:
        graph = nx.Graph(zip(ISP18.tail, ISP18.head, strict=True))
        graph.remove_edges_from((ISP18.tail[arc], ISP18.head[arc]) for arc in cut.arcs)
        side = set().union(*(nx.node_connected_component(graph, ISP18.tail[a]) for a in cut.arcs))
        assert side.isdisjoint(ISP18.head[arc] for arc in cut.arcs)
        assert cut.share == pytest.approx(len(side) * (18 - len(side)) / (18 * 17))
    # The two pairs of switches that each hang on two links.
    assert [(len(cut.arcs), cut.relative_load) for cut in cuts[:2]] == [(2, 1.0), (2, 1.0)]


def test_an_arc_costs_more_when_the_rest_of_its_cut_is_filling_too():
    arc, *others = next(cut for cut in narrow_cuts(ISP18) if len(cut.arcs) > 2).arcs
    ledger = Ledger(ISP18)
    ledger.headroom[arc] = 400_000
    alone = balanced(ledger)[0][arc]
    for other in others:
        ledger.headroom[other] = 400_000
    assert balanced(ledger)[0][arc] > alone + 1


def test_backups_stay_short_while_bandwidth_is_plentiful():
    def backup_hops(costs):
        rng, names = random.Random(0), [node.name for node in ISP18.nodes]
        books = Reservations(ISP18, costs=costs)
        slow = replace(TRAFFIC, protection="shared", rate_bps=16_000, max_delay_s=2.0)
        for number in range(200):
            source, target = rng.sample(names, 2)
            request = replace(slow, id=str(number), source=source, target=target)
            yield len(books.admit(request).backup.links)

    assert sum(backup_hops("balanced")) < 0.85 * sum(backup_hops("unit"))


def test_sharing_is_free_once_the_network_is_busy():
    ledger = Ledger(ISP18)
    assert min(balanced(ledger)[1]) > 0.5
    ledger.headroom[:] = [room * 6 // 10 for room in ledger.headroom]
    assert not any(balanced(ledger)[1])


def test_balanced_rejects_clearly_less_than_unit():
    traffic = replace(TRAFFIC, protection="dedicated", max_delay_s=0.2)
    scenario = Scenario(traffic=traffic, load=55, duration=200)
    by_unit = simulate(ISP18, scenario).rejected
    assert simulate(ISP18, replace(scenario, costs="balanced")).rejected < 0.9 * by_unit
