"""The HTB classes that start or end, and what they leave of each arc in a window."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from copy import copy
from itertools import pairwise
from math import inf
from typing import NamedTuple

from ryu_qosrestore.model.htb import UNPROMISED, HtbClass
from ryu_qosrestore.model.htb_load import ArcLoad, HtbLoads, Sums, greatest
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.window import ALWAYS, Window


class Queue(NamedTuple):
    window: Window
    served: HtbClass
    risks: tuple[int, ...]  # those that put a 1:1 backup to use


class HtbCalendar:
    """The classes that are there for good are only in the present loads, which callers pass in."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._queues: dict[int, dict[Queue, int]] = {}  # by arc, how many there are of each
        self._future = HtbLoads(network)  # all that have yet to start, as if at the same time
        self._last: dict[int, tuple[Window, ArcLoad]] = {}  # by arc, an answer of `_highest`

    def copied(self) -> "HtbCalendar":
        other = copy(self)
        other._queues = {arc: queues.copy() for arc, queues in self._queues.items()}
        other._future = self._future.copied(self.network, range(self.network.risk_count))
        other._last = self._last.copy()
        return other

    def add(self, arc: int, queue: Queue, sign: int) -> None:
        if queue.served.priority == UNPROMISED:
            return
        queues = self._queues.setdefault(arc, {})
        if count := queues.pop(queue, 0) + sign:
            queues[queue] = count
        if not queue.window.has_begun:
            self._future.add((arc,), (queue.served,), queue.risks, sign)
        self._last.pop(arc, None)

    def during(self, window: Window, present: HtbLoads) -> HtbLoads:
        return _WindowLoads(self, window, present)

    def all_at_once(self, arc: int, present: HtbLoads) -> ArcLoad:
        """More than there is at any instant, but quick to find."""
        return present.load(arc).plus(self._future.load(arc))

    def highest(self, arc: int, window: Window, present: HtbLoads) -> ArcLoad:
        """Each counter's highest value in the window, and the tightest promises."""
        if arc not in self._last or self._last[arc][0] != window:
            self._last[arc] = window, self._highest(arc, window)
        return self._for_good(arc, present).load(arc).plus(self._last[arc][1])

    def overloaded(self, arc: int, present: HtbLoads) -> Iterator[Window]:
        """Exactly when a promise would break."""
        if not self._queues.get(arc):
            yield from [ALWAYS] * present.is_overloaded(arc)
        elif self.all_at_once(arc, present).is_overloaded():
            loads = self._for_good(arc, present)
            for window, _ in self._replay(arc, ALWAYS, loads):
                if loads.is_overloaded(arc):
                    yield window

    def _for_good(self, arc: int, present: HtbLoads) -> HtbLoads:
        loads = HtbLoads(self.network, {arc: present.load(arc).copied()})
        for queue, count in self._queues.get(arc, {}).items():
            if queue.window.has_begun:
                loads.add((arc,), (queue.served,), queue.risks, -count)
        return loads

    def _highest(self, arc: int, window: Window) -> ArcLoad:
        loads, highest = HtbLoads(self.network), ArcLoad(self.network, arc)
        load, under = loads.load(arc), dict[int, Sums]()
        for _, is_peak in self._replay(arc, window, loads):
            if is_peak:
                highest.steady = greatest((highest.steady, load.steady))
                highest.keep_promises_of(load)
                for risk, sums in load.diverted.items():
                    under[risk] = greatest((under.get(risk, 0), load.steady + sums))
        steady = highest.steady
        highest.diverted = {risk: greatest((steady, sums)) - steady for risk, sums in under.items()}
        highest.most = greatest(highest.diverted.values())
        return highest

    def _replay(self, arc: int, window: Window, loads: HtbLoads) -> Iterator[tuple[Window, bool]]:
        """Take `loads` through each part of the window, and say whether it is a local peak."""
        starts: defaultdict[float, list[tuple[Queue, int]]] = defaultdict(list)
        ends: defaultdict[float, list[tuple[Queue, int]]] = defaultdict(list)
        for queue, count in self._queues.get(arc, {}).items():
            start, end = queue.window
            if start < window.end and window.start < end:
                starts[max(start, window.start)].append((queue, count))
                ends[min(end, window.end)].append((queue, -count))
        for start, end in pairwise(sorted({*window, *starts, *ends})):
            for queue, count in (*ends.get(start, ()), *starts.get(start, ())):
                loads.add((arc,), (queue.served,), queue.risks, count)
            yield Window(start, end), start in starts and end in ends


class _WindowLoads(HtbLoads):
    """It never admits a class that would fail at some instant, but may refuse one that would not.

    An arc's highest load takes long to find, so it is not sought if all its classes fit at once.
    """

    def __init__(self, calendar: HtbCalendar, window: Window, present: HtbLoads) -> None:
        super().__init__(calendar.network)
        self._calendar, self._window, self._present = calendar, window, present
        self._at_once: dict[int, HtbLoads] = {}
        self._added: dict[int, list[tuple[HtbClass | None, Collection[int], int]]] = {}

    def copied(self, network: Network, renumbered_risks: Sequence[int]) -> HtbLoads:
        for arc in filter(self._network.is_htb, range(len(self._network.tail))):
            self.load(arc)
        return super().copied(network, renumbered_risks)

    def add(
        self,
        arcs: Sequence[int],
        classes: Iterable[HtbClass | None],
        risks: Collection[int],
        sign: int,
    ) -> None:
        for arc, served in zip(arcs, classes, strict=True):
            self._added.setdefault(arc, []).append((served, risks, sign))
            if arc in self._at_once:
                self._at_once[arc].add((arc,), (served,), risks, sign)
            if arc in self._loads:
                super().add((arc,), (served,), risks, sign)

    def shortest_round_s(self, arc: int, priority: int) -> float:
        at_once = self._all_at_once(arc)
        if at_once.load(arc).surely_waits_less(inf):
            return at_once.shortest_round_s(arc, priority)
        return super().shortest_round_s(arc, priority)

    def admits(
        self, arc: int, served: HtbClass, risks: Collection[int], beside: HtbClass | None = None
    ) -> bool:
        fits_all = self._all_at_once(arc).admits(arc, served, risks, beside)
        return fits_all or super().admits(arc, served, risks, beside)

    def is_overloaded(self, arc: int, risks: Collection[int] = ()) -> bool:
        may_be = self._all_at_once(arc).is_overloaded(arc, risks)
        return may_be and self.load(arc).is_overloaded(risks)

    def load(self, arc: int) -> ArcLoad:
        if arc not in self._loads:
            highest = self._calendar.highest(arc, self._window, self._present)
            self._loads[arc] = self._with_added(arc, highest).load(arc)
        return self._loads[arc]

    def _all_at_once(self, arc: int) -> HtbLoads:
        if arc not in self._at_once:
            load = self._calendar.all_at_once(arc, self._present)
            self._at_once[arc] = self._with_added(arc, load)
        return self._at_once[arc]

    def _with_added(self, arc: int, load: ArcLoad) -> HtbLoads:
        loads = HtbLoads(self._network, {arc: load})
        for served, risks, sign in self._added.get(arc, ()):
            loads.add((arc,), (served,), risks, sign)
        return loads
