"""Finds the IP matches at one ingress that may overlap another, without a look at the rest.

Matches that fix the same fields have one shape, and are hashed by those fields' values. This is a
tuple space search, as in Open vSwitch's classifier.
"""

from collections.abc import Iterator
from typing import NamedTuple

from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.model.match import Match, Prefix

Shape = tuple[int, ...]  # for each field, how many of its leading bits are fixed
_BITS = 128


class Taken(NamedTuple):
    """One direction of a connection."""

    connection: Connection
    match: Match
    target: str


class MatchIndex:
    def __init__(self) -> None:
        self._shapes: dict[Shape, dict[int, tuple[Taken, ...]]] = {}

    def add(self, taken: Taken) -> None:
        values, shape = _fields(taken.match)
        alike, key = self._shapes.setdefault(shape, {}), _key(values, shape)
        alike[key] = (*alike.get(key, ()), taken)

    def remove(self, connection: Connection, match: Match) -> None:
        values, shape = _fields(match)
        alike, key = self._shapes.get(shape, {}), _key(values, shape)
        if left := tuple(each for each in alike.pop(key, ()) if each.connection is not connection):
            alike[key] = left
        elif not alike:
            self._shapes.pop(shape, None)

    def overlapping(self, match: Match, but_for: Connection | None) -> Iterator[Taken]:
        values, own = _fields(match)
        for shape, alike in self._shapes.items():
            if all(map(int.__le__, shape, own)):
                found = alike.get(_key(values, shape), ())
            else:  # it is wider than these in some field, so any of them may lie inside it
                found = tuple(each for bucket in alike.values() for each in bucket)
            for each in found:
                if each.connection is not but_for and match.overlaps(each.match):
                    yield each


def _fields(match: Match) -> tuple[tuple[int, ...], Shape]:
    numbers = (match.vlan or 0, match.in_port, match.dscp, match.src_port, match.dst_port)
    fixed = [(each, _BITS) if type(each) is int else (0, 0) for each in numbers]
    values, shape = zip(*fixed, _prefix(match.src_ip), _prefix(match.dst_ip), strict=True)
    return values, shape


def _prefix(prefix: Prefix | None) -> tuple[int, int]:
    if prefix is None:
        return 0, 0
    return int(prefix.network_address) << (_BITS - prefix.max_prefixlen), prefix.prefixlen


def _key(values: tuple[int, ...], shape: Shape) -> int:
    return hash(tuple([v >> (_BITS - bits) for v, bits in zip(values, shape, strict=True)]))
