"""Loads on a small network as single integers, with a field for each arc, interval and risk.

Booking a pair is then one subtraction, and finding every overbooked place is one mask.
"""

from bisect import bisect_left
from collections.abc import Iterable
from math import inf

from ryu_qosrestore.admission.preemption.loads import Loads
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import arcs_of_pairs
from ryu_qosrestore.model.reservation import Pairs, Reservation
from ryu_qosrestore.model.window import Window

_SPARE_BITS = 12  # for the sum of many loads, and the top bit


class Vectors:
    """In `capacity` less some loads, a field's top bit is set as long as there is room."""

    def __init__(self, network: Network, loads: Loads, instants: Iterable[float]) -> None:
        self._loads, self._network = loads, network
        self._instants = sorted({-inf, *instants} - {inf})
        risks = [*range(len(network.links)), *network.shared_risk_index.values()]
        if network.protect == "nodes":
            risks += map(network.node_risk, range(len(network.nodes)))
        self._risks = {risk: index for index, risk in enumerate(risks)}
        self.bits = max(network.bookable_bps).bit_length() + _SPARE_BITS
        self._arc_bits = self.bits * len(risks) * len(self._instants)
        self.size = self._arc_bits * len(network.tail)
        self._ones: dict[tuple[float, float, frozenset[int]], int] = {}

    def capacity(self) -> int:
        top, ones = 1 << self.bits - 1, self._ones_for(-inf, inf, frozenset())
        by_arc = enumerate(self._network.bookable_bps)
        return sum((top + bps) * ones << arc * self._arc_bits for arc, bps in by_arc)

    def of(self, reservation: Reservation) -> int:
        total = 0
        for arc in {*arcs_of_pairs(reservation.pairs + reservation.held + reservation.claimed)}:
            loads = self._loads.of(reservation, arc)
            on_arc = sum(
                bps * self._ones_for(start, end, risks) for start, end, risks, bps, _ in loads
            )
            total += on_arc << arc * self._arc_bits
        return total

    def top_bits(self, pairs: Pairs, window: Window) -> int:
        """Those of the fields that must have room before these pairs may be booked."""
        tops = self._ones_for(*window, frozenset()) << self.bits - 1
        return sum(tops << arc * self._arc_bits for arc in {*arcs_of_pairs(pairs)})

    def field(self, vector: int, top_bit: int) -> int:
        return vector >> top_bit + 1 - self.bits & (1 << self.bits) - 1

    def _ones_for(self, start: float, end: float, risks: frozenset[int]) -> int:
        if (start, end, risks) not in self._ones:
            ones = sum(1 << self.bits * self._risks[risk] for risk in risks or self._risks)
            intervals = range(bisect_left(self._instants, start), bisect_left(self._instants, end))
            width = self.bits * len(self._risks)
            self._ones[start, end, risks] = sum(ones << width * each for each in intervals)
        return self._ones[start, end, risks]
