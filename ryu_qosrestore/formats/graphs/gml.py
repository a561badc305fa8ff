"""GML, as the Topology Zoo, yEd and networkx write it.

networkx's own reader refuses most of the Zoo, whose files repeat labels and have parallel links
without declaring a multigraph.
"""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from ryu_qosrestore.formats.graphs.attributes import Item, draft_of
from ryu_qosrestore.formats.graphs.draft import Draft, check_size
from ryu_qosrestore.formats.units import NO_UNITS, Units
from ryu_qosrestore.formats.values import MAX_NESTING, check_values, too_deep
from ryu_qosrestore.model.errors import InputError

_TOKEN = re.compile(r'(?:\s++|#[^\n]*+)*+("[^"]*+"|[\[\]]|[^\s\[\]"]++|"|\Z)')


@dataclass(slots=True)
class _Block:
    line: int
    values: dict[str, list[str]] = field(default_factory=dict)
    blocks: dict[str, list["_Block"]] = field(default_factory=dict)

    def attributes(self) -> dict[str, object]:
        """A key that is repeated is a list, which is how networkx writes one."""
        found: dict[str, object] = {}
        for key, values in self.values.items():
            given = [value for value in values if value != "_networkx_list_start"]
            found[key] = given[0] if len(given) == 1 else given
        for graphics in self.blocks.get("graphics", ()):
            found = {**graphics.attributes(), **found}
        return found


def read_gml(text: str, units: Units = NO_UNITS) -> Draft:
    graphs = _parse(text).blocks.get("graph", [])
    if len(graphs) != 1:
        raise InputError(f"expected one 'graph [', and found {len(graphs)}")
    nodes, edges = (graphs[0].blocks.get(kind, []) for kind in ("node", "edge"))
    check_size(len(nodes), len(edges))
    about = graphs[0].attributes()
    name = about.get("label") or about.get("name")
    return draft_of(name, _items(nodes), _items(edges), about.get("directed") == "1", units)


def _items(blocks: list[_Block]) -> Iterator[Item]:
    return ((f"line {block.line}", block.attributes()) for block in blocks)


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line, offset = 1, 0
    for count, found in enumerate(_TOKEN.finditer(text)):
        line += text.count("\n", offset, found.start(1))
        offset = found.start(1)
        if found[1] == '"':
            raise InputError(f"line {line}: a quote is never closed")
        check_values(count)
        if found[1]:
            yield line, found[1]


def _parse(text: str) -> _Block:
    opened = [_Block(1)]
    tokens = _tokens(text)
    for line, key in tokens:
        if key == "]" and len(opened) > 1:
            opened.pop()
            continue
        if not (key[0].isalpha() or key[0] == "_"):
            raise InputError(f"line {line}: expected a key, not {key[:60]!r}")
        _, value = next(tokens, (line, "]"))
        if value == "]":
            raise InputError(f"line {line}: {key[:60]!r} has no value")
        if value == "[":
            opened[-1].blocks.setdefault(key.lower(), []).append(block := _Block(line))
            opened.append(block)
            if len(opened) > MAX_NESTING:
                raise too_deep(line)
        elif value != "NAN":
            opened[-1].values.setdefault(key.lower(), []).append(_unquoted(value))
    if len(opened) > 1:
        raise InputError(f"line {opened[-1].line}: this '[' is never closed")
    return opened[0]


def _unquoted(value: str) -> str:
    # Only whole references: html.unescape alone would also turn "R&region" into "R®ion".
    return re.sub(r"&#?\w{1,10};", lambda found: html.unescape(found[0]), value.strip('"'))
