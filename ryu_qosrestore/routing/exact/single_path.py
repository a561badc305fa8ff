"""The cheapest service path whatever its backup, or the cheapest backup of a given path."""

from contextlib import suppress

from ryu_qosrestore.model.paths import Path, make_path
from ryu_qosrestore.routing.budget import Budget, OutOfBudget
from ryu_qosrestore.routing.exact.context import SearchContext
from ryu_qosrestore.routing.exact.path_finder import PathFinder
from ryu_qosrestore.routing.graph import without_loops
from ryu_qosrestore.routing.protocol import Problem


def cheapest_single(search: Problem, service: Path | None = None) -> Path | None:
    """With `service`, which the ledger must not hold, its backup. None if none is found in time."""
    context, best = SearchContext(search, Budget(search.limit)), None
    if service:
        finder = PathFinder(context, is_backup=True, service_bps=service.rate_bps)
    else:
        finder = PathFinder(context)
    with suppress(OutOfBudget):
        for route in finder.improving_paths(context.risks_of(service.arcs) if service else ()):
            best = route
            context.budget.settle()
    network = context.network
    return best and make_path(network, search.request, without_loops(network, best.arcs))
