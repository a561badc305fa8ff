"""What each arc costs a path at one rate, and how the other path's risks raise that."""

from collections.abc import Iterable
from math import inf

from ryu_qosrestore.model.network import arcs_of
from ryu_qosrestore.routing.exact.context import SearchContext


class ArcWeights:
    """Arc weights for a path that reserves all its rate. An arc without room weighs infinity."""

    __slots__ = ("_context", "_raised", "_rate", "base")

    def __init__(self, context: SearchContext, rate: int) -> None:
        self._context, self._rate = context, rate
        self._raised: dict[int, dict[int, float]] = {}
        self.base = self._weights()
        for link in context.excluded_links:
            for arc in arcs_of(link):
                self.base[arc] = inf

    def _weights(self) -> list[float]:
        rate = self._rate
        scale = float(rate)
        return [
            price * scale if room >= rate else inf
            for price, room in zip(
                self._context.prices[0], self._context.ledger.headroom, strict=True
            )
        ]

    def disjoint_from(self, risks: Iterable[int]) -> list[float]:
        """The weights for a backup of a service path that has these risks."""
        weight, risk_arcs = self.base.copy(), self._context.graph.risk_arcs
        for risk in risks:
            for arc in risk_arcs[risk]:
                weight[arc] = inf
        return weight


class SharedBackupWeights(ArcWeights):
    """Arc weights for a 1:1 backup, which first takes the backup bandwidth that is held."""

    __slots__ = ()

    def _weights(self) -> list[float]:
        rate, ledger = self._rate, self._context.ledger
        scale = float(rate)
        return [
            reused * scale
            if held >= rate
            else inf
            if held + room < rate
            else reused * held + fresh * (rate - held)
            for fresh, reused, held, room in zip(
                *self._context.prices, ledger.shared, ledger.headroom, strict=True
            )
        ]

    def _raised_by(self, risk: int) -> dict[int, float]:
        """The new weights of the arcs that cost a backup more if its service path has this risk."""
        raised = self._raised.get(risk)
        if raised is None:
            context, rate = self._context, self._rate
            (fresh, reused), room, held = (
                context.prices,
                context.ledger.headroom,
                context.ledger.shared,
            )
            raised = self._raised[risk] = {
                arc: inf
                if free + room[arc] < rate
                else reused[arc] * free + fresh[arc] * (rate - free)
                for arc, taken in context.ledger.scarce(risk, rate).items()
                if (free := held[arc] - taken) < rate
            }
            for arc in context.graph.risk_arcs[risk]:
                raised[arc] = inf
        return raised

    def disjoint_from(self, risks: Iterable[int]) -> list[float]:
        weight = self.base.copy()
        for risk in risks:
            for arc, raised in self._raised_by(risk).items():
                if raised > weight[arc]:
                    weight[arc] = raised
        return weight
