"""What each arc costs a path at one rate, and how the other path's risks raise that."""

from collections.abc import Iterable
from math import inf

from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.routing.graph import Graph

Prices = tuple[list[float], list[float]]


class Tariff:
    """Arc weights for a path that reserves all its rate. An arc without room weighs infinity."""

    def __init__(
        self, graph: Graph, ledger: Ledger, prices: Prices, closed: Iterable[int], rate: int
    ) -> None:
        self._graph, self._ledger, self._prices, self._rate = graph, ledger, prices, rate
        self._surcharges: dict[int, dict[int, float]] = {}
        self.base = self._weights()
        for link in closed:
            self.base[2 * link] = self.base[2 * link + 1] = inf

    def _weights(self) -> list[float]:
        rate = self._rate
        return [
            price * rate if room >= rate else inf
            for price, room in zip(self._prices[0], self._ledger.headroom, strict=True)
        ]

    def _surcharges_of(self, risk: int) -> dict[int, float]:
        return dict.fromkeys(self._graph.risk_arcs[risk], inf)

    def surcharges(self, risk: int) -> dict[int, float]:
        """The arcs that cost more to a path that must survive this risk, with their weights."""
        known = self._surcharges.get(risk)
        if known is None:
            known = self._surcharges[risk] = self._surcharges_of(risk)
        return known

    def surviving(self, risks: Iterable[int]) -> list[float]:
        """The weights for a path that must survive each of these risks."""
        weight = self.base.copy()
        for risk in risks:
            for arc, raised in self.surcharges(risk).items():
                if raised > weight[arc]:
                    weight[arc] = raised
        return weight


class SharingTariff(Tariff):
    """Arc weights for a 1:1 backup, which first takes the backup bandwidth that is held."""

    def _weights(self) -> list[float]:
        rate, ledger = self._rate, self._ledger
        return [
            inf
            if held + room < rate
            else reused * rate
            if held >= rate
            else reused * held + fresh * (rate - held)
            for fresh, reused, held, room in zip(
                *self._prices, ledger.shared, ledger.headroom, strict=True
            )
        ]

    def _surcharges_of(self, risk: int) -> dict[int, float]:
        rate, (fresh, reused) = self._rate, self._prices
        held, room = self._ledger.shared, self._ledger.headroom
        raised = {}
        for arc, taken in self._ledger.diverted[risk].items():
            free = held[arc] - taken
            if free + room[arc] < rate:
                raised[arc] = inf
            elif free < rate:
                raised[arc] = reused[arc] * free + fresh[arc] * (rate - free)
        raised.update(super()._surcharges_of(risk))
        return raised
