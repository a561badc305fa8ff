"""Finds paths that would fit if all who may lose, or move, were gone, and that disturb few."""

from collections.abc import Callable, Collection, Iterator
from math import ceil

from ryu_qosrestore.admission.preemption.draft import Draft, Rival
from ryu_qosrestore.admission.preemption.harm import Fate
from ryu_qosrestore.admission.preemption.loads import Load, shortfalls, sums
from ryu_qosrestore.model.htb_load import HtbLoads
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.paths import arcs_of_pairs, backup_classes
from ryu_qosrestore.model.reservation import Pairs, Reservation, Span
from ryu_qosrestore.model.window import Window
from ryu_qosrestore.routing.protocol import CostPolicy

Search = Callable[[Ledger, CostPolicy], Pairs]

_HOPS_A_VICTIM = 20  # how long a detour is worth one victim fewer
_DEAREST_FREE_ARC, _SHARING_PRICE = 4.0, 0.5
_TRIED_FACTOR = 3
_LAZY_SEARCHES = 4  # after these, every arc that lacks room is counted


class Relaxation:
    """Its ledger takes an arc to be empty until paths over it turn out not to fit. Only then does
    it count who stays there, so the time taken follows the arcs in question and not the network.

    `most` is the fate that it supposes of all who may have it.
    The draft must be as it was at the start whenever a method is called.
    """

    def __init__(
        self, draft: Draft, window: Window, rate_bps: int, level: int, most: Fate = Fate.DOWN
    ) -> None:
        self._draft, self._network, self._window = draft, draft.network, window
        self._level, self._most = level, most
        room = draft.bookings.room(draft.contest.borrow, window)
        self._free = list(room.headroom)
        self._headroom = list(self._network.bookable_bps)
        # Until an arc is counted, this only makes sharing cheap. A calendar is slow to give it.
        has_calendar = draft.bookings.has_calendar
        self._demand = [
            {} if has_calendar else room.demand[a].copy() for a in range(len(self._free))
        ]
        self._htb = HtbLoads(self._network)
        self._counted, self._queues_counted = set[int](), set[int]()
        self._tight = [arc for arc, free in enumerate(self._free) if free < rate_bps]
        fresh = draft.contest.problem.costs(room)[0]
        self._prices = [min(price, _DEAREST_FREE_ARC) for price in fresh]
        for arc in self._tight:
            victims = ceil((rate_bps - self._free[arc]) / (self._largest_bps(arc) or rate_bps))
            self._prices[arc] += _HOPS_A_VICTIM * victims

    def paths(self, search: Search, span: Span) -> Pairs:
        """None if there are none."""
        prices = self._prices, [_SHARING_PRICE] * len(self._prices)
        searches = 0
        while pairs := search(self._ledger(), lambda _: prices):
            wanted, searches = Reservation(pairs, span=span), searches + 1
            arcs = dict.fromkeys(arcs_of_pairs(pairs))
            if not (full := [arc for arc in arcs if self._lacks_room(arc, wanted)]):
                break
            if not self.count(full):
                return ()
            if searches == _LAZY_SEARCHES:
                self.count(self._tight)
        return pairs

    def discourage(self, arcs: Collection[int]) -> None:
        """So that the next paths are likely to be others."""
        for arc in arcs:
            self._prices[arc] = _TRIED_FACTOR * max(self._prices[arc], _HOPS_A_VICTIM)

    def count(self, arcs: Collection[int]) -> bool:
        """Count the bandwidth of those who stay. False if all the arcs had been counted."""
        new = [arc for arc in arcs if arc not in self._counted]
        for arc in new:
            most, most_under = 0, dict[int, int]()
            for _, steady, diverted in sums(self._staying(arc), self._window):
                most = max(most, steady)
                for risk, bps in diverted.items():
                    most_under[risk] = max(most_under.get(risk, 0), steady + bps)
            demand = {risk: bps - most for risk, bps in most_under.items() if bps > most}
            free = self._network.bookable_bps[arc] - most - max(demand.values(), default=0)
            self._headroom[arc], self._demand[arc] = (free, demand) if free >= 0 else (0, {})
        self._counted.update(new)
        return bool(new)

    def count_queues(self, arcs: Collection[int]) -> bool:
        """The same for the HTB classes."""
        network, counted = self._network, self._queues_counted
        new = [arc for arc in arcs if network.is_htb(arc) and arc not in counted]
        for arc in new:
            for rival, _ in self._draft.users(arc):
                if self._gives_up(rival) < Fate.DOWN and rival.was.span.window.overlaps(
                    self._window
                ):
                    self._add_classes(arc, rival.was.pairs)
        counted.update(new)
        return bool(new)

    def _add_classes(self, arc: int, pairs: Pairs) -> None:
        for pair in pairs:
            self._htb.add((arc,), (pair.service.class_on(arc),), (), 1)
            if pair.backup and pair.backup.class_on(arc):
                served = backup_classes(pair)[pair.backup.arcs.index(arc)]
                self._htb.add((arc,), (served,), self._draft.loads.risks(pair), 1)

    def _gives_up(self, rival: Rival) -> int:
        if self._most is Fate.MOVED and rival.is_movable:
            return Fate.MOVED
        return min(self._most, rival.worst_fate(self._level))

    def _staying(self, arc: int) -> Iterator[Load]:
        for rival, loads in self._draft.users(arc):
            if (fate := self._gives_up(rival)) != Fate.MOVED:
                for load in loads:
                    if load.ended_by > fate:
                        yield load

    def _largest_bps(self, arc: int) -> int:
        """Of a sample of those who could give up the arc."""
        keys = self._draft.keys_on[arc]
        rivals = map(self._draft.rival, keys[:: len(keys) // 32 + 1])
        able = (rival.was for rival in rivals if self._gives_up(rival) >= Fate.UNPROTECTED)
        return max((was.pairs[0].service.rate_bps for was in able), default=0)

    def _lacks_room(self, arc: int, wanted: Reservation) -> bool:
        loads = self._draft.loads.of(wanted, arc)
        if sum(load.bps for load in loads) <= self._free[arc]:
            return False
        return bool(shortfalls(self._network, arc, [*self._staying(arc), *loads], self._window))

    def _ledger(self) -> Ledger:
        ledger = Ledger(self._network)
        ledger.headroom, ledger.htb = self._headroom.copy(), self._htb
        for arc, demand in enumerate(self._demand):
            if demand:
                ledger.demand[arc], ledger.shared[arc] = demand.copy(), max(demand.values())
                for risk, bps in demand.items():
                    ledger.diverted[risk][arc] = bps
        return ledger
