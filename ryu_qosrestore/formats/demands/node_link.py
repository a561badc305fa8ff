"""TopoHub's demands: ``graph.demands[source][target]`` in node-link JSON."""

from collections.abc import Mapping
from typing import Any

from ryu_qosrestore.formats.demands.demand import Demand, Demands
from ryu_qosrestore.formats.fields import describe, parse_name
from ryu_qosrestore.formats.graphs.draft import assemble
from ryu_qosrestore.formats.graphs.node_link import read_node_link
from ryu_qosrestore.formats.graphs.sndlib import DEFAULT_UNIT
from ryu_qosrestore.formats.text import ignore, located
from ryu_qosrestore.formats.units import Units
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import parse_rate


def read_node_link_demands(document: Any, units: Units) -> Demands:
    names = _names(document["nodes"])
    demands, unit = Demands(), units.rate or DEFAULT_UNIT  # TopoHub's demands are SNDlib's
    for source, row in _by_node(document["graph"]["demands"], "graph.demands").items():
        for target, value in _by_node(row, f"graph.demands[{source}]").items():
            with located(place := f"graph.demands[{source}][{target}]"):
                rate_bps = 0 if value is None else parse_rate(value, unit)
            ends = names.get(source, source), names.get(target, target)
            demands.add(Demand(place, *ends, rate_bps))
    demands.assumed_unit = "" if units.rate else unit
    return demands


def _names(nodes: object) -> dict[str, str]:
    """Each node's name by its id, with repeated names made unique just as in the topology."""
    draft = read_node_link({"nodes": nodes, "links": []})
    made = assemble(draft, None, None, ignore).nodes
    return {given.key: node.name for given, node in zip(draft.nodes, made, strict=True)}


def _by_node(value: object, place: str) -> dict[str, object]:
    with located(place):
        if not isinstance(value, Mapping):
            raise InputError(f"expected a mapping by node, not {describe(value)}")
        return {parse_name(key): item for key, item in value.items()}
