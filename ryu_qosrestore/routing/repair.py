"""Single paths, for connections that a failure has left with less than a pair."""

from collections.abc import Collection
from contextlib import suppress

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
    terrain, best = Terrain(problem, Budget(problem.limit)), None
    with suppress(OutOfBudget):
        for route in Finder(terrain, sharing=sharing).ever_cheaper(risks):
            best = route
            terrain.budget.settle()
    network = terrain.network
    return best and make_path(network, problem.request, without_loops(network, best.arcs))
