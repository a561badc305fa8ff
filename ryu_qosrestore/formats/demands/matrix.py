"""A traffic matrix: a sheet with sources down one side and targets along the top."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

from ryu_qosrestore.formats import cells
from ryu_qosrestore.formats.demands.captions import is_total, rows_are_targets, stated_unit
from ryu_qosrestore.formats.demands.demand import Demand, Demands
from ryu_qosrestore.formats.fields import REMARKS, parse_name, squeezed
from ryu_qosrestore.formats.names import Names
from ryu_qosrestore.formats.request_defaults import check_count
from ryu_qosrestore.formats.request_rows import decimal_marks, without_columns
from ryu_qosrestore.formats.table import HEADER_WITHIN_LINES
from ryu_qosrestore.formats.text import Warn, located
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import BareNumber, parse_rate

MAX_MATRIX_NODES = 1000  # on each side
_MOST_MARGIN = 10  # columns to the left of the names
_NUMBER = re.compile(r"[-+]?[.,]?[0-9][0-9.,\s]*")
_ZERO = re.compile(r"0*[.,]?0*")
_RULE = re.compile("[-=: ]*")

Row = tuple[int, list[str]]  # its line, and its cells
Caption = tuple[int, str]


@dataclass(slots=True)
class Matrix:
    titles: list[Row]
    header: Row
    rows: Iterator[Row]
    label: int  # the column that holds the rows' names
    delimiter: str


def find_matrix(rows: Iterator[Row], delimiter: str, names: Names) -> Matrix | None:
    """The first row of names that has a column of names below it, and to the left."""
    start = list(islice(rows, HEADER_WITHIN_LINES + 20))
    for at, (line, header) in enumerate(start[:HEADER_WITHIN_LINES]):
        below = [row for _, row in start[at + 1 : at + 21]]
        if _lacks_corner(header, below):
            header = ["", *header]
        for label in range(min(_MOST_MARGIN, len(header) - 1)):
            side = [row[label] for row in below if len(row) > label and row[label]]
            if _are_axes(header[label], [*filter(None, header[label + 1 :])], side, names):
                rest = chain(start[at + 1 :], rows)
                return Matrix(start[:at], (line, header), rest, label, delimiter)
    return None


def _lacks_corner(header: list[str], below: list[list[str]]) -> bool:
    """As R writes a table."""
    labels = [row[0] for row in below[:2] if len(row) == len(header) + 1]
    return len(labels) == 2 and labels == header[:2]


def _are_axes(corner: str, top: list[str], side: list[str], names: Names) -> bool:
    known = names.knows("node")
    is_node: Callable[[str], object] = (
        (lambda name: names.find("node", name)) if known else (set(top) & set(side)).__contains__
    )
    # Otherwise it is a row of a list, or of numbers, and not a header.
    if (corner and is_node(corner)) or _NUMBER.fullmatch(corner):
        return False
    across, down = (sum(bool(is_node(name)) for name in axis[:50]) for axis in (top, side))
    return min(across, down) >= 1 and across + down >= (3 if known else 4)


@dataclass(slots=True)
class _Body:
    entries: list[tuple[int, str, str, str]] = field(default_factory=list)  # line, ends and cell
    margin: list[str] = field(default_factory=list)  # captions beside the rows
    notes: list[Caption] = field(default_factory=list)


def read_matrix(
    matrix: Matrix, names: Names, ignored: Collection[str], unit: str, warn: Warn
) -> Demands:
    """`unit` is that of bare numbers, unless a caption names one."""
    line, header = matrix.header
    with located(f"line {line}"):
        columns = _columns(header, matrix.label, names, ignored)
    body = _body(matrix, columns, names)
    corner = [(line, cell) for cell in header[: matrix.label + 1]]
    titles = [(line, " ".join(filter(None, row))) for line, row in matrix.titles]
    has_bare = any(not cells.has_unit(cell) for *_, cell in body.entries)
    if has_bare and (stated := stated_unit(corner)):
        unit = stated[0]
    elif has_bare and (stated := stated_unit(titles + body.notes)):
        unit = stated[0]
        warn(f"took the rates to be in {unit}, from the caption on line {stated[1]}")
    is_turned = rows_are_targets(
        (title for _, title in titles),
        matrix.titles[-1][1][matrix.label + 1 :] if matrix.titles else (),
        (cell for _, cell in corner),
        body.margin,
    )
    demands = Demands(direction=f"from {'column to row' if is_turned else 'row to column'}")
    proofs = ((cell, cells.proven_mark(cell, False)) for *_, cell in body.entries)
    marks = decimal_marks(proofs, matrix.delimiter)
    for line, row, column, cell in body.entries:
        with located(place := f"line {line}, column {column}"):
            mark = cells.proven_mark(cell, False) or marks.get(cells.has_unit(cell))
            amount = cells.plain_amount(cell, mark)
            if not unit and _NUMBER.fullmatch(amount):
                cause = f"{cell[:40]!r} has no unit, and the matrix's corner names none"
                raise BareNumber(cause, "Mbit/s")
            ends = (column, row) if is_turned else (row, column)
            demands.add(Demand(place, *ends, parse_rate(amount, unit)))
    return demands


def _node(label: str, names: Names) -> str:
    """A narrow column's heading may be wrapped, which `parse_name` would refuse."""
    return names.find("node", label) or names.spelt("node", parse_name(label))


