"""Files of requests: CSV, JSON, JSON Lines and YAML."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from ipaddress import ip_address
from pathlib import Path

from ryu_qosrestore.formats.documents import YAML_SUFFIXES, parse_documents, place_of
from ryu_qosrestore.formats.export import (
    EXPORT_START,
    EXPORT_VERSION,
    MAX_EXPORT_BYTES,
    parse_export,
)
from ryu_qosrestore.formats.fields import REMARKS, describe, parse_list, squeezed
from ryu_qosrestore.formats.request import parse_request
from ryu_qosrestore.formats.request_rows import KEYS, table_mappings, tidied
from ryu_qosrestore.formats.table import HEADER_WITHIN_LINES, find_table
from ryu_qosrestore.formats.text import MAX_FILE_BYTES, Warn, ignore, located, read_text
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import unknown_name
from ryu_qosrestore.model.request import Request

MAX_REQUESTS = 100_000


def load_requests(
    path: str | Path,
    *,
    nodes: Collection[str] = (),
    live: bool = False,
    encoding: str | None = None,
    ignored_columns: Collection[str] = (),
    warn: Warn = ignore,
) -> list[Request]:
    """Every request of the file, or none: the first fault raises `InputError`.

    Sources and targets must be among `nodes`, if any are given; letter case and the kind of
    gap between words do not count. Requests for a `live` controller may name hosts' addresses,
    and must have ids.
    """

    def warn_of_file(message: str) -> None:
        warn(f"{path}: {message}")

    spellings = _spellings(nodes)
    requests: list[Request] = []
    places: dict[str, str] = {}
    with located(path):
        text = read_text(
            path, encoding=encoding, names=nodes, warn=warn_of_file, byte_limit=_byte_limit
        )
        suffix = Path(path).suffix.lower()
        for place, mapping, exported in _mappings(text, suffix, warn_of_file, ignored_columns):
            with located(place):
                default_id = None if live else f"request-{len(requests) + 1}"
                request = parse_request(tidied(mapping), default_id=default_id, saved=exported)
                if request.id in places:
                    raise InputError(f"the id {request.id!r} is already on {places[request.id]}")
                requests.append(_respelt(request, spellings, live) if nodes else request)
                places[request.id] = place
    return requests


def _byte_limit(start: bytes) -> int:
    is_export = EXPORT_START.match(start.decode("utf-8-sig", "replace"))
    return MAX_EXPORT_BYTES if is_export else MAX_FILE_BYTES


def _mappings(
    text: str, suffix: str, warn: Warn, ignored_columns: Collection[str]
) -> Iterator[tuple[str, object, bool]]:
    """Each request's place and mapping, and whether it is part of an export."""
    starts_as_export = EXPORT_START.match(text)
    is_table = suffix in (".csv", ".tsv")
    is_document = suffix in YAML_SUFFIXES or text.lstrip().startswith(("{", "[", "- ", "---"))
    table = None
    if not starts_as_export and (is_table or not is_document):
        table = find_table(text, lambda title: KEYS.find(title) is not None)
    if table:
        # Counted by lines, so that a file past the limit is refused before its rows are read.
        _check_count(
            sum(bool(line.strip(' ,;|\t"')) for line in text.split("\n")) - table.header_line
        )
        for place, row in table_mappings(table, warn, ignored_columns):
            yield place, row, False
        return
    if is_table and not (is_document or starts_as_export):
        raise InputError(
            f"none of the first {HEADER_WITHIN_LINES} lines is a header, "
            "such as id,source,target,rate,max_delay"
        )
    if ignored_columns:
        raise InputError("--ignore-column: this file is not a table")
    _check_count(text.count("\n- "))  # YAML is slow to read
    documents = (parse_export if starts_as_export else parse_documents)(text, suffix)
    items = [(item, _is_export(document)) for document in documents for item in _items(document)]
    _check_count(len(items))
    for number, (item, exported) in enumerate(items, 1):
        yield place_of(item, "request", number), item, exported


def _is_export(document: object) -> bool:
    return isinstance(document, dict) and document.keys() >= {"version", "connections"}


def _check_count(requests: int) -> None:
    if requests > MAX_REQUESTS:
        raise InputError(f"more requests than the limit of {MAX_REQUESTS:,}")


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


def _spellings(nodes: Collection[str]) -> dict[str, str | None]:
    """Each node by its name, and by its folded name unless another folds to the same."""
    folded: dict[str, str | None] = {}
    for node in nodes:
        folded[_folded(node)] = None if _folded(node) in folded else node
    return {**folded, **{node: node for node in nodes}}


def _folded(name: str) -> str:
    return " ".join(re.split(r"[\s_\-‐-—]+", name.casefold()))


def _respelt(request: Request, spellings: dict[str, str | None], live: bool) -> Request:
    def node(role: str, name: str) -> str:
        if found := spellings.get(name) or spellings.get(_folded(name)):
            return found
        with suppress(ValueError):
            if live and ip_address(name):
                return name
        known = (known for known in spellings.values() if known)
        raise InputError(f"{role}: {unknown_name('node', name, known)}")

    return replace(
        request, source=node("source", request.source), target=node("target", request.target)
    )
