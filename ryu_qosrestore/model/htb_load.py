"""Counters of what can go ahead of a packet on each HTB arc, by priority and by failure.

A priority keeps its promises while both of these hold, with C' the capacity that better priorities
leave (docs/model.md has the reasons):

    largest frame + Σ better (bucket + packet) + Σ same (turn + packet)  ≤  C' · shortest wait
    Σ same (turn)                                                        ≤  C' · shortest round
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from math import inf

from ryu_qosrestore.model.htb import PRIORITIES, UNPROMISED, HtbClass, beyond
from ryu_qosrestore.model.network import Network, link_of

_LIVENESS_BYTES = 170  # an LLDP probe and a BFD packet, which go first
_NOISE = 1 + 1e-9

# For each priority, from the best: the rates, packets, buckets and turns, as fields of one integer.
# A backup is counted under each of its risks, and that then takes one addition and little memory.
Sums = int
_FIELD_BITS = 90  # far above any sum of quantities
_FIELD = (1 << _FIELD_BITS) - 1
_PRIORITY_BITS = 4 * _FIELD_BITS
_CARRIES = sum(1 << _FIELD_BITS * (field + 1) - 1 for field in range(4 * PRIORITIES))


def _sums_of(served: HtbClass) -> Sums:
    sums = served.rate_bps << _FIELD_BITS | served.packet_bytes
    sums = (sums << _FIELD_BITS | served.bucket_bytes) << _FIELD_BITS | served.turn_bytes
    return sums << _PRIORITY_BITS * (PRIORITIES - 1 - served.priority)


def greatest(many: Iterable[Sums]) -> Sums:
    """Field by field."""
    most = 0
    for sums in many:
        # A field's top bit is left set where `sums` is the greater.
        if greater := ~((most | _CARRIES) - sums) & _CARRIES:
            most ^= (most ^ sums) & greater - (greater >> _FIELD_BITS - 1)
    return most


class _Least:
    """The least of some numbers that come and go."""

    __slots__ = ("_counts", "value")

    def __init__(self, counts: dict[float, int] | None = None) -> None:
        self._counts = dict(counts or ())
        self.value = min(self._counts, default=inf)

    def count(self, number: float, sign: int) -> None:
        counts = self._counts
        if count := counts.get(number, 0) + sign:
            counts[number] = count
            if number < self.value:
                self.value = number
            return
        del counts[number]
        if number == self.value:
            self.value = min(counts, default=inf)

    def copied(self) -> "_Least":
        return _Least(self._counts)

    def include(self, other: "_Least") -> None:
        if other.value < inf:
            self.count(other.value, 1)


class ArcLoad:
    def __init__(self, network: Network, arc: int) -> None:
        self.bookable_bps = network.bookable_bps[arc]
        self.always_ahead = network.largest_frame(link_of(arc)) + _LIVENESS_BYTES
        self.steady = 0  # service paths and 1+1 backups
        self.diverted: dict[int, Sums] = {}  # the 1:1 backups that each risk would bring
        # No risk brings more than `most`. It is tightened only when it is too coarse to be of use.
        self.most, self.is_tight = 0, True
        self.waits = [_Least() for _ in range(PRIORITIES)]
        self.rounds = [_Least() for _ in range(PRIORITIES)]
        self.spans_time = False  # then its shortest waits and rounds may not hold all the time

    def copied(self) -> "ArcLoad":
        load = copy(self)
        load.diverted = self.diverted.copy()
        load.waits = [least.copied() for least in self.waits]
        load.rounds = [least.copied() for least in self.rounds]
        return load

    def plus(self, other: "ArcLoad") -> "ArcLoad":
        """Both together. The other's classes cannot be taken away from it again."""
        load = self.copied()
        load.steady += other.steady
        load.most += other.most
        load.is_tight, load.spans_time = False, True
        for risk, sums in other.diverted.items():
            load.diverted[risk] = load.diverted.get(risk, 0) + sums
        load.keep_promises_of(other)
        return load

    def keep_promises_of(self, other: "ArcLoad") -> None:
        for own, least in zip(self.waits + self.rounds, other.waits + other.rounds, strict=True):
            own.include(least)

    def is_overloaded(self, risks: Collection[int] = ()) -> bool:
        if self.surely_waits_less(inf):
            return False
        return any(self.wait_s(sums) == inf for sums in self.under(risks))

    def under(self, risks: Collection[int]) -> Iterator[Sums]:
        """The load when each of these risks has failed; with none given, each risk at all."""
        yield self.steady
        for risk in risks or self.diverted:
            if risk in self.diverted:
                yield self.steady + self.diverted[risk]

    def surely_waits_less(self, limit_s: float, joining: HtbClass | None = None) -> bool:
        """Under any risk, without going through them one by one. False proves nothing."""
        wait_s = self.wait_s(self.steady + self.most, joining)
        if wait_s >= limit_s and not self.is_tight:
            self.most, self.is_tight = greatest(self.diverted.values()), True
            wait_s = self.wait_s(self.steady + self.most, joining)
        return wait_s < limit_s

    def wait_s(self, sums: Sums, joining: HtbClass | None = None, is_idle: bool = False) -> float:
        if joining and not is_idle:
            sums += _sums_of(joining)
        left_bps, ahead, own_wait_s = self.bookable_bps, self.always_ahead, 0.0
        while sums > 0:
            from_last = (sums.bit_length() - 1) // _PRIORITY_BITS
            own = sums >> from_last * _PRIORITY_BITS
            sums ^= own << from_last * _PRIORITY_BITS
            if not (rates := own >> 3 * _FIELD_BITS):
                continue
            if left_bps <= 0:
                return inf
            priority = PRIORITIES - 1 - from_last
            packets, turns = own >> 2 * _FIELD_BITS & _FIELD, own & _FIELD
            wait_s, round_s = 8 * (ahead + turns + packets) / left_bps, self.rounds[priority].value
            if joining and joining.priority == priority:
                own_wait_s, round_s = wait_s, min(round_s, joining.round_s)
            if wait_s > self.waits[priority].value * _NOISE:
                return inf
            if 8 * turns > left_bps * round_s * _NOISE:
                return inf
            left_bps -= rates
            ahead += (own >> _FIELD_BITS & _FIELD) + packets
        return own_wait_s


