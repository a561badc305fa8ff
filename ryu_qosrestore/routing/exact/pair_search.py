"""The cheapest pair of paths, by branch and bound on the risks of the service path.

A service path affects its backup only through its risks, so the search branches on risks and not on
paths. A branch is the set of service paths that have none of its *excluded* risks and all of its
*required* ones.

The search takes the cheapest service path of a branch and looks for a *conflict set*: a few of its
risks that are enough to make every backup expensive. No costlier service path with all of those
risks can give a better pair. So for the conflict set {a, b}, two branches remain: paths without a,
and paths with a but without b. The set is also kept, with its backup cost, as a *nogood* that
prunes other branches.

Branches are taken in the order of their lower bounds, and the best pair is proved optimal when no
bound is under its cost. The worst case is exponential; the `Budget` ends the search.

Where the paths share a forced link, the backup's cost there also depends on the service path's
rate. Bounds and conflict sets take that cost as nothing. Only the whole set of a path's risks,
which no other path has, is priced at that path's rate.
"""

from collections.abc import Sequence
from contextlib import suppress
from heapq import heappop, heappush
from itertools import chain, count, islice
from math import inf
from typing import NamedTuple

from ryu_qosrestore.routing.budget import OutOfBudget
from ryu_qosrestore.routing.exact.conflict_set import extend_conflict_set
from ryu_qosrestore.routing.exact.context import SearchContext
from ryu_qosrestore.routing.exact.k_shortest import cheapest_first
from ryu_qosrestore.routing.exact.path_finder import (
    IMPROVEMENT_FACTOR,
    Candidate,
    PathFinder,
    total,
)
from ryu_qosrestore.routing.exact.suurballe import disjoint_paths
from ryu_qosrestore.routing.protocol import PLAIN

# A search for a path with k required risks has 2**k states a node, so only the last few of
# a branch's required risks are enforced. That relaxes the branch, so its bound stays valid.
_MOST_REQUIRED_RISKS = 6
# With this few risks to branch on, looking for a conflict set takes longer than it saves.
_FEW_RISKS = 1
# Most k-shortest lists end before a conflict set could repay the work of finding it.
_PATHS_BEFORE_CONFLICT_SETS = 3
_LABELS_FOR_DEDICATED, _LABELS_FOR_SHARED = 50, 150

_Nogood = tuple[set[int], float]  # risks, and the least that a backup costs a path with them all


class _Branch(NamedTuple):
    bound: float
    order: int
    excluded: tuple[int, ...] = ()
    required: tuple[int, ...] = ()
    service: Candidate | None = None  # its cheapest, once that is known


