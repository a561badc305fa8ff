"""The cheapest pair of paths, by branch and bound on the risks of the service path."""

from heapq import heappop, heappush
from math import inf

from ryu_qosrestore.routing.budget import OutOfBudget
from ryu_qosrestore.routing.finder import (
    CLEARLY_LESS,
    Finder,
    Proof,
    Route,
    Terrain,
    culprits,
    total,
)
from ryu_qosrestore.routing.suurballe import disjoint_paths

Risks = tuple[int, ...]


class PairSearch:
    def __init__(self, terrain: Terrain, *, any_pair: bool = False) -> None:
        self._terrain = terrain
        self._shared = terrain.request.protection == "shared"
        self._any_pair = any_pair
        self.best: tuple[Route, Route] | None = None
        self.proved = False
        self._cutoff = inf
        try:
            self._run()
            self.proved = True
        except OutOfBudget:
            pass

    def _run(self) -> None:
        at = self._terrain
        if not at.least_bps:
            return
        self._services = self._backups = Finder(at)
        if self._services.floor == inf:
            return
        if self._shared:
            self._backups = Finder(at, sharing=True)
            self._branch(0.0)
            return
        at.budget.spend()
        finder = self._services
        tree = finder.ahead, finder.first_arc
        paths = disjoint_paths(at.graph, finder.base, at.source, at.target, tree)
        if paths:
            self._try(*paths)
            self._branch(total(finder.base, paths[0] + paths[1]))

    def _try(self, one: list[int], other: list[int]) -> None:
        network = self._terrain.network
        if network.shared_risk_index and network.path_risks(one) & network.path_risks(other):
            return
        service, backup = self._services.price(one), self._services.price(other)
        if service and backup:
            self._keep(service, backup)

    def _keep(self, service: Route, backup: Route) -> None:
        cost = service.cost + backup.cost
        if cost < self._cutoff:
            self.best = service, backup
            self._cutoff = -inf if self._any_pair else cost * CLEARLY_LESS

    def _branch(self, floor: float) -> None:
        network = self._terrain.network
        services, backups = self._services, self._backups
        order = 0
        heap: list[tuple[float, int, Risks, Risks, Route | None]] = [(floor, 0, (), (), None)]
        while heap and heap[0][0] < self._cutoff:
            bound, _, shunned, taken, service = heappop(heap)
            if service is None:
                room = self._cutoff - backups.floor if self._shared else self._cutoff / 2
                service = services.cheapest(shunned, room)
                if service is None:
                    continue
                bound = max(bound, service.cost + (backups.floor if self._shared else service.cost))
                if heap and heap[0][0] < bound:
                    order -= 1
                    heappush(heap, (bound, order, shunned, taken, service))
                    continue
            suspects = sorted(network.path_risks(service.arcs).difference(taken))
            proof: Proof = []
            backup = backups.cheapest((*taken, *suspects), self._cutoff - service.cost, proof)
            if backup:
                self._keep(service, backup)
            if bound < self._cutoff:
                for risk in culprits(proof, taken, suspects):
                    order -= 1
                    heappush(heap, (bound, order, (*shunned, risk), taken, None))
                    taken = (*taken, risk)