class HtbLoads:
    """Where a method takes `risks`, a 1:1 backup names its service path's, and others none.

    `beside` is the class of a backup's own service path on the same arc, which is not booked yet.
    """

    def __init__(self, network: Network, loads: dict[int, ArcLoad] | None = None) -> None:
        self._network = network
        self._loads = loads or {}

    def copied(self, network: Network, renumbered_risks: Sequence[int]) -> "HtbLoads":
        other = HtbLoads(network)
        for arc, old in self._loads.items():
            load = other.load(arc)
            load.steady, load.most, load.is_tight = old.steady, old.most, old.is_tight
            load.diverted = {renumbered_risks[k]: sums for k, sums in old.diverted.items()}
            load.waits = [least.copied() for least in old.waits]
            load.rounds = [least.copied() for least in old.rounds]
        return other

    def add(
        self,
        arcs: Sequence[int],
        classes: Iterable[HtbClass | None],
        risks: Collection[int],
        sign: int,
    ) -> None:
        last, sums = None, 0
        for arc, served in zip(arcs, classes, strict=True):
            if served is None or served.priority == UNPROMISED:
                continue
            if served is not last:
                last, sums = served, sign * _sums_of(served)
            load = self.load(arc)
            load.waits[served.priority].count(served.wait_s, sign)
            load.rounds[served.priority].count(served.round_s, sign)
            if not risks:
                load.steady += sums
                continue
            diverted, load.is_tight = load.diverted, False
            if sign > 0:
                load.most += sums
            for risk in risks:
                if after := diverted.get(risk, 0) + sums:
                    diverted[risk] = after
                else:
                    diverted.pop(risk, None)

    def shortest_round_s(self, arc: int, priority: int) -> float:
        return self.load(arc).rounds[priority].value

    def admits(
        self, arc: int, served: HtbClass, risks: Collection[int], beside: HtbClass | None = None
    ) -> bool:
        """Whether the class would get its promise, and all others keep theirs."""
        if served.priority == UNPROMISED:
            return False
        limit_s = served.wait_s * _NOISE
        if not beside and self.load(arc).surely_waits_less(limit_s, served):
            return True
        return self.wait_s(arc, served, risks, beside) <= limit_s

    def wait_s(
        self, arc: int, served: HtbClass, risks: Collection[int], beside: HtbClass | None = None
    ) -> float:
        """The longest that the class would wait; infinite if it or another could not be served."""
        if beside:
            with self._supposing(arc, beside, 1):
                return self.wait_s(arc, beyond(served, beside), risks)
        load, priority = self.load(arc), served.priority
        waits = [load.wait_s(sums, served) for sums in load.under(risks)]
        shortest = load.waits[priority].value, load.rounds[priority].value
        is_tightest = served.wait_s < shortest[0] or served.round_s < shortest[1]
        if risks and (is_tightest or load.spans_time):
            # A priority has one shortest wait and round, so these will bind under every risk.
            waits += (load.wait_s(sums, served, is_idle=True) for sums in load.under(()))
        return max(waits)

    def is_overloaded(self, arc: int, risks: Collection[int] = ()) -> bool:
        """Whether a promise would break under one of these risks, or with none given, under any."""
        return arc in self._loads and self._loads[arc].is_overloaded(risks)

    def has_room_now(self, arc: int, served: HtbClass, instead_of: HtbClass | None = None) -> bool:
        """Whether a backup could be used, if no other backup had to be.

        `instead_of` is the class of its service path on this arc, which is still booked.
        """
        if instead_of:
            with self._supposing(arc, instead_of, -1):
                return self.has_room_now(arc, served)
        if served.priority == UNPROMISED:
            return True
        load = self.load(arc)
        return load.wait_s(load.steady, served) <= served.wait_s * _NOISE

    @contextmanager
    def _supposing(self, arc: int, served: HtbClass, sign: int) -> Iterator[None]:
        self.add((arc,), (served,), (), sign)
        try:
            yield
        finally:
            self.add((arc,), (served,), (), -sign)

    def load(self, arc: int) -> ArcLoad:
        if arc not in self._loads:
            self._loads[arc] = ArcLoad(self._network, arc)
        return self._loads[arc]
