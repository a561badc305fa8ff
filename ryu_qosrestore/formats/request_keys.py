"""A loosely written request, from a file or the command line, made into a request document."""

import re
from collections.abc import Mapping
from typing import Any

from ryu_qosrestore.formats import cells
from ryu_qosrestore.formats.constraint_text import avoid_lists, path_links
from ryu_qosrestore.formats.documents import parse_document
from ryu_qosrestore.formats.fields import REMARKS, Keys
from ryu_qosrestore.formats.names import KINDS, Names
from ryu_qosrestore.formats.port_text import restored_ports
from ryu_qosrestore.formats.request import QUANTITIES
from ryu_qosrestore.formats.request_schema import MatchDocument
from ryu_qosrestore.formats.request_times import NO_TIME, TIMES, Times
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.formats.units import NO_UNITS, Units
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import RATE, TIME

_NAMES = ("id", "source", "target")
_MATCH = tuple(MatchDocument.model_fields)
_MATCH_SYNONYMS = {
    **{f"match_{key}": key for key in _MATCH},
    "source_ip": "src_ip",
    "destination_ip": "dst_ip",
    "proto": "protocol",
    "vlan_id": "vlan",
    "source_port": "src_port",
    "destination_port": "dst_port",
}
_MATCH_KEYS = Keys(dict.fromkeys(_MATCH), _MATCH_SYNONYMS)
_PORTS = ("src_port", "dst_port")
PATHS = ("service_path", "backup_path")
AVOID_COLUMNS = {"avoid": None, **{f"avoid_{kind}s": kind for kind in KINDS}}
# A sheet may use these names for something else. Each stands after the fields that it needs.
SHARED_FIELDS = (
    *("type", "out_vlan", "co_routed", *AVOID_COLUMNS, *PATHS, "excess", "description"),
    *("priority", *TIMES),
)
KEYS = Keys(
    {
        **dict.fromkeys(SHARED_FIELDS),
        **dict.fromkeys(_NAMES),
        **{name: dimension for name, (dimension, _) in QUANTITIES.items()},
        **dict.fromkeys(("protection", "bidirectional", "router", "match", "comment", *_MATCH)),
    },
    {
        **dict.fromkeys(("name", "request", "request_id", "connection", "connection_id"), "id"),
        **dict.fromkeys(("src", "from", "ingress", "source_node", "source_switch"), "source"),
        **dict.fromkeys(("dst", "dest", "destination", "to", "egress"), "target"),
        **dict.fromkeys(("target_node", "target_switch", "destination_node"), "target"),
        **dict.fromkeys(("scheme", "protection_scheme", "protection_type"), "protection"),
        **dict.fromkeys(("delay", "delay_bound", "latency", "max_latency"), "max_delay"),
        **{remark: "comment" for remark in REMARKS if remark != "description"},
        **{f"avoid_{kind}": f"avoid_{kind}s" for kind in KINDS},
        **{f"avoid ({kind}s)": f"avoid_{kind}s" for kind in KINDS},
        "bandwidth": "rate",
        "both_directions": "bidirectional",
        "peak_rate": "peak",
        "burst_size": "burst",
        "max_packet_size": "max_packet",
        "min_packet_size": "min_packet",
        **_MATCH_SYNONYMS,
    },
)
_NO_LIMIT = ("unlimited", "no limit", "inf", "∞")
_UNCHECKED = Names()


def tidied(
    mapping: object, names: Names = _UNCHECKED, times: Times | None = None, units: Units = NO_UNITS
) -> dict[str, Any]:
    """The request document that a mapping from a file means."""
    document: dict[str, Any] = {}
    if isinstance(mapping, Mapping) and "pinned" in mapping:  # only we write it, and in no table
        mapping = dict(mapping)
        document["pinned"] = mapping.pop("pinned")
    for name, (value, unit) in KEYS.read(mapping).items():
        if name == "comment" or is_absent(name, value, names):
            continue
        if name == "match" or name in _MATCH:
            with located("match"):
                _add_to_match(document.setdefault("match", {}), name, value)
        elif name in AVOID_COLUMNS:
            with located("avoid"):
                for key, listed in avoid_lists(value, names, AVOID_COLUMNS[name]).items():
                    document.setdefault("avoid", {}).setdefault(key, []).extend(listed)
        elif name in PATHS:
            with located(name):
                document[name] = path_links(value, names)
        elif name in TIMES and times:
            with located(name):
                document[name] = times.read(name, value)
        elif name == "protection":
            document[name] = cells.restored_protection(value)
        elif name in ("bidirectional", "co_routed"):
            document[name] = cells.restored_boolean(value)
        elif name == "description" and type(value) in (int, float):
            document[name] = str(value)
        else:
            unit = unit or _unit_if_bare(name, value, units)
            document[f"{name} ({unit})" if unit else name] = value
    return document


def _unit_if_bare(name: str, value: object, units: Units) -> str:
    if isinstance(value, str) and cells.has_unit(value.strip()):
        return ""
    dimension = KEYS.dimensions[name]
    return units.rate if dimension is RATE else units.time if dimension is TIME else ""


def is_absent(name: str, value: object, names: Names) -> bool:
    if name in _NAMES or name == "description":  # "NA" and "None" are good names
        return value == ""
    if name == "protection" and str(value).strip().lower() == "none":
        return False
    if cells.is_blank(value):
        return not (name in AVOID_COLUMNS and names.find("node", str(value)))
    if name in TIMES:
        return str(value).lower() in NO_TIME[name]
    return name in ("peak", "max_rate") and str(value).lower() in _NO_LIMIT


def _add_to_match(match: dict[str, Any], name: str, value: object) -> None:
    fields = match_fields(value) if name == "match" else _with_ports({name: value}, True)
    for key, given in fields.items():
        if key in match and match[key] != given:
            raise InputError(f"{key} is given twice")
        match[key] = given


def match_fields(value: object) -> dict[str, Any]:
    """A mapping; or, in one cell, JSON or ``protocol=udp dst_port=5060,16384-32767``."""
    if isinstance(value, str) and value.startswith("{"):
        value = parse_document(value, ".yaml")
    elif isinstance(value, str):
        # A value runs up to the next key, since a list of ports has commas of its own.
        before, *parts = re.split(r"(?<![^\s,;])([^\s,;=]+)=", value)
        pairs = zip(parts[::2], parts[1::2], strict=True)
        value = {key: given.strip(" \t\n,;") for key, given in pairs}
        if before.strip(" \t\n,;") or 2 * len(value) < len(parts) or not all(value.values()):
            raise InputError("expected key=value pairs, each key once")
    return _with_ports({key: given for key, (given, _) in _MATCH_KEYS.read(value).items()}, False)


def _with_ports(fields: dict[str, Any], may_be_number: bool) -> dict[str, Any]:
    for key in _PORTS:
        if key in fields:
            with located(key):
                fields[key] = restored_ports(fields[key], may_be_number=may_be_number)
    return fields
