"""A traffic matrix, from which the ends of each arrival are drawn."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from ryu_qosrestore.model.request import Request


class Entry(NamedTuple):
    source: str
    target: str
    weight: int


def matrix_of(requests: Iterable[Request]) -> tuple[Entry, ...]:
    """Each pair's total rate. Sorted, so that the order of a file changes no result."""
    rates: Counter[tuple[str, str]] = Counter()
    for request in requests:
        for way in request.directions():
            rates[way.source, way.target] += way.rate_bps
    return tuple(Entry(*ends, rate) for ends, rate in sorted(rates.items()))
