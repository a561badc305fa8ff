"""A share of packets, written as a percentage."""

import re

from ryu_qosrestore.model.errors import InputError

LEAST = 1e-6
_PERCENTAGE = re.compile(r"([+-]?(?:\d{1,20}(?:\.\d{0,20})?|\.\d{1,20}))\s?(%?)", re.ASCII)


def parse_share(value: object) -> float:
    """From `10%`. A document may also give the number 0.1, as answers do."""
    shown = repr(value)[:40]
    if isinstance(value, int | float) and not isinstance(value, bool):
        if not LEAST <= value <= 1:
            raise InputError(f"{shown} is not from {LEAST:f} to 1; a percentage is written '10%'")
        return float(value)
    found = _PERCENTAGE.fullmatch(value.strip()) if isinstance(value, str) else None
    if not found:
        raise InputError(f"{shown} is not a percentage, such as 10% or 0.5%")
    if not found[2]:
        raise InputError(f"{shown} needs a percent sign, as in 10% or 0.5%")
    share = float(f"{found[1]}e-2")
    if not LEAST <= share <= 1:
        raise InputError(f"{shown} is not from {format_share(LEAST)} to 100%")
    return share


def format_share(share: float) -> str:
    return f"{share * 100:g}%"
