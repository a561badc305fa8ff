"""REPETITA's .graph files: a table of nodes, and one of directed edges that count those from 0."""

import io

from ryu_qosrestore.formats.fields import parse_whole
from ryu_qosrestore.formats.graphs.attributes import label_of, parse_coordinate
from ryu_qosrestore.formats.graphs.draft import Draft, DraftLink, DraftNode, check_size
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.formats.units import Units
from ryu_qosrestore.model.errors import InputError

_COLUMNS = {"NODES": "label x y", "EDGES": "label src dest weight bw delay"}

_Row = tuple[str, list[str]]


def read_repetita(text: str, units: Units) -> Draft:
    tables = _tables(text)
    units = Units(units.rate or "kbit/s", units.time or "us")
    draft = Draft(directed=True, geographic=False)
    draft.warnings.append(f"took bw as {units.rate} and delay as {units.time} (--unit sets others)")
    for number, (place, (label, x, y)) in enumerate(tables["NODES"]):
        with located(place):
            position = parse_coordinate(x), parse_coordinate(y)
            name = label_of(label) or str(number)
            draft.nodes.append(DraftNode(place, str(number), name, position=position))
    if len({node.position for node in draft.nodes}) == 1:  # zeros, for want of any
        for node in draft.nodes:
            node.position = None
    for place, (_, source, target, _, bw, delay) in tables["EDGES"]:
        with located(place):
            a, b = (str(parse_whole(end, 0, len(draft.nodes) - 1)) for end in (source, target))
            capacity, delay_s = units.parse_rate(bw), units.parse_time(delay)
            draft.links.append(DraftLink(place, a, b, capacity_bps=capacity, delay_s=delay_s))
    return draft


def _tables(text: str) -> dict[str, list[_Row]]:
    tables: dict[str, list[_Row]] = {}
    stated: dict[str, tuple[str, int]] = {}
    section = ""
    for number, line in enumerate(io.StringIO(text), 1):
        words, place = line.split(maxsplit=10), f"line {number}"
        if not words or words[0].startswith("#"):
            continue
        with located(place):
            if words[0].upper() in _COLUMNS.keys() - tables.keys() and len(words) <= 2:
                tables[section := words[0].upper()] = []
                stated[section] = place, parse_whole([*words, "0"][1], 0, 10**9)
                check_size(*(stated.get(name, ("", 0))[1] for name in _COLUMNS))
            elif not section or len(words) != len(_COLUMNS[section].split()):
                expected = _COLUMNS.get(section, "NODES")
                raise InputError(f"expected '{expected}', not {line.strip()[:60]!r}")
            elif " ".join(words).lower() != _COLUMNS[section]:
                tables[section].append((place, words))
                check_size(*(len(tables.get(name, ())) for name in _COLUMNS))
    for name in _COLUMNS:
        if name not in tables:
            raise InputError(f"there is no {name} section")
        place, count = stated[name]
        if len(tables[name]) < count:
            raise InputError(
                f"{place}: {count} {name} are announced, and {len(tables[name])} follow"
            )
    return tables
