"""TopoHub's demands: ``graph.demands[source][target]`` in node-link JSON."""

from collections.abc import Mapping
from typing import Any

from ryu_qosrestore.formats.demands.demand import Demand, Demands
from ryu_qosrestore.formats.fields import describe
from ryu_qosrestore.formats.graphs.draft import assemble
from ryu_qosrestore.formats.graphs.node_link import read_node_link
from ryu_qosrestore.formats.text import ignore, located
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import parse_rate

USUAL_UNIT = "Mbit/s"


def has_demands(document: object) -> bool:
    graph = document.get("graph") if isinstance(document, Mapping) else None
    return isinstance(graph, Mapping) and bool(graph.get("demands"))


def read_node_link_demands(document: Any, unit: str) -> Demands:
    draft = read_node_link(document)
    # Repeated names must be made unique just as they are in the topology.
    nodes = assemble(draft, None, None, ignore).nodes
    names = {given.key: node.name for given, node in zip(draft.nodes, nodes, strict=True)}
    demands = Demands(assumed_unit="" if unit else USUAL_UNIT)
    for source, row in _by_node(document["graph"]["demands"], "graph.demands").items():
        for target, value in _by_node(row, f"graph.demands[{source[:60]}]").items():
            place = f"graph.demands[{source[:60]}][{target[:60]}]"
            with located(place):
                rate_bps = parse_rate(value, unit or USUAL_UNIT)
            ends = names.get(source, source), names.get(target, target)
            demands.add(Demand(place, *ends, rate_bps))
    return demands


def _by_node(value: object, place: str) -> dict[str, object]:
    if not isinstance(value, Mapping):
        raise InputError(f"{place}: expected a mapping by node, not {describe(value)}")
    return {str(key): item for key, item in value.items()}
