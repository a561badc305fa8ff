"""Excel's .xlsx workbooks, whose sheets become the same tables of text that CSV gives."""

import io
import os
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from decimal import Decimal
from functools import cached_property
from itertools import islice, repeat, takewhile
from pathlib import Path
from typing import Any

from ryu_qosrestore.formats.cells import clean_cell
from ryu_qosrestore.formats.extras import optional_module
from ryu_qosrestore.formats.table import HEADER_WITHIN_LINES, Table
from ryu_qosrestore.formats.text import (
    MAX_FILE_BYTES,
    MAX_LINES,
    ZIP_START,
    NotText,
    Warn,
    decoded,
    ignore,
    located,
    read_bytes,
)
from ryu_qosrestore.formats.units import is_unit
from ryu_qosrestore.formats.values import MAX_VALUES
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import unknown_name

MAX_UNPACKED_BYTES = 64 * 2**20
MAX_PARTS = 2_000
MAX_SHEETS = 100
MAX_CELLS = MAX_VALUES
MAX_ELEMENTS = 4 * MAX_CELLS
MAX_OTHER_ELEMENTS = 200_000  # of styles and the like, which openpyxl reads far more slowly
MAX_TEXT = MAX_FILE_BYTES  # of one sheet

Row = tuple[int, list[str]]

_CELL = re.compile(rb"<(?:\w{1,20}:)?c[\s>/]")
_SHEET = re.compile(rb"<(?:\w{1,20}:)?sheet\s")
_HOLDS_DATA = re.compile(rb"<(?:\w{1,20}:)?(?:worksheet|sst|calcChain|pivotCacheRecords)[\s>]")
_ROW_END = re.compile(rb"</(?:\w{1,20}:)?row>")
_VALUE = re.compile(rb"[^>]</(?:\w{1,20}:)?[vt]>")
_AMBIGUOUS = re.compile(rb'[t"]>\s*+[1-9][0-9]{0,2},[0-9]{3}(?![0-9,.])')
_MERGED = re.compile(rb'mergeCell\s+ref="([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})"')
_UNSAVED_FORMULA = re.compile(rb"(?:</f>|<f\b[^<>]*+/>)\s*+(?:<v\s*+/>|<v></v>|</c>)")


class Number(str):
    """A cell that holds a number. Its point says nothing of how cells of text write theirs."""


class Sheet:
    def __init__(self, book: "_Book", name: str) -> None:
        self._book, self.name = book, name

    def rows(self) -> Iterator[Row]:
        """Each row that holds anything, with its number, and its cells as CSV would give them."""
        return self._book.rows(self.name)

    @cached_property
    def top(self) -> list[Row]:
        """The rows among which a header may be."""
        return list(takewhile(lambda row: row[0] <= HEADER_WITHIN_LINES, self.rows()))

    @property
    def delimiter(self) -> str:
        """As in CSV, a comma says that numbers have decimal points, and a tab leaves that open."""
        return "\t" if self._book.has_ambiguous_text else ","

    def count_rows(self) -> int:
        """Of those that hold a value, far sooner than they can be read."""
        rows = _ROW_END.split(self._book.xml(self.name))
        return sum(1 for row in rows if _VALUE.search(row))

    def table(self, header_line: int) -> Table:
        rows = (row for row in self.rows() if row[0] >= header_line)
        line, header = next(rows)
        return Table(self.delimiter, line, [cell.lstrip("# ") for cell in header], rows)


@dataclass(frozen=True, slots=True)
class Workbook:
    sheets: list[Sheet]  # the visible ones, or the one that was asked for
    warn: Warn

    def find_table(
        self,
        is_column: Callable[[str], bool],
        is_header: Callable[[list[str]], bool] = bool,
        check_rows: Callable[[int], None] = lambda _: None,
    ) -> Table | None:
        """As `table.find_table`, on the first sheet whose header names most columns.

        `check_rows` hears how many rows are under the header, before any is read.
        """
        headers = []
        for sheet in self.sheets:
            scores = {
                n: sum(map(is_column, filter(None, row))) for n, row in sheet.top if is_header(row)
            }
            if (best := max(scores.values(), default=0)) > 1:
                headers.append((best, sheet, next(n for n in scores if scores[n] == best)))
        if not headers:
            return None
        _, chosen, line = max(headers, key=lambda header: header[0])
        if others := [repr(sheet.name) for _, sheet, _ in headers if sheet is not chosen]:
            passed = ", ".join(others[:5])
            self.warn(f"read the sheet {chosen.name!r}, not {passed} (FILE#SHEET chooses another)")
        check_rows(chosen.count_rows() - sum(number <= line for number, _ in chosen.top))
        return chosen.table(line)


