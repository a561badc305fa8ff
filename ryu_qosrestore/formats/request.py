"""One request as a document: the body of a POST, a row of a file, and what is stored."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from ipaddress import ip_network
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import CoreSchema, core_schema

from ryu_qosrestore.formats.fields import (
    MAX_NAME,
    MAX_SWITCH_PORT,
    Keys,
    describe,
    parse_list,
    parse_name,
    parse_whole,
)
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.model import quantities
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.match import PROTOCOLS, Match, Prefix
from ryu_qosrestore.model.network import unknown_name
from ryu_qosrestore.model.quantities import RATE, SIZE, TIME, parse_rate, parse_size, parse_time
from ryu_qosrestore.model.request import (
    DEFAULT_MAX_PACKET,
    DEFAULT_MIN_PACKET,
    Excess,
    Protection,
    Request,
)

PROTECTIONS: dict[str, Protection] = {
    "shared": "shared",
    "1:1": "shared",
    "dedicated": "dedicated",
    "1+1": "dedicated",
}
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


def parse_protection(value: object) -> Protection:
    if isinstance(value, str) and (found := PROTECTIONS.get(value.replace(" ", "").lower())):
        return found
    raise InputError(f"expected shared (1:1) or dedicated (1+1), not {describe(value)}")


def parse_excess(value: object) -> Excess:
    if not isinstance(value, str) or (word := value.strip().lower()) not in ("shape", "drop"):
        raise InputError(f"expected shape or drop, not {describe(value)}")
    return "shape" if word == "shape" else "drop"


def _prefix(value: object) -> Prefix:
    try:
        if isinstance(value, str) and "%" not in value:
            return ip_network(value.strip())
    except ValueError as error:
        if "host bits" in str(error):
            network = ip_network(str(value).strip(), strict=False)
            raise InputError(f"{value!r} has host bits set; did you mean {network}?") from None
    raise InputError(f"expected an IP address or prefix, not {describe(value)}")


def _protocol(value: object) -> int:
    if not isinstance(value, str) or value.strip().isdecimal():
        return parse_whole(value, 0, 255)
    if (number := PROTOCOLS.get(value.strip().lower())) is None:
        raise InputError(f"{unknown_name('protocol', value, PROTOCOLS)} (a number will do)")
    return number


def _derived_defaults(max_packet: int) -> dict[str, int]:
    """The defaults that follow another field, and so change when a patch changes that one."""
    return {
        "burst_bytes": min(2 * max_packet, quantities.MAX_SIZE_BYTES),
        "min_packet_bytes": min(DEFAULT_MIN_PACKET, max_packet),
    }


_DERIVED_KEYS = tuple(_derived_defaults(DEFAULT_MAX_PACKET))


def _pinned(value: object) -> tuple[str, ...]:
    for key in parse_list(value):
        if key not in _DERIVED_KEYS:
            raise InputError(f"expected {' or '.join(_DERIVED_KEYS)}, not {describe(key)}")
    return tuple(parse_list(value))


def _boolean(value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"expected true or false, not {describe(value)}")
    return value


@dataclass(frozen=True, eq=False)
class _Field:
    """How a field is parsed, and what OpenAPI says of it. Null means "not given"."""

    parse: Callable[[Any], object]
    schema: dict[str, Any]
    description: str
    example: object

    def __get_pydantic_core_schema__(self, *_: object) -> CoreSchema:
        parsed = core_schema.no_info_plain_validator_function(self.parse)
        return core_schema.nullable_schema(parsed)

    def __get_pydantic_json_schema__(self, *_: object) -> dict[str, Any]:
        # Not under "examples": viewers join those into one body, which would give each rate twice.
        description = f"{self.description}. Example: `{json.dumps(self.example)}`"
        return {"anyOf": [self.schema, {"type": "null"}], "description": description}


_TEXT = {"type": "string", "minLength": 1, "maxLength": MAX_NAME}
_NAME = {"anyOf": [_TEXT, {"type": "integer"}]}
_AMOUNT = {"type": "number", "exclusiveMinimum": 0}
_SIZE = {"anyOf": [_TEXT, _AMOUNT]}

_name = partial(_Field, parse_name, _NAME)
_rate = partial(_Field, parse_rate, _TEXT)
_bps = partial(_Field, partial(parse_rate, unit="bps"), _AMOUNT)
_size = partial(_Field, parse_size, _SIZE)
_address = partial(_Field, _prefix, _TEXT)


def _whole(least: int, most: int, description: str, example: int) -> _Field:
    schema = {"type": "integer", "minimum": least, "maximum": most}
    return _Field(partial(parse_whole, least=least, most=most), schema, description, example)


_switch_port = partial(_whole, 1, MAX_SWITCH_PORT)
_PROTOCOL = _Field(_protocol, _NAME, f"{', '.join(PROTOCOLS)} or a number", "udp")
_PROTECTION = _Field(parse_protection, {"enum": [*PROTECTIONS]}, "By default, shared", "shared")
_EXCESS = _Field(
    parse_excess,
    {"enum": ["shape", "drop"]},
    "Traffic above the contract is held back for a moment (the default), or dropped at once",
    "shape",
)
_DELAY = _Field(parse_time, _TEXT, "The bound, on both paths. Give this or `max_delay_ms`", "60ms")
_DELAY_MS = _Field(partial(parse_time, unit="ms"), _AMOUNT, "`max_delay` as a number", 60)
_BOTH_WAYS = _Field(_boolean, {"type": "boolean"}, "Book both directions, or neither", False)
_PINNED = _Field(
    _pinned,
    {"type": "array", "items": {"enum": [*_DERIVED_KEYS]}},
    "Written by the controller, for sizes that were given although they equal their defaults. "
    "A request need not have it, since any size that it gives is kept",
    ["burst_bytes"],
)


class MatchDocument(BaseModel):
    """Which packets belong to the connection."""

    model_config = ConfigDict(extra="forbid")

    in_port: Annotated[int | None, _switch_port("The port by which they enter", 1)] = None
    vlan: Annotated[int | None, _whole(1, 4094, "By default, untagged packets only", 10)] = None
    src_ip: Annotated[Prefix | None, _address("An IPv4 or IPv6 prefix", "10.0.0.0/24")] = None
    dst_ip: Annotated[Prefix | None, _address("An IPv4 or IPv6 prefix", "10.0.0.6")] = None
    protocol: Annotated[int | None, _PROTOCOL] = None
    src_port: Annotated[int | None, _whole(0, 65535, "Needs tcp, udp or sctp", 5000)] = None
    dst_port: Annotated[int | None, _whole(0, 65535, "Needs tcp, udp or sctp", 5001)] = None
    dscp: Annotated[int | None, _whole(0, 63, "The code point", 46)] = None
    out_port: Annotated[int | None, _switch_port("By default, where their host was seen", 1)] = None


class RequestDocument(BaseModel):
    """A request. Give each quantity once: as text with its unit, or as a number under a key
    that names the unit. It needs a rate and a delay bound."""

    model_config = ConfigDict(extra="forbid")

    id: Annotated[str | None, _name("By default, a generated one", "voice-1")] = None
    source: Annotated[str, _name("The ingress switch, or a host's address", "seattle")]
    target: Annotated[str, _name("The egress switch, or a host's address", "new-york")]
    rate: Annotated[int | None, _rate("Sustained. Give this or `rate_bps`", "400kbit/s")] = None
    rate_bps: Annotated[int | None, _bps("`rate` as a number", 400_000)] = None
    max_delay: Annotated[float | None, _DELAY] = None
    max_delay_ms: Annotated[float | None, _DELAY_MS] = None
    peak: Annotated[int | None, _rate("By default, no limit", "1Mbit/s")] = None
    peak_bps: Annotated[int | None, _bps("`peak` as a number", 1_000_000)] = None
    max_rate: Annotated[int | None, _rate("The most that a path may reserve", "1Mbit/s")] = None
    max_rate_bps: Annotated[int | None, _bps("`max_rate` as a number", 1_000_000)] = None
    burst: Annotated[int | None, _size("By default, twice `max_packet`", "1512B")] = None
    burst_bytes: Annotated[int | None, _size("`burst` as a number", 1512)] = None
    max_packet: Annotated[int | None, _size("The largest frame; by default 1518 B", "84B")] = None
    max_packet_bytes: Annotated[int | None, _size("`max_packet` as a number", 84)] = None
    min_packet: Annotated[int | None, _size("The smallest frame; by default 64 B", "64B")] = None
    min_packet_bytes: Annotated[int | None, _size("`min_packet` as a number", 64)] = None
    protection: Annotated[Protection | None, _PROTECTION] = None
    bidirectional: Annotated[bool | None, _BOTH_WAYS] = None
    excess: Annotated[Excess | None, _EXCESS] = None
    router: Annotated[str | None, _name("By default, the controller's", "exact")] = None
    match: MatchDocument | None = None
    pinned: Annotated[tuple[str, ...] | None, _PINNED] = None


_REQUEST_KEYS = frozenset(RequestDocument.model_fields)

Document = TypeVar("Document", RequestDocument, MatchDocument)


def parse_request(
    mapping: object, *, default_id: str | None = None, saved: bool = False
) -> Request:
    """The request that a document describes.

    A size that a user gives stays when `max_packet` is changed later. But a document that was
    `saved` by `request_document` gives every size, so there one that equals its default is taken
    for the default, unless `pinned` lists it.
    """
    given = _validated(RequestDocument, _with_known_keys(mapping))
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
        fields["match"] = Match(**vars(given.match))
    return Request(**fields)


def parse_match(mapping: object) -> Match:
    with located("match"):
        fields = vars(_validated(MatchDocument, mapping))
    return Match(**fields)


def request_document(request: Request) -> dict[str, Any]:
    """The stored and exported form. `parse_request` with `saved` gives the same request back."""
    document = {
        "id": request.id,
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
        "pinned": list(request.pinned) or None,
    }
    return {key: value for key, value in document.items() if value is not None}


def request_body(request: Request) -> dict[str, Any]:
    """What to POST to get this request. Sizes that follow `max_packet` are left out."""
    document = request_document(request)
    pinned = document.pop("pinned", ())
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
        elif value is not None:
            document[key] = _PROTOCOL_NAMES.get(value, value) if key == "protocol" else value
    return document


def patch_request(request: Request, mapping: object) -> Request:
    """Apply a JSON merge patch: null restores a default, and `match` changes key by key.

    A `burst` or `min_packet` that was never given follows the new `max_packet`.
    """
    changes = _with_known_keys(mapping)
    document = request_body(request)
    for name, (_, key) in QUANTITIES.items():
        if name in changes:
            document.pop(key, None)
    if isinstance(changes.get("match"), Mapping):
        changes["match"] = {**document.get("match", {}), **changes["match"]}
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


def _validated(model: type[Document], mapping: object) -> Document:
    try:
        return model.model_validate(mapping)
    except ValidationError as failure:
        errors = failure.errors()
    # A misspelt key explains a missing one, so it goes first.
    error = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
    place: list[str] = [str(part) for part in error["loc"]]
    if error["type"] in ("extra_forbidden", "invalid_key"):
        key = place.pop()
        known = (MatchDocument if place else model).model_fields
        cause = unknown_name("key", key, known)
        if key in MatchDocument.model_fields:
            cause = f"{key!r} belongs inside 'match'"
    elif error["type"] == "missing":
        cause = f"{place.pop()} is missing"
    elif error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    else:
        cause = f"expected keys and values, not {describe(error['input'])}"
    raise InputError(": ".join([*place, cause]))
