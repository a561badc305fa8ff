"""The units of a file's bare numbers, which only its user knows."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import parse_rate, parse_time


@dataclass(frozen=True, slots=True)
class Units:
    """Empty where none was given. A unit that the file states comes first."""

    rate: str = ""
    time: str = ""


NO_UNITS = Units()


def parse_units(names: Iterable[str]) -> Units:
    """Such as ``["Mbit/s", "ms"]``, in any order."""
    units: dict[str, str] = {}
    for name in map(str.strip, names):
        kind = _kind(name)
        if units.setdefault(kind, name) != name:
            raise InputError(f"{units[kind]} and {name} are both units of {kind}")
    return Units(**units)


def _kind(name: str) -> str:
    for kind, parse in (("rate", parse_rate), ("time", parse_time)):
        with suppress(InputError):
            if name[:1].isalpha() and parse(f"1 {name}"):
                return kind
    raise InputError(f"{name[:40]!r} is not a unit of rate or time, such as Mbit/s or ms")
