"""Requests as rows of a table, or as loosely written mappings, made into request documents."""

import re
from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from typing import Any

from ryu_qosrestore.formats import cells
from ryu_qosrestore.formats.documents import parse_document
from ryu_qosrestore.formats.fields import REMARKS, Keys, squeezed
from ryu_qosrestore.formats.request import QUANTITIES
from ryu_qosrestore.formats.request_schema import MatchDocument
from ryu_qosrestore.formats.request_values import (
    parse_description,
    parse_excess,
    parse_names,
    parse_type,
)
from ryu_qosrestore.formats.table import Table
from ryu_qosrestore.formats.text import Warn, located
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import unknown_name
from ryu_qosrestore.model.quantities import SIZE

_NAMES = ("id", "source", "target")
_MATCH = tuple(MatchDocument.model_fields)
_MATCH_SYNONYMS = {
    **{f"match_{key}": key for key in _MATCH},
    "source_ip": "src_ip",
    "destination_ip": "dst_ip",
    "proto": "protocol",
    "vlan_id": "vlan",
    "source_port": "src_port",
    "destination_port": "dst_port",
}
_MATCH_KEYS = Keys(dict.fromkeys(_MATCH), _MATCH_SYNONYMS)
# Sheets may have had a column of such a name, with another meaning, before the field existed.
_LATER_FIELDS = {
    "excess": parse_excess,
    "type": parse_type,
    "description": parse_description,
    **dict.fromkeys(("avoid", "service_path", "backup_path", "co_routed"), parse_names),
}
KEYS = Keys(
    {
        **dict.fromkeys(_LATER_FIELDS),
        **dict.fromkeys(_NAMES),
        **{name: dimension for name, (dimension, _) in QUANTITIES.items()},
        **dict.fromkeys(("protection", "bidirectional", "router", "match", "comment", *_MATCH)),
    },
    {
        **dict.fromkeys(("name", "request", "request_id", "connection", "connection_id"), "id"),
        **dict.fromkeys(("src", "from", "ingress", "source_node", "source_switch"), "source"),
        **dict.fromkeys(("dst", "dest", "destination", "to", "egress"), "target"),
        **dict.fromkeys(("target_node", "target_switch", "destination_node"), "target"),
        **dict.fromkeys(("scheme", "protection_scheme", "protection_type"), "protection"),
        **dict.fromkeys(("delay", "delay_bound", "latency", "max_latency"), "max_delay"),
        **{remark: "comment" for remark in REMARKS if remark != "description"},
        "bandwidth": "rate",
        "both_directions": "bidirectional",
        "peak_rate": "peak",
        "burst_size": "burst",
        "max_packet_size": "max_packet",
        "min_packet_size": "min_packet",
        **_MATCH_SYNONYMS,
    },
)
_NO_LIMIT = ("unlimited", "no limit", "inf", "∞")

Column = tuple[str, str]  # a key's own name, and the unit that its heading names
Row = tuple[int, dict[Column, str]]


def tidied(mapping: object) -> dict[str, Any]:
    """The request document that a mapping from a file means."""
    document: dict[str, Any] = {}
    if isinstance(mapping, Mapping) and "pinned" in mapping:  # only we write it, and in no table
        mapping = dict(mapping)
        document["pinned"] = mapping.pop("pinned")
    for name, (value, unit) in KEYS.read(mapping).items():
        if name == "comment" or _is_absent(name, value):
            continue
        if name == "match" or name in _MATCH:
            with located("match"):
                for key, given in (
                    match_fields(value) if name == "match" else {name: value}
                ).items():
                    if document.setdefault("match", {}).setdefault(key, given) != given:
                        raise InputError(f"{key} is given twice")
            document.setdefault("match", {})
        elif name == "protection":
            document[name] = cells.restored_protection(value)
        elif name == "bidirectional":
            document[name] = cells.restored_boolean(value)
        else:
            document[f"{name} ({unit})" if unit else name] = value
    return document


def _is_absent(name: str, value: object) -> bool:
    if name in _NAMES or name == "description":  # "NA" and "None" are good names
        return value == ""
    if name == "protection" and str(value).strip().lower() == "none":
        return False  # it asks for one path
    return cells.is_blank(value) or (
        name in ("peak", "max_rate") and str(value).lower() in _NO_LIMIT
    )


def match_fields(value: object) -> dict[str, Any]:
    """A mapping; or, in one cell, JSON or ``dst_ip=10.0.0.6 protocol=udp``."""
    if isinstance(value, str) and value.startswith("{"):
        value = parse_document(value, ".yaml")
    elif isinstance(value, str):
        pairs = [pair.partition("=") for pair in re.split(r"[\s,;]+", value) if pair]
        value = {key: given for key, _, given in pairs}
        if len(value) < len(pairs) or not all(value.values()):
            raise InputError("expected key=value pairs, each key once")
    return {key: given for key, (given, _) in _MATCH_KEYS.read(value).items()}


def table_mappings(
    table: Table, warn: Warn, ignored: Collection[str] = ()
) -> Iterator[tuple[str, Mapping[str, str]]]:
    """Each row's place, and its cells under keys that `tidied` reads."""
    with located(f"line {table.header_line}"):
        columns = _columns(_without(table.header, ignored), warn)
    rows = list(_data_rows(table, columns, warn))
    _drop_other_meanings(rows, warn)
    marks = _decimal_marks(rows, table.delimiter)
    for line, row in rows:
        mapping = {}
        for (name, unit), cell in row.items():
            if name in QUANTITIES and not (cell.isascii() and cell.isdigit()):
                mark = _proven_mark((name, unit), cell) or marks.get(cells.has_unit(cell))
                with located(f"line {line}: {name}"):
                    cell = cells.plain_amount(cell, mark)
            mapping[f"{name} ({unit})" if unit else name] = cell
        yield f"line {line}", mapping


