"""Cost policies: what a bit/s costs on each arc, newly reserved and shared.

They use only arithmetic that IEEE 754 fixes to the last bit, so every machine routes alike.
"""

from collections.abc import Collection, Sequence
from math import inf

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.routing.graph import graph_of
from ryu_qosrestore.routing.protocol import CostPolicy, Prices


def unit(ledger: Ledger) -> Prices:
    """The bandwidth newly reserved."""
    arcs = len(ledger.headroom)
    return [1.0] * arcs, [0.0] * arcs


def balanced(ledger: Ledger) -> Prices:
    """1 on an empty network. Arcs get dearer as they fill, and bottlenecks most of all."""
    scarcity = graph_of(ledger.network.origin).scarcity
    fresh = scarcity.prices(ledger.headroom)
    return fresh, [scarcity.sharing_price(ledger.headroom)] * len(fresh)


COST_POLICIES: dict[str, CostPolicy] = {"unit": unit, "balanced": balanced}
DEFAULT_COSTS = "balanced"


def find_costs(name: str) -> CostPolicy:
    if name not in COST_POLICIES:
        raise InputError(f"unknown costs {name[:100]!r} (known: {', '.join(COST_POLICIES)})")
    return COST_POLICIES[name]


def pair_cost(ledger: Ledger, prices: Prices, pair: Pair) -> float:
    cost = path_cost(ledger, prices, pair.service.arcs, pair.service.rate_bps)
    if pair.backup:
        risks = ledger.network.path_risks(pair.service.arcs) if pair.shared else ()
        cost += path_cost(ledger, prices, pair.backup.arcs, pair.backup.rate_bps, risks)
    return cost


def path_cost(
    ledger: Ledger, prices: Prices, arcs: Sequence[int], rate: int, risks: Collection[int] = ()
) -> float:
    """Infinite if the path does not fit. A shared backup names its service path's risks."""
    (fresh, reused), room = prices, ledger.headroom
    cost = 0.0
    for arc in arcs:
        free = ledger.sharable(arc, risks) if risks else 0
        if free >= rate:
            cost += reused[arc] * rate
        elif free + room[arc] >= rate:
            cost += reused[arc] * free + fresh[arc] * (rate - free)
        else:
            return inf
    return cost
