"""What a drill breaks, and which connections would cross it."""

from dataclasses import dataclass, replace
from itertools import combinations, cycle, islice, permutations

import networkx as nx

from mininet_scenarios.drills.spec import Drill
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Link, Network, unknown_name
from ryu_qosrestore.model.quantities import format_rate

_INVENTED_RISK = "drill-duct"
_MOST_FILLED_BPS = 20_000_000


@dataclass(frozen=True)
class Target:
    name: str
    links: tuple[str, ...]
    is_switch: bool = False


def adapt(network: Network, drill: Drill) -> Network:
    """The network as the drill needs it. Raises if the drill names what it does not have."""
    links = network.links
    if drill.link_capacity_bps:
        links = tuple(replace(link, capacity_bps=drill.link_capacity_bps) for link in links)
    if "a risk" in drill.targets and not network.shared_risk_index:
        duct = _duct(network)
        links = tuple(
            replace(link, risks=(_INVENTED_RISK,)) if link.id in duct else link for link in links
        )
    protect = "nodes" if "a switch" in drill.targets else network.protect
    adapted = Network(network.nodes, links, name=network.name, protect=protect)
    for target in rounds_of(adapted, drill):
        if drill.fill and (target.is_switch or len(target.links) > 1):
            raise InputError(f"fill: each target must be one link, and {target.name} is not")
        if (
            drill.fill
            and links[adapted.link_index[target.links[0]]].capacity_bps > _MOST_FILLED_BPS
        ):
            raise InputError(
                f"fill: the probe cannot fill more than {format_rate(_MOST_FILLED_BPS)}; "
                "set link_capacity"
            )
    for step in drill.steps:
        if step.place:
            find_target(adapted, step.place)
    for subject in drill.subjects:
        if not subject.place:
            adapted.find_node(subject.request.source)
            adapted.find_node(subject.request.target)
    return adapted


def rounds_of(network: Network, drill: Drill) -> list[Target]:
    names: list[str] = []
    for wanted in drill.targets:
        if wanted in ("every link", "a link", "a switch", "a risk"):
            choices = _choices(network, wanted)
            if not choices:
                raise InputError(f"targets: {network.name} cannot survive the loss of {wanted}")
            names += choices[: None if wanted == "every link" else drill.rounds or 1]
        else:
            names.append(wanted)
    return [find_target(network, name) for name in islice(cycle(names), drill.rounds or len(names))]


def find_target(network: Network, name: str) -> Target:
    if name in network.shared_risk_index:
        risk = network.shared_risk_index[name]
    elif name in network.node_index:
        risk = network.node_risk(network.node_index[name])
    else:
        try:
            risk = network.find_link(name)
        except InputError:
            known = [*network.link_index, *network.node_index, *network.shared_risk_index]
            raise InputError(unknown_name("link, switch or risk", name, known)) from None
    links = tuple(network.links[link].id for link in network.risk_links(risk))
    is_switch = name in network.node_index and name not in network.shared_risk_index
    return Target(network.risk_name(risk), links, is_switch)


def pairs_across(network: Network, target: Target) -> list[tuple[str, str]]:
    """Ends that have a shortest path over the target."""
    hops = dict(nx.all_pairs_shortest_path_length(_graph(network.links)))
    links = [network.links[network.link_index[link]] for link in target.links]
    arcs = [arc for link in links for arc in permutations((link.a, link.b))]
    return [
        (source, sink)
        for source in hops
        for sink, distance in hops[source].items()
        if not (target.is_switch and target.name in (source, sink))
        and any(
            a in hops[source] and hops[source][a] + 1 + hops[b][sink] == distance for a, b in arcs
        )
    ]


def pairs_beside(network: Network, target: Target) -> list[tuple[str, str]]:
    """Ends from a switch next to the target, to one that is a hop or two away without it."""
    failed = [network.links[network.link_index[link]] for link in target.links]
    rest = _graph([link for link in network.links if link not in failed])
    witnesses = sorted({end for link in failed for end in (link.a, link.b) if end in rest})
    return [
        (source, sink)
        for source in witnesses
        for sink in nx.single_source_shortest_path_length(rest, source, cutoff=2)
        if sink != source
    ]


def _graph(links: "tuple[Link, ...] | list[Link]") -> "nx.MultiGraph":
    return nx.MultiGraph((link.a, link.b) for link in links)


def _choices(network: Network, wanted: str) -> list[str]:
    """The targets that a connection can be protected against, the busiest first."""
    if wanted == "a risk":
        return list(network.shared_risk_index)
    if wanted == "a switch":
        graph = nx.Graph(_graph(network.links))
        load, vital = nx.betweenness_centrality(graph), set(nx.articulation_points(graph))
        return sorted((n for n in graph if load[n] and n not in vital), key=lambda n: -load[n])
    return [link.id for link in _links_on_rings(network)]


def _links_on_rings(network: Network) -> list[Link]:
    graph = _graph(network.links)
    bridges = set(map(frozenset, nx.bridges(graph)))
    load = {frozenset(e): n for e, n in nx.edge_betweenness_centrality(nx.Graph(graph)).items()}
    links = [link for link in network.links if frozenset((link.a, link.b)) not in bridges]
    return sorted(links, key=lambda link: -round(load[frozenset((link.a, link.b))], 9))


def _duct(network: Network) -> tuple[str, ...]:
    """An SRLG to invent: two busy links of one switch, whose loss leaves the network connected."""
    for first, second in combinations(_links_on_rings(network), 2):
        rest = _graph([link for link in network.links if link not in (first, second)])
        if {first.a, first.b} & {second.a, second.b} and all(
            link.a in rest and link.b in rest and nx.has_path(rest, link.a, link.b)
            for link in (first, second)
        ):
            return first.id, second.id
    return ()
