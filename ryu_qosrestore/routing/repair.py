"""Single paths, for connections that a failure has left with less than a pair."""

from collections.abc import Collection
from contextlib import suppress

from ryu_qosrestore.model.paths import Pair, Path, make_path
from ryu_qosrestore.routing.answer import NOTHING_FITS
from ryu_qosrestore.routing.budget import Budget, OutOfBudget
from ryu_qosrestore.routing.costs import pair_cost
from ryu_qosrestore.routing.exact.context import SearchContext
from ryu_qosrestore.routing.exact.path_finder import PathFinder
from ryu_qosrestore.routing.graph import without_loops
from ryu_qosrestore.routing.protocol import Found, Problem, Rejected
from ryu_qosrestore.routing.real_links import on_real_links


def cheapest_path(problem: Problem) -> Path | None:
    """One unprotected path that fits and meets the bound; None if none is found in time."""
    pair = _repair(problem, None)
    return pair.service if pair else None


def cheapest_backup(problem: Problem, service: Path) -> Path | None:
    """A backup for `service`, which the ledger must not hold; None if none is found in time."""
    pair = _repair(problem, service)
    return pair.backup if pair else None


def _repair(problem: Problem, service: Path | None) -> Pair | None:
    shared = problem.request.protection == "shared"
    risks = problem.ledger.network.path_risks(service.arcs) if service else ()

    def router(ideal: Problem) -> Found | Rejected:
        path = _cheapest(ideal, risks, sharing=shared and service is not None)
        if path is None:
            return NOTHING_FITS
        pair = Pair(service, path, shared) if service else Pair(path, None, shared)
        return Found(pair, pair_cost(ideal.ledger, ideal.costs(ideal.ledger), pair), False)

    result = on_real_links(problem, router, service)
    return result.pair if isinstance(result, Found) else None


def _cheapest(problem: Problem, risks: Collection[int], *, sharing: bool) -> Path | None:
    context, best = SearchContext(problem, Budget(problem.limit)), None
    with suppress(OutOfBudget):
        for route in PathFinder(context, sharing=sharing).improving_paths(risks):
            best = route
            context.budget.settle()
    network = context.network
    return best and make_path(network, problem.request, without_loops(network, best.arcs))
