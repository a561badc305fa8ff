"""A networkx graph in memory. Its attributes are read as those of its node-link JSON would be."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

from ryu_qosrestore.formats.graphs.attributes import Item, draft_of, label_of
from ryu_qosrestore.formats.graphs.draft import Draft, check_size
from ryu_qosrestore.formats.units import Units
from ryu_qosrestore.formats.values import MAX_NESTING


def is_graph(value: object) -> bool:
    """Without importing networkx, which is slow."""
    bases = type(value).__mro__
    return any(b.__name__ == "Graph" and b.__module__.startswith("networkx.") for b in bases)


def read_graph(graph: Any, units: Units) -> Draft:
    check_size(graph.number_of_nodes(), graph.number_of_edges())
    # Links find their ends by number, since 1 and "1" are two nodes with one spelling.
    numbers = {node: number for number, node in enumerate(graph)}

    def nodes() -> Iterator[Item]:
        for node, attributes in graph.nodes(data=True):
            name, given = _name(node), _plain_mapping(attributes)
            if not isinstance(node, str) or node.isdigit():
                name = label_of(given.get("label")) or label_of(given.get("name")) or name
            yield f"node {_name(node)!r}", _first({"id": numbers[node], "label": name}, given)

    def edges() -> Iterator[Item]:
        for a, b, attributes in graph.edges(data=True):
            ends = {"source": numbers[a], "target": numbers[b]}
            yield f"edge {_name(a)!r} to {_name(b)!r}", _first(ends, _plain_mapping(attributes))

    return draft_of(graph.graph.get("name"), nodes(), edges(), graph.is_directed(), units)


def _first(ours: Mapping[str, object], given: dict[str, object]) -> dict[str, object]:
    """Of several spellings of one key, the first counts."""
    return {**ours, **given, **ours}


def _name(node: object) -> str:
    return "-".join(map(_name, node)) if isinstance(node, tuple) else label_of(str(_plain(node)))


def _plain_mapping(attributes: Mapping[object, object]) -> dict[str, object]:
    return {key: _plain(value) for key, value in attributes.items() if isinstance(key, str)}


def _plain(value: Any, depth: int = 0) -> object:
    """numpy's numbers and arrays, tuples and sets, as JSON would hold them."""
    if type(value).__module__ == "numpy" and hasattr(value, "tolist"):
        # By its shortest spelling, or a float32's 0.1 would gain digits.
        value = float(str(value)) if value.dtype.kind == "f" and not value.ndim else value.tolist()
    if type(value).__name__ in ("NAType", "NaTType"):  # pandas' empty cells
        return None
    if isinstance(value, Real | Decimal) and not isinstance(value, int):
        return float(value)
    if isinstance(value, list | tuple | set | frozenset) and depth < MAX_NESTING:
        items = sorted(value, key=str) if isinstance(value, set | frozenset) else value
        return [_plain(item, depth + 1) for item in items]
    return value
