"""Sets of TCP, UDP or SCTP ports, and the few masked values that cover one."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

LAST_PORT = 0xFFFF
MOST_PORT_RULES = 256  # pairs of a source value and a destination value, for one match

Range = tuple[int, int]  # the first port and the last


@dataclass(frozen=True, slots=True)
class PortRanges:
    """More than one port. `ports_of` makes it, so that equal sets compare equal."""

    ranges: tuple[Range, ...]  # in order, with a gap between any two


Ports = int | PortRanges


def ports_of(ranges: Iterable[Range]) -> Ports:
    merged: list[Range] = []
    for first, last in sorted(ranges):
        if merged and first <= merged[-1][1] + 1:
            merged[-1] = (merged[-1][0], max(last, merged[-1][1]))
        else:
            merged.append((first, last))
    return merged[0][0] if merged[0][0] == merged[-1][1] else PortRanges(tuple(merged))


def ranges_of(ports: Ports | None) -> tuple[Range, ...]:
    """None stands for every port."""
    if ports is None:
        return ((0, LAST_PORT),)
    return ((ports, ports),) if isinstance(ports, int) else ports.ranges


def ports_overlap(one: Ports | None, other: Ports | None) -> bool:
    return any(a <= d and c <= b for a, b in ranges_of(one) for c, d in ranges_of(other))


def ports_contain(outer: Ports | None, inner: Ports | None) -> bool:
    return all(any(a <= c and d <= b for a, b in ranges_of(outer)) for c, d in ranges_of(inner))


def port_count(ports: Ports) -> int:
    return sum(last - first + 1 for first, last in ranges_of(ports))


def masked_ports(ports: Ports | None) -> Iterator[tuple[int, int]]:
    """Each value and mask. One range takes at most 30, and every port is the mask 0."""
    for first, last in ranges_of(ports):
        while first <= last:
            size = min(first & -first or LAST_PORT + 1, 1 << (last - first + 1).bit_length() - 1)
            yield first, LAST_PORT & -size
            first += size
