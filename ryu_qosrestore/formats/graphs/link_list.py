"""A table with a link in each row, from CSV or a workbook. Its ends name the nodes."""

import re
from collections.abc import Iterator
from dataclasses import replace

from ryu_qosrestore.formats import cells
from ryu_qosrestore.formats.fields import Values
from ryu_qosrestore.formats.graphs.draft import (
    Draft,
    DraftLink,
    DraftNode,
    check_size,
    infer_direction,
    some,
)
from ryu_qosrestore.formats.graphs.link_columns import KEYS, LENGTH, Column, read_header
from ryu_qosrestore.formats.graphs.native import read_link
from ryu_qosrestore.formats.graphs.speeds import parse_speed
from ryu_qosrestore.formats.request_rows import decimal_marks
from ryu_qosrestore.formats.table import Table
from ryu_qosrestore.formats.text import Warn, located
from ryu_qosrestore.formats.units import Units
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import SIZE

_Row = tuple[int, Values]

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe):?", re.IGNORECASE)


def read_link_list(table: Table, units: Units) -> Draft:
    draft = Draft()
    warn = draft.warnings.append
    with located(f"line {table.header_line}"):
        columns = read_header(table.header, warn)
    rows = list(_rows(table, columns, warn))
    if not rows:
        raise InputError(f"line {table.header_line}: there are no links under this header")
    _drop_interfaces(rows, warn)
    lengths = ("".join(values["length"]) for _, values in rows if "length" in values)
    if not all(map(cells.has_unit, lengths)) and "km" not in map(str.lower, table.header):
        warn("took lengths with no unit as km")
    amounts = (amount for _, values in rows for amount in _amounts(values))
    proofs = ((cell, mark) for _, cell, mark in amounts)
    marks = decimal_marks(proofs, table.delimiter)
    for line, values in rows:
        with located(place := f"line {line}"):
            draft.links.append(_link(place, values, marks, units))
    _name_nodes(draft, warn)
    infer_direction(draft)
    return draft


def _rows(table: Table, columns: dict[int, Column], warn: Warn) -> Iterator[_Row]:
    width = max(i for i, title in enumerate(table.header) if title) + 1
    count = 0
    skipped: list[int] = []
    # Under the header a,b, the row a,b is a link.
    repeated = table.header if any(len(title) > 1 for title in table.header) else None
    for line, row in table.rows:
        check_size(0, count + len(skipped))
        if row == repeated or all(re.fullmatch("[-=: ]*", cell) for cell in row):
            continue
        values = _values(row, columns)
        if not count and (stated := _units(line, values)):
            columns = {i: (name, stated.get(name, unit)) for i, (name, unit) in columns.items()}
        elif _is_remark(row, values):
            skipped.append(line)
        elif any(row[width:]):
            hint = "; put decimal commas and lists in quotes" if table.delimiter == "," else ""
            raise InputError(f"line {line}: more cells than the header has columns{hint}")
        else:
            count += 1
            yield line, values
    if skipped:
        warn(f"skipped lines that are not links: {some(skipped)}")


def _values(row: list[str], columns: dict[int, Column]) -> Values:
    values = Values()
    risks: list[str] = []
    for i, (name, unit) in columns.items():
        cell = row[i] if i < len(row) else ""
        cell = cell.replace("\xa0", " ") if "\xa0" in cell else cell
        # NA and None are names that real nodes have.
        if cells.is_blank(cell) and not (name in ("a", "b") and cell.isalpha()):
            continue
        if name == "risks":
            gaps = r"[,;|\s]" if re.fullmatch(r"[0-9,;|\s]+", cell) else r"[,;|\n]"
            risks += filter(None, (risk.strip(" '\"") for risk in re.split(gaps, cell.strip("[]"))))
            values[name] = [re.sub(r"^([0-9]+)\.0$", r"\1", risk) for risk in risks], ""
        else:
            values[name] = cell, unit
    return values


def _is_remark(row: list[str], values: Values) -> bool:
    """A comment, a caption or a total. A link that only lacks an end is not one."""
    first = next(cell for cell in row if cell)
    if re.match(r"#(?![0-9]+$)", row[0]):
        return True
    if _TOTAL.fullmatch(first):
        return "a" not in values or "b" not in values
    has_other_delimiter = max(map(first.count, ",;\t|")) >= 2
    return " " in first and sum(map(bool, row)) == 1 and not has_other_delimiter


def _units(line: int, values: Values) -> dict[str, str]:
    """Each column's unit, if the row is a second header that holds nothing else."""
    units = {name: str(cell).strip("()[]") for name, (cell, _) in values.items()}
    with located(f"line {line}"):
        are_units = all((kind := KEYS.dimensions[n]) and kind.factor(units[n]) for n in units)
    return units if are_units else {}


def _drop_interfaces(rows: list[_Row], warn: Warn) -> None:
    """A cabling list has ports such as Gi0/1, which say nothing of OpenFlow's numbers."""
    ports = (values[key][0] for _, values in rows for key in ("a_port", "b_port") if key in values)
    if odd := next((p for p in ports if not re.fullmatch(r"0*[1-9][0-9]*([.,]0+)?", p)), None):
        warn(f"ignored the ports, since {odd[:40]!r} is not an OpenFlow port's number")
        for _, values in rows:
            values.pop("a_port", None)
            values.pop("b_port", None)


def _amounts(values: Values) -> Iterator[tuple[str, str, str | None]]:
    """Each quantity's name and cell, and the decimal mark that the cell itself shows."""
    for name, (cell, unit) in values.items():
        if dimension := KEYS.dimensions[name]:
            counts_bytes = dimension is SIZE and not cells.has_unit(cell) and unit in ("", "B")
            yield name, cell, cells.proven_mark(cell, counts_bytes)


def _link(place: str, values: Values, marks: dict[bool, str], units: Units) -> DraftLink:
    for name, cell, mark in list(_amounts(values)):
        with located(name):
            amount = cells.plain_amount(cell, mark or marks.get(cells.has_unit(cell)))
        values[name] = amount, values[name][1]
    if "capacity" in values:
        bps = values.quantity("capacity", lambda cell, unit: parse_speed(cell, unit, units))
        values["capacity"] = bps, "bit/s"
    km = values.quantity("length", LENGTH.read)
    link = read_link(values, DraftLink(place, "", ""), units)
    return link if km is None else replace(link, km=float(km))


def _name_nodes(draft: Draft, warn: Warn) -> None:
    """With no list of nodes to check against, ``berlin`` would quietly be a second Berlin."""
    nodes: dict[str, DraftNode] = {}
    risks: dict[str, str] = {}
    respelt: dict[str, None] = {}

    def folded(name: str) -> str:
        return " ".join(name.casefold().split())

    def node(name: str, place: str) -> str:
        first = nodes.setdefault(folded(name), DraftNode(place, name, name)).name
        if first != name:
            respelt[name] = None
        return first

    for link in draft.links:
        link.a, link.b = node(link.a, link.place), node(link.b, link.place)
        link.risks = tuple(dict.fromkeys(risks.setdefault(folded(r), r) for r in link.risks))
    draft.nodes = list(nodes.values())
    if respelt:
        warn(f"took {some(list(respelt))} for names that were spelt otherwise above")
