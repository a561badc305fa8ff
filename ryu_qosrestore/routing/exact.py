"""The default router: the optimum of `lp`, by search."""

from ryu_qosrestore.routing.answer import MISSES_THE_BOUND, NOTHING_FITS, make_pair
from ryu_qosrestore.routing.budget import TIMEOUT, Budget
from ryu_qosrestore.routing.costs import pair_cost
from ryu_qosrestore.routing.protocol import Found, Problem, Rejected
from ryu_qosrestore.routing.search import PairSearch
from ryu_qosrestore.routing.terrain import Terrain


def exact(problem: Problem, /) -> Found | Rejected:
    """The cheapest pair. Cut short, the best one so far, not marked optimal, or `timeout`."""
    return exact_within(problem, Budget(problem.limit), settles=True)


def exact_within(problem: Problem, budget: Budget, *, settles: bool = False) -> Found | Rejected:
    at = Terrain(problem, budget)
    search = PairSearch(at, settles=settles)
    if search.best is None:
        return NOTHING_FITS if search.proved else TIMEOUT
    service, backup = search.best
    pair = make_pair(problem, service.arcs, backup.arcs)
    if pair is None:
        return MISSES_THE_BOUND
    # Short of the optimum, the search may have overpriced a pair for the sake of its proof.
    cost = service.cost + backup.cost if search.proved else pair_cost(at.ledger, at.prices, pair)
    return Found(pair, cost, search.proved)
