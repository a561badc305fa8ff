"""What a single failure cuts off in a topology, whatever the routing."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from math import comb

import networkx as nx

from ryu_qosrestore.model.network import Network


@dataclass(frozen=True, slots=True)
class Connectivity:
    components: int
    bridges: list[str]
    cut_nodes: list[str]
    cut_risks: list[str]
    # No single failure separates two nodes of one group. Largest first; lone nodes are left out.
    groups: list[list[str]]
    # Exact without shared risks. With them it is a lower bound, as the question is NP-complete.
    unprotectable_pairs: int


def analyse_connectivity(network: Network) -> Connectivity:
    whole = _graph_without(network, ())
    components = nx.number_connected_components(whole)
    bridges = sorted(next(iter(whole[a][b])) for a, b in nx.bridges(whole))
    core = _graph_without(network, set(bridges))
    parts = nx.biconnected_components if network.protect == "nodes" else nx.connected_components
    groups: list[Collection[str]] = list(parts(core))

    members: defaultdict[str, set[int]] = defaultdict(set)
    for number, link in enumerate(network.links):
        for risk in link.risks:
            members[risk].add(number)
    cut_risks = []
    for risk, links in members.items():
        if len(links) > 1:  # one link alone cuts nothing, or is a bridge already
            edges = [(network.links[link].a, network.links[link].b, link) for link in links]
            whole.remove_edges_from(edges)
            # A detour is usually short, so this is far quicker than finding the components.
            if not all(nx.has_path(whole, a, b) for a, b, _ in edges):
                cut_risks.append(risk)
                groups = _split(groups, list(nx.connected_components(whole)))
            whole.add_edges_from(edges)

    ordered = [sorted(group, key=network.find_node) for group in groups if len(group) > 1]
    ordered.sort(key=lambda group: (-len(group), group))
    protectable = sum(comb(len(group), 2) for group in ordered)
    return Connectivity(
        components=components,
        bridges=[network.links[link].id for link in bridges],
        cut_nodes=sorted(nx.articulation_points(whole), key=network.find_node),
        cut_risks=cut_risks,
        groups=ordered,
        unprotectable_pairs=comb(len(network.nodes), 2) - protectable,
    )


def _graph_without(network: Network, failed: Collection[int]) -> nx.MultiGraph:
    """Nodes by name, and each link under its number as the key."""
    graph = nx.MultiGraph()
    graph.add_nodes_from(network.node_index)
    for number, link in enumerate(network.links):
        if number not in failed:
            graph.add_edge(link.a, link.b, key=number)
    return graph


def _split(groups: Iterable[Collection[str]], sides: list[set[str]]) -> list[Collection[str]]:
    side_of = {node: side for side, nodes in enumerate(sides) for node in nodes}
    pieces: defaultdict[tuple[int, int], list[str]] = defaultdict(list)
    for number, group in enumerate(groups):
        for node in group:
            pieces[number, side_of[node]].append(node)
    return list(pieces.values())
