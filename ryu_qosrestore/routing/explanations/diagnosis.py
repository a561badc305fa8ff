"""Why a request was rejected. A reason is given only once a search has proved it."""

from dataclasses import replace
from functools import lru_cache

from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.routing.answer import nothing_fits
from ryu_qosrestore.routing.budget import Budget
from ryu_qosrestore.routing.costs import unit
from ryu_qosrestore.routing.exact.context import SearchContext
from ryu_qosrestore.routing.exact.pair_search import PairSearch
from ryu_qosrestore.routing.protocol import Problem, Rejected
from ryu_qosrestore.routing.searches import searches


def diagnose(problem: Problem, rejected: Rejected) -> Rejected:
    """Give the rejection the most basic cause that a search can prove, in a fresh time budget."""
    budget = Budget(problem.limit)
    empty = on_empty_network(problem)
    fits_when_empty = exists(empty, budget)
    if fits_when_empty is False:
        return _why_never(empty, budget)
    each = searches(problem)
    proved = nothing_fits(each[0])
    if rejected is proved and len(each) == 1:
        fits_now: list[bool | None] = [False]
    elif rejected.reason == "timeout":
        return rejected
    else:
        fits_now = [_has_pair(search, budget) for search in each]
    if False in fits_now:
        unsure = "" if fits_when_empty else " (whether an empty network has one is not known)"
        return Rejected("no-capacity", proved.detail + unsure)
    if rejected is proved:
        # Another pair for the first direction might have left room for the second.
        return Rejected("not-found", "the paths of one direction leave no room for the other")
    return replace(rejected, reason="not-found")


def _why_never(empty: Problem, budget: Budget) -> Rejected:
    request = empty.request
    ends, terms = f"{request.source} and {request.target}", searches(empty)[0].terms
    paths, s = ("path", "s") if terms.is_single else ("two disjoint paths", "")
    if terms.forced and not terms.is_single:
        paths = "two paths that share only the forced risks"
    wide_enough = exists(empty, budget, request.rate_bps)
    if wide_enough:
        return Rejected(
            "delay-unreachable",
            f"no {paths} between {ends} meet{s} the delay bound, even in an empty network",
        )
    disjoint = exists(empty, budget, 1)
    if disjoint is False:
        return Rejected("no-disjoint-paths", f"no {paths} join{s} {ends}")
    if disjoint and wide_enough is False:
        return Rejected(
            "no-capacity", f"the links between {ends} are too slow for the rate, even when empty"
        )
    return Rejected("timeout", "nothing fits, but the search for the cause reached its limit")


def exists(problem: Problem, budget: Budget, fixed_bps: int | None = None) -> bool | None:
    """Whether any pair fits in the first of its searches, or None if the budget ran out first."""
    return _has_pair(searches(problem)[0], budget, fixed_bps)


def _has_pair(search: Problem, budget: Budget, fixed_bps: int | None = None) -> bool | None:
    result = PairSearch(SearchContext(search, budget, fixed_bps), any_pair=True)
    return True if result.best else False if result.proved else None


def on_empty_network(problem: Problem) -> Problem:
    """The problem with nothing booked, so with nothing to share and both directions alike."""
    request = problem.request.forward()
    if request.protection == "shared":
        request = replace(request, protection="dedicated")
    return replace(problem, ledger=_empty(problem.ledger.network), request=request, costs=unit)


@lru_cache(maxsize=1)
def _empty(network: Network) -> Ledger:
    return Ledger(network)
