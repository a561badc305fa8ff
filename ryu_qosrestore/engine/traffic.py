"""What each connection really sends, from its ingress switches' counters."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ryu_qosrestore.openflow import wire

Counters = dict[bytes, int]  # by the key of a rule
DropCounts = dict[tuple[int, bytes], int]  # of meters and shapers, by dpid and key


@dataclass(slots=True)
class _Reading:
    octets: Counters
    at: float
    rate_bps: float = 0.0


@dataclass(slots=True)
class _Usage:
    active_at: float | None = None
    octets: int = 0
    drops: int = 0
    readings: dict[int, _Reading] = field(default_factory=dict)  # by ingress
    drop_counts: DropCounts = field(default_factory=dict)  # those that `drops` includes
    least_drops: int = 0  # what was shown before the stored count came


class Traffic:
    def __init__(self) -> None:
        self._usage: dict[str, _Usage] = {}
        self.changed: dict[str, None] = {}  # connections whose drops have yet to be stored
        self.punt_drops: dict[int, int] = {}  # by dpid: what best effort's meter last said

    def record(
        self, connection_id: str, dpid: int, octets: Counters, drops: Counters, now: float
    ) -> float:
        """Take in one switch's counters. Returns how long the connection has sent nothing."""
        usage = self._of(connection_id)
        last = usage.readings.get(dpid) or _Reading({}, now)
        new_octets = _grown(last.octets, octets)
        usage.octets += new_octets
        if drops or usage.drop_counts:
            meters = [key for at, key in usage.drop_counts if at == dpid and key[0] == wire.METER]
            for key, count in (dict.fromkeys(meters, 0) | drops).items():
                self._count_drops(connection_id, (dpid, key), count, counts=True)
        rate_bps = 8 * new_octets / (now - last.at) if now > last.at else 0.0
        usage.readings[dpid] = _Reading(octets, now, rate_bps)
        if new_octets or usage.active_at is None:
            usage.active_at = now
        return now - usage.active_at

    def record_shaper(
        self, connection_id: str, dpid: int, key: bytes, drops: int, counts: bool
    ) -> None:
        self._count_drops(connection_id, (dpid, key), drops, counts)

    def drops_of(self, connection_id: str) -> tuple[int, DropCounts]:
        usage = self._usage.get(connection_id)
        return (usage.drops, usage.drop_counts) if usage else (0, {})

    def recall(self, connection_id: str, drops: int, counts: DropCounts) -> None:
        """Go on from another controller's `drops_of`. The next readings add what it missed."""
        usage = self._of(connection_id)
        usage.least_drops, usage.drops, usage.drop_counts = usage.drops, drops, counts

    def rate_bps(self, connection_id: str) -> float:
        return sum(reading.rate_bps for reading in self._of(connection_id).readings.values())

    def forget(self, connection_id: str) -> None:
        if (usage := self._usage.pop(connection_id, None)) and usage.drops:
            self.changed[connection_id] = None

    def rows(self, ids: Iterable[str]) -> Iterator[dict[str, object]]:
        for connection_id in ids:
            if usage := self._usage.get(connection_id):
                yield {
                    "id": connection_id,
                    "rate_bps": round(sum(reading.rate_bps for reading in usage.readings.values())),
                    "bytes": usage.octets,
                    "policer_drops": max(usage.drops, usage.least_drops),
                }

    def _count_drops(
        self, connection_id: str, place: tuple[int, bytes], count: int, counts: bool
    ) -> None:
        usage = self._of(connection_id)
        if (before := usage.drop_counts.pop(place, 0)) != count:
            usage.drops += counts * growth(before, count)
            self.changed[connection_id] = None
        if count:
            usage.drop_counts[place] = count

    def _of(self, connection_id: str) -> _Usage:
        return self._usage.get(connection_id) or self._usage.setdefault(connection_id, _Usage())


def _grown(before: Counters, after: Counters) -> int:
    return sum(growth(before.get(key, 0), n) for key, n in after.items()) if after else 0


def growth(before: int, after: int) -> int:
    """A rule that was replaced counts from zero again."""
    return after - before if after >= before else after
