"""What each connection really sends, from its ingress switches' counters."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

Counters = dict[bytes, int]  # by the key of a rule


@dataclass(slots=True)
class _Reading:
    octets: Counters
    drops: Counters
    at: float
    rate_bps: float = 0.0


@dataclass(slots=True)
class _Usage:
    active_at: float | None = None
    octets: int = 0
    drops: int = 0
    readings: dict[int, _Reading] = field(default_factory=dict)  # by ingress
    shaper_drops: dict[tuple[int, bytes], int] = field(default_factory=dict)


class Traffic:
    def __init__(self) -> None:
        self._usage: dict[str, _Usage] = {}

    def record(
        self, connection_id: str, dpid: int, octets: Counters, drops: Counters, now: float
    ) -> float:
        """Take in one switch's counters. Returns how long the connection has sent nothing."""
        usage = self._of(connection_id)
        last = usage.readings.get(dpid) or _Reading({}, {}, now)
        new_octets = _grown(last.octets, octets)
        usage.octets += new_octets
        usage.drops += _grown(last.drops, drops)
        rate_bps = 8 * new_octets / (now - last.at) if now > last.at else 0.0
        usage.readings[dpid] = _Reading(octets, drops, now, rate_bps)
        if new_octets or usage.active_at is None:
            usage.active_at = now
        return now - usage.active_at

    def record_shaper(
        self, connection_id: str, dpid: int, key: bytes, drops: int, counts: bool
    ) -> None:
        usage = self._of(connection_id)
        usage.drops += counts * growth(usage.shaper_drops.get((dpid, key), 0), drops)
        usage.shaper_drops[dpid, key] = drops

    def forget(self, connection_id: str) -> None:
        self._usage.pop(connection_id, None)

    def rows(self, ids: Iterable[str]) -> Iterator[dict[str, object]]:
        for connection_id in ids:
            if usage := self._usage.get(connection_id):
                yield {
                    "id": connection_id,
                    "rate_bps": round(sum(reading.rate_bps for reading in usage.readings.values())),
                    "bytes": usage.octets,
                    "policer_drops": usage.drops,
                }

    def _of(self, connection_id: str) -> _Usage:
        return self._usage.get(connection_id) or self._usage.setdefault(connection_id, _Usage())


def _grown(before: Counters, after: Counters) -> int:
    return sum(growth(before.get(key, 0), n) for key, n in after.items()) if after else 0


def growth(before: int, after: int) -> int:
    """A rule that was replaced counts from zero again."""
    return after - before if after >= before else after
