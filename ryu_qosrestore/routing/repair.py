"""Single paths, for connections that a failure has left with less than a pair."""

from collections.abc import Collection

from ryu_qosrestore.model.paths import Path, make_path
from ryu_qosrestore.routing.budget import Budget, OutOfBudget
from ryu_qosrestore.routing.finder import Finder
from ryu_qosrestore.routing.graph import without_loops
from ryu_qosrestore.routing.protocol import Problem
from ryu_qosrestore.routing.terrain import Terrain


def cheapest_path(problem: Problem) -> Path | None:
    """One unprotected path that fits and meets the bound; None if none is found in time."""
    return _cheapest(problem, (), sharing=False)


def cheapest_backup(problem: Problem, service: Path) -> Path | None:
    """A backup for `service`, which the ledger must not hold; None if none is found in time."""
    risks = problem.ledger.network.path_risks(service.arcs)
    return _cheapest(problem, risks, sharing=problem.request.protection == "shared")


def _cheapest(problem: Problem, risks: Collection[int], *, sharing: bool) -> Path | None:
    terrain = Terrain(problem, Budget(problem.limit))
    try:
        route = Finder(terrain, sharing=sharing).cheapest(risks)
    except OutOfBudget:
        return None
    network = terrain.network
    return route and make_path(network, problem.request, without_loops(network, route.arcs))
