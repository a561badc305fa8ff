"""The units of a file's bare numbers, which only its user knows."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import DURATION, RATE, SIZE, parse_rate, parse_time


@dataclass(frozen=True, slots=True)
class Units:
    """Empty where none was given. A unit that the file states comes first."""

    rate: str = ""
    time: str = ""

    def parse_rate(self, value: object, unit: str = "") -> int:
        return parse_rate(value, unit or self.rate)

    def parse_time(self, value: object, unit: str = "") -> float:
        return parse_time(value, unit or self.time)


NO_UNITS = Units()


def parse_units(names: Iterable[str]) -> Units:
    """Such as ``["Mbit/s", "ms"]``, in any order."""
    units: dict[str, str] = {}
    for name in map(str.strip, names):
        kind = _kind(name)
        if units.setdefault(kind, name) != name:
            raise InputError(f"{units[kind]} and {name} are both units of {kind}")
    return Units(**units)


def parse_duration(value: object, unit: str = "") -> float:
    """Seconds, of ``30 min``, ``4h``, ``180d`` or ``2 years``. A year is 8,760 hours."""
    return float(DURATION.read(value, unit))


def parse_mtbf(value: object, unit: str = "") -> float:
    if not (seconds := parse_duration(value, unit)):
        raise InputError("must be above zero")
    return seconds


def is_unit(name: str) -> bool:
    with suppress(InputError):
        return name == "km" or any(kind.factor(name) for kind in (RATE, DURATION, SIZE))
    return True  # it could be bits or bytes, which the parser will say


def _kind(name: str) -> str:
    for kind, parse in (("rate", parse_rate), ("time", parse_time)):
        with suppress(InputError):
            if name[:1].isalpha() and parse(f"1 {name}"):
                return kind
    raise InputError(f"{name[:40]!r} is not a unit of rate or time, such as Mbit/s or ms")
