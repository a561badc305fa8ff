"""Counters of what can go ahead of a packet on each HTB arc, by priority and by failure.

A priority keeps its promises while both of these hold, with C' the capacity that better priorities
leave (docs/model.md has the reasons):

    largest frame + Σ better (bucket + packet) + Σ same (turn + packet)  ≤  C' · shortest wait
    Σ same (turn)                                                        ≤  C' · shortest round
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from math import inf
from operator import add

from ryu_qosrestore.model.htb import PRIORITIES, UNPROMISED, HtbClass, beyond
from ryu_qosrestore.model.network import Network, link_of

_LIVENESS_BYTES = 170  # an LLDP probe and a BFD packet, which go first
_NOISE = 1 + 1e-9

Sums = list[int]  # for each priority in turn: rates, packets, buckets and turns
_FIELDS = 4
_NOTHING: Sums = [0] * (_FIELDS * PRIORITIES)


def _count(sums: Sums, served: HtbClass, sign: int) -> None:
    at = _FIELDS * served.priority
    sums[at] += sign * served.rate_bps
    sums[at + 1] += sign * served.packet_bytes
    sums[at + 2] += sign * served.bucket_bytes
    sums[at + 3] += sign * served.turn_bytes


class _Least:
    """The least of some numbers that come and go."""

    def __init__(self, counts: Counter[float] | None = None) -> None:
        self._counts = Counter(counts)
        self.value = min(self._counts, default=inf)

    def count(self, number: float, sign: int) -> None:
        self._counts[number] += sign
        if self._counts[number]:
            self.value = min(self.value, number)
            return
        del self._counts[number]
        if number == self.value:
            self.value = min(self._counts, default=inf)

    def copied(self) -> "_Least":
        return _Least(self._counts)


class _Load:
    def __init__(self) -> None:
        self.steady = _NOTHING.copy()  # service paths and 1+1 backups
        self.diverted: dict[int, Sums] = {}  # the 1:1 backups that each risk would bring
        self.total = _NOTHING.copy()  # everything, as if all risks failed at once
        self.waits = [_Least() for _ in range(PRIORITIES)]
        self.rounds = [_Least() for _ in range(PRIORITIES)]

    def under(self, risks: Collection[int]) -> Iterator[Sums]:
        """The load when each of these risks has failed; with none given, each risk at all."""
        yield self.steady
        for risk in risks or self.diverted:
            if risk in self.diverted:
                yield list(map(add, self.steady, self.diverted[risk]))


class HtbLoads:
    """Where a method takes `risks`, a 1:1 backup names its service path's, and others none.

    `beside` is the class of a backup's own service path on the same arc, which is not booked yet.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._loads: dict[int, _Load] = {}

    def copied(self, network: Network, renumbered_risks: Sequence[int]) -> "HtbLoads":
        other = HtbLoads(network)
        for arc, old in self._loads.items():
            load = other._load(arc)
            load.steady, load.total = old.steady.copy(), old.total.copy()
            load.diverted = {renumbered_risks[k]: sums.copy() for k, sums in old.diverted.items()}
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
        for arc, served in zip(arcs, classes, strict=True):
            if served is None or served.priority == UNPROMISED:
                continue
            load = self._load(arc)
            load.waits[served.priority].count(served.wait_s, sign)
            load.rounds[served.priority].count(served.round_s, sign)
            _count(load.total, served, sign)
            if not risks:
                _count(load.steady, served, sign)
            for risk in risks:
                if (sums := load.diverted.get(risk)) is None:
                    sums = load.diverted[risk] = _NOTHING.copy()
                _count(sums, served, sign)
                if sign < 0 and sums == _NOTHING:
                    del load.diverted[risk]

    def shortest_round_s(self, arc: int, priority: int) -> float:
        return self._load(arc).rounds[priority].value

    def admits(
        self, arc: int, served: HtbClass, risks: Collection[int], beside: HtbClass | None = None
    ) -> bool:
        """Whether the class would get its promise, and all others keep theirs."""
        if served.priority == UNPROMISED:
            return False
        # Going through the risks one by one is seldom needed.
        at_once = inf if beside else self._wait_s(arc, self._load(arc).total, served)
        limit_s = served.wait_s * _NOISE
        return at_once <= limit_s or self.wait_s(arc, served, risks, beside) <= limit_s

    def wait_s(
        self, arc: int, served: HtbClass, risks: Collection[int], beside: HtbClass | None = None
    ) -> float:
        """The longest that the class would wait; infinite if it or another could not be served."""
        if beside:
            with self._supposing(arc, beside, 1):
                return self.wait_s(arc, beyond(served, beside), risks)
        load, priority = self._load(arc), served.priority
        waits = [self._wait_s(arc, sums, served) for sums in load.under(risks)]
        shortest = load.waits[priority].value, load.rounds[priority].value
        if risks and (served.wait_s < shortest[0] or served.round_s < shortest[1]):
            # A priority has one shortest wait and round, so these will bind under every risk.
            waits += (self._wait_s(arc, sums, served, is_idle=True) for sums in load.under(()))
        return max(waits)

    def is_overloaded(self, arc: int, risks: Collection[int] = ()) -> bool:
        """Whether a promise would break under one of these risks, or with none given, under any."""
        load = self._loads.get(arc)
        if load is None or self._wait_s(arc, load.total) < inf:
            return False
        return any(self._wait_s(arc, sums) == inf for sums in load.under(risks))

    def has_room_now(self, arc: int, served: HtbClass, instead_of: HtbClass | None = None) -> bool:
        """Whether a backup could be used, if no other backup had to be.

        `instead_of` is the class of its service path on this arc, which is still booked.
        """
        if instead_of:
            with self._supposing(arc, instead_of, -1):
                return self.has_room_now(arc, served)
        if served.priority == UNPROMISED:
            return True
        return self._wait_s(arc, self._load(arc).steady, served) <= served.wait_s * _NOISE

    @contextmanager
    def _supposing(self, arc: int, served: HtbClass, sign: int) -> Iterator[None]:
        self.add((arc,), (served,), (), sign)
        try:
            yield
        finally:
            self.add((arc,), (served,), (), -sign)

    def _load(self, arc: int) -> _Load:
        if arc not in self._loads:
            self._loads[arc] = _Load()
        return self._loads[arc]

    def _wait_s(
        self, arc: int, sums: Sums, joining: HtbClass | None = None, is_idle: bool = False
    ) -> float:
        load, own_wait_s = self._loads[arc], 0.0
        if joining and not is_idle:
            sums = sums.copy()
            _count(sums, joining, 1)
        left_bps = self._network.bookable_bps[arc]
        ahead = self._network.largest_frame(link_of(arc)) + _LIVENESS_BYTES
        for priority in range(PRIORITIES):
            if not sums[at := _FIELDS * priority]:
                continue
            rates, packets, buckets, turns = sums[at : at + _FIELDS]
            if left_bps <= 0:
                return inf
            wait_s, round_s = 8 * (ahead + turns + packets) / left_bps, load.rounds[priority].value
            if joining and joining.priority == priority:
                own_wait_s, round_s = wait_s, min(round_s, joining.round_s)
            if wait_s > load.waits[priority].value * _NOISE:
                return inf
            if 8 * turns > left_bps * round_s * _NOISE:
                return inf
            left_bps -= rates
            ahead += buckets + packets
        return own_wait_s
