"""The cheapest way to give a link some capacity."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from heapq import heappop, heappush
from statistics import median
from typing import NamedTuple

from ryu_qosrestore.model.network import Module, Network, Offer

FREE_STEP_BPS = 1000  # a free capacity is a whole number of kbit/s
_A_UNIT_A_GIGABIT = 1e-9
_MOST_STEPS = 5000  # past which a link takes more of the module that is cheapest by the bit


class Purchase(NamedTuple):
    capacity_bps: int
    cost: float
    modules: tuple[tuple[int, int], ...] = ()  # each capacity, and how many of it


class Catalogue:
    """What can be bought for one link. Without modules, any capacity can."""

    def __init__(self, offer: Offer, free_cost_per_bps: float = _A_UNIT_A_GIGABIT) -> None:
        self.offer = offer
        self._steps = _steps_of(offer.modules) if offer.modules else None
        rates = (module.cost / module.capacity_bps for module in offer.modules)
        self.cost_per_bps = min(rates, default=free_cost_per_bps)

    def at_least(self, bps: int) -> Purchase:
        installed = self.offer.installed_bps
        if bps <= installed:
            return Purchase(installed, 0.0)
        if self._steps is None:
            added = -((installed - bps) // FREE_STEP_BPS) * FREE_STEP_BPS
            return Purchase(installed + added, added * self.cost_per_bps)
        added, cost, modules = self._steps.at_least(bps - installed)
        return Purchase(installed + added, cost + self.offer.setup_cost * (not installed), modules)


def catalogues(
    network: Network, modules: Sequence[Module] | None, *, on_top: bool = False
) -> list[Catalogue]:
    """By link. `modules` take the place of the file's own, and an empty list frees capacities.

    With `on_top`, each link's present capacity counts as installed.
    """
    offers = []
    for link in network.links:
        offer = link.offer or Offer()
        offer = offer if modules is None else Offer(offer.installed_bps, tuple(modules))
        offers.append(replace(offer, installed_bps=link.capacity_bps) if on_top else offer)
    # A link with no modules, among others that have some, is priced as they are.
    known = [Catalogue(offer).cost_per_bps for offer in offers if offer.modules]
    usual = median(known) if known else _A_UNIT_A_GIGABIT
    return [Catalogue(offer, usual) for offer in offers]


class _Steps:
    """Each set of modules that has more capacity than all cheaper sets, listed as far as needed."""

    def __init__(self, modules: Sequence[Module]) -> None:
        self._modules = modules
        self._thrifty = min(modules, key=lambda m: (m.cost / m.capacity_bps, -m.capacity_bps))
        self._capacities: list[int] = []
        self._purchases: list[Purchase] = []
        # Cost, minus the capacity, the number of modules, and the modules.
        self._next: list[tuple[float, int, int, tuple[tuple[int, int], ...]]] = [(0.0, 0, 0, ())]
        self._take_one()

    def at_least(self, bps: int) -> Purchase:
        while self._capacities[-1] < bps and len(self._capacities) < _MOST_STEPS:
            self._take_one()
        thrifty = self._thrifty
        more = max(0, -((self._capacities[-1] - bps) // thrifty.capacity_bps))
        rest = self._purchases[bisect_left(self._capacities, bps - more * thrifty.capacity_bps)]
        return _with(rest, thrifty, more) if more else rest

    def _take_one(self) -> None:
        cost, lack, count, modules = heappop(self._next)
        if self._capacities and -lack <= self._capacities[-1]:
            return
        self._capacities.append(-lack)
        self._purchases.append(Purchase(-lack, cost, modules))
        for module in self._modules:
            more = _with(self._purchases[-1], module, 1)
            heappush(self._next, (more.cost, -more.capacity_bps, count + 1, more.modules))


_steps_of = lru_cache(maxsize=1024)(_Steps)


def _with(purchase: Purchase, module: Module, count: int) -> Purchase:
    modules = Counter(dict(purchase.modules)) + Counter({module.capacity_bps: count})
    return Purchase(
        purchase.capacity_bps + count * module.capacity_bps,
        round(purchase.cost + count * module.cost, 9),  # so that equal costs tie
        tuple(sorted(modules.items(), reverse=True)),
    )
