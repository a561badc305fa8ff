"""Gives a path a priority and a promised wait on each hop that HTB serves.

The shortest waits get the best priorities, as in deadline-monotonic scheduling. A path that has
delay to spare is promised a longer wait than it has now, which leaves room for those that come
later. The constants are those that filled random links best with small buckets.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import lru_cache
from math import inf, log

from ryu_qosrestore.model.htb import (
    PRIORITIES,
    HtbClass,
    allowed_wait_s,
    blocking_s,
    extra_wait_s,
    htb_class,
)
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.paths import Path, with_classes
from ryu_qosrestore.model.request import Request

# The waits at which the second and the last priority begin, in the times of a full frame.
_SECOND_FRAMES, _LAST_FRAMES = 4, 160
_LAST_S = 0.5  # at the least, since a fast link has slow paths too
_WAIT_IN_PACKETS = 4  # enough for the link to fill up with paths like this one
_ROUNDS_IN_A_WAIT = 4
_RESIZINGS = 8


@dataclass(slots=True)
class _Hop:
    ledger: Ledger
    arc: int
    rate_bps: int
    packet_bytes: int
    risks: Collection[int]
    beside: HtbClass | None  # a backup's own service path's, if that has this arc too
    allowed_s: float = field(init=False)
    frame_s: float = field(init=False)

    def __post_init__(self) -> None:
        network = self.ledger.network
        self.allowed_s = allowed_wait_s(network, self.arc, self.rate_bps, self.packet_bytes)
        self.frame_s = blocking_s(network, self.arc)

    def within(self, most_s: float) -> HtbClass | None:
        """A class that waits no longer than this, and leaves as much room as it can."""
        htb, blocked_s = self.ledger.htb, self.frame_s
        ample_s = 2 * blocked_s + _WAIT_IN_PACKETS * 8 * self.packet_bytes / self.rate_bps
        wait_s = min(most_s, ample_s)
        for priority in self._priorities(wait_s):
            round_s = htb.shortest_round_s(self.arc, priority)
            if self.beside and self.beside.priority == priority:
                round_s = min(round_s, self.beside.round_s)
            if round_s == inf:
                round_s = (wait_s - blocked_s) / _ROUNDS_IN_A_WAIT
            served = self._sized(priority, wait_s, round_s)
            if htb.admits(self.arc, served, self.risks, self.beside):
                return served
            needed_s = htb.wait_s(self.arc, served, self.risks, self.beside)
            if needed_s <= most_s and needed_s < inf:
                served = self._sized(priority, min(most_s, _ROUNDS_IN_A_WAIT * needed_s), round_s)
                if htb.admits(self.arc, served, self.risks, self.beside):
                    return served
        return None

    def quickest(self) -> HtbClass | None:
        found = filter(None, map(self._quickest_at, self._priorities(self.allowed_s)))
        return min(found, key=lambda served: served.wait_s, default=None)

    def _quickest_at(self, priority: int) -> HtbClass | None:
        htb, wait_s = self.ledger.htb, self.allowed_s
        for _ in range(_RESIZINGS):  # a longer wait takes a larger bucket, which can lengthen it
            served = self._sized(priority, wait_s, 0.0)
            needed_s = htb.wait_s(self.arc, served, self.risks, self.beside)
            if needed_s <= wait_s:
                return served
            if needed_s == inf:
                break
            wait_s = needed_s * 1.01
        return None

    def _sized(self, priority: int, wait_s: float, round_s: float) -> HtbClass:
        traffic = self.rate_bps, self.packet_bytes
        return htb_class(self.ledger.network, self.arc, *traffic, priority, wait_s, round_s)

    def _priorities(self, wait_s: float) -> tuple[int, ...]:
        """A backup first tries that of its service path, where the two are counted as one."""
        if self.beside and self.beside.priority < PRIORITIES:
            return self.beside.priority, *_priorities_for(wait_s, self.frame_s)
        return _priorities_for(wait_s, self.frame_s)


@lru_cache(maxsize=64)
def _priorities_for(wait_s: float, frame_s: float) -> tuple[int, ...]:
    """The priority that suits this wait, then the lower ones, then the higher ones."""
    second_s, last_s = _SECOND_FRAMES * frame_s, max(_LAST_FRAMES * frame_s, _LAST_S)
    place = 1 + (PRIORITIES - 2) * log(wait_s / second_s) / log(last_s / second_s)
    own = min(max(int(place), 0), PRIORITIES - 1)
    return *range(own, PRIORITIES), *reversed(range(own))


def assign_classes(
    ledger: Ledger,
    request: Request,
    path: Path,
    risks: Collection[int],
    max_delay_s: float,
    beside: Path | None = None,
) -> Path | None:
    """The path with its HTB classes and their delay bound, or None if that exceeds the limit.

    A 1:1 backup names its `backup_risks`, and is `beside` its service path. That path has its
    classes already, and the ledger does not hold it.
    """
    network, hops = ledger.network, _hops(ledger, request, path, risks, beside)
    path = with_classes(network, request, path, ())
    if not hops:
        return path
    spare_s = max(0.0, max_delay_s - path.delay_s)
    classes = {hop.arc: hop.within(hop.allowed_s + spare_s / len(hops)) for hop in hops}
    if not all(classes.values()):  # some hop needs more than an even share
        quickest = {hop.arc: served for hop in hops if (served := hop.quickest())}
        spare_s -= sum(extra_wait_s(network, arc, served) for arc, served in quickest.items())
        if len(quickest) < len(hops) or spare_s < 0:
            return None
        for hop in hops:
            least = quickest[hop.arc]
            classes[hop.arc] = hop.within(least.wait_s + spare_s / len(hops)) or least
    return with_classes(network, request, path, [classes.get(arc) for arc in path.arcs])


def least_extra_waits(
    ledger: Ledger, request: Request, path: Path, risks: Collection[int], beside: Path | None = None
) -> dict[int, float]:
    """By arc, what HTB must add to the paper's bound; infinite where no priority has room."""
    found = ((hop.arc, hop.quickest()) for hop in _hops(ledger, request, path, risks, beside))
    return {arc: extra_wait_s(ledger.network, arc, c) if c else inf for arc, c in found}


def _hops(
    ledger: Ledger, request: Request, path: Path, risks: Collection[int], beside: Path | None
) -> list[_Hop]:
    packet_bytes = request.max_packet_bytes + path.framing
    arcs = filter(ledger.network.is_htb, path.arcs)
    return [
        _Hop(
            ledger,
            arc,
            path.rate_bps,
            packet_bytes,
            risks,
            beside.class_on(arc) if beside else None,
        )
        for arc in arcs
    ]
