"""The cheapest pair of paths, by branch and bound on the risks of the service path.

A branch holds the service paths that shun some risks and take some others. Its cheapest one is
examined: usually a few of its risks, the *guilty*, are enough to make every backup dear, and then
no dearer service path with all of them can do better. So the rest of the branch is split by the
first guilty risk that a path shuns, and the finding is kept as a *lesson* for other branches.
"""

from collections.abc import Sequence
from contextlib import suppress
from heapq import heappop, heappush
from itertools import chain, count, islice
from math import inf
from typing import NamedTuple

from ryu_qosrestore.model.network import Network
from ryu_qosrestore.routing.blame import blame
from ryu_qosrestore.routing.budget import OutOfBudget
from ryu_qosrestore.routing.finder import CLEARLY_LESS, Finder, Route, total
from ryu_qosrestore.routing.roll_call import cheapest_first
from ryu_qosrestore.routing.suurballe import disjoint_paths
from ryu_qosrestore.routing.terrain import Terrain

# A search for a path that takes k given risks has 2**k states a node, so it heeds only the last.
_RISKS_HEEDED = 6
# With this few risks to branch on, finding out which are guilty takes longer than it saves.
_FEW_RISKS = 1
# Most lists of service paths end before a lesson could pay for the work of blaming.
_EXAMINED_WITHOUT_BLAME = 3
_LABELS_FOR_DEDICATED, _LABELS_FOR_SHARED = 50, 150

_Lesson = tuple[set[int], float]  # risks, and the least that a backup costs a path with them all


class _Branch(NamedTuple):
    bound: float
    order: int
    shunned: tuple[int, ...] = ()
    taken: tuple[int, ...] = ()
    service: Route | None = None  # its cheapest, once that is known


