"""Turns the paths that a router chose into its answer."""

from collections.abc import Sequence

from ryu_qosrestore.model.paths import Pair, make_path
from ryu_qosrestore.routing.costs import pair_cost
from ryu_qosrestore.routing.graph import without_loops
from ryu_qosrestore.routing.protocol import Found, Problem, Rejected

NOTHING_FITS = Rejected("no-capacity", "no pair of paths has room at the rates it would need")
MISSES_THE_BOUND = Rejected("not-found", "the router's paths miss the delay bound")


def answer(
    problem: Problem, service: Sequence[int], backup: Sequence[int], *, rate_bps: int | None = None
) -> Found | Rejected:
    """The pair of these arcs, each path at `rate_bps` or else at the least rate that will do."""
    pair = make_pair(problem, service, backup, rate_bps)
    if pair is None:
        return MISSES_THE_BOUND
    return Found(pair, pair_cost(problem.ledger, problem.costs(problem.ledger), pair), False)


def make_pair(
    problem: Problem, service: Sequence[int], backup: Sequence[int], rate_bps: int | None = None
) -> Pair | None:
    network, request = problem.ledger.network, problem.request
    first = make_path(network, request, without_loops(network, service), rate_bps)
    second = make_path(network, request, without_loops(network, backup), rate_bps)
    if first is None or second is None:
        return None
    shared = request.protection == "shared"
    if not shared and (second.rate_bps, second.delay_s) < (first.rate_bps, first.delay_s):
        first, second = second, first  # 1+1 costs the same either way, so serve on the shorter
    return Pair(first, second, shared)
