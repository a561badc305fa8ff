"""The pairs of paths that the relaxation knows, and what each puts on each arc in each state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, backup_needs, backup_risks
from ryu_qosrestore.planning.plan.pricing import Arcs, Commodity, Floats

Ints = NDArray[np.intp]

_ALWAYS = -1  # in the place of a risk, for what an arc carries whatever fails


class Demand(NamedTuple):
    request: int  # its place in the file
    commodity: Commodity
    instants: range  # those at which it is booked


class Columns:
    """A sparse matrix with a column for each pair. Weights and loads are [instant, risk, arc]."""

    def __init__(self, network: Network, demands: Sequence[Demand], instants: int) -> None:
        self._network, self._demands = network, demands
        self.shape = instants, network.risk_count, len(network.tail)
        self.pairs: list[Pair] = []
        self.demand_of: Ints = np.zeros(0, np.intp)
        self._known: set[tuple[int, Arcs, Arcs]] = set()
        self._sizes: Ints = np.zeros(0, np.intp)
        self._cells: Ints = np.zeros(0, np.intp)
        self._amounts: Floats = np.zeros(0)

    def extend(self, pairs: Sequence[tuple[int, Pair]]) -> None:
        """Add those of these demands' pairs that are new."""
        numbers, sizes, cells, amounts = list[int](), list[int](), list[int](), list[int]()
        _, risks, arcs = self.shape
        for number, pair in pairs:
            key = number, pair.service.arcs, pair.backup.arcs if pair.backup else ()
            if key in self._known:
                continue
            self._known.add(key)
            demand = self._demands[number]
            loads = self._loads_of(pair)
            if demand.commodity.terms.both_ways:
                loads += self._loads_of(pair.mirrored())
            for instant in demand.instants:
                cells += ((instant * (risks + 1) + risk + 1) * arcs + arc for risk, arc, _ in loads)
                amounts += (bps for _, _, bps in loads)
            self.pairs.append(pair)
            numbers.append(number)
            sizes.append(len(loads) * len(demand.instants))
        self.demand_of = np.append(self.demand_of, np.array(numbers, np.intp))
        self._sizes = np.append(self._sizes, np.array(sizes, np.intp))
        self._cells = np.append(self._cells, np.array(cells, np.intp))
        self._amounts = np.append(self._amounts, amounts)

    def costs(self, weights: Floats) -> Floats:
        """Of each pair."""
        cells = np.concatenate([weights.sum(1, keepdims=True), weights], 1).ravel()
        starts = self._sizes.cumsum() - self._sizes
        return np.add.reduceat(cells[self._cells] * self._amounts, starts)

    def loads(self, mix: Floats) -> Floats:
        """If this share of each pair is booked."""
        instants, risks, arcs = self.shape
        amounts = mix.repeat(self._sizes) * self._amounts
        sums = np.bincount(self._cells, amounts, instants * (risks + 1) * arcs)
        rows = sums.reshape(instants, risks + 1, arcs)
        return np.asarray(rows[:, :1] + rows[:, 1:], float)

    def _loads_of(self, pair: Pair) -> list[tuple[int, int, int]]:
        """Risk, arc and rate."""
        loads = [(_ALWAYS, arc, pair.service.rate_bps) for arc in pair.service.arcs]
        risks = backup_risks(self._network, pair) if pair.shared else (_ALWAYS,)
        return loads + [(k, arc, bps) for arc, bps in backup_needs(pair).items() for k in risks]
