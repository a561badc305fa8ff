"""The .mn files of Mininet's editor, which are JSON. Hosts and their links are left out."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from ryu_qosrestore.formats.documents import place_of
from ryu_qosrestore.formats.fields import Keys, Values, parse_list, parse_name
from ryu_qosrestore.formats.graphs.attributes import parse_coordinate
from ryu_qosrestore.formats.graphs.draft import (
    Draft,
    DraftLink,
    DraftNode,
    check_size,
    leave_out_hosts,
    some,
)
from ryu_qosrestore.formats.graphs.native import MAX_DPID
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.formats.units import Units
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import parse_rate

_KEYS = Keys(
    dict.fromkeys(
        ("number", "x", "y", "hostname", "dpid", "switch_type", "src", "dest", "bw", "delay")
    )
)


def is_miniedit(document: Mapping[Any, Any]) -> bool:
    is_saved = "application" in document or "controllers" in document or "hosts" in document
    return is_saved and isinstance(document.get("switches"), list) and "nodes" not in document


def read_miniedit(document: Mapping[Any, Any], units: Units) -> Draft:
    lists = {}
    for key in ("switches", "hosts", "links"):
        with located(key):
            lists[key] = parse_list(document.get(key) or [])
    check_size(len(lists["switches"]) + len(lists["hosts"]), len(lists["links"]))
    draft, legacy, hosts = Draft(geographic=False), [], set()
    for place, values in _items(lists["switches"], "switch"):
        with located(place):
            name = _name(values, "s")
            dpid = values.parsed("dpid", _dpid)
            draft.nodes.append(DraftNode(place, name, name, dpid, _position(values)))
        if values.parsed("switch_type", str) in ("legacySwitch", "legacyRouter"):
            legacy.append(name)
    for place, values in _items(lists["hosts"], "host"):
        with located(place):
            hosts.add(_name(values, "h"))
    for place, values in _items(lists["links"], "link"):
        with located(place):
            a, b = (values.required(end, parse_name) for end in ("src", "dest"))
            if hosts.isdisjoint((a, b)):
                link = DraftLink(place, a, b)
                link.capacity_bps = values.parsed("bw", parse_rate, "Mbit/s")
                link.delay_s = values.parsed("delay", units.parse_time)
                draft.links.append(link)
    _number_as_mininet([node for node in draft.nodes if node.name not in legacy])
    leave_out_hosts(draft, hosts)
    if legacy:
        draft.warnings.append(f"kept {some(legacy)} as switches, though they have no OpenFlow")
    return draft


def _items(items: list[Any], kind: str) -> Iterator[tuple[str, Values]]:
    """Each item's own keys together with those of its ``opts``."""
    for number, item in enumerate(items, 1):
        with located(place := place_of(item, kind, number)):
            values = _KEYS.read(item, strict=False)
            values.update(_KEYS.read(item.get("opts") or {}, strict=False))
        yield place, Values({key: value for key, value in values.items() if value[0] != ""})


def _name(values: Values, prefix: str) -> str:
    return values.parsed("hostname", parse_name) or prefix + values.required("number", parse_name)


def _dpid(value: object) -> int:
    if not re.fullmatch(r"(0x)?[0-9a-f]{1,16}", digits := str(value).lower().replace(":", "")):
        raise InputError(f"expected up to 16 hexadecimal digits, not {digits[:40]!r}")
    return int(digits, 16)


def _position(values: Values) -> tuple[float, float] | None:
    with suppress(InputError):  # it only serves to draw; a screen's y runs downwards
        return values.required("x", parse_coordinate), -values.required("y", parse_coordinate)
    return None


def _number_as_mininet(switches: list[DraftNode]) -> None:
    """A switch with no dpid has the first number in its name, so a controller will know it."""
    taken = {switch.dpid for switch in switches}
    for switch in switches:
        number = int(digits[0]) if (digits := re.search("[0-9]+", switch.name)) else 0
        if switch.dpid is None and 0 < number <= MAX_DPID and number not in taken:
            switch.dpid = number
            taken.add(number)
