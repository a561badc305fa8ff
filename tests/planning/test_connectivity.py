import random
from itertools import combinations

import pytest

from ryu_qosrestore.model.network import Link, Network, Node
from ryu_qosrestore.planning.connectivity import analyse_connectivity


def network_of(ends, nodes="abcde", protect="links", risks=None):
    links = [
        Link(f"{a}{b}{i}", a, b, 1000, 0.001, risks=(risks or {}).get(i, ()))
        for i, (a, b) in enumerate(ends)
    ]
    return Network([Node(name, i) for i, name in enumerate(nodes, 1)], links, protect=protect)


def paths(network, node, target, seen=()):
    if node == target:
        yield ()
        return
    for arc in network.out_arcs[node]:
        if network.head[arc] not in seen:
            for rest in paths(network, network.head[arc], target, (*seen, node)):
                yield arc, *rest


def has_disjoint_pair(network, a, b):
    risks = [network.path_risks(path) for path in paths(network, a, b)]
    return any(one.isdisjoint(other) for one, other in combinations(risks, 2))


def test_a_parallel_link_is_no_bridge():
    found = analyse_connectivity(network_of(["ab", "ba", "bc", "cd", "cd"]))
    assert (found.bridges, found.components, found.cut_nodes) == (["bc2"], 2, ["b", "c"])
    assert (found.groups, found.unprotectable_pairs) == ([["a", "b"], ["c", "d"]], 8)


def test_a_shared_risk_can_cut_a_ring():
    ring = network_of(["ab", "bc", "cd", "da"], "abcd", risks={1: ("duct",), 3: ("duct",)})
    found = analyse_connectivity(ring)
    assert (found.bridges, found.cut_risks) == ([], ["duct"])
    assert found.groups == [["a", "b"], ["c", "d"]]


@pytest.mark.parametrize("protect", ["links", "nodes"])
@pytest.mark.parametrize("shared_risks", [False, True])
def test_against_brute_force(protect, shared_risks):
    rng = random.Random(1)
    for _ in range(60):
        ends = [rng.sample("abcdef", 2) for _ in range(rng.randint(0, 10))]
        risks = {i: (rng.choice("xy"),) for i in range(4 * shared_risks)}
        network = network_of(ends, "abcdef", protect, risks)
        pairs = combinations(range(6), 2)
        truth = sum(not has_disjoint_pair(network, a, b) for a, b in pairs)
        counted = analyse_connectivity(network).unprotectable_pairs
        assert counted <= truth if shared_risks else counted == truth
