"""What each connection really sends, from its ingress switches' counters."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ryu_qosrestore.control.connection import Connection


@dataclass(slots=True)
class _Reading:
    octets: int
    drops: int
    at: float
    rate_bps: float = 0.0


@dataclass(slots=True)
class _Usage:
    active_at: float
    octets: int = 0
    drops: int = 0
    readings: dict[int, _Reading] = field(default_factory=dict)  # by ingress


class Traffic:
    def __init__(self) -> None:
        self._usage: dict[Connection, _Usage] = {}

    def record(
        self, connection: Connection, dpid: int, octets: int, drops: int, now: float
    ) -> float:
        """Take in one switch's counters. Returns how long the connection has sent nothing."""
        usage = self._usage.setdefault(connection, _Usage(now))
        last = usage.readings.get(dpid) or _Reading(0, 0, now)
        new_octets = _growth(last.octets, octets)
        usage.octets += new_octets
        usage.drops += _growth(last.drops, drops)
        rate_bps = 8 * new_octets / (now - last.at) if now > last.at else 0.0
        usage.readings[dpid] = _Reading(octets, drops, now, rate_bps)
        if new_octets:
            usage.active_at = now
        return now - usage.active_at

    def forget(self, connection: Connection) -> None:
        self._usage.pop(connection, None)

    def rows(self, connections: Iterable[Connection]) -> Iterator[dict[str, object]]:
        for connection in connections:
            if usage := self._usage.get(connection):
                yield {
                    "id": connection.id,
                    "rate_bps": round(sum(reading.rate_bps for reading in usage.readings.values())),
                    "bytes": usage.octets,
                    "policer_drops": usage.drops,
                }


def _growth(before: int, after: int) -> int:
    """A rule that was replaced counts from zero again."""
    return after - before if after >= before else after
