"""Telling the format of a file of requests from its content, and finding its items."""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Literal

from ryu_qosrestore.formats import plan_mark
from ryu_qosrestore.formats.demands import long_form
from ryu_qosrestore.formats.demands.demand import Demands
from ryu_qosrestore.formats.demands.matrix import Matrix, find_matrix, read_matrix
from ryu_qosrestore.formats.documents import YAML_SUFFIXES, parse_documents, place_of
from ryu_qosrestore.formats.export import EXPORT_START, EXPORT_VERSION, parse_export
from ryu_qosrestore.formats.fields import REMARKS, describe, parse_list, squeezed
from ryu_qosrestore.formats.names import Names
from ryu_qosrestore.formats.request_defaults import NO_DEMANDS, Defaults, check_count
from ryu_qosrestore.formats.request_rows import table_mappings
from ryu_qosrestore.formats.table import HEADER_WITHIN_LINES, Table, find_table, split_rows
from ryu_qosrestore.formats.text import Warn, ignore, located
from ryu_qosrestore.formats.workbook import Sheet, Workbook
from ryu_qosrestore.model.errors import InputError

Form = Literal["table", "document", "export"]
Item = tuple[str, object, Form]  # a request's place and mapping, and what it is part of

_NO_HEADER = (
    f"none of the first {HEADER_WITHIN_LINES} lines is a header, such as "
    "id,source,target,rate,max_delay, or the names of the network's nodes above a traffic matrix"
)
_SNDLIB = re.compile(
    r"\A\s*+(?:<|\?SNDlib)|^[ \t]*+(?:NODES|DEMANDS)[ \t]*+\([ \t]*+(?:#.*+)?$", re.M | re.I
)
# GML, DOT and REPETITA
_TOPOLOGY = re.compile(
    r"^[ \t]*+(?:graph\s*+\[|(?:strict +)?(?:di)?graph\b[^{\n]*+\s*+\{|NODES +[0-9])", re.M | re.I
)
_TOPOLOGY_KEYS = frozenset(("nodes", "topology", "switches"))  # also containerlab's and MiniEdit's
_SHEET_NAME = re.compile("demand|request|traffic|connection", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Source:
    """How one file is to be read."""

    names: Names
    defaults: Defaults
    ignored_columns: Collection[str]
    time_zone: tzinfo | None
    warn: Warn
    marked: Callable[[plan_mark.PlanMark], None]

    def read(self, content: str | Workbook, suffix: str) -> Demands | list[Item]:
        if isinstance(content, Workbook):
            return self._sheet(self._chosen_sheet(content))
        is_export = EXPORT_START.match(content)
        is_table = suffix in (".csv", ".tsv")
        is_document = suffix in YAML_SUFFIXES or content.lstrip().startswith(
            ("{", "[", "- ", "---")
        )
        if not is_export and (is_table or not is_document):
            table = find_table(content, long_form.is_column)
            if table and not content.startswith("?SNDlib") and self._is_whole(table):
                # Counted by lines, so that a file past the limit is refused before it is read.
                lines = sum(bool(line.strip(' ,;|\t"')) for line in content.split("\n"))
                check_count(lines - table.header_line)
                return self._sheet(table)
            if _SNDLIB.search(content):
                # The XML parser is slow to import, and most runs never need it.
                from ryu_qosrestore.formats.demands.sndlib import read_sndlib_demands

                self._require_no_columns()
                return read_sndlib_demands(content, self.defaults.units, self.warn)
            if matrix := self._text_matrix(content):
                return self._sheet(matrix)
            if _TOPOLOGY.search(content) and not is_document:
                raise InputError(NO_DEMANDS)
            if table:
                return self._sheet(table)
            if is_table and not is_document:
                raise InputError(_NO_HEADER)
        self._require_no_columns()
        check_count(content.count("\n- "))  # YAML is slow to read
        return self._documents((parse_export if is_export else parse_documents)(content, suffix))

    def _require_no_columns(self) -> None:
        if self.ignored_columns:
            raise InputError("--ignore-column: this file is not a table")

    def _is_whole(self, table: Table) -> bool:
        titled = long_form.with_own_titles(table, self.ignored_columns)
        return long_form.columns_of(titled, self.ignored_columns) >= long_form.ESSENTIAL

    def _text_matrix(self, text: str) -> Matrix | None:
        for delimiter in filter(text.__contains__, ",;\t|"):
            with suppress(InputError):  # quotes make sense with one delimiter only
                if matrix := find_matrix(split_rows(text, delimiter, 1), delimiter, self.names):
                    return matrix
        return None

    def _chosen_sheet(self, book: Workbook) -> Table | Matrix:
        """A workbook may hold the links too, or a matrix of distances."""
        found: list[tuple[Sheet, Table | Matrix]] = []
        lacking = None
        for sheet in book.sheets:
            table = Workbook([sheet], ignore).find_table(long_form.is_column)
            if table and self._is_whole(table):
                found.append((sheet, table))
            elif matrix := find_matrix(sheet.rows(), sheet.delimiter, self.names):
                found.append((sheet, matrix))
            lacking = lacking or table
        if not found:
            if lacking:
                return lacking
            raise InputError(_NO_HEADER)
        found.sort(key=lambda one: not _SHEET_NAME.search(one[0].name))
        if others := ", ".join(repr(sheet.name) for sheet, _ in found[1:6]):
            name = found[0][0].name
            self.warn(f"read the sheet {name!r}, not {others} (FILE#SHEET chooses another)")
        return found[0][1]

    def _sheet(self, sheet: Table | Matrix) -> Demands | list[Item]:
        ignored, unit = self.ignored_columns, self.defaults.units.rate
        if isinstance(sheet, Matrix):
            return read_matrix(sheet, self.names, ignored, unit, self.warn)
        if not self._is_whole(sheet) and any("capacity" in t.lower() for t in sheet.header):
            raise InputError(f"line {sheet.header_line}: no column is a rate; {NO_DEMANDS}")
        sheet = replace(sheet, rows=_counted(sheet.rows))
        if long_form.is_long_form(sheet, ignored, bool(self.time_zone)):
            return long_form.read_long_form(sheet, ignored, unit, self.warn)
        needs_bound = self._is_whole(sheet) and not self.defaults.max_delay_s
        required = ["source", "target", "rate"] + ["max_delay"] * needs_bound
        table = long_form.with_own_titles(sheet, ignored)
        rows = table_mappings(table, self.warn, ignored, bool(self.time_zone), required)
        return [(place, row, "table") for place, row in rows]

    def _documents(self, documents: list[object]) -> Demands | list[Item]:
        match documents:
            case [{"nodes": _, "graph": {"demands": listed}} as graph] if listed:
                from ryu_qosrestore.formats.demands.node_link import read_node_link_demands

                return read_node_link_demands(graph, self.defaults.units)
            case [{plan_mark.KEY: mark, "connections": _}]:
                self.marked(plan_mark.parse_mark(mark))
        items = [(item, _is_export(each)) for each in documents for item in _items(each)]
        check_count(len(items))
        return [
            (place_of(item, "request", number), item, "export" if exported else "document")
            for number, (item, exported) in enumerate(items, 1)
        ]


def _counted(rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    for count, row in enumerate(rows, 1):
        check_count(count)
        yield row


def _is_export(document: object) -> bool:
    return isinstance(document, dict) and document.keys() >= {"version", "connections"}


def _items(document: object) -> list[object]:
    """A list, one request, or a list under `requests` or `connections`, as in an export."""
    if isinstance(document, list):
        return document
    if not isinstance(document, dict):
        raise InputError(f"expected a table with a header, or a list, not {describe(document)}")
    by_key = {squeezed(str(key)): value for key, value in document.items()}
    if by_key.keys() & _TOPOLOGY_KEYS:
        raise InputError(NO_DEMANDS)
    key = next((key for key in ("connections", "requests") if key in by_key), None)
    if key is None:
        return [document]
    version = by_key.pop("version", EXPORT_VERSION)
    if str(version).removesuffix(".0") != str(EXPORT_VERSION):
        raise InputError(f"version {describe(version)} is not one that this program reads")
    # A key such as "defaults" would change what the requests mean, were it understood.
    for other in by_key.keys() - {key, "name", "title", squeezed(plan_mark.KEY), *REMARKS}:
        raise InputError(f"unknown key {other[:100]!r} beside {key!r}")
    with located(key):
        return parse_list(by_key[key])
