from itertools import combinations

import networkx as nx
import pytest

from ryu_qosrestore.formats.layout import layout
from ryu_qosrestore.model.network import Link, Network, Node


def network(graph, places=None):
    nodes = [Node(str(n), 1 + i, *(places or {}).get(n, ())) for i, n in enumerate(graph)]
    return Network(nodes, [Link(f"{a}/{b}", str(a), str(b), 1, 0) for a, b in graph.edges])


@pytest.mark.parametrize(
    ("graph", "places"),
    [
        (nx.path_graph(2), None),
        (nx.empty_graph(5), None),
        (nx.star_graph(40), None),
        (nx.complete_bipartite_graph(4, 20), None),
        (nx.disjoint_union(nx.cycle_graph(5), nx.path_graph(4)), None),
        (nx.cycle_graph(6), dict.fromkeys(range(6), (0, 0))),
        (nx.cycle_graph(6), {0: (5, 50), 1: (5, 50), 2: (9, 52)}),
        (nx.path_graph(4), {n: (7, 1000 * n) for n in range(4)}),
    ],
)
def test_no_node_hides_another_or_leaves_the_box(graph, places):
    points = layout(network(graph, places), 800, 600)
    assert all(0 <= p.real <= 800.01 and 0 <= p.imag <= 600.01 for p in points)
    assert min(abs(p - q) for p, q in combinations(points, 2)) > 15


def test_north_is_up_and_east_is_right():
    places = {0: (10, 50), 1: (10, 54), 2: (15, 50)}
    corner, north, east = layout(network(nx.cycle_graph(3), places), 800, 600)
    assert north.imag < corner.imag - 500 and east.real > corner.real + 400


@pytest.mark.parametrize("side", [8, 35])
def test_without_coordinates_neighbours_are_near(side):
    grid = network(nx.grid_2d_graph(side, side))
    points = layout(grid, 600, 600)
    lengths = [abs(points[a] - points[b]) for a, b in zip(grid.tail, grid.head, strict=True)]
    assert max(lengths) < 2 * 600 / side
