"""Files of requests: tables, JSON, JSON Lines and YAML, and the files that hold demands."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from datetime import tzinfo
from functools import partial
from ipaddress import ip_address
from pathlib import Path
from typing import Any

from ryu_qosrestore.formats.demands.demand import Demands, requests_of
from ryu_qosrestore.formats.export import EXPORT_START, MAX_EXPORT_BYTES
from ryu_qosrestore.formats.local_times import DateOrder
from ryu_qosrestore.formats.names import Names
from ryu_qosrestore.formats.plan_mark import PlanMark
from ryu_qosrestore.formats.request import QUANTITIES, parse_request
from ryu_qosrestore.formats.request_defaults import NO_DEMANDS, Defaults, defaults_of
from ryu_qosrestore.formats.request_keys import SHARED_FIELDS, tidied
from ryu_qosrestore.formats.request_sources import Item, Source
from ryu_qosrestore.formats.request_times import Times
from ryu_qosrestore.formats.shared_columns import SharedColumns
from ryu_qosrestore.formats.text import MAX_FILE_BYTES, Warn, ignore, located
from ryu_qosrestore.formats.topology import BUILT_IN
from ryu_qosrestore.formats.units import NO_UNITS, Units
from ryu_qosrestore.formats.workbook import read_text_or_workbook
from ryu_qosrestore.model.constraints import named_arcs
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.quantities import BareNumber
from ryu_qosrestore.model.request import Request

LeftOut = Callable[[Request, str], None]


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
    protection: str | None = None,
    both_ways: bool = False,
    warn: Warn = ignore,
    left_out: LeftOut | None = None,
    marked: Callable[[PlanMark], None] = lambda _: None,
) -> list[Request]:
    """Every request of the file, or none: the first fault raises `InputError`.

    Names must be those of the `network` or among `nodes`, if either is given; letter case and the
    kind of gap between words do not count. Requests for a `live` controller may name hosts'
    addresses, and must have ids. Demands get ids from their ends.

    Times with no offset are in `time_zone`. `date_order` settles dates such as 03/02/27. `units`
    are those of bare numbers. `max_delay_s`, `protection` and `both_ways` are for demands, and for
    requests that do not state their own.

    A fault in a table's constraint, circuit or time costs only its own row, which is left out with
    a warning. `left_out` gets that row's request, without the faulty field, and the fault.

    `marked` hears which controller a plan was made for, if its file says.
    """

    def warn_of_file(message: str) -> None:
        warn(f"{path}: {message}")

    names, defaults = Names(nodes, network), defaults_of(units, max_delay_s, protection, both_ways)
    source = Source(names, defaults, ignored_columns, time_zone, warn_of_file, marked)
    with located(path):
        if path in BUILT_IN and not Path(path).exists():
            raise InputError(NO_DEMANDS)
        content = read_text_or_workbook(
            path,
            encoding=encoding,
            names=network.node_index if network else nodes,
            warn=warn_of_file,
            byte_limit=_byte_limit,
        )
        try:
            found = source.read(content, Path(path).suffix.lower())
            if isinstance(found, Demands):
                return requests_of(found, partial(_end, names, live), defaults, warn_of_file)
            return _requests(found, source, Times(time_zone, date_order), live, left_out)
        except BareNumber as error:
            hint = f"give the unit of bare numbers, such as --unit {error.example}"
            raise InputError(f"{error}; {hint}") from None


def _requests(
    items: list[Item], source: Source, times: Times, live: bool, left_out: LeftOut | None
) -> list[Request]:
    requests: list[Request] = []
    places: dict[str, str] = {}
    rows = [row for _, row, form in items if form == "table"]
    times.survey((item[:2] for item in items), bool(rows), source.warn)
    shared = SharedColumns(source.names, rows, live, times)
    for place, mapping, form in items:
        with located(place):
            default_id = None if live else f"request-{len(places) + 1}"
            parse = partial(_request, source, times, live, default_id, form == "export")
            fields = SHARED_FIELDS if form == "table" else ("description",)
            request, fault = shared.read(place, mapping, fields, parse)
            if request.id in places:
                raise InputError(f"the id {request.id!r} is already on {places[request.id]}")
            places[request.id] = place
        if fault is None:
            requests.append(request)
            continue
        source.warn(f"left out {request.id!r}: {place}: {fault}")
        if left_out:
            left_out(request, f"{place}: {fault}")
    shared.report(source.warn)
    return requests


def _request(
    source: Source,
    times: Times,
    live: bool,
    default_id: str | None,
    exported: bool,
    mapping: object,
) -> Request:
    names, defaults = source.names, source.defaults
    # An export may name what the network has lost since, and must still be read.
    document = tidied(mapping, Names() if exported else names, times, defaults.units)
    _fill_in(document, defaults)
    try:
        request = parse_request(document, default_id=default_id, saved=exported)
    except InputError:
        _check_units(document)
        raise
    request = _respelt(request, names, live)
    network = None if exported else names.network
    if network and {request.source, request.target} <= network.node_index.keys():
        named_arcs(network, request)
    return request


def _fill_in(document: dict[str, Any], defaults: Defaults) -> None:
    # A key may be followed by its unit.
    if defaults.max_delay_s and not any(key.startswith("max_delay") for key in document):
        document["max_delay (s)"] = defaults.max_delay_s
    if defaults.protection:
        document.setdefault("protection", defaults.protection)
    if defaults.both_ways:
        document.setdefault("bidirectional", True)


def _check_units(document: dict[str, Any]) -> None:
    """Raise the fault again as a `BareNumber`, if it is one, since an option can mend that."""
    for name, (dimension, _) in QUANTITIES.items():
        if name in document:
            with located(name):
                dimension.read(document[name], "")


def _byte_limit(start: bytes) -> int:
    is_export = EXPORT_START.match(start.decode("utf-8-sig", "replace"))
    return MAX_EXPORT_BYTES if is_export else MAX_FILE_BYTES


def _end(names: Names, live: bool, name: str) -> str:
    with suppress(ValueError):
        if live and not names.find("node", name) and ip_address(name):
            return name
    return names.spelt("node", name)


def _respelt(request: Request, names: Names, live: bool) -> Request:
    with located("source"):
        source = _end(names, live, request.source)
    with located("target"):
        target = _end(names, live, request.target)
    if (source, target) == (request.source, request.target):
        return request
    return replace(request, source=source, target=target)
