"""Why a request was rejected. A reason is given only once a search has proved it."""

from dataclasses import replace
from functools import lru_cache

from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.routing.answer import NOTHING_FITS
from ryu_qosrestore.routing.budget import Budget
from ryu_qosrestore.routing.costs import unit
from ryu_qosrestore.routing.exact.context import SearchContext
from ryu_qosrestore.routing.exact.pair_search import PairSearch
from ryu_qosrestore.routing.protocol import Problem, Rejected


def diagnose(problem: Problem, rejected: Rejected) -> Rejected:
    """Give the rejection the most basic cause that a search can prove, in a fresh time budget."""
    budget, request = Budget(problem.limit), problem.request
    empty = on_empty_network(problem)
    fits_when_empty = exists(empty, budget)
    if fits_when_empty is False:
        return _why_never(empty, budget)
    if rejected is NOTHING_FITS and not request.bidirectional:
        fits_now: list[bool | None] = [False]
    elif rejected.reason == "timeout":
        return rejected
    else:
        fits_now = [exists(replace(problem, request=one), budget) for one in request.directions()]
    if False in fits_now:
        unsure = "" if fits_when_empty else " (whether an empty network has one is not known)"
        return Rejected("no-capacity", NOTHING_FITS.detail + unsure)
    if rejected is NOTHING_FITS:
        # Another pair for the first direction might have left room for the second.
        return Rejected("not-found", "the paths of one direction leave no room for the other")
    return replace(rejected, reason="not-found")


def _why_never(empty: Problem, budget: Budget) -> Rejected:
    request = empty.request
    ends = f"{request.source} and {request.target}"
    wide_enough = exists(empty, budget, request.rate_bps)
    if wide_enough:
        return Rejected(
            "delay-unreachable",
            f"no two disjoint paths between {ends} meet the delay bound, even in an empty network",
        )
    disjoint = exists(empty, budget, 1)
    if disjoint is False:
        return Rejected("no-disjoint-paths", f"no two disjoint paths join {ends}")
    if disjoint and wide_enough is False:
        return Rejected(
            "no-capacity", f"the links between {ends} are too slow for the rate, even when empty"
        )
    return Rejected("timeout", "no pair exists, but the search for the cause reached its limit")


def exists(problem: Problem, budget: Budget, fixed_bps: int | None = None) -> bool | None:
    """Whether any pair fits, or None if the budget ran out first."""
    search = PairSearch(SearchContext(problem, budget, fixed_bps), any_pair=True)
    return True if search.best else False if search.proved else None


def on_empty_network(problem: Problem) -> Problem:
    """The problem with nothing booked, so with nothing to share and both directions alike."""
    request = replace(problem.request, protection="dedicated", bidirectional=False)
    return replace(problem, ledger=_empty(problem.ledger.network), request=request, costs=unit)


@lru_cache(maxsize=1)
def _empty(network: Network) -> Ledger:
    return Ledger(network)
