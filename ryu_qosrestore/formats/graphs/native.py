"""Our own topology format, in JSON or YAML. Unknown keys are refused."""

import re
from dataclasses import replace
from typing import Any

from ryu_qosrestore.formats.documents import place_of
from ryu_qosrestore.formats.fields import (
    MAX_LINK_ID,
    MAX_SWITCH_PORT,
    Keys,
    Values,
    describe,
    parse_list,
    parse_name,
    parse_number,
    parse_whole,
)
from ryu_qosrestore.formats.graphs.draft import Draft, DraftLink, DraftNode, check_size
from ryu_qosrestore.formats.graphs.planning_keys import (
    FAILURE_KEYS,
    OFFER_KEYS,
    planning_document,
    read_offer,
)
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.formats.units import NO_UNITS, Units, parse_duration, parse_mtbf
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Link, Network, Protect
from ryu_qosrestore.model.quantities import (
    RATE,
    SIZE,
    TIME,
    parse_rate,
    parse_size,
    to_milliseconds,
)

MAX_DPID = 2**64 - 1
MAX_RISKS = 100
MIN_MTU, MAX_MTU = 68, 65535
MAX_FRAMING = 1000

_PROPERTIES = {
    "capacity": RATE,
    "delay": TIME,
    "mtu": SIZE,
    "framing": SIZE,
    **FAILURE_KEYS,
    **OFFER_KEYS,
}
_TOP = Keys(dict.fromkeys(("name", "protect", "defaults", "nodes", "links")))
_DEFAULTS = Keys(_PROPERTIES)
_NODE = Keys(dict.fromkeys(("name", "dpid", "lon", "lat")), {"longitude": "lon", "latitude": "lat"})
_LINK = Keys(
    {**dict.fromkeys(("a", "b", "id", "risks", "a_port", "b_port")), **_PROPERTIES},
    {"source": "a", "target": "b"},
)


def read_native(document: object, units: Units = NO_UNITS) -> Draft:
    top = _TOP.read(document)
    nodes, links = top.required("nodes", parse_list), top.parsed("links", parse_list) or []
    check_size(len(nodes), len(links))
    defaults = DraftLink("", "", "")
    with located("defaults"):
        if "defaults" in top:
            defaults = _with_properties(defaults, _DEFAULTS.read(top["defaults"][0]), units)
    draft = Draft(protect=top.parsed("protect", _protect) or "links", native=True)
    draft.name = top.parsed("name", lambda name: "" if name == "" else parse_name(name)) or ""
    for number, node in enumerate(nodes, 1):
        with located(place := place_of(node, "node", number)):
            draft.nodes.append(_node(node, place))
    for number, link in enumerate(links, 1):
        with located(place := place_of(link, "link", number)):
            draft.links.append(read_link(_LINK.read(link), replace(defaults, place=place), units))
    return draft


def _protect(value: object) -> Protect:
    if (word := str(value).strip().lower()) not in ("links", "nodes"):
        raise InputError(f"expected links or nodes, not {describe(value)}")
    return "links" if word == "links" else "nodes"


def _node(item: object, place: str) -> DraftNode:
    values = _NODE.read({"name": item} if isinstance(item, str | int) else item)
    name = values.required("name", parse_name)
    lon = values.parsed("lon", parse_number, -180, 180)
    lat = values.parsed("lat", parse_number, -90, 90)
    if (lon is None) != (lat is None):
        raise InputError("give both lon and lat, or neither")
    position = None if lon is None or lat is None else (lon, lat)
    return DraftNode(place, name, name, values.parsed("dpid", _dpid), position)


def _dpid(value: object) -> int:
    """A number, or hexadecimal as switches print it: with 0x, with colons, or as 16 digits."""
    if isinstance(value, str):
        digits = value.strip().lower().replace(":", "")
        if re.fullmatch(r"0x[0-9a-f]{1,16}|[0-9a-f]{16}", digits):
            value = int(digits, 16)
    return parse_whole(value, 0, MAX_DPID)


def read_link(values: Values, defaults: DraftLink, units: Units) -> DraftLink:
    return replace(
        _with_properties(defaults, values, units),
        a=values.required("a", parse_name),
        b=values.required("b", parse_name),
        id=values.parsed("id", parse_name, MAX_LINK_ID),
        risks=values.parsed("risks", parse_risks) or (),
        a_port=values.parsed("a_port", parse_whole, 1, MAX_SWITCH_PORT),
        b_port=values.parsed("b_port", parse_whole, 1, MAX_SWITCH_PORT),
    )


def _with_properties(link: DraftLink, values: Values, units: Units) -> DraftLink:
    delay_s = values.quantity("delay", units.parse_time)
    capacity = values.quantity(
        "capacity", lambda rate, unit: parse_capacity(rate, unit or units.rate)
    )
    mttr_s = values.quantity("mttr", parse_duration)
    framing = values.quantity("framing", _framing)
    return replace(
        link,
        capacity_bps=capacity or link.capacity_bps,
        delay_s=link.delay_s if delay_s is None else delay_s,
        mtu=values.quantity("mtu", parse_mtu) or link.mtu,
        framing=link.framing if framing is None else framing,
        mtbf_s=values.quantity("mtbf", parse_mtbf) or link.mtbf_s,
        mttr_s=link.mttr_s if mttr_s is None else mttr_s,
        offer=read_offer(values, link.offer, units),
    )


def parse_capacity(value: object, unit: str = "") -> int:
    if not (capacity := parse_rate(value, unit)):
        raise InputError("must be above zero")
    return capacity


def parse_mtu(value: object, unit: str) -> int:
    return parse_whole(parse_size(value, unit), MIN_MTU, MAX_MTU)


def _framing(value: object, unit: str) -> int:
    return parse_whole(parse_size(value, unit), 0, MAX_FRAMING)


def parse_risks(value: object) -> tuple[str, ...]:
    if isinstance(value, str):  # a comma separates; taken as one name, they would share nothing
        value = [name for name in value.split(",") if name.strip()]
    names = value if isinstance(value, list) else [value]
    if len(names) > MAX_RISKS:
        raise InputError(f"the limit is {MAX_RISKS} to a link")
    return tuple(map(parse_name, names))


def topology_document(network: Network) -> dict[str, Any]:
    """The network in our format, from which the same network is read back."""
    nodes = (
        {"name": node.name, "dpid": node.dpid, "lon": node.lon, "lat": node.lat}
        for node in network.nodes
    )
    return {
        "name": network.name,
        "protect": network.protect,
        "nodes": list(map(_without_nulls, nodes)),
        "links": [_without_nulls(_link_document(link)) for link in network.links],
    }


def _link_document(link: Link) -> dict[str, Any]:
    return {
        "id": link.id,
        "a": link.a,
        "b": link.b,
        "capacity_bps": link.capacity_bps,
        "delay_ms": to_milliseconds(link.delay_s),
        "mtu": link.mtu,
        "framing": link.framing or None,
        "risks": list(link.risks) or None,
        "a_port": link.a_port,
        "b_port": link.b_port,
        **planning_document(link),
    }


def _without_nulls(document: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in document.items() if value is not None}
