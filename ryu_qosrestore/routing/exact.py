"""The default router: the optimum of `lp`, by search."""

from ryu_qosrestore.routing.answer import NOTHING_FITS, answer, make_pair
from ryu_qosrestore.routing.budget import TIMEOUT, Budget
from ryu_qosrestore.routing.protocol import Found, Problem, Rejected
from ryu_qosrestore.routing.search import PairSearch
from ryu_qosrestore.routing.terrain import Terrain


def exact(problem: Problem, /) -> Found | Rejected:
    """The cheapest pair. Cut short, the best one so far, not marked optimal, or `timeout`."""
    return exact_within(problem, Budget(problem.limit), settles=True)


def exact_within(problem: Problem, budget: Budget, *, settles: bool = False) -> Found | Rejected:
    search = PairSearch(Terrain(problem, budget), settles=settles)
    if search.best is None:
        return NOTHING_FITS if search.proved else TIMEOUT
    service, backup = search.best
    if search.proved and (pair := make_pair(problem, service.arcs, backup.arcs)):
        return Found(pair, service.cost + backup.cost, optimal=True)
    # Short of the optimum, the search may have overpriced a pair for the sake of its proof.
    return answer(problem, service.arcs, backup.arcs)
