"""Rates, times and sizes as people write them, such as ``400 kbit/s``, ``50ms`` and ``1512B``.

Each parser takes text or a number. Its `unit` is the one that the value's key or column names.
Arithmetic is decimal, so ``0.4Mbit`` is exactly 400,000 bit/s.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from math import ceil

from ryu_qosrestore.model.errors import InputError

MAX_RATE_BPS = 10**15
MAX_TIME_S = 10**6
MAX_DURATION_S = 10**13
MAX_SIZE_BYTES = 10**12
MAX_TEXT = 64

_QUANTITY = re.compile(r"([+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,3})?)\s*(\D*)")
_THOUSANDS_OR_DECIMALS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_DATA_UNIT = re.compile(
    r"(?P<prefix>[kmgt]i?|kilo|mega|giga|tera)?(?P<base>bits?|bytes?|octets?|b)"
    r"(?P<per>ps|(?:/|per|_)s(?:ec|econd)?)?",
    re.IGNORECASE | re.ASCII,
)
_SECONDS = {
    unit: Decimal(factor)
    for units, factor in (
        ("ns nsec nanosecond nanoseconds", "1e-9"),
        ("us μs usec μsec microsecond microseconds", "1e-6"),
        ("ms msec msecs millisecond milliseconds", "1e-3"),
        ("s sec secs second seconds", "1"),
        ("min mins minute minutes", "60"),
        ("h hour hours", "3600"),
    )
    for unit in units.split()
}
_LONG_SECONDS = _SECONDS | {
    unit: Decimal(hours * 3600)
    for units, hours in (
        ("hr hrs", 1),
        ("d day days", 24),
        ("w wk wks week weeks", 7 * 24),
        ("mo month months", 730),
        ("y yr yrs year years", 8760),
    )
    for unit in units.split()
}


class BareNumber(InputError):
    """A number whose unit nothing gives. `example` is one that it might have."""

    def __init__(self, message: str, example: str = "") -> None:
        super().__init__(message)
        self.example = example


def _data_unit(unit: str) -> tuple[int, str, str] | None:
    """The prefix's factor, the base as written, and what says "a second"."""
    if not (parts := _DATA_UNIT.fullmatch(unit.replace(" ", ""))):
        return None
    prefix = (parts["prefix"] or "").lower()
    power = "kmgt".index(prefix[0]) + 1 if prefix else 0
    return (1024 if prefix.endswith("i") else 1000) ** power, parts["base"], parts["per"] or ""


def _bits_a_second(unit: str) -> Decimal | None:
    if not (parts := _data_unit(unit)):
        return None
    factor, base, per = parts
    if base == "B" and per.isupper() and per != "PS":
        raise InputError(f"{unit!r} could be bits or bytes; write bit/s or byte/s")
    if base == "b" or base.lower().startswith("bit") or base + per == "BPS":
        return Decimal(factor)
    return Decimal(8 * factor) if per else None


def _bytes(unit: str) -> Decimal | None:
    if not (parts := _data_unit(unit)) or parts[2]:
        return None
    factor, base, _ = parts
    if base == "b":
        raise InputError(f"{unit!r} could be bits or bytes; write B for bytes, or bit")
    return Decimal(factor) / (8 if base.lower().startswith("bit") else 1)


@dataclass(frozen=True, slots=True)
class Dimension:
    name: str
    example: str
    factor: Callable[[str], Decimal | None]  # of a unit; None if it is no unit of this kind
    most: int
    base_unit: str
    bare_unit: str = ""  # what a number with no unit counts, if that is not ambiguous
    usual_unit: str = ""  # to suggest, where an option can give bare numbers a unit

    def read(self, value: object, unit: str) -> Decimal:
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise InputError(f"expected a {self.name}, such as {self.example}")
        text = (value if isinstance(value, str) else str(Decimal(_digits(value)))).strip()
        if len(text) > MAX_TEXT or not (parts := _QUANTITY.fullmatch(text)):
            raise InputError(f"{text[:MAX_TEXT]!r} is not a {self.name}, such as {self.example}")
        number, unit = parts[1], parts[2] or unit or self.bare_unit
        if _THOUSANDS_OR_DECIMALS.fullmatch(number):
            readings = f"{number.replace(',', '')} or {number.replace(',', '.')}"
            raise InputError(f"{text!r} is ambiguous; write {readings}")
        if not unit:
            message = f"{text!r} is ambiguous without a unit, as in {self.example}"
            raise BareNumber(message, self.usual_unit) if self.usual_unit else InputError(message)
        if (factor := self.factor(unit)) is None:
            raise InputError(f"{unit!r} is not a unit of {self.name}, as in {self.example}")
        amount = Decimal(number.replace(",", ".")) * factor
        if amount < 0:
            raise InputError(f"{text!r} is negative")
        if amount > self.most:
            raise InputError(f"{text!r} is above the limit of {self.most:.0e} {self.base_unit}")
        return abs(amount)


def _digits(number: int | float) -> int | str:
    """A float counts as the decimal that was written for it, not as its binary neighbour."""
    return repr(number) if isinstance(number, float) else number


RATE = Dimension("rate", "400kbit/s", _bits_a_second, MAX_RATE_BPS, "bit/s", usual_unit="Mbit/s")
TIME = Dimension(
    "time", "50ms", lambda unit: _SECONDS.get(unit.casefold()), MAX_TIME_S, "s", usual_unit="ms"
)
DURATION = Dimension(
    "duration", "4h or 180d", lambda unit: _LONG_SECONDS.get(unit.casefold()), MAX_DURATION_S, "s"
)
SIZE = Dimension("size", "1512B", _bytes, MAX_SIZE_BYTES, "B", bare_unit="B")


def parse_rate(value: object, unit: str = "") -> int:
    """Whole bit/s, rounded up."""
    return ceil(RATE.read(value, unit))


def parse_time(value: object, unit: str = "") -> float:
    """Seconds, to the 15 digits that survive a trip through milliseconds and JSON."""
    seconds = TIME.read(value, unit)
    return float(f"{seconds:.15g}") if seconds >= Decimal("1e-15") else 0.0


def parse_size(value: object, unit: str = "") -> int:
    """Bytes, which is also what a bare number counts."""
    size = SIZE.read(value, unit)
    if size != int(size):
        raise InputError(f"{str(value)!r} is not a whole number of bytes")
    return int(size)


def to_milliseconds(seconds: float) -> float:
    """Without the noise of multiplying, so that `parse_time` gives the same seconds back."""
    return float(f"{seconds * 1000:.15g}")


def format_rate(bps: float) -> str:
    return _scaled(bps, {"Tbit/s": 1e12, "Gbit/s": 1e9, "Mbit/s": 1e6, "kbit/s": 1e3, "bit/s": 1})


def format_time(seconds: float) -> str:
    return _scaled(seconds, {"s": 1, "ms": 1e-3, "us": 1e-6}) if seconds else "0 ms"


def format_size(size: int) -> str:
    return f"{size} B" if size < 100_000 else _scaled(size, {"GB": 1e9, "MB": 1e6, "kB": 1e3})


def _scaled(amount: float, units: dict[str, float]) -> str:
    """Four digits, in the largest unit that the amount fills."""
    rounded = float(f"{amount:.4g}")
    unit = next((unit for unit, factor in units.items() if abs(rounded) >= factor), [*units][-1])
    return f"{rounded / units[unit]:g} {unit}"
