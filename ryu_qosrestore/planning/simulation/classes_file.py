"""Traffic classes from a table, JSON or YAML. A class's request fields are read as in any file."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from difflib import get_close_matches
from math import fsum
from pathlib import Path
from typing import Any

from ryu_qosrestore.formats import cells
from ryu_qosrestore.formats.documents import YAML_SUFFIXES, parse_documents, place_of
from ryu_qosrestore.formats.fields import (
    Keys,
    describe,
    parse_list,
    parse_name,
    parse_number,
    squeezed,
)
from ryu_qosrestore.formats.names import Names
from ryu_qosrestore.formats.request import patch_request
from ryu_qosrestore.formats.request_keys import KEYS, tidied
from ryu_qosrestore.formats.request_rows import table_mappings
from ryu_qosrestore.formats.table import HEADER_WITHIN_LINES, Table, find_table
from ryu_qosrestore.formats.text import Warn, ignore, located
from ryu_qosrestore.formats.units import NO_UNITS, Units
from ryu_qosrestore.formats.workbook import Workbook, read_text_or_workbook
from ryu_qosrestore.model.constraints import named_arcs
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.simulation.classes import MOST_BOOK_AHEAD, MOST_CLASSES, TrafficClass
from ryu_qosrestore.routing.registry import find_router

_OWN_KEYS = Keys(dict.fromkeys(("class", "share", "book_ahead")))
_NO_PEAK = ("none", "unlimited", "no limit", "inf", "∞")
_MOST_SHARE = 1e12
_NO_HEADER = f"none of the first {HEADER_WITHIN_LINES} lines is a header, such as id,share,priority"
_ROUNDING = 0.02  # three classes of 33% will do

Item = tuple[str, object]  # a class's place, and its keys and values


def load_classes(
    path: str | Path,
    usual: Request,
    network: Network,
    *,
    encoding: str | None = None,
    units: Units = NO_UNITS,
    warn: Warn = ignore,
) -> tuple[TrafficClass, ...]:
    """Every class of the file, or none. `usual` has what a class does not give."""

    def warn_of_file(message: str) -> None:
        warn(f"{path}: {message}")

    classes: list[TrafficClass] = []
    names, has_percent = Names(network=network), False
    with located(path):
        content = read_text_or_workbook(
            path, encoding=encoding, names=network.node_index, warn=warn_of_file
        )
        for place, item in _items(content, Path(path).suffix.lower(), warn_of_file):
            with located(place):
                each, is_percent = _class(item, usual, network, names, units)
                if any(each.id == other.id for other in classes):
                    raise InputError(f"an earlier class has the id {each.id!r}")
                if len(classes) == MOST_CLASSES:
                    raise InputError(f"more classes than the limit of {MOST_CLASSES}")
            classes.append(each)
            has_percent |= is_percent
        if not (total := fsum(each.share for each in classes)):
            raise InputError("there is no class with a share above 0")
        if has_percent and abs(total - 1) > _ROUNDING:
            raise InputError(f"the shares add up to {100 * total:g}%, and not to 100%")
    return tuple(classes)


def _is_column(title: str) -> bool:
    return bool(KEYS.find(title) or _OWN_KEYS.find(title))


def _items(text: str | Workbook, suffix: str, warn: Warn) -> Iterator[Item]:
    if isinstance(text, Workbook):
        # Beside a sheet of requests, which has more columns, the one with shares is meant.
        titles = {s: (_OWN_KEYS.find(c) for _, row in s.top for c in row) for s in text.sheets}
        sheets = [sheet for sheet in text.sheets if ("share", "") in titles[sheet]]
        if not (table := Workbook(sheets, warn).find_table(_is_column)):
            raise InputError(_NO_HEADER)
        yield from _rows(table, warn)
        return
    is_document = suffix in YAML_SUFFIXES or text.lstrip().startswith(("{", "[", "- ", "---"))
    if suffix in (".csv", ".tsv") or not is_document:
        if table := find_table(text, _is_column):
            yield from _rows(table, warn)
            return
        if suffix in (".csv", ".tsv"):
            raise InputError(_NO_HEADER)
    items: list[object] = []
    for document in parse_documents(text, suffix):
        if isinstance(document, dict) and [*map(squeezed, map(str, document))] == ["classes"]:
            with located("classes"):
                items += parse_list(*document.values())
        else:
            items += document if isinstance(document, list) else [document]
    for number, item in enumerate(items, 1):
        yield place_of(item, "class", number), item


def _rows(table: Table, warn: Warn) -> Iterator[Item]:
    own: dict[str, int] = {}
    with located(f"line {table.header_line}"):
        for column, title in enumerate(table.header):
            if found := _OWN_KEYS.find(title):
                if own.setdefault(found[0], column) != column:
                    raise InputError(f"two columns give {found[0]}")
            elif not KEYS.find(title):
                spellings = [*_OWN_KEYS.dimensions, "priority"]
                if near := get_close_matches(title[:100].casefold(), spellings, n=1, cutoff=0.75):
                    raise InputError(f"unknown column {title[:100]!r}; did you mean {near[0]!r}?")
    rows = list(table.rows)
    cells_at = {f"line {line}": row for line, row in rows}
    ignored = [table.header[column] for column in own.values()]
    for place, row in table_mappings(replace(table, rows=iter(rows)), warn, ignored, required=()):
        given = cells_at[place]
        yield place, {**row, **{key: given[i] for key, i in own.items() if i < len(given)}}


def _class(
    item: object, usual: Request, network: Network, names: Names, units: Units
) -> tuple[TrafficClass, bool]:
    """And whether its share is a percentage."""
    if not isinstance(item, Mapping):
        raise InputError(f"a class has keys and values; this is {describe(item)}")
    own = _OWN_KEYS.read({key: value for key, value in item.items() if _OWN_KEYS.find(key)})
    rest = {key: value for key, value in item.items() if not _OWN_KEYS.find(key)}
    document = tidied(rest, names, units=units)
    with located("id"):
        name = document.pop("id", None)
        name = own.get("class", (None,))[0] if name is None else name
        name = None if name in (None, "") else parse_name(name)
    if name is None:
        raise InputError("id is missing")
    given = {key: value for key, (value, _) in own.items() if not cells.is_blank(value)}
    if "share" not in given:
        raise InputError("share is missing")
    share, lead = given["share"], given.get("book_ahead")
    is_percent = isinstance(share, str) and share.endswith(("%", "％"))
    with located("share"):
        share = (
            _number(share[:-1].strip(), 100) / 100 if is_percent else _number(share, _MOST_SHARE)
        )
    with located("book_ahead"):
        lead = None if lead is None else _number(lead, MOST_BOOK_AHEAD)
    if str(KEYS.read(rest).get("peak", ("",))[0]).lower() in _NO_PEAK:
        document["peak"] = None
    return TrafficClass(name, share, _fields(document, usual, network, names), lead), is_percent


def _number(value: object, most: float) -> float:
    return parse_number(
        cells.plain_amount(value, None) if isinstance(value, str) else value, 0, most
    )


def _fields(
    document: dict[str, Any], usual: Request, network: Network, names: Names
) -> dict[str, Any]:
    """Those of the class's request that the document sets."""
    for key in document.keys() & {"start", "end"}:
        raise InputError(f"{key}: a class has no times of its own; give book_ahead")
    # No switch has such a name, so an end that the class names always differs.
    usual = replace(usual, source="(any source)", target="(any target)")
    request = patch_request(usual, document)
    own = {
        each.name: getattr(request, each.name)
        for each in fields(Request)
        if getattr(request, each.name) != getattr(usual, each.name)
    }
    # A sweep varies these two, but not for a class that gives them.
    for key, name in (("protection", "protection"), ("max_delay", "max_delay_s")):
        if key in KEYS.read(document):
            own[name] = getattr(request, name)
    for end in own.keys() & {"source", "target"}:
        with located(end):
            own[end] = names.spelt("node", own[end])
    request = replace(request, **own)
    if request.has_named_paths and not {"source", "target"} <= own.keys():
        raise InputError("a class that names a path must name its source and its target")
    named_arcs(network, request)
    if request.router:
        find_router(request.router)
    return own
