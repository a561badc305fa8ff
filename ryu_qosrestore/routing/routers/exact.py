"""The default router: the optimum of `lp`, by search."""

from ryu_qosrestore.routing.answer import MISSES_THE_BOUND, make_pair, nothing_fits
from ryu_qosrestore.routing.budget import TIMEOUT, Budget
from ryu_qosrestore.routing.costs import search_cost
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
        return nothing_fits(problem) if search.proved else TIMEOUT
    pair = make_pair(problem, [path.arcs for path in search.best])
    if pair is None:
        return MISSES_THE_BOUND
    if search.proved and pair.backup:
        return Found(pair, search.best[0].cost + search.best[1].cost, True)
    # An unfinished search may have priced its pair with risks that the path does not have.
    return Found(pair, search_cost(problem, context.prices, pair), search.proved)
