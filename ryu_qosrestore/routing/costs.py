"""Cost policies: what a bit/s costs on each arc, newly reserved and shared.

They use only arithmetic that IEEE 754 fixes to the last bit, so every machine routes alike.
"""

from collections.abc import Collection, Sequence
from math import inf

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.paths import Pair, backup_risks
from ryu_qosrestore.routing.graph import graph_of
from ryu_qosrestore.routing.protocol import CostPolicy, Prices, Problem


def unit(ledger: Ledger) -> Prices:
    """Price new bandwidth at 1 and shared bandwidth at 0, to minimise what is newly reserved."""
    arcs = len(ledger.headroom)
    return [1.0] * arcs, [0.0] * arcs


def balanced(ledger: Ledger) -> Prices:
    """Price every arc at 1 when it is empty, and higher as it fills, bottlenecks most of all."""
    load_prices = graph_of(ledger.network.origin).load_prices
    fresh = load_prices.prices(ledger.headroom)
    return fresh, [load_prices.sharing_price(ledger.headroom)] * len(fresh)


COST_POLICIES: dict[str, CostPolicy] = {"unit": unit, "balanced": balanced}
DEFAULT_COSTS = "balanced"


def find_costs(name: str) -> CostPolicy:
    if name not in COST_POLICIES:
        raise InputError(f"unknown costs {name[:100]!r} (known: {', '.join(COST_POLICIES)})")
    return COST_POLICIES[name]


def search_cost(search: Problem, prices: Prices, pair: Pair) -> float:
    """The cost of the pair, with its way back if the search is for both."""
    cost = pair_cost(search.ledger, prices, pair)
    if search.terms.both_ways:
        cost += pair_cost(search.ledger, prices, pair.mirrored())
    return cost


def pair_cost(ledger: Ledger, prices: Prices, pair: Pair) -> float:
    service, backup = pair.service, pair.backup
    cost = path_cost(ledger, prices, service.arcs, service.rate_bps)
    if backup is None:
        return cost
    risks, common = backup_risks(ledger.network, pair), service.arcs if pair.shared else ()
    return cost + cost_beside(
        ledger, prices, backup.arcs, backup.rate_bps, risks, common, service.rate_bps
    )


def cost_beside(
    ledger: Ledger,
    prices: Prices,
    arcs: Sequence[int],
    rate: int,
    risks: Collection[int],
    common: Collection[int],
    service_bps: int,
) -> float:
    """`path_cost` for a backup that takes over its service path's rate on the `common` arcs."""
    own = [arc for arc in arcs if arc not in common]
    cost = path_cost(ledger, prices, own, rate, risks)
    if len(own) < len(arcs):
        (fresh, reused), more = prices, max(0, rate - service_bps)
        for arc in arcs:
            if arc in common:
                free = ledger.sharable(arc, risks, rate)
                if free + ledger.headroom[arc] < rate:
                    return inf
                cost += reused[arc] * min(more, free) + fresh[arc] * max(0, more - free)
    return cost


def path_cost(
    ledger: Ledger, prices: Prices, arcs: Sequence[int], rate: int, risks: Collection[int] = ()
) -> float:
    """The cost of reserving `rate` on these arcs, or infinity if it does not fit.

    For a 1:1 backup, `risks` are those that put it to use, which decide what it can share.
    """
    (fresh, reused), room = prices, ledger.headroom
    cost = 0.0
    for arc in arcs:
        free = ledger.sharable(arc, risks, rate) if risks else 0
        if free >= rate:
            cost += reused[arc] * rate
        elif free + room[arc] >= rate:
            cost += reused[arc] * free + fresh[arc] * (rate - free)
        else:
            return inf
    return cost
