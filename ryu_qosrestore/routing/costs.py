"""Cost policies: what a bit/s costs on each arc, newly reserved and shared.

They use only arithmetic that IEEE 754 fixes to the last bit, so every machine routes alike.
"""

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.routing.protocol import CostPolicy, Problem


def unit(ledger: Ledger) -> tuple[list[float], list[float]]:
    """The bandwidth newly reserved."""
    arcs = len(ledger.headroom)
    return [1.0] * arcs, [0.0] * arcs


def balanced(ledger: Ledger) -> tuple[list[float], list[float]]:
    """Dearer as an arc fills."""
    fresh = [
        1 / (room / capacity + 0.02) if room > 0 else 50.0
        for room, capacity in zip(ledger.headroom, ledger.network.bookable_bps, strict=True)
    ]
    return fresh, [0.0] * len(fresh)


COST_POLICIES: dict[str, CostPolicy] = {"unit": unit, "balanced": balanced}
DEFAULT_COSTS = "balanced"


def find_costs(name: str) -> CostPolicy:
    if name not in COST_POLICIES:
        raise InputError(f"unknown costs {name[:100]!r} (known: {', '.join(COST_POLICIES)})")
    return COST_POLICIES[name]


def pair_cost(problem: Problem, pair: Pair) -> float:
    """What the pair would cost now, by the problem's policy."""
    ledger = problem.ledger
    fresh, reused = problem.costs(ledger)
    cost = 0.0
    for arc in pair.service.arcs:
        cost += fresh[arc] * pair.service.rate_bps
    if pair.backup:
        rate = pair.backup.rate_bps
        risks = ledger.network.path_risks(pair.service.arcs)
        for arc in pair.backup.arcs:
            free = min(rate, ledger.sharable(arc, risks)) if pair.shared else 0
            cost += reused[arc] * free + fresh[arc] * (rate - free)
    return cost
