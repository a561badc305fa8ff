"""The body of a PATCH of a link: some of the keys that a link has in a topology file."""

from collections.abc import Callable, Mapping
from typing import Any

from ryu_qosrestore.formats.fields import Keys
from ryu_qosrestore.formats.graphs.native import parse_capacity, parse_mtu, parse_risks
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import unknown_name
from ryu_qosrestore.model.quantities import RATE, SIZE, TIME, parse_time

_KEYS = Keys({"capacity": RATE, "delay": TIME, "mtu": SIZE, "risks": None})
_FIELDS: dict[str, tuple[str, Callable[[Any, str], object]]] = {
    "capacity": ("capacity_bps", parse_capacity),
    "delay": ("delay_s", parse_time),
    "mtu": ("mtu", parse_mtu),
    "risks": ("risks", lambda value, _: tuple(dict.fromkeys(parse_risks(value)))),
}


def parse_link_changes(body: Mapping[str, object]) -> dict[str, object]:
    """New values by the names of `Link`'s fields. None takes an earlier change back."""
    changes: dict[str, object] = {}
    for key, value in body.items():
        if not (found := _KEYS.find(key)):
            raise InputError(unknown_name("key", key, _FIELDS))
        name, unit = found
        field, parse = _FIELDS[name]
        if field in changes:
            raise InputError(f"{name} is given twice")
        with located(name):
            changes[field] = None if value is None else parse(value, unit)
    if not changes:
        raise InputError("nothing to change; give capacity, delay, mtu or risks")
    return changes
