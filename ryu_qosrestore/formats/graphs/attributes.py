"""Nodes and edges with free-form attributes, as GML, GraphML and node-link JSON all have."""

from collections.abc import Iterable, Mapping
from contextlib import suppress

from ryu_qosrestore.formats.fields import MAX_NAME, Keys, Values, describe, parse_name, parse_number
from ryu_qosrestore.formats.graphs.draft import Draft, DraftLink, DraftNode
from ryu_qosrestore.formats.graphs.native import parse_mtu, parse_risks
from ryu_qosrestore.formats.graphs.planning_keys import FAILURE_KEYS
from ryu_qosrestore.formats.graphs.speeds import MAX_CAPTION, caption_speed, parse_speed
from ryu_qosrestore.formats.text import located, readable
from ryu_qosrestore.formats.units import Units, parse_duration, parse_mtbf
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import RATE, SIZE, TIME, parse_rate

Item = tuple[str, object]  # its place in the file, and its attributes

MAX_COORDINATE = 1e12
MAX_KM = 1e7

_CAPTIONS = ("link_label", "link_speed", "link_speed_units", "link_type", "link_note")
_NODE = Keys(
    dict.fromkeys(("id", "label", "name", "lon", "lat", "pos", "x", "y")),
    {"longitude": "lon", "lng": "lon", "long": "lon", "latitude": "lat"},
)
_EDGE = Keys(
    {
        **dict.fromkeys(("source", "target", "link_speed_raw", *_CAPTIONS, "km", "risks")),
        "capacity": RATE,
        "delay": TIME,
        "mtu": SIZE,
        **FAILURE_KEYS,
    },
    {
        **dict.fromkeys(("bandwidth", "bw", "speed"), "capacity"),
        **dict.fromkeys(("dist", "dist_km", "distance_km", "length_km"), "km"),
        "latency": "delay",
        "srlg": "risks",
    },
)


def draft_of(
    name: object, nodes: Iterable[Item], edges: Iterable[Item], directed: bool, units: Units
) -> Draft:
    draft = Draft(label_of(name), directed=directed)
    for place, attributes in nodes:
        with located(place):
            values = _NODE.read(_given(attributes), strict=False)
            key = values.required("id", _key)
            label = values.parsed("label", label_of) or values.parsed("name", label_of)
            position = _position(values, "lon", "lat")
            if not position and (position := _drawing_position(values)):
                draft.geographic = False
            name = label or parse_name(label_of(key))
            draft.nodes.append(DraftNode(place, key, name, position=position))
    unread: dict[str, str] = {}
    for place, attributes in edges:
        with located(place):
            values = _EDGE.read(_given(attributes), strict=False)
            draft.links.append(link := _link(place, values, units))
        for key, parse in (("mtbf", parse_mtbf), ("mttr", parse_duration)):
            try:
                setattr(link, f"{key}_s", values.quantity(key, parse))
            except InputError as error:  # only availability needs it, so the rest is still of use
                unread.setdefault(key, f"{place}: {error}; ignored every such {key}")
    draft.warnings += unread.values()
    return draft


def _given(attributes: object) -> object:
    """Tools that write tables leave blanks and NaN where they know nothing."""
    if not isinstance(attributes, Mapping):
        return attributes
    return {key: value for key, value in attributes.items() if value != "" and value == value}


def label_of(value: object) -> str:
    """Another tool's label as a name of ours: on one line, and not too long. It may be empty."""
    if not isinstance(value, str | int | float):
        return ""
    text = "".join(c if c.isprintable() else " " for c in readable(str(value)[: 4 * MAX_NAME]))
    label = " ".join(text.split())[:MAX_NAME].strip()
    return label if label.strip(".") else ""


def _key(value: object) -> str:
    if isinstance(value, list):  # networkx writes the tuples of its grids as lists
        return "-".join(map(_key, value))
    if not isinstance(value, str | int | float):
        raise InputError(f"expected a name or a number, not {describe(value)}")
    return str(value).strip()


def _position(values: Values, across: str, up: str) -> tuple[float, float] | None:
    x, y = values.parsed(across, parse_coordinate), values.parsed(up, parse_coordinate)
    return None if x is None or y is None else (x, y)


def _drawing_position(values: Values) -> tuple[float, float] | None:
    with suppress(InputError):  # it only serves to draw, so a strange one does no harm
        pos = values.parsed("pos", lambda pos: pos)
        if isinstance(pos, list) and len(pos) >= 2:
            return parse_coordinate(pos[0]), parse_coordinate(pos[1])
        return _position(values, "x", "y")
    return None


def parse_coordinate(value: object) -> float:
    return parse_number(value, -MAX_COORDINATE, MAX_COORDINATE)


def _link(place: str, values: Values, units: Units) -> DraftLink:
    capacity = values.parsed("link_speed_raw", parse_rate, "bit/s") or values.quantity(
        "capacity", lambda value, unit: parse_speed(value, unit, units)
    )
    capacity, caption = (capacity, "") if capacity else _captioned_speed(values)
    return DraftLink(
        place,
        values.required("source", _key),
        values.required("target", _key),
        capacity_bps=capacity,
        delay_s=values.quantity("delay", units.parse_time),
        km=values.parsed("km", parse_number, 0, MAX_KM),
        mtu=values.quantity("mtu", parse_mtu),
        risks=values.parsed("risks", parse_risks) or (),
        caption=caption,
    )


def _captioned_speed(values: Values) -> tuple[int | None, str]:
    """The Topology Zoo often gives a speed only in words. They come too, unless they are exact."""
    label, number, prefix, kind, note = (
        str(values[key][0])[:MAX_CAPTION] if key in values else "" for key in _CAPTIONS
    )
    for caption in filter(None, (label, number + prefix, kind, note)):
        if speed := caption_speed(caption):
            return speed.bps, "" if speed.exact else caption.strip()[:60]
    return None, (label or number + prefix or kind).strip()[:60]
