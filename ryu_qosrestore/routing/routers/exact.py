"""The default router: the optimum of `lp`, by search."""

from ryu_qosrestore.routing.answer import MISSES_THE_BOUND, NOTHING_FITS, make_pair
from ryu_qosrestore.routing.budget import TIMEOUT, Budget
from ryu_qosrestore.routing.costs import pair_cost
from ryu_qosrestore.routing.exact.context import SearchContext
from ryu_qosrestore.routing.exact.pair_search import PairSearch
from ryu_qosrestore.routing.protocol import Found, Problem, Rejected


def exact(problem: Problem, /) -> Found | Rejected:
    """The cheapest pair that fits and meets the delay bound.

    If the limit ends the search, the answer is the best pair so far, not marked optimal, or
    `timeout`.
    """
    return exact_within(problem, Budget(problem.limit), settles=True)


def exact_within(problem: Problem, budget: Budget, *, settles: bool = False) -> Found | Rejected:
    context = SearchContext(problem, budget)
    search = PairSearch(context, settles=settles)
    if search.best is None:
        return NOTHING_FITS if search.proved else TIMEOUT
    service, backup = search.best
    pair = make_pair(problem, service.arcs, backup.arcs)
    if pair is None:
        return MISSES_THE_BOUND
    # An unfinished search may have priced its pair with risks that the path does not have.
    cost = (
        service.cost + backup.cost
        if search.proved
        else pair_cost(context.ledger, context.prices, pair)
    )
    return Found(pair, cost, search.proved)
