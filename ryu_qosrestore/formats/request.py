"""One request as a document: the body of a POST, a row of a file, and what is stored."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from ryu_qosrestore.formats.fields import Keys, describe
from ryu_qosrestore.formats.request_schema import (
    PARTS,
    AvoidDocument,
    MatchDocument,
    RequestDocument,
    validated,
)
from ryu_qosrestore.formats.request_values import parse_protection, ports_document
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.model import quantities
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.match import PROTOCOLS, WHOLE_PORT, Match, Prefix
from ryu_qosrestore.model.port_ranges import PortRanges
from ryu_qosrestore.model.quantities import RATE, SIZE, TIME
from ryu_qosrestore.model.request import DEFAULT_MAX_PACKET, DEFAULT_MIN_PACKET, Avoid, Request
from ryu_qosrestore.model.window import format_instant

__all__ = [
    "QUANTITIES",
    "match_document",
    "parse_match",
    "parse_protection",
    "parse_request",
    "patch_request",
    "request_body",
    "request_document",
]

# Each quantity: its dimension, and its key in documents that we write.
QUANTITIES = {
    "rate": (RATE, "rate_bps"),
    "peak": (RATE, "peak_bps"),
    "max_rate": (RATE, "max_rate_bps"),
    "max_delay": (TIME, "max_delay_ms"),
    "burst": (SIZE, "burst_bytes"),
    "max_packet": (SIZE, "max_packet_bytes"),
    "min_packet": (SIZE, "min_packet_bytes"),
}
_QUANTITY_KEYS = Keys({name: dimension for name, (dimension, _) in QUANTITIES.items()})
_PROTOCOL_NAMES = {number: name for name, number in PROTOCOLS.items()}
_REQUEST_KEYS = frozenset(RequestDocument.model_fields)


def _derived_defaults(max_packet: int) -> dict[str, int]:
    """The defaults that follow another field, and so change when a patch changes that one."""
    return {
        "burst_bytes": min(2 * max_packet, quantities.MAX_SIZE_BYTES),
        "min_packet_bytes": min(DEFAULT_MIN_PACKET, max_packet),
    }


def parse_request(
    mapping: object, *, default_id: str | None = None, saved: bool = False
) -> Request:
    """The request that a document describes.

    A size that a user gives stays when `max_packet` is changed later. But a document that was
    `saved` by `request_document` gives every size, so there one that equals its default is taken
    for the default, unless `pinned` lists it.
    """
    given = validated(RequestDocument, _with_known_keys(mapping))
    fields = {key: value for key, value in vars(given).items() if value is not None}
    for name, (_, key) in QUANTITIES.items():
        if name in fields:
            if key in fields:
                raise InputError(f"{name} is given twice")
            fields[key] = fields.pop(name)
    if default_id is not None:
        fields.setdefault("id", default_id)
    for key in ("id", "source", "target", "rate_bps", "max_delay_ms"):
        if key not in fields:
            raise InputError(f"{key.removesuffix('_bps').removesuffix('_ms')} is missing")
    fields["max_delay_s"] = fields.pop("max_delay_ms")  # its parser gave seconds
    max_packet = fields.setdefault("max_packet_bytes", DEFAULT_MAX_PACKET)
    defaults = _derived_defaults(max_packet)
    named = fields.get("pinned", ()) if saved else fields
    fields["pinned"] = tuple(k for k in defaults if k in named and fields.get(k) == defaults[k])
    fields = defaults | fields
    if given.match is not None:
        fields["match"] = _match(given.match)
    if given.avoid is not None:
        fields["avoid"] = _avoid(given.avoid)
    is_circuit = given.type == "ethernet"
    if is_circuit and given.bidirectional is False:
        raise InputError("bidirectional: a circuit always carries both directions")
    # Stating a default gives an equal request, so that a repeated POST is recognised.
    if given.co_routed == is_circuit:
        del fields["co_routed"]
    return Request(**fields)


def _match(given: MatchDocument) -> Match:
    fields = dict(vars(given))
    if given.out_vlan == given.vlan:
        del fields["out_vlan"]
    return Match(**fields)


def _avoid(given: AvoidDocument) -> Avoid | None:
    lists = {key: tuple(dict.fromkeys(names or ())) for key, names in vars(given).items()}
    return Avoid(**lists) or None


def parse_match(mapping: object) -> Match:
    with located("match"):
        given = validated(MatchDocument, mapping)
    return _match(given)


def request_document(request: Request) -> dict[str, Any]:
    """The stored and exported form. `parse_request` with `saved` gives the same request back."""
    document = {
        "id": request.id,
        "type": request.type,
        "description": request.description or None,
        "source": request.source,
        "target": request.target,
        "rate_bps": request.rate_bps,
        "peak_bps": request.peak_bps,
        "max_rate_bps": request.max_rate_bps,
        "burst_bytes": request.burst_bytes,
        "max_packet_bytes": request.max_packet_bytes,
        "min_packet_bytes": request.min_packet_bytes,
        "max_delay_ms": quantities.to_milliseconds(request.max_delay_s),
        "protection": request.protection,
        "bidirectional": request.bidirectional,
        "excess": request.excess,
        "router": request.router,
        "match": request.match and match_document(request.match),
        "avoid": _avoid_document(request.avoid) if request.avoid else None,
        "service_path": list(request.service_path) or None,
        "backup_path": list(request.backup_path) or None,
        "co_routed": request.is_co_routed or (False if request.type == "ethernet" else None),
        "priority": request.priority,
        "start": request.start and format_instant(request.start),
        "end": request.end and format_instant(request.end),
        "pinned": list(request.pinned) or None,
    }
    return {key: value for key, value in document.items() if value is not None}


def _avoid_document(avoid: Avoid) -> dict[str, list[str]]:
    return {key: list(names) for key, names in asdict(avoid).items() if names}


def request_body(request: Request) -> dict[str, Any]:
    """What to POST to get this request. Defaults that follow another field are left out."""
    document = request_document(request)
    pinned = document.pop("pinned", ())
    if request.co_routed is None:
        document.pop("co_routed", None)
    for key, default in _derived_defaults(request.max_packet_bytes).items():
        if document[key] == default and key not in pinned:
            del document[key]
    return document


def match_document(match: Match) -> dict[str, Any]:
    document: dict[str, Any] = {}
    for key in MatchDocument.model_fields:
        value = getattr(match, key)
        if isinstance(value, Prefix):
            document[key] = str(value.network_address if value.num_addresses == 1 else value)
        elif isinstance(value, PortRanges):
            document[key] = ports_document(value)
        elif key == "out_vlan" and value == WHOLE_PORT:
            document[key] = None
        elif value is not None:
            document[key] = _PROTOCOL_NAMES.get(value, value) if key == "protocol" else value
    return document


def patch_request(request: Request, mapping: object) -> Request:
    """Apply a JSON merge patch: null restores a default; `match` and `avoid` change key by key.

    A `burst` or `min_packet` that was never given follows the new `max_packet`, and `co_routed`
    follows a new `type`. A circuit that becomes `ip` keeps both its directions.
    """
    changes = _with_known_keys(mapping)
    document = request_body(request)
    for name, (_, key) in QUANTITIES.items():
        if name in changes:
            document.pop(key, None)
    for part in PARTS:
        if isinstance(changes.get(part), Mapping):
            changes[part] = {**document.get(part, {}), **changes[part]}
    if not request.bidirectional:
        del document["bidirectional"]
    patched = parse_request({**document, **changes})
    if patched.id != request.id:
        raise InputError("id cannot be changed")
    return patched


def _with_known_keys(mapping: object) -> dict[Any, Any]:
    """Turn ``rate_kbps: 400`` into ``rate: 400 kbps``."""
    if not isinstance(mapping, Mapping):
        raise InputError(f"a request has keys and values; this is {describe(mapping)}")
    document = {}
    for key, value in mapping.items():
        if key not in _REQUEST_KEYS and (found := _QUANTITY_KEYS.find(key)):
            name, unit = found
            if name in mapping or name in document:
                raise InputError(f"{name} is given twice")
            dimension = QUANTITIES[name][0]
            with located(key):
                amount = None if value is None else dimension.read(value, unit)
            document[name] = amount if amount is None else f"{amount:.30g} {dimension.base_unit}"
        else:
            document[key] = value
    return document
