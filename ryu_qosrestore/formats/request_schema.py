"""The keys of a request document: how each is parsed, and what OpenAPI says of it."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import CoreSchema, core_schema

from ryu_qosrestore.formats import request_values as values
from ryu_qosrestore.formats.fields import (
    MAX_LINK_ID,
    MAX_NAME,
    MAX_SWITCH_PORT,
    describe,
    parse_list,
    parse_name,
    parse_whole,
)
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.match import PROTOCOLS, Prefix
from ryu_qosrestore.model.network import unknown_name
from ryu_qosrestore.model.port_ranges import LAST_PORT, MOST_PORT_RULES, Ports
from ryu_qosrestore.model.quantities import parse_rate, parse_size, parse_time
from ryu_qosrestore.model.request import LOWEST_PRIORITY, Excess, Protection, Type
from ryu_qosrestore.model.window import Instant, parse_instant

Names = tuple[str, ...]

_DERIVED_KEYS = ("burst_bytes", "min_packet_bytes")


def _pinned(value: object) -> tuple[str, ...]:
    for key in parse_list(value):
        if key not in _DERIVED_KEYS:
            raise InputError(f"expected {' or '.join(_DERIVED_KEYS)}, not {describe(key)}")
    return tuple(parse_list(value))


@dataclass(frozen=True, eq=False)
class _Field:
    """How a field is parsed, and what OpenAPI says of it. Null means "not given"."""

    parse: Callable[[Any], object]
    schema: dict[str, Any] | list[dict[str, Any]]  # or one for each form that it may take
    description: str
    example: object

    def __get_pydantic_core_schema__(self, *_: object) -> CoreSchema:
        parsed = core_schema.no_info_plain_validator_function(self.parse)
        return core_schema.nullable_schema(parsed)

    def __get_pydantic_json_schema__(self, *_: object) -> dict[str, Any]:
        # Not under "examples": viewers join those into one body, which would give each rate twice.
        description = f"{self.description}. Example: `{json.dumps(self.example)}`"
        forms = self.schema if isinstance(self.schema, list) else [self.schema]
        return {"anyOf": [*forms, {"type": "null"}], "description": description}


_TEXT = {"type": "string", "minLength": 1, "maxLength": MAX_NAME}
_NAME = {"anyOf": [_TEXT, {"type": "integer"}]}
_AMOUNT = {"type": "number", "exclusiveMinimum": 0}
_SIZE = {"anyOf": [_TEXT, _AMOUNT]}

_name = partial(_Field, parse_name, _NAME)
_rate = partial(_Field, parse_rate, _TEXT)
_bps = partial(_Field, partial(parse_rate, unit="bps"), _AMOUNT)
_size = partial(_Field, parse_size, _SIZE)
_address = partial(_Field, values.parse_prefix, _TEXT)
_instant = partial(_Field, parse_instant, {"type": "string", "format": "date-time"})


def _whole(least: int, most: int, description: str, example: int) -> _Field:
    schema = {"type": "integer", "minimum": least, "maximum": most}
    return _Field(partial(parse_whole, least=least, most=most), schema, description, example)


def _names(description: str, *example: str) -> _Field:
    items = {"anyOf": [_TEXT | {"maxLength": MAX_LINK_ID}, {"type": "integer"}]}
    schema = {"type": "array", "items": items, "maxItems": values.MAX_NAMES}
    return _Field(values.parse_names, schema, description, example)


_PORT: list[dict[str, Any]] = [
    {"type": "integer", "minimum": 0, "maximum": LAST_PORT},
    {"type": "string", "pattern": "^[0-9]+-[0-9]+$"},
]
_PORT_LIST = {
    "type": "array",
    "items": {"anyOf": _PORT},
    "minItems": 1,
    "maxItems": MOST_PORT_RULES,
}
_ports = partial(
    _Field,
    values.parse_ports,
    [*_PORT, _PORT_LIST],
    "A port, a range, or a list of those. Needs tcp, udp or sctp",
)
_vlan = partial(_whole, 1, 4094)
_switch_port = partial(_whole, 1, MAX_SWITCH_PORT)
_PROTOCOL = _Field(values.parse_protocol, _NAME, f"{', '.join(PROTOCOLS)} or a number", "udp")
_PROTECTION = _Field(
    values.parse_protection,
    {"enum": [*values.PROTECTIONS]},
    "By default, shared. `partial` is 1:1, and disjoint wherever the topology allows. "
    "`none` has one path",
    "shared",
)
_TYPE = _Field(
    values.parse_type,
    {"enum": [*values.TYPES]},
    "By default, ip. `ethernet` carries every frame of a port, or of one VLAN on it, both ways",
    "ip",
)
_DESCRIPTION = _Field(
    values.parse_description,
    {"type": "string", "maxLength": values.MAX_DESCRIPTION},
    "Text for people, which is stored, shown and searched",
    "Calls to head office",
)
_CO_ROUTED = _Field(
    values.parse_boolean,
    {"type": "boolean"},
    "The way back takes the same links. By default, true for a circuit",
    False,
)
_EXCESS = _Field(
    values.parse_excess,
    {"enum": [*values.EXCESSES]},
    "Traffic above the contract is held back for a moment (the default), or dropped at once",
    "shape",
)
_DELAY = _Field(parse_time, _TEXT, "The bound, on both paths. Give this or `max_delay_ms`", "60ms")
_DELAY_MS = _Field(partial(parse_time, unit="ms"), _AMOUNT, "`max_delay` as a number", 60)
_BOTH_WAYS = _Field(
    values.parse_boolean, {"type": "boolean"}, "Book both directions, or neither", False
)
_PRIORITY = _whole(
    0,
    LOWEST_PRIORITY,
    "0 is the highest. It may pre-empt connections with a larger number. Without one, it neither "
    "pre-empts nor is pre-empted",
    3,
)
_START = _instant("With an offset. By default, or if it is past, now", "2027-03-02T02:00:00+01:00")
_END = _instant("With an offset. It is deleted then; by default, never", "2027-03-02T03:00:00Z")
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
    vlan: Annotated[int | None, _vlan("By default untagged packets, or a circuit's port", 10)] = (
        None
    )
    src_ip: Annotated[Prefix | None, _address("An IPv4 or IPv6 prefix", "10.0.0.0/24")] = None
    dst_ip: Annotated[Prefix | None, _address("An IPv4 or IPv6 prefix", "10.0.0.6")] = None
    protocol: Annotated[int | None, _PROTOCOL] = None
    src_port: Annotated[Ports | None, _ports(5000)] = None
    dst_port: Annotated[Ports | None, _ports([5060, "16384-32767"])] = None
    dscp: Annotated[int | None, _whole(0, 63, "The code point", 46)] = None
    out_port: Annotated[int | None, _switch_port("By default, where their host was seen", 1)] = None
    out_vlan: Annotated[int | None, _vlan("At a circuit's far end; by default `vlan`", 20)] = None


class AvoidDocument(BaseModel):
    """What neither path may touch, through every repair."""

    model_config = ConfigDict(extra="forbid")

    nodes: Annotated[Names | None, _names("Switches", "denver")] = None
    links: Annotated[Names | None, _names("Link ids", "seattle--denver")] = None
    risks: Annotated[Names | None, _names("Shared risks that links name", "duct-7")] = None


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
    pinned: Annotated[Names | None, _PINNED] = None
    type: Annotated[Type | None, _TYPE] = None
    description: Annotated[str | None, _DESCRIPTION] = None
    avoid: AvoidDocument | None = None
    service_path: Annotated[Names | None, _names("Link ids, from the source", "a--b")] = None
    backup_path: Annotated[Names | None, _names("The same, for the backup", "a--c", "c--b")] = None
    co_routed: Annotated[bool | None, _CO_ROUTED] = None
    priority: Annotated[int | None, _PRIORITY] = None
    start: Annotated[Instant | None, _START] = None
    end: Annotated[Instant | None, _END] = None


PARTS: dict[str, type[BaseModel]] = {"match": MatchDocument, "avoid": AvoidDocument}

Document = TypeVar("Document", bound=BaseModel)


def validated(model: type[Document], mapping: object) -> Document:
    try:
        return model.model_validate(mapping)
    except ValidationError as failure:
        errors = failure.errors()
    # A misspelt key explains a missing one, so it goes first.
    error = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
    place: list[str] = [str(part) for part in error["loc"]]
    if error["type"] in ("extra_forbidden", "invalid_key"):
        key = place.pop()
        cause = unknown_name("key", key, (PARTS[place[0]] if place else model).model_fields)
        for name, part in PARTS.items():
            if key in part.model_fields:
                cause = f"{key!r} belongs inside {name!r}"
    elif error["type"] == "missing":
        cause = f"{place.pop()} is missing"
    elif error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    else:
        cause = f"expected keys and values, not {describe(error['input'])}"
    raise InputError(": ".join([*place, cause]))
