"""Turns the paths that a router chose into its answer."""

from collections.abc import Sequence

from ryu_qosrestore.model.paths import Pair, make_path
from ryu_qosrestore.routing.costs import search_cost
from ryu_qosrestore.routing.graph import without_loops
from ryu_qosrestore.routing.protocol import Found, Problem, Rejected

NOTHING_FITS = Rejected("no-capacity", "no pair of paths has room at the rates it would need")
NO_PATH_FITS = Rejected("no-capacity", "no path has room at the rate it would need")
MISSES_THE_BOUND = Rejected("not-found", "the router's paths miss the delay bound")


def nothing_fits(problem: Problem) -> Rejected:
    return NO_PATH_FITS if problem.terms.is_single else NOTHING_FITS


def answer(
    problem: Problem, service: Sequence[int], backup: Sequence[int], *, rate_bps: int | None = None
) -> Found | Rejected:
    """The pair of these arcs, each path at `rate_bps` or else at the least rate that will do."""
    return answer_with(problem, (service, backup), rate_bps)


def answer_with(
    problem: Problem, paths: Sequence[Sequence[int]], rate_bps: int | None = None
) -> Found | Rejected:
    """The same for a service path and its backup, if it is to have one."""
    pair = make_pair(problem, paths, rate_bps)
    if pair is None:
        return MISSES_THE_BOUND
    return Found(pair, search_cost(problem, problem.costs(problem.ledger), pair), False)


def make_pair(
    problem: Problem, paths: Sequence[Sequence[int]], rate_bps: int | None = None
) -> Pair | None:
    network, request = problem.ledger.network, problem.request
    shared = request.shares_backup
    first = make_path(network, request, without_loops(network, paths[0]), rate_bps)
    if len(paths) == 1:
        return Pair(first, None, shared) if first else None
    second = make_path(network, request, without_loops(network, paths[1]), rate_bps)
    if first is None or second is None:
        return None
    is_shorter = not shared and (second.rate_bps, second.delay_s) < (first.rate_bps, first.delay_s)
    if is_shorter and not problem.terms.names_a_path:
        first, second = second, first  # 1+1 costs the same either way, so serve on the shorter
    return Pair(first, second, shared)
