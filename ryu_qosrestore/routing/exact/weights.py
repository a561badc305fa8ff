"""What each arc costs a path at one rate, and how the other path's risks raise that."""

from collections.abc import Collection, Iterable, Sequence
from math import inf
from operator import add

from ryu_qosrestore.model.network import arcs_of
from ryu_qosrestore.model.paths import way_back
from ryu_qosrestore.routing.costs import cost_beside
from ryu_qosrestore.routing.exact.context import SearchContext


class ArcWeights:
    """Arc weights for a path that reserves all its rate. An arc without room weighs infinity."""

    __slots__ = ("_context", "_raised", "_rate", "base")

    def __init__(self, context: SearchContext, rate: int) -> None:
        self._context, self._rate = context, rate
        self._raised: dict[int, list[tuple[int, float]]] = {}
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

    def _raised_by(self, risk: int) -> list[tuple[int, float]]:
        """The new weights of the arcs that cost a backup more if its service path has this risk."""
        context, rate, raised = self._context, self._rate, []
        (fresh, reused), room, held = context.prices, context.ledger.headroom, context.ledger.shared
        for arc, taken in context.ledger.scarce(risk, rate).items():
            if (free := held[arc] - taken) < rate:
                fits = free + room[arc] >= rate
                raised.append(
                    (arc, reused[arc] * free + fresh[arc] * (rate - free) if fits else inf)
                )
        for arc in context.graph.risk_arcs[risk]:
            raised.append((arc, inf))
        self._raised[risk] = raised
        return raised

    def disjoint_from(self, risks: Iterable[int]) -> list[float]:
        weight, known = self.base.copy(), self._raised
        for risk in risks:
            for arc, raised in known.get(risk) or self._raised_by(risk):
                if raised > weight[arc]:
                    weight[arc] = raised
        return weight


class Role:
    """What a search's `Terms` do to the costs of the service path, or of the backup.

    `service_bps` is the rate that a backup takes over on the arcs that both paths use.
    """

    def __init__(self, context: SearchContext, *, is_backup: bool, service_bps: int) -> None:
        self._context, self._service_bps, terms = context, service_bps, context.terms
        self._shares = is_backup and context.request.shares_backup
        self._common = context.common_arcs if is_backup else ()
        self._closed: set[int] = set()
        if named := terms.backup if is_backup else terms.service:
            self._closed.update(set(range(len(context.network.tail))).difference(named))
        for risk in () if is_backup else context.risks_of(terms.backup):
            self._closed.update(context.graph.risk_arcs[risk])

    def cost(self, arcs: Sequence[int], rate: int, risks: Collection[int]) -> float:
        if self._context.terms.both_ways:
            arcs = (*arcs, *way_back(arcs))
        return self._one_way_cost(arcs, rate, risks if self._shares else ())

    def adjusted(self, weight: list[float], rate: int, risks: Collection[int]) -> list[float]:
        """Changes plain weights in place."""
        for arc in self._common:
            if weight[arc] < inf:
                weight[arc] = self._one_way_cost((arc,), rate, risks)
        if self._context.terms.both_ways:
            weight[::2] = weight[1::2] = [*map(add, weight[::2], weight[1::2])]
        for arc in self._closed:
            weight[arc] = inf
        return weight

    def _one_way_cost(self, arcs: Sequence[int], rate: int, risks: Collection[int]) -> float:
        ledger, prices = self._context.ledger, self._context.prices
        return cost_beside(ledger, prices, arcs, rate, risks, self._common, self._service_bps)


class RoleWeights:
    """Plain weights, as a `Role` adjusts them."""

    __slots__ = ("_plain", "_rate", "_role", "base")

    def __init__(self, plain: ArcWeights, role: Role, rate: int) -> None:
        self._plain, self._role, self._rate = plain, role, rate
        self.base = role.adjusted(plain.base.copy(), rate, ())

    def disjoint_from(self, risks: Collection[int]) -> list[float]:
        return self._role.adjusted(self._plain.disjoint_from(risks), self._rate, risks)
