"""Files of requests: CSV, JSON, JSON Lines and YAML."""

from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from ipaddress import ip_address
from pathlib import Path
from typing import Literal

from ryu_qosrestore.formats.demands.demand import requests_of
from ryu_qosrestore.formats.demands.node_link import has_demands, read_node_link_demands
from ryu_qosrestore.formats.demands.sndlib import read_native_demands
from ryu_qosrestore.formats.documents import YAML_SUFFIXES, parse_documents, place_of
from ryu_qosrestore.formats.export import (
    EXPORT_START,
    EXPORT_VERSION,
    MAX_EXPORT_BYTES,
    parse_export,
)
from ryu_qosrestore.formats.fields import REMARKS, describe, parse_list, squeezed
from ryu_qosrestore.formats.local_times import DateOrder
from ryu_qosrestore.formats.names import Names
from ryu_qosrestore.formats.request import parse_request
from ryu_qosrestore.formats.request_defaults import Defaults, check_count
from ryu_qosrestore.formats.request_keys import KEYS, SHARED_FIELDS, tidied
from ryu_qosrestore.formats.request_rows import table_mappings
from ryu_qosrestore.formats.request_times import Times
from ryu_qosrestore.formats.shared_columns import SharedColumns
from ryu_qosrestore.formats.table import HEADER_WITHIN_LINES, find_table
from ryu_qosrestore.formats.text import MAX_FILE_BYTES, Warn, ignore, located, read_text
from ryu_qosrestore.formats.units import NO_UNITS, Units
from ryu_qosrestore.model.constraints import named_arcs
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.request import Protection, Request

Form = Literal["table", "document", "export"]


def load_requests(
    path: str | Path,
    *,
    nodes: Collection[str] = (),
    network: Network | None = None,
    live: bool = False,
    encoding: str | None = None,
    ignored_columns: Collection[str] = (),
    time_zone: tzinfo | None = None,
    date_order: DateOrder | None = None,
    units: Units = NO_UNITS,
    max_delay_s: float | None = None,
    protection: Protection | None = None,
    both_ways: bool = False,
    warn: Warn = ignore,
    left_out: Callable[[Request, str], None] | None = None,
) -> list[Request]:
    """Every request of the file, or none: the first fault raises `InputError`.

    Names must be those of the `network` or among `nodes`, if either is given; letter case and the
    kind of gap between words do not count. Requests for a `live` controller may name hosts'
    addresses, and must have ids.

    Times with no offset are in `time_zone`. `date_order` settles dates such as 03/02/27.

    A fault in a table's constraint, circuit or time costs only its own row, which is left out with
    a warning. `left_out` gets that row's request, without the faulty field, and the fault.
    """

    def warn_of_file(message: str) -> None:
        warn(f"{path}: {message}")

    names = Names(nodes, network)
    requests: list[Request] = []
    places: dict[str, str] = {}
    with located(path):
        text = read_text(
            path,
            encoding=encoding,
            names=network.node_index if network else nodes,
            warn=warn_of_file,
            byte_limit=_byte_limit,
        )
        suffix = Path(path).suffix.lower()
        defaults = Defaults(units, max_delay_s, protection, both_ways)
        if text.startswith("?SNDlib"):
            return requests_of(read_native_demands(text, units.rate), names, defaults, warn_of_file)
        if '"demands"' in text and has_demands(graph := parse_documents(text, suffix)[0]):
            demands = read_node_link_demands(graph, units.rate)
            return requests_of(demands, names, defaults, warn_of_file)
        items = list(_mappings(text, suffix, warn_of_file, ignored_columns, bool(time_zone)))
        rows = [row for _, row, form in items if form == "table"]
        times = Times(time_zone, date_order)
        times.survey((item[:2] for item in items), bool(rows), warn_of_file)
        shared = SharedColumns(names, rows, live, times)
        for place, mapping, form in items:
            with located(place):
                default_id = None if live else f"request-{len(places) + 1}"
                parse = partial(_request, names, times, live, default_id, form == "export")
                fields = SHARED_FIELDS if form == "table" else ("description",)
                request, fault = shared.read(place, mapping, fields, parse)
                if request.id in places:
                    raise InputError(f"the id {request.id!r} is already on {places[request.id]}")
                places[request.id] = place
            if fault is None:
                requests.append(request)
                continue
            warn_of_file(f"left out {request.id!r}: {place}: {fault}")
            if left_out:
                left_out(request, f"{place}: {fault}")
    shared.report(warn_of_file)
    return requests


