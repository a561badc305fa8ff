"""The rows of a table of requests, each as a mapping that `tidied` reads."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from difflib import get_close_matches

from ryu_qosrestore.formats import cells
from ryu_qosrestore.formats.fields import squeezed
from ryu_qosrestore.formats.request import QUANTITIES
from ryu_qosrestore.formats.request_keys import KEYS, SHARED_FIELDS
from ryu_qosrestore.formats.request_times import TIMES, with_time_columns
from ryu_qosrestore.formats.table import Table
from ryu_qosrestore.formats.text import Warn, located
from ryu_qosrestore.formats.workbook import Number
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import unknown_name
from ryu_qosrestore.model.quantities import SIZE

Column = tuple[str, str]  # a key's own name, and the unit that its heading names
Row = tuple[int, dict[Column, str]]


def table_mappings(
    table: Table,
    warn: Warn,
    ignored: Collection[str] = (),
    has_zone: bool = False,
    required: Collection[str] = ("source", "target", "rate", "max_delay"),
) -> Iterator[tuple[str, Mapping[str, str]]]:
    """Each row's place, and its cells under keys that `tidied` reads."""
    with located(f"line {table.header_line}"):
        header = without_columns(table.header, ignored)
        table = with_time_columns(table, header, has_zone, warn)
        columns = _columns(header, required, warn)
    rows = list(_data_rows(table, columns, warn))
    titles = {name: header[i] for i, (name, _) in columns.items() if name in SHARED_FIELDS}
    proofs = (
        (cell, _proven_mark(column, cell))
        for _, row in rows
        for column, cell in row.items()
        if column[0] in QUANTITIES
    )
    marks = decimal_marks(proofs, table.delimiter)
    for line, row in rows:
        mapping = {}
        for (name, unit), cell in row.items():
            if name in QUANTITIES and not (cell.isascii() and cell.isdigit()):
                mark = _proven_mark((name, unit), cell) or marks.get(cells.has_unit(cell))
                with located(f"line {line}: {name}"):
                    cell = cells.plain_amount(cell, mark)
            elif name == "description":
                cell = cells.without_inner_guards(cell)
            mapping[f"{name} ({unit})" if unit else titles.get(name, name)] = cell
        yield f"line {line}", mapping


def without_columns(header: list[str], ignored: Collection[str]) -> list[str]:
    titles, unwanted = {squeezed(title) for title in header}, set(map(squeezed, ignored))
    for name in ignored:
        if squeezed(name) not in titles:
            raise InputError(f"--ignore-column: {unknown_name('column', name, header)}")
    return ["" if squeezed(title) in unwanted else title for title in header]


def _columns(header: list[str], required: Collection[str], warn: Warn) -> dict[int, Column]:
    found = {i: column for i, title in enumerate(header) if (column := KEYS.find(title))}
    columns: dict[int, Column] = {}
    names = {"comment"}
    # Beside a column "id", one called "name" is only a label.
    for i in sorted(found, key=lambda i: not _spells(header[i], found[i][0])):
        name = found[i][0]
        rival = next((header[j] for j in columns if columns[j][0] == name), None)
        if rival and name in SHARED_FIELDS:
            warn(f"ignored the column {header[i]!r}, as {rival!r} gives {name}")
        elif rival and (name != "id" or _spells(header[i], name)):
            raise InputError(f"the columns {rival!r} and {header[i]!r} both give {name}")
        if name not in names:
            columns[i] = found[i]
        names.add(name)
    unknown = [title for i, title in enumerate(header) if title and i not in found]
    for title in unknown[:100]:
        stem = re.sub(r"[(\[].*", "", title[:100].casefold(), flags=re.DOTALL).strip()
        absent = KEYS.dimensions.keys() - names - set(SHARED_FIELDS)
        if near := get_close_matches(stem, absent, n=1, cutoff=0.7):
            raise InputError(f"unknown column {title[:100]!r}; did you mean {near[0]!r}?")
        if near := get_close_matches(stem, set(SHARED_FIELDS) - {*names, *TIMES}, n=1, cutoff=0.8):
            warn(f"the column {title[:100]!r} is not read; did you mean {near[0]!r}?")
    if missing := [name for name in required if name not in names]:
        hint = "; --max-delay gives all rows one bound" * (missing == ["max_delay"])
        raise InputError(f"there is no column for {' or '.join(missing)}{hint}")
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
        name: cell.strip("()[]")
        for (name, _), cell in given.items()
        if not cells.is_blank(cell) and name not in SHARED_FIELDS
    }
    with located(f"line {line}"):
        are_units = all(n in QUANTITIES and QUANTITIES[n][0].factor(units[n]) for n in units)
    return units if are_units else {}


def decimal_marks(proofs: Iterable[tuple[str, str | None]], delimiter: str) -> dict[bool, str]:
    """The mark of numbers with a unit (True) and without (False), where it is known.

    `proofs` are a table's numbers, each with the mark that it proves, if any.
    The two can differ: a spreadsheet writes bare numbers in its locale, and leaves text as typed.
    """
    # A workbook's own numbers have no mark, so they say nothing of those that were typed as text.
    typed = ((cell, mark) for cell, mark in proofs if not isinstance(cell, Number))
    proven = {(cells.has_unit(cell), mark) for cell, mark in typed if mark}
    if delimiter == "," and all(mark == "." for _, mark in proven):
        return {True: ".", False: "."}
    return {kind: mark for kind, mark in proven if not {(kind, "."), (kind, ",")} <= proven}


def _proven_mark(column: Column, cell: str) -> str | None:
    name, unit = column
    unit = (cell.lstrip("0123456789., ") or unit or "B").lower()
    return cells.proven_mark(cell, QUANTITIES[name][0] is SIZE and unit in ("b", "byte", "bytes"))