def _is_extra(label: str, names: Names) -> bool:
    """A total or a remark, unless a node has that very name."""
    return not names.find("node", label) and (is_total(label) or squeezed(label) in REMARKS)


def _columns(
    header: list[str], label: int, names: Names, ignored: Collection[str]
) -> dict[int, str | None]:
    """Each column's node, or None for one that is not read."""
    titles = {i: title for i, title in enumerate(header) if i > label and title}
    read = without_columns(header, ignored)
    extras = {i for i, title in titles.items() if not read[i] or _is_extra(title, names)}
    _check_size(len(titles) - len(extras))
    columns: dict[int, str | None] = dict.fromkeys(extras)
    seen = set()
    for i in sorted(titles.keys() - extras):
        columns[i] = node = _node(titles[i], names)
        if node in seen:
            raise InputError(f"two columns are for {node!r}")
        seen.add(node)
    return columns


def _body(matrix: Matrix, columns: dict[int, str | None], names: Names) -> _Body:
    body, lines = _Body(), dict[str, int]()
    for count, (line, row) in enumerate(matrix.rows):
        *margin, name = (row + [""] * (matrix.label + 1))[: matrix.label + 1]
        given = {i: cell for i, cell in enumerate(row) if i > matrix.label and cell}
        _check_size(max(count, len(given)) // 2)  # the other half is for captions and totals
        text = " ".join(filter(None, row))
        if row == matrix.header[1] or _RULE.fullmatch(text):
            continue
        is_node = names.find("node", name)
        has_rates = any(map(_NUMBER.match, given.values()))
        if not is_node and (text.startswith("#") or not has_rates):
            body.notes.append((line, text))
            if not lines:  # pandas puts the caption of the rows' names on a line of its own
                body.margin += *margin, name
            continue
        if _is_extra(name or "".join(margin), names):
            continue
        with located(f"line {line}"):
            if not name:
                raise InputError("the row has rates, but no node's name")
            node = _node(name, names)
            if lines.setdefault(node, line) != line:
                raise InputError(f"{node!r} already has a row, on line {lines[node]}")
            _check_size(len(lines))
            body.margin += filter(None, margin)
            body.entries += ((line, node, *entry) for entry in _entries(node, given, columns))
        check_count(len(body.entries) - len(lines))  # but for the diagonal
    return body


def _entries(
    node: str, given: dict[int, str], columns: dict[int, str | None]
) -> Iterator[tuple[str, str]]:
    """The column and the cell of each of a row's demands."""
    for i, cell in given.items():
        if _ZERO.fullmatch(cell) or cells.is_blank(cell) or _RULE.fullmatch(cell):
            continue
        if i not in columns:
            raise InputError(f"{cell[:40]!r} is in a column that has no node's name")
        # The diagonal is often crossed out.
        if (column := columns[i]) and (column != node or _NUMBER.match(cell)):
            yield column, cell


def _check_size(nodes: int) -> None:
    if nodes > MAX_MATRIX_NODES:
        raise InputError(f"the matrix is above the limit of {MAX_MATRIX_NODES:,} nodes a side")