class PairSearch:
    """Runs when made. `best` is the service and backup found; `proved`, that none is cheaper."""

    def __init__(self, terrain: Terrain, *, any_pair: bool = False, settles: bool = False) -> None:
        self.best: tuple[Route, Route] | None = None
        self.proved = False
        self._terrain = terrain
        self._shared = terrain.request.protection == "shared"
        self._any_pair, self._settles = any_pair, settles
        self._cutoff = inf  # what a pair must stay under to be an improvement
        self._floor = 0.0  # what none can get under
        self._lessons: list[_Lesson] = []
        with suppress(OutOfBudget):
            self._run()
            self.proved = True

    def _run(self) -> None:
        at = self._terrain
        if not at.least_bps:
            return
        self._services = self._backups = Finder(at)
        if self._services.floor == inf:
            return
        if self._shared:
            self._backups = Finder(at, sharing=True, likely=self._services.shortest)
            if at.is_tight and self._back_up_cheapest_few():
                return
        else:
            self._try_cheapest_flow()
            if self._floor < self._cutoff and not at.fixed_bps and self._try_cheapest_few():
                return
        heap = [_Branch(0.0, 0)]
        order = count(-1, -1)  # of equal bounds, the newest branch goes first
        is_root = True
        while heap and max(heap[0].bound, self._floor) < self._cutoff:
            bound, _, shunned, taken, service = heappop(heap)
            if service is None:
                service, backup_floor = self._cheapest_service(shunned, taken)
                if service is None:
                    continue
                bound = max(bound, service.cost + backup_floor)
                if heap and heap[0].bound < bound:
                    heappush(heap, _Branch(bound, next(order), shunned, taken, service))
                    continue
            guilty, level = self._examine(service, taken, max(bound, self._floor))
            for risk in guilty:
                heappush(heap, _Branch(bound, next(order), (*shunned, risk), taken))
                taken = (*taken, risk)
            if level < self._cutoff - service.cost:
                heappush(heap, _Branch(service.cost + level, next(order), shunned, taken, service))
            if is_root and heap:
                self._before_branching()
            is_root = False

    def _before_branching(self) -> None:
        """Flows settle at once what branching is worst at: no sharing to be had, or no hope."""
        if self._shared and 2 * self._backups.floor > self._services.floor:
            self._try_cheapest_flow()
        if self.best is None and self._floor < inf:
            self._try_quickest_flow()

    def _try_cheapest_flow(self) -> None:
        """No arc costs a service path less than a backup, so no pair is under this flow."""
        at, finder = self._terrain, self._backups
        at.budget.spend()
        paths = disjoint_paths(at.graph, finder.base, finder.ahead, finder.shortest)
        self._floor = total(finder.base, chain(*paths)) if paths else inf
        if paths:
            self._try(*paths)

    def _try_cheapest_few(self) -> bool:
        """Pair the cheapest paths with each other. True if no dearer one could do better."""
        at, least = self._terrain, self._services.floor
        at.budget.spend()
        listed: list[tuple[float, Sequence[int], int]] = []
        paths = cheapest_first(at, self._services, self._cutoff - least, _LABELS_FOR_DEDICATED)
        for cost, arcs, links in paths:
            if cost + (listed[0][0] if listed else cost) >= self._cutoff:
                return True
            if arcs:
                for earlier_cost, earlier_arcs, earlier_links in listed:
                    if not links & earlier_links and cost + earlier_cost < self._cutoff:
                        self._try(earlier_arcs, arcs)
                listed.append((cost, arcs, links))
        return False

    def _back_up_cheapest_few(self) -> bool:
        """Find each cheap service path its best backup. True if no dearer one could do better."""
        at, floor = self._terrain, self._backups.floor
        at.budget.spend()
        for cost, arcs, _ in cheapest_first(at, self._services, inf, _LABELS_FOR_SHARED):
            if cost + floor >= self._cutoff:
                return True
            if not arcs or self._known(risks := at.network.path_risks(arcs), self._cutoff - cost):
                continue
            if service := self._services.price(arcs):
                bound, few = service.cost + floor, None
                if len(self._lessons) >= _EXAMINED_WITHOUT_BLAME:
                    order = _from_the_ends(at.network, arcs)
                    few = self._convict(service, (), order, self._cutoff - service.cost, bound)
                if not few:
                    self._pair_up(service, risks, bound)
                self._lessons.append((few or risks, self._cutoff - service.cost))
                if self.best is None:
                    break  # there may be no pair at all, which flows show sooner
        return False

    def _try_quickest_flow(self) -> None:
        """If the two quickest disjoint paths take over twice the time allowed, none will do."""
        at = self._terrain
        at.budget.spend()
        hop_s, latency, latest = at.timing(at.most_bps)
        delay = [
            hop_s + seconds if weight < inf else inf
            for seconds, weight in zip(latency, self._backups.base, strict=True)
        ]
        paths = disjoint_paths(at.graph, delay, *at.graph.shortest(delay, at.source, at.target))
        allowed = inf if at.fixed_bps else 2 * latest[at.target]
        if paths is None or total(delay, chain(*paths)) * CLEARLY_LESS > allowed:
            self._floor = inf
        else:
            self._try(*paths)

    def _try(self, one: Sequence[int], other: Sequence[int]) -> None:
        network = self._terrain.network
        has_more_risks = network.shared_risk_index or network.protect == "nodes"
        if has_more_risks and network.path_risks(one) & network.path_risks(other):
            return
        for first, second in ((one, other), (other, one))[: 1 + self._shared]:
            service = self._services.price(first)
            risks = network.path_risks(first) if self._shared else ()
            if service and (backup := self._backups.price(second, risks)):
                self._keep(service, backup)

    def _keep(self, service: Route, backup: Route) -> None:
        cost = service.cost + backup.cost
        if cost < self._cutoff:
            self.best = service, backup
            self._cutoff = -inf if self._any_pair else cost * CLEARLY_LESS
            if self._settles:
                self._terrain.budget.settle()

    def _cheapest_service(
        self, shunned: tuple[int, ...], taken: tuple[int, ...]
    ) -> tuple[Route | None, float]:
        """The branch's cheapest service path, if that has a chance, and its backup's floor."""
        floor, have = self._backups.floor, set(taken)
        for risks, cost in self._lessons:
            if cost > floor and risks <= have:
                floor = cost
        if floor == inf:
            return None, floor
        # In 1+1 the two paths can trade places, so let the service path be the cheaper.
        room = min(self._cutoff - floor, inf if self._shared else self._cutoff / 2)
        found = [*self._services.ever_cheaper(shunned, room, taken[-_RISKS_HEEDED:])]
        if not found:
            return None, floor
        return found[-1], floor if self._shared else max(floor, found[-1].cost)

    def _examine(
        self, service: Route, taken: tuple[int, ...], bound: float
    ) -> tuple[list[int], float]:
        """New risks to branch on, and the least that a backup costs with those and the taken."""
        order = _from_the_ends(self._terrain.network, service.arcs)
        suspects = [risk for risk in order if risk not in taken]
        risks = {*taken, *suspects}
        is_short = len(suspects) <= _FEW_RISKS
        if self.best is None and not is_short and not self._known(risks, inf):
            for backup in islice(self._backups.ever_cheaper(risks), 1):
                self._keep(service, backup)
        if bound >= self._cutoff:
            return [], inf
        level = self._cutoff - service.cost
        # On a long path, raise the bound by about a hop at a time. Small claims need few risks,
        # and a better pair may turn up before a large one is due.
        step = self._cutoff / len(service.arcs)
        if not is_short and bound + 1.5 * step < self._cutoff:
            level = bound + step - service.cost
        if known := self._known(risks, level):
            guilty, level = min(known, key=lambda lesson: len(lesson[0].difference(taken)))
        else:
            few = not is_short and self._convict(service, taken, order, level, bound)
            if not few:
                self._pair_up(service, risks, bound)
            if bound >= self._cutoff:
                return [], inf
            guilty, level = few or risks, min(level if few else inf, self._cutoff - service.cost)
            self._lessons.append((guilty, level))
        return [risk for risk in suspects if risk in guilty], level

    def _known(self, risks: set[int], level: float) -> list[_Lesson]:
        return [lesson for lesson in self._lessons if lesson[1] >= level and lesson[0] <= risks]

    def _pair_up(self, service: Route, risks: set[int], bound: float) -> None:
        for backup in self._backups.ever_cheaper(risks, self._cutoff - service.cost):
            self._keep(service, backup)
            if bound >= self._cutoff:
                return

    def _convict(
        self, service: Route, taken: Sequence[int], order: list[int], level: float, bound: float
    ) -> set[int] | None:
        """A few risks that leave no backup under `level` that could make a better pair.

        Each backup that the risks so far allow either makes a pair or is spoilt by more of them.
        """
        at, backups = self._terrain, self._backups
        guilty, risks = {*taken, *order[:2]}, {*taken, *order}
        while bound < self._cutoff and (backup := next(backups.ever_cheaper(guilty, level), None)):
            disjoint = risks.isdisjoint(at.network.path_risks(backup.arcs))
            if disjoint and (priced := backups.price(backup.arcs, risks)):
                self._keep(service, priced)
            before, level = level, min(level, self._cutoff - service.cost)
            suspects = [risk for risk in order if risk not in guilty]
            blamed = blame(at, backup, guilty, suspects, level)
            if not blamed and level == before:
                return None  # only float noise can do that
            guilty.update(blamed)
        return guilty


def _from_the_ends(network: Network, arcs: Sequence[int]) -> list[int]:
    """The path's risks, those at its ends first: most other paths have these too."""
    risks: list[int] = []
    for arc in arcs:
        if risks and network.protect == "nodes":
            risks.append(network.node_risk(network.tail[arc]))
        risks += network.link_risks[arc >> 1]
    return [*dict.fromkeys(chain(*zip(risks, reversed(risks), strict=True)))]
