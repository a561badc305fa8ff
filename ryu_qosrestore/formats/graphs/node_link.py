"""networkx's node-link JSON, with its links under ``links`` or ``edges``."""

from collections.abc import Iterator, Mapping
from typing import Any

from ryu_qosrestore.formats.documents import place_of
from ryu_qosrestore.formats.fields import Keys, parse_list
from ryu_qosrestore.formats.graphs.attributes import Item, draft_of
from ryu_qosrestore.formats.graphs.draft import Draft, check_size
from ryu_qosrestore.formats.units import NO_UNITS, Units

_TOP = Keys(dict.fromkeys(("directed", "graph", "nodes", "links")), {"edges": "links"})


def is_node_link(document: object) -> bool:
    if not isinstance(document, Mapping) or "defaults" in document or "protect" in document:
        return False  # those are ours, and must not be passed over
    links = document.get("links")
    first = links[0] if isinstance(links, list) and links else None
    has_source = isinstance(first, Mapping) and "source" in first
    return has_source or any(key in document for key in ("edges", "directed", "multigraph"))


def read_node_link(document: object, units: Units = NO_UNITS) -> Draft:
    top = _TOP.read(document, strict=False)
    nodes, links = top.required("nodes", parse_list), top.required("links", parse_list)
    check_size(len(nodes), len(links))
    name = top.parsed("graph", lambda graph: graph.get("name") if isinstance(graph, dict) else "")
    directed = top.parsed("directed", lambda value: value is True) or False
    _supply_ids(nodes, links)
    return draft_of(name, _items(nodes, "node"), _items(links, "link"), directed, units)


def _supply_ids(nodes: list[Any], links: list[Any]) -> None:
    """Where nodes have no ids, as in D3's files, links count them or call them by name."""
    by_number = all(isinstance(link, dict) and type(link.get("source")) is int for link in links)
    for number, node in enumerate(nodes):
        if isinstance(node, str):
            nodes[number] = node = {"name": node}
        if isinstance(node, dict):
            node.setdefault("id", number if by_number else node.get("name"))


def _items(items: list[Any], kind: str) -> Iterator[Item]:
    return ((place_of(item, kind, number), item) for number, item in enumerate(items, 1))