def read_text_or_workbook(
    path: str | Path,
    *,
    encoding: str | None = None,
    names: Collection[str] = (),
    warn: Warn = ignore,
    byte_limit: Callable[[bytes], int] = lambda _: MAX_FILE_BYTES,
) -> str | Workbook:
    """As `read_text`, unless the file is a workbook. ``book.xlsx#Links`` is one sheet of it."""
    path, wanted = split_sheet(path)
    data = read_bytes(path, byte_limit)
    if not data.startswith(ZIP_START):
        if wanted is not None:
            raise InputError("only an .xlsx workbook has sheets to choose from")
        return decoded(data, encoding, names, warn)
    book = _Book(data, warn)
    if wanted is None:
        return Workbook([Sheet(book, name) for name, shown in book.sheets.items() if shown], warn)
    for name in book.sheets:
        if name.strip().casefold() == wanted.strip().casefold():
            return Workbook([Sheet(book, name)], warn)
    raise InputError(unknown_name("sheet", wanted, book.sheets))


def split_sheet(path: str | Path) -> tuple[str | Path, str | None]:
    """The file, and the sheet that follows its name after ``#``, if one does."""
    parts = re.fullmatch(r"(.+?\.xls[xm])#(.+)", str(path), re.IGNORECASE)
    return (parts[1], parts[2]) if parts and not os.path.exists(path) else (path, None)


class _Book:
    def __init__(self, data: bytes, warn: Warn) -> None:
        self._data, self._warn, self._warned = data, warn, False
        with _damage_reported():
            self._archive = zipfile.ZipFile(io.BytesIO(data))
            _check_archive(self._archive)
        self._values = self._open(data_only=True)
        self.sheets = {s.title: s.sheet_state == "visible" for s in self._values.worksheets}

    def _open(self, data_only: bool) -> Any:
        openpyxl = optional_module("openpyxl", "xlsx", "a workbook")
        with _damage_reported():
            return openpyxl.load_workbook(
                io.BytesIO(self._data), read_only=True, data_only=data_only, keep_links=False
            )

    @cached_property
    def _formulas(self) -> Any:
        return self._open(data_only=False)

    @cached_property
    def has_ambiguous_text(self) -> bool:
        """Whether a cell of text has a number such as 2,488."""
        names = (name for name in self._archive.namelist() if name.endswith(".xml"))
        return any(_AMBIGUOUS.search(self._part(name)) for name in names)

    def xml(self, name: str) -> bytes:
        """In read-only mode, openpyxl tells neither of merged cells nor of unsaved values."""
        return self._part(self._values[name]._worksheet_path)

    def _part(self, name: str) -> bytes:
        with _damage_reported():
            return self._archive.read(name)

    def rows(self, name: str) -> Iterator[Row]:
        with located(f"sheet {name!r}"):
            xml = self.xml(name)
            rows = self._texts(name, bool(_UNSAVED_FORMULA.search(xml)))
            size = 0
            for number, row in _filled_down(rows, _merged_downwards(xml)):
                # Any number of cells can share one long text, and a row is as long as its last.
                if (size := size + len(row) + sum(map(len, row))) > MAX_TEXT:
                    raise InputError(f"as CSV, it would be above the limit of {MAX_TEXT >> 20} MiB")
                if any(cleaned := [cell and _clean(cell) for cell in row]):
                    yield number, cleaned

    def _texts(self, name: str, has_unsaved: bool) -> Iterator[Row]:
        formulas = _grid(self._formulas[name]) if has_unsaved else repeat(())
        grid = zip(_grid(self._values[name]), formulas, strict=False)
        for number, (cells, written) in enumerate(grid, 1):
            row = ["" if cell.value is None else _text(cell) for cell in cells]
            for column, cell in enumerate(written):
                if cell.data_type == "f" and not row[column] and cells[column].data_type == "n":
                    row[column] = self._unsaved(name, cell)
            yield number, row

    def _unsaved(self, sheet: str, cell: Any) -> str:
        """The formula itself, as an empty cell would quietly mean the default."""
        if not self._warned:
            self._warned = True
            self._warn(
                f"the formula in {cell.coordinate} of {sheet!r} has no saved value; "
                "open the workbook in a spreadsheet, and save it"
            )
        return cell.value if isinstance(cell.value, str) else "=?"