def _request(
    names: Names, times: Times, live: bool, default_id: str | None, exported: bool, mapping: object
) -> Request:
    # An export may name what the network has lost since, and must still be read.
    document = tidied(mapping, Names() if exported else names, times)
    request = _respelt(parse_request(document, default_id=default_id, saved=exported), names, live)
    network = None if exported else names.network
    if network and {request.source, request.target} <= network.node_index.keys():
        named_arcs(network, request)
    return request


def _byte_limit(start: bytes) -> int:
    is_export = EXPORT_START.match(start.decode("utf-8-sig", "replace"))
    return MAX_EXPORT_BYTES if is_export else MAX_FILE_BYTES


def _mappings(
    text: str, suffix: str, warn: Warn, ignored_columns: Collection[str], has_zone: bool
) -> Iterator[tuple[str, object, Form]]:
    """Each request's place and mapping, and what it is part of."""
    starts_as_export = EXPORT_START.match(text)
    is_table = suffix in (".csv", ".tsv")
    is_document = suffix in YAML_SUFFIXES or text.lstrip().startswith(("{", "[", "- ", "---"))
    table = None
    if not starts_as_export and (is_table or not is_document):
        table = find_table(text, lambda title: KEYS.find(title) is not None)
    if table:
        # Counted by lines, so that a file past the limit is refused before its rows are read.
        check_count(
            sum(bool(line.strip(' ,;|\t"')) for line in text.split("\n")) - table.header_line
        )
        for place, row in table_mappings(table, warn, ignored_columns, has_zone):
            yield place, row, "table"
        return
    if is_table and not (is_document or starts_as_export):
        raise InputError(
            f"none of the first {HEADER_WITHIN_LINES} lines is a header, "
            "such as id,source,target,rate,max_delay"
        )
    if ignored_columns:
        raise InputError("--ignore-column: this file is not a table")
    check_count(text.count("\n- "))  # YAML is slow to read
    documents = (parse_export if starts_as_export else parse_documents)(text, suffix)
    items = [(item, _is_export(document)) for document in documents for item in _items(document)]
    check_count(len(items))
    for number, (item, exported) in enumerate(items, 1):
        yield place_of(item, "request", number), item, "export" if exported else "document"


def _is_export(document: object) -> bool:
    return isinstance(document, dict) and document.keys() >= {"version", "connections"}


def _items(document: object) -> list[object]:
    """A list, one request, or a list under `requests` or `connections`, as in an export."""
    if isinstance(document, list):
        return document
    if not isinstance(document, dict):
        raise InputError(f"expected a table with a header, or a list, not {describe(document)}")
    by_key = {squeezed(str(key)): value for key, value in document.items()}
    if "nodes" in by_key:
        raise InputError("this is a topology, not a file of requests")
    key = next((key for key in ("connections", "requests") if key in by_key), None)
    if key is None:
        return [document]
    version = by_key.pop("version", EXPORT_VERSION)
    if str(version).removesuffix(".0") != str(EXPORT_VERSION):
        raise InputError(f"version {describe(version)} is not one that this program reads")
    # A key such as "defaults" would change what the requests mean, were it understood.
    for other in by_key.keys() - {key, "name", "title", *REMARKS}:
        raise InputError(f"unknown key {other[:100]!r} beside {key!r}")
    with located(key):
        return parse_list(by_key[key])


def _respelt(request: Request, names: Names, live: bool) -> Request:
    def node(role: str, name: str) -> str:
        with suppress(ValueError):
            if live and not names.find("node", name) and ip_address(name):
                return name
        with located(role):
            return names.spelt("node", name)

    source, target = node("source", request.source), node("target", request.target)
    if (source, target) == (request.source, request.target):
        return request
    return replace(request, source=source, target=target)
