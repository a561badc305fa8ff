"""What each arc costs a path at one rate, and how the other path's risks raise that."""

from collections.abc import Iterable
from math import inf

from ryu_qosrestore.routing.terrain import Terrain


class Tariff:
    """Arc weights for a path that reserves all its rate. An arc without room weighs infinity."""

    __slots__ = ("_at", "_rate", "_surcharges", "base")

    def __init__(self, at: Terrain, rate: int) -> None:
        self._at, self._rate = at, rate
        self._surcharges: dict[int, dict[int, float]] = {}
        self.base = self._weights()
        for link in at.closed:
            self.base[2 * link] = self.base[2 * link + 1] = inf

    def _weights(self) -> list[float]:
        rate = self._rate
        scale = float(rate)
        return [
            price * scale if room >= rate else inf
            for price, room in zip(self._at.prices[0], self._at.ledger.headroom, strict=True)
        ]

    def surviving(self, risks: Iterable[int]) -> list[float]:
        """The weights for a path that must survive each of these risks."""
        weight, risk_arcs = self.base.copy(), self._at.graph.risk_arcs
        for risk in risks:
            for arc in risk_arcs[risk]:
                weight[arc] = inf
        return weight


class SharingTariff(Tariff):
    """Arc weights for a 1:1 backup, which first takes the backup bandwidth that is held."""

    __slots__ = ()

    def _weights(self) -> list[float]:
        rate, ledger = self._rate, self._at.ledger
        scale = float(rate)
        return [
            reused * scale
            if held >= rate
            else inf
            if held + room < rate
            else reused * held + fresh * (rate - held)
            for fresh, reused, held, room in zip(
                *self._at.prices, ledger.shared, ledger.headroom, strict=True
            )
        ]

    def _raised_by(self, risk: int) -> dict[int, float]:
        """The arcs that cost more to a path that must survive this risk, with their weights."""
        raised = self._surcharges.get(risk)
        if raised is None:
            at, rate = self._at, self._rate
            (fresh, reused), room, held = at.prices, at.ledger.headroom, at.ledger.shared
            raised = self._surcharges[risk] = {
                arc: inf
                if free + room[arc] < rate
                else reused[arc] * free + fresh[arc] * (rate - free)
                for arc, taken in at.ledger.scarce(risk, rate).items()
                if (free := held[arc] - taken) < rate
            }
            for arc in at.graph.risk_arcs[risk]:
                raised[arc] = inf
        return raised

    def surviving(self, risks: Iterable[int]) -> list[float]:
        weight = self.base.copy()
        for risk in risks:
            for arc, raised in self._raised_by(risk).items():
                if raised > weight[arc]:
                    weight[arc] = raised
        return weight
