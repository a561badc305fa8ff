"""What the user says of a whole file of requests, and the limit that all such files share."""

from dataclasses import dataclass

from ryu_qosrestore.formats.units import NO_UNITS, Units
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.request import Protection

MAX_REQUESTS = 100_000


@dataclass(frozen=True, slots=True)
class Defaults:
    """Each applies to the requests that do not state their own."""

    units: Units = NO_UNITS
    max_delay_s: float | None = None
    protection: Protection | None = None
    both_ways: bool = False


def check_count(requests: int) -> None:
    if requests > MAX_REQUESTS:
        raise InputError(f"more requests than the limit of {MAX_REQUESTS:,}")
