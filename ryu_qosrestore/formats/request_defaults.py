"""What the user says of a whole file of requests, and the limit that all such files share."""

from dataclasses import dataclass
from numbers import Real

from ryu_qosrestore.formats.request_values import parse_protection
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.formats.units import NO_UNITS, Units
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import parse_time
from ryu_qosrestore.model.request import Protection

MAX_REQUESTS = 100_000
NO_DEMANDS = "this is a topology with no demands in it; give a file of requests or a traffic matrix"


@dataclass(frozen=True, slots=True)
class Defaults:
    """Each applies to the requests that do not state their own."""

    units: Units = NO_UNITS
    max_delay_s: float | None = None
    protection: Protection | None = None
    both_ways: bool = False


def defaults_of(
    units: object, max_delay_s: object, protection: object, both_ways: bool
) -> Defaults:
    """From a caller's arguments, which may be of any type."""
    if not isinstance(units, Units):
        raise InputError(f"units: expected Units, not {type(units).__name__}")
    with located("max_delay_s"):
        if isinstance(max_delay_s, Real) and not isinstance(max_delay_s, bool | int):
            max_delay_s = float(max_delay_s)
        if (bound_s := None if max_delay_s is None else parse_time(max_delay_s, "s")) == 0:
            raise InputError("must be above zero")
    with located("protection"):
        scheme = None if protection is None else parse_protection(protection)
    return Defaults(units, bound_s, scheme, bool(both_ways))


def check_count(requests: int) -> None:
    if requests > MAX_REQUESTS:
        raise InputError(f"more requests than the limit of {MAX_REQUESTS:,}")
