"""The paths in a result, as the terminal, CSV and the report page show them."""

from collections.abc import Iterator, Mapping
from typing import Any

Document = Mapping[str, Any]


def paths_of(result: Document) -> Iterator[tuple[str, Document | None]]:
    """Each path with its role. One that a failure took is None."""
    for prefix, pair in (("", result), ("reverse ", result.get("reverse"))):
        if pair:
            yield f"{prefix}service", pair["service"]
            yield f"{prefix}backup", pair["backup"]


def hops(path: Document) -> str:
    """The nodes in order. A link is named where its ends do not tell which it is."""
    nodes = path["nodes"]
    text = str(nodes[0])
    for a, b, link in zip(nodes, nodes[1:], path["links"], strict=False):
        text += f" > {b}" if link in (f"{a}--{b}", f"{b}--{a}") else f" >[{link}]> {b}"
    return text