@contextmanager
def _damage_reported() -> Iterator[None]:
    """openpyxl lets through whatever its parsers raise, and warns of features that it drops."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error.__cause__ or error).split())[:100]
        raise InputError(f"the workbook is damaged: {cause}") from None


def _check_archive(archive: zipfile.ZipFile) -> None:
    """Before anything is parsed. `zipfile` unpacks no more than the size that a part states."""
    parts, names = archive.infolist(), set(archive.namelist())
    if not any(name.startswith("xl/") and name.endswith(".xml") for name in names) or (
        "xl/workbook.bin" in names
    ):
        raise NotText("the file is a zip archive, not .xlsx; save it as .xlsx or CSV, or unpack it")
    if len(parts) > MAX_PARTS:
        raise InputError(f"the archive has more parts than the limit of {MAX_PARTS:,}")
    if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
        raise InputError(f"unpacked, it is above the limit of {MAX_UNPACKED_BYTES >> 20} MiB")
    cells = elements = others = 0
    for part in parts:
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("the workbook is compressed in a way that spreadsheets do not use")
        with archive.open(part) as file:
            data = file.read(part.file_size)
        if not data.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<"):
            continue  # a picture, say
        count = data.count(b"<") - data.count(b"</")
        elements += count
        others += 0 if _HOLDS_DATA.search(data[:2000]) else count
        if elements > MAX_ELEMENTS or others > MAX_OTHER_ELEMENTS:
            raise InputError("the workbook has too many cells or styles; save the sheet as CSV")
        if len(_SHEET.findall(data)) > MAX_SHEETS:
            raise InputError(f"more sheets than the limit of {MAX_SHEETS}")
        cells += sum(1 for _ in islice(_CELL.finditer(data), MAX_CELLS + 1))
        if cells > MAX_CELLS:
            raise InputError(f"more cells than the limit of {MAX_CELLS:,}")


def _grid(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    rows = sheet.iter_rows()
    for _ in range(0, MAX_LINES + 1, HEADER_WITHIN_LINES):
        with _damage_reported():
            some = list(islice(rows, HEADER_WITHIN_LINES))
        if not some:
            return
        yield from some
    raise InputError(f"more rows than the limit of {MAX_LINES:,}")


def _merged_downwards(xml: bytes) -> dict[int, list[tuple[int, int]]]:
    """By first row: the column and last row of each cell whose value holds for several rows."""
    merged: dict[int, list[tuple[int, int]]] = {}
    for letters, first, last in _MERGED.findall(xml):
        if int(last) > int(first):
            column = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters))) - 1
            merged.setdefault(int(first), []).append((column, int(last)))
    return merged


def _filled_down(rows: Iterator[Row], merged: dict[int, list[tuple[int, int]]]) -> Iterator[Row]:
    carried: dict[int, tuple[int, str]] = {}  # by column: the last row, and the text
    for number, row in rows:
        if any(row):
            carried = {column: held for column, held in carried.items() if number <= held[0]}
            for column, (_, text) in carried.items():
                row += [""] * (column + 1 - len(row))
                row[column] = text
            starting = merged.get(number, ())
            carried |= {
                column: (last, row[column]) for column, last in starting if column < len(row)
            }
        yield number, row


def _clean(text: str) -> str:
    if isinstance(text, Number):
        return text
    text = re.sub(r"_x000D_\n?|\r\n?", "\n", text)
    return clean_cell(unicodedata.normalize("NFC", text))


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return Number(_number(value) + _shown_unit(cell))
    if isinstance(value, datetime):
        is_date = value.time() == time() and "h" not in cell.number_format.lower()
        return value.date().isoformat() if is_date else value.isoformat(" ", "seconds")
    if isinstance(value, time):
        return value.isoformat("seconds")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)


def _number(value: float) -> str:
    """To a spreadsheet's 15 digits, and never with three decimals, which could be thousands."""
    if isinstance(value, int):
        return str(value)
    text = f"{value:.15g}"
    if "e" in text and 1e-20 < abs(value) < 1e20:
        text = f"{Decimal(text):f}"
    return f"{text}0" if re.fullmatch(r"-?[1-9][0-9]{0,2}\.[0-9]{3}", text) else text


def _shown_unit(cell: Any) -> str:
    """A format such as ``0 "Mbit/s"`` shows a unit, which saving as CSV would keep."""
    try:
        shown = re.fullmatch(r'[#0,.]*[#0](?:\\? )?"\s*([^"]{1,20}?)\s*"', cell.number_format)
    except IndexError:  # it names a style that the workbook lacks
        return ""
    return f" {shown[1]}" if shown and is_unit(shown[1]) else ""
