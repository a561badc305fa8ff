"""containerlab's .clab.yml. It does not tell hosts from switches, so every node is kept."""

from collections.abc import Mapping
from typing import Any

from ryu_qosrestore.formats.documents import place_of
from ryu_qosrestore.formats.fields import describe, parse_list, parse_name
from ryu_qosrestore.formats.graphs.attributes import Item, draft_of
from ryu_qosrestore.formats.graphs.draft import Draft, check_size
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.formats.units import Units
from ryu_qosrestore.model.errors import InputError

_OUTSIDE = ("host", "mgmt-net", "macvlan")


def is_containerlab(document: Mapping[Any, Any]) -> bool:
    topology = document.get("topology")
    is_lab = isinstance(topology, Mapping) and isinstance(topology.get("nodes"), Mapping)
    return is_lab and "nodes" not in document


def read_containerlab(document: Mapping[Any, Any], units: Units) -> Draft:
    topology = document["topology"]
    with located("links"):
        links = parse_list(topology.get("links") or [])
    check_size(len(topology["nodes"]), len(links))
    with located("nodes"):
        names = list(map(parse_name, topology["nodes"]))
    outside = set(_OUTSIDE).difference(names)
    edges: list[Item] = []
    for number, link in enumerate(links, 1):
        with located(place := place_of(link, "link", number)):
            if (ends := _ends(link)) and outside.isdisjoint(ends):
                edges.append((place, _attributes(link, *ends)))
    nodes = [(f"node {name!r}", {"id": name}) for name in names]
    draft = draft_of(document.get("name"), nodes, edges, False, units)
    if len(edges) < len(links):
        left_out = f"{len(links) - len(edges)} of {len(links)} links"
        draft.warnings.append(f"left out {left_out}, which do not join two nodes of the lab")
    return draft


def _ends(link: object) -> list[str]:
    """Empty for a link with one end, such as a VXLAN tunnel."""
    if not isinstance(link, Mapping):
        raise InputError(f"expected keys and values, not {describe(link)}")
    if "endpoint" in link and "endpoints" not in link and "type" in link:
        return []
    ends = link.get("endpoints")
    if not isinstance(ends, list) or len(ends) != 2:
        raise InputError('expected two endpoints, such as ["a:eth1", "b:eth1"]')
    with located("endpoints"):
        return [
            parse_name(end.get("node") if isinstance(end, Mapping) else str(end).partition(":")[0])
            for end in ends
        ]


def _attributes(link: Mapping[Any, Any], a: str, b: str) -> dict[object, object]:
    """A lab has no key for a link's speed or delay, so people keep them as labels or variables."""
    attributes: dict[object, object] = {"source": a, "target": b, "mtu": link.get("mtu")}
    for key in ("labels", "vars"):
        for name, value in link[key].items() if isinstance(link.get(key), Mapping) else ():
            attributes.setdefault(name, value)
    return attributes
