"""The paper's Algorithm 1, and the baselines that are one round of it."""

from collections.abc import Iterable
from math import fsum

from ryu_qosrestore.model.delay import required_rate
from ryu_qosrestore.routing.answer import answer_with
from ryu_qosrestore.routing.budget import TIMEOUT, Budget
from ryu_qosrestore.routing.exact.context import SearchContext
from ryu_qosrestore.routing.exact.pair_search import PairSearch
from ryu_qosrestore.routing.graph import graph_of
from ryu_qosrestore.routing.protocol import Found, Problem, Rejected

ROUNDS = 10  # the paper's q


def decomposed(problem: Problem, /) -> Found | Rejected:
    """Raise one rate for both paths until the cheapest pair at that rate meets the bound."""
    low, high = problem.request.rate_bps, _top_rate(problem)
    rates = dict.fromkeys(low + (high - low) * i // ROUNDS for i in range(ROUNDS + 1))
    return _first_in_time(problem, rates, trim=True)


def static(problem: Problem, /, rate_bps: int | None = None) -> Found | Rejected:
    """One round of `decomposed`, at the rate nearest `rate_bps` that the request allows."""
    request = problem.request
    rate = max(request.rate_bps, rate_bps or 0)
    return _first_in_time(problem, [min(rate, request.rate_limit_bps or rate)], trim=True)


def effective(problem: Problem, /) -> Found | Rejected:
    """Reserve on both paths the rate that the longest loop-free path could need."""
    network = problem.ledger.network
    slowest = sorted(network.latency_s[::2], reverse=True)[: len(network.nodes) - 1]
    rate = required_rate(problem.request, len(slowest), fsum(slowest)) or _top_rate(problem)
    return _first_in_time(problem, [rate], trim=False)


def _top_rate(problem: Problem) -> int:
    request = problem.request
    largest = graph_of(problem.ledger.network.origin).largest_bps
    return request.rate_limit_bps or max(request.rate_bps, largest)


def _first_in_time(problem: Problem, rates: Iterable[int], *, trim: bool) -> Found | Rejected:
    budget, network, request = Budget(problem.limit), problem.ledger.network, problem.request
    for rate in rates:
        # At a fixed rate this search is Suurballe's for 1+1, and sharing-aware for 1:1.
        search = PairSearch(SearchContext(problem, budget, rate))
        if search.best is None:
            if not search.proved:
                return TIMEOUT
            sought = "path has" if problem.terms.is_single else "two disjoint paths have"
            return Rejected("not-found", f"no {sought} room for {rate:,} bit/s")
        paths = [route.arcs for route in search.best]
        needed = [required_rate(request, len(p), network.path_latency_s(p)) for p in paths]
        if all(need is not None and need <= rate for need in needed):
            return answer_with(problem, paths, None if trim else rate)
    cheapest = "path" if problem.terms.is_single else "pair"
    return Rejected(
        "not-found", f"the cheapest {cheapest} misses the delay bound at each rate tried"
    )