class PairSearch:
    """Runs the search on construction.

    `best` is the cheapest service path found, with its backup if it is to have one, or None.
    `proved` says that the search finished, so that no cheaper pair exists. With `any_pair` it stops
    at the first pair, and with `settles` the limit's `settle_s` applies once it has one.
    """

    def __init__(
        self, context: SearchContext, *, any_pair: bool = False, settles: bool = False
    ) -> None:
        self.best: tuple[Candidate, ...] | None = None
        self.proved = False
        self._context = context
        self._shared = context.request.shares_backup
        self._is_named = context.terms is not PLAIN and context.terms.names_a_path
        self._can_swap = not (self._shared or self._is_named)  # the two paths can trade places
        self._backups_by_rate: dict[int, PathFinder] = {}
        self._any_pair, self._settles = any_pair, settles
        self._cutoff = inf  # what a pair must stay under to be an improvement
        self._floor = 0.0  # a lower bound on the cost of any pair
        self._nogoods: list[_Nogood] = []
        with suppress(OutOfBudget):
            self._run()
            self.proved = True

    def _run(self) -> None:
        context = self._context
        if not context.least_bps:
            return
        self._services = self._backups = PathFinder(context)
        if self._services.floor == inf:
            return
        if context.terms.is_single or context.terms.service:
            self._without_branching()
            return
        if not self._can_swap:
            self._backups = PathFinder(context, is_backup=True, likely=self._services.shortest)
            if context.is_tight and self._back_up_k_shortest():
                return
        else:
            self._try_min_cost_flow()
            if self._floor < self._cutoff and not context.fixed_bps and self._pair_k_shortest():
                return
        heap = [_Branch(0.0, 0)]
        order = count(-1, -1)  # of equal bounds, the newest branch goes first
        is_root = True
        while heap and max(heap[0].bound, self._floor) < self._cutoff:
            bound, _, excluded, required, service = heappop(heap)
            if service is None:
                service, backup_floor = self._cheapest_service(excluded, required)
                if service is None:
                    continue
                bound = max(bound, service.cost + backup_floor)
                if heap and heap[0].bound < bound:
                    heappush(heap, _Branch(bound, next(order), excluded, required, service))
                    continue
            conflict, level = self._analyse(service, required, max(bound, self._floor))
            for risk in conflict:
                heappush(heap, _Branch(bound, next(order), (*excluded, risk), required))
                required = (*required, risk)
            if level < self._cutoff - service.cost:
                heappush(
                    heap, _Branch(service.cost + level, next(order), excluded, required, service)
                )
            if is_root and heap and not self._is_named:
                self._before_branching()
            is_root = False

    def _without_branching(self) -> None:
        """Only one path is to be chosen."""
        context, terms = self._context, self._context.terms
        if terms.is_single:
            for path in () if terms.backup else self._services.improving_paths():
                self._keep(path)
                if self._any_pair:
                    return
        elif service := self._services.price(terms.service):
            self._backups = PathFinder(context, is_backup=True)
            self._find_best_backup(service, context.risks_of(service.arcs), service.cost)

    def _backups_of(self, service: Candidate) -> PathFinder:
        """The finder whose costs are true for this service path, and not only a bound."""
        context, rate = self._context, service.rate_bps
        if not context.common_arcs:
            return self._backups
        if rate not in self._backups_by_rate:
            self._backups_by_rate[rate] = PathFinder(context, is_backup=True, service_bps=rate)
        return self._backups_by_rate[rate]

    def _before_branching(self) -> None:
        """Try the flow bounds, which decide the cases where branching is slowest: the backup can
        share little, or no pair exists.
        """
        if self._shared and 2 * self._backups.floor > self._services.floor:
            self._try_min_cost_flow()
        if self.best is None and self._floor < inf:
            self._try_min_delay_flow()

    def _try_min_cost_flow(self) -> None:
        """Try the two disjoint paths of least total cost at a backup's prices.

        No arc costs a service path less than it costs a backup, so this is also a lower bound.
        """
        context, finder = self._context, self._backups
        context.budget.spend()
        paths = disjoint_paths(
            context.graph, finder.base, finder.to_target, finder.shortest, context.terms.forced
        )
        self._floor = total(finder.base, chain(*paths)) if paths else inf
        if paths:
            if common := context.common_arcs:
                self._floor += total(self._services.base, (a for a in paths[0] if a in common))
            self._try_pair(*paths)

    def _pair_k_shortest(self) -> bool:
        """For 1+1, pair the cheapest paths with each other. True if that proves the optimum."""
        context, least = self._context, self._services.floor
        context.budget.spend()
        listed: list[tuple[float, Sequence[int], int]] = []
        paths = cheapest_first(context, self._services, self._cutoff - least, _LABELS_FOR_DEDICATED)
        for cost, arcs, links in paths:
            if cost + (listed[0][0] if listed else cost) >= self._cutoff:
                return True
            if arcs:
                for earlier_cost, earlier_arcs, earlier_links in listed:
                    if not links & earlier_links and cost + earlier_cost < self._cutoff:
                        self._try_pair(earlier_arcs, arcs)
                listed.append((cost, arcs, links))
        return False

    def _back_up_k_shortest(self) -> bool:
        """For 1:1, find the best backup of each cheap path. True if that proves the optimum."""
        context, floor = self._context, self._backups.floor
        context.budget.spend()
        for cost, arcs, _ in cheapest_first(context, self._services, inf, _LABELS_FOR_SHARED):
            if cost + floor >= self._cutoff:
                return True
            if not arcs or self._nogoods_for(risks := context.risks_of(arcs), self._cutoff - cost):
                continue
            if service := self._services.price(arcs):
                bound, subset = service.cost + floor, None
                if len(self._nogoods) >= _PATHS_BEFORE_CONFLICT_SETS:
                    order = _risks_ends_first(context, arcs)
                    subset = self._conflict_set(
                        service, (), order, self._cutoff - service.cost, bound
                    )
                if not subset:
                    self._find_best_backup(service, risks, bound)
                self._nogoods.append((subset or risks, self._cutoff - service.cost))
                if self.best is None:
                    break  # there may be no pair at all, which a flow bound shows sooner
        return False

    def _try_min_delay_flow(self) -> None:
        """Try the two disjoint paths of least total delay.

        If together they take more than twice the delay bound, no pair can meet it.
        """
        context = self._context
        context.budget.spend()
        hop_s, latency, latest = context.timing(context.most_bps)
        delay = [
            hop_s + seconds if weight < inf else inf
            for seconds, weight in zip(latency, self._backups.base, strict=True)
        ]
        to_target, quickest = context.graph.shortest(delay, context.source, context.target)
        paths = disjoint_paths(context.graph, delay, to_target, quickest, context.terms.forced)
        allowed = inf if context.fixed_bps else 2 * latest[context.target]
        if paths is None or total(delay, chain(*paths)) * IMPROVEMENT_FACTOR > allowed:
            self._floor = inf
        else:
            self._try_pair(*paths)

    def _try_pair(self, one: Sequence[int], other: Sequence[int]) -> None:
        network, risks_of = self._context.network, self._context.risks_of
        has_more_risks = network.shared_risk_index or network.protect == "nodes"
        if has_more_risks and risks_of(one) & risks_of(other):
            return
        for first, second in ((one, other), (other, one))[: 1 + self._shared]:
            service = self._services.price(first)
            risks = risks_of(first) if self._shared else ()
            if service and (backup := self._backups_of(service).price(second, risks)):
                self._keep(service, backup)

    def _keep(self, service: Candidate, backup: Candidate | None = None) -> None:
        cost = service.cost + backup.cost if backup else service.cost
        if cost < self._cutoff:
            self.best = (service, backup) if backup else (service,)
            self._cutoff = -inf if self._any_pair else cost * IMPROVEMENT_FACTOR
            if self._settles:
                self._context.budget.settle()

    def _cheapest_service(
        self, excluded: tuple[int, ...], required: tuple[int, ...]
    ) -> tuple[Candidate | None, float]:
        """The branch's cheapest service path, or None if it cannot improve on the best pair, and a
        lower bound on the cost of its backup.
        """
        floor, have = self._backups.floor, set(required)
        for risks, cost in self._nogoods:
            if cost > floor and risks <= have:
                floor = cost
        if floor == inf:
            return None, floor
        # In 1+1 the two paths can trade places, so let the service path be the cheaper.
        cutoff = min(self._cutoff - floor, self._cutoff / 2 if self._can_swap else inf)
        found = [
            *self._services.improving_paths(excluded, cutoff, required[-_MOST_REQUIRED_RISKS:])
        ]
        if not found:
            return None, floor
        return found[-1], max(floor, found[-1].cost) if self._can_swap else floor

    def _analyse(
        self, service: Candidate, required: tuple[int, ...], bound: float
    ) -> tuple[list[int], float]:
        """The risks to branch on, and the least that a backup costs when the service path has both
        those and the required ones.
        """
        order = _risks_ends_first(self._context, service.arcs)
        candidates = [risk for risk in order if risk not in required]
        risks = {*required, *candidates}
        is_short = len(candidates) <= _FEW_RISKS
        if self.best is None and not is_short and not self._nogoods_for(risks, inf):
            for backup in islice(self._backups_of(service).improving_paths(risks), 1):
                self._keep(service, backup)
        if bound >= self._cutoff:
            return [], inf
        level = self._cutoff - service.cost
        # On a long path, raise the bound by about a hop at a time. A small rise needs only a
        # small conflict set, and a better pair may turn up before a large one is needed.
        step = self._cutoff / len(service.arcs)
        if not is_short and bound + 1.5 * step < self._cutoff:
            level = bound + step - service.cost
        if known := self._nogoods_for(risks, level):
            conflict, level = min(known, key=lambda nogood: len(nogood[0].difference(required)))
        else:
            subset = not is_short and self._conflict_set(service, required, order, level, bound)
            if not subset:
                self._find_best_backup(service, risks, bound)
            if bound >= self._cutoff:
                return [], inf
            conflict, level = (
                subset or risks,
                min(level if subset else inf, self._cutoff - service.cost),
            )
            self._nogoods.append((conflict, level))
        return [risk for risk in candidates if risk in conflict], level

    def _nogoods_for(self, risks: set[int], level: float) -> list[_Nogood]:
        return [nogood for nogood in self._nogoods if nogood[1] >= level and nogood[0] <= risks]

    def _find_best_backup(self, service: Candidate, risks: set[int], bound: float) -> None:
        for backup in self._backups_of(service).improving_paths(risks, self._cutoff - service.cost):
            self._keep(service, backup)
            if bound >= self._cutoff:
                return

    def _conflict_set(
        self,
        service: Candidate,
        required: Sequence[int],
        order: list[int],
        level: float,
        bound: float,
    ) -> set[int] | None:
        """A few of the service path's risks that leave no useful backup cheaper than `level`.

        It starts from the required risks and those at the path's two ends, and searches for a
        backup. Each backup found either improves the best pair, or shows which risks to add to rule
        it out.
        """
        context, backups = self._context, self._backups
        conflict, risks = {*required, *order[:2]}, {*required, *order}
        while bound < self._cutoff and (
            backup := next(backups.improving_paths(conflict, level), None)
        ):
            disjoint = risks.isdisjoint(context.network.path_risks(backup.arcs))
            if disjoint and (priced := self._backups_of(service).price(backup.arcs, risks)):
                self._keep(service, priced)
            before, level = level, min(level, self._cutoff - service.cost)
            candidates = [risk for risk in order if risk not in conflict]
            added = extend_conflict_set(context, backup, conflict, candidates, level)
            if not added and level == before:
                return None  # float noise, or the backup costs more beside this service path
            conflict.update(added)
        return conflict


def _risks_ends_first(context: SearchContext, arcs: Sequence[int]) -> list[int]:
    """The path's risks, those at its ends first: most other paths have these too."""
    network, risks = context.network, list[int]()
    for arc in arcs:
        if risks and network.protect == "nodes":
            risks.append(network.node_risk(network.tail[arc]))
        risks += network.link_risks[arc >> 1]
    if forced := context.terms.forced:
        risks = [risk for risk in risks if risk not in forced]
    in_turns = risks * 2
    in_turns[::2], in_turns[1::2] = risks, risks[::-1]
    return [*dict.fromkeys(in_turns)]