def _without(header: list[str], ignored: Collection[str]) -> list[str]:
    titles, unwanted = {squeezed(title) for title in header}, set(map(squeezed, ignored))
    for name in ignored:
        if squeezed(name) not in titles:
            raise InputError(f"--ignore-column: {unknown_name('column', name, header)}")
    return ["" if squeezed(title) in unwanted else title for title in header]


def _drop_other_meanings(rows: list[Row], warn: Warn) -> None:
    for name, parse in _LATER_FIELDS.items():
        try:
            for line, row in rows:
                if not cells.is_blank(cell := row.get((name, ""), "")):
                    with located(f"line {line}"):
                        parse(cell)
        except InputError as error:
            warn(f"ignored the column {name!r}: {error}")
            for _, row in rows:
                row.pop((name, ""), None)


def _columns(header: list[str], warn: Warn) -> dict[int, Column]:
    found = {i: column for i, title in enumerate(header) if (column := KEYS.find(title))}
    columns: dict[int, Column] = {}
    names = {"comment"}
    # Beside a column "id", one called "name" is only a label.
    for i in sorted(found, key=lambda i: not _spells(header[i], found[i][0])):
        name = found[i][0]
        rival = next((header[j] for j in columns if columns[j][0] == name), None)
        if rival and name in _LATER_FIELDS:
            warn(f"ignored the column {header[i]!r}, as {rival!r} gives {name}")
        elif rival and (name != "id" or _spells(header[i], name)):
            raise InputError(f"the columns {rival!r} and {header[i]!r} both give {name}")
        if name not in names:
            columns[i] = found[i]
        names.add(name)
    unknown = [title for i, title in enumerate(header) if title and i not in found]
    for title in unknown[:100]:
        stem = re.sub(r"[(\[].*", "", title[:100].casefold(), flags=re.DOTALL).strip()
        absent = KEYS.dimensions.keys() - names - _LATER_FIELDS.keys()
        if near := get_close_matches(stem, absent, n=1, cutoff=0.7):
            raise InputError(f"unknown column {title[:100]!r}; did you mean {near[0]!r}?")
    if missing := [name for name in (*_NAMES[1:], "rate", "max_delay") if name not in names]:
        raise InputError(f"there is no column for {' or '.join(missing)}")
    if unknown:
        warn(f"ignored the columns {', '.join(repr(title[:40]) for title in unknown[:20])}")
    return columns


def _spells(title: str, name: str) -> bool:
    return squeezed(title).startswith(squeezed(name))


def _data_rows(table: Table, columns: dict[int, Column], warn: Warn) -> Iterator[Row]:
    width = max(i for i, title in enumerate(table.header) if title) + 1
    for line, row in table.rows:
        given = {columns[i]: row[i] for i in columns if i < len(row) and row[i]}
        if row == table.header or all(re.fullmatch("[-=: ]*", cell) for cell in row):
            continue
        if _is_remark(row, given):
            warn(f"line {line} is not a request; skipped it")
        elif units := _units(line, given):
            for i, (name, unit) in columns.items():
                columns[i] = name, units.get(name, unit)
        elif any(row[width:]):
            hint = "; put decimal commas in quotes" if table.delimiter == "," else ""
            raise InputError(f"line {line}: more cells than the header has columns{hint}")
        else:
            yield line, given


def _is_remark(row: list[str], given: dict[Column, str]) -> bool:
    """A comment, a caption or a total. A request that only lacks its ends is not one."""
    first = next(cell for cell in row if cell)
    if re.match(r"#(?![0-9]+$)", row[0]):
        return True
    if re.fullmatch(r"(grand |sub)?(totals?|sum|summe):?", first, re.IGNORECASE):
        return not {("source", ""), ("target", "")} <= given.keys()
    has_other_delimiter = max(map(first.count, ",;\t|")) >= 3
    return " " in first and sum(map(bool, row)) == 1 and not has_other_delimiter


def _units(line: int, given: dict[Column, str]) -> dict[str, str]:
    """Each column's unit, if the row is a second header that holds nothing else."""
    units = {
        name: cell.strip("()[]") for (name, _), cell in given.items() if not cells.is_blank(cell)
    }
    with located(f"line {line}"):
        are_units = all(n in QUANTITIES and QUANTITIES[n][0].factor(units[n]) for n in units)
    return units if are_units else {}


def _decimal_marks(rows: list[Row], delimiter: str) -> dict[bool, str]:
    """The mark of numbers with a unit (True) and without (False), where it is known.

    They can differ: a spreadsheet writes bare numbers in its locale, and leaves text as typed.
    """
    proven = {
        (cells.has_unit(cell), mark)
        for _, row in rows
        for column, cell in row.items()
        if column[0] in QUANTITIES and (mark := _proven_mark(column, cell))
    }
    if delimiter == "," and all(mark == "." for _, mark in proven):
        return {True: ".", False: "."}
    return {kind: mark for kind, mark in proven if not {(kind, "."), (kind, ",")} <= proven}


def _proven_mark(column: Column, cell: str) -> str | None:
    name, unit = column
    unit = (cell.lstrip("0123456789., ") or unit or "B").lower()
    return cells.proven_mark(cell, QUANTITIES[name][0] is SIZE and unit in ("b", "byte", "bytes"))
