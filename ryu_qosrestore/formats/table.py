"""CSV: reading it as spreadsheets save it, and writing it so that they open it safely."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from ryu_qosrestore.formats.cells import clean_cell
from ryu_qosrestore.model.errors import InputError

HEADER_WITHIN_LINES = 100
MAX_COLUMNS = 20_000  # a spreadsheet has 16,384, and sometimes saves them all

_DELIMITERS = ",;\t|"


@dataclass(frozen=True, slots=True)
class Table:
    delimiter: str
    header_line: int
    header: list[str]
    rows: Iterator[tuple[int, list[str]]]  # each with its line, and none of them empty


def find_table(text: str, is_column: Callable[[str], bool]) -> Table | None:
    """The table under the first line that names most columns, whatever titles stand above it."""
    best, start = (1, 0, 0, ""), 0
    for number, line in enumerate(islice(io.StringIO(text), HEADER_WITHIN_LINES), 1):
        for delimiter in _DELIMITERS:
            cells = re.sub('["#]', "", line[:10_000]).split(delimiter)
            score = sum(is_column(clean_cell(cell)) for cell in cells if cell)
            if score > best[0]:
                best = score, number, start, delimiter
        start += len(line)
    _, number, start, delimiter = best
    if not delimiter:
        return None
    # A heading may be wrapped within its quotes, so that the header starts a line or two higher.
    while number > 1 and _starts_inside_quotes(text, start):
        start, number = text.rfind("\n", 0, start - 1) + 1, number - 1
    rows = split_rows(text[start:], delimiter, number)
    line_number, header = next(rows)
    if not any(header[1:]) and delimiter in header[0]:
        # A spreadsheet that expected another delimiter put each line in one cell, and saved that.
        header = next(split_rows(header[0], delimiter, line_number))[1]
        rows = (row for line, cells in rows for row in _unwrapped(line, cells, delimiter))
    return Table(delimiter, line_number, [cell.lstrip("# ") for cell in header], rows)


def _unwrapped(line: int, cells: list[str], delimiter: str) -> Iterable[tuple[int, list[str]]]:
    return [(line, cells)] if any(cells[1:]) else split_rows(cells[0], delimiter, line)


def _starts_inside_quotes(text: str, start: int) -> bool:
    before_a_quote = text[start : start + 200].partition('"')[0]
    return text.count('"', 0, start) % 2 == 1 and not set(before_a_quote) & set(_DELIMITERS + "\n")


def split_rows(text: str, delimiter: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    # Padding after a closing quote is harmless, but a strict reader would stop at it.
    text = re.sub(rf'" ++(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for cells in reader:
            if len(cells) > MAX_COLUMNS:
                raise InputError(f"line {line}: more columns than the limit of {MAX_COLUMNS:,}")
            if any(cells) and any(cleaned := [cell and clean_cell(cell) for cell in cells]):
                yield line, cleaned
            line = first_line + reader.line_num
    except csv.Error as error:
        cause = "a quote is never closed" if "end of data" in str(error) else error
        raise InputError(f"line {line}: not valid CSV: {cause}") from None


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    output = io.StringIO()
    # Quoting all text keeps it one cell where the spreadsheet splits on semicolons as well.
    writer = csv.writer(output, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(header)
    writer.writerows([_defused(cell) for cell in row] for row in rows)
    return output.getvalue()


def _defused(cell: object) -> object:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, str):
        # A spreadsheet that splits on semicolons alone starts a new cell after each.
        return re.sub(r"(^|[;\t\n\r])(?=[\s\"]*[-=+@＝＋－＠])", r"\1'", cell)
    return cell
