"""The prices of `balanced`: an arc costs more the more likely later requests are to need it.

The constants were fitted to the arrival experiment on isp18 and germany50.
"""

from functools import cache
from math import fsum, prod
from operator import floordiv, getitem, itemgetter

from ryu_qosrestore.model.network import Network, link_of, reverse_of
from ryu_qosrestore.routing.pricing.bottlenecks import (
    MOST_LINKS,
    betweenness,
    isolation,
    narrow_cuts,
)

_STEPS = 100  # prices follow an arc's load in whole percent, so they can be looked up
_WATCHED_CUTS = 12
_MAX_SHARING_PRICE, _SHARING_FREE_FROM = 0.8, 0.35  # a price, and a used share of all capacity


def _used(free_steps: int) -> float:
    return min(max(1 - free_steps / _STEPS, 0.0), 1.0)


class _PriceCurve(dict[int, float]):
    """One arc's price, by the steps of its capacity that are free."""

    def __init__(self, core_weight: float, reserve_weight: float) -> None:
        self._core_weight, self._reserve_weight = core_weight, reserve_weight

    def __missing__(self, free_steps: int) -> float:
        u = _used(free_steps)
        # The first term steers early requests off the core. The second rises steeply near
        # full load, to keep the last capacity for requests that have no other way.
        self[free_steps] = (
            1 + self._core_weight * u / (u + 0.2) + self._reserve_weight * u * u / (1.02 - u)
        )
        return self[free_steps]


class _Fullness(dict[int, float]):
    """The chance that an arc will soon be full, by the steps of its capacity that are free."""

    def __missing__(self, free_steps: int) -> float:
        self[free_steps] = prod([_used(free_steps)] * 4) + 1e-9
        return self[free_steps]


class LoadPrices:
    def __init__(self, network: Network) -> None:
        cuts, bookable = narrow_cuts(network), network.bookable_bps
        # Both paths of a pair cross a cut of two links, so one full link there closes the cut.
        two_cut_load = [0.0] * len(network.links)
        for cut in cuts:
            if len(cut.arcs) == 2:
                for arc in cut.arcs:
                    two_cut_load[link_of(arc)] = max(two_cut_load[link_of(arc)], cut.relative_load)
        curve = cache(_PriceCurve)
        curves = [
            curve(1.5 * central, 0.8 * isolated + 2 * cut_load * cut_load)
            for central, isolated, cut_load in zip(
                betweenness(network), isolation(network), two_cut_load, strict=True
            )
        ]
        self._curves = [curves[link_of(arc)] for arc in range(len(bookable))]
        self._step_bps = [bps // _STEPS or 1 for bps in bookable]  # under 100 bit/s, never empty
        self._total_bps = sum(bookable) or 1
        # In a large network a backup that costs nothing grows as long as its delay bound
        # allows, which slows proofs.
        self._min_sharing_price = 0.2 if len(network.links) > MOST_LINKS else 0.0
        self._fullness = _Fullness()
        self._cuts = [
            (itemgetter(*arcs), 30 * len(arcs), 8 * cut.relative_load, arcs)
            for cut in [cut for cut in cuts if len(cut.arcs) > 2][:_WATCHED_CUTS]
            for arcs in (cut.arcs, [reverse_of(arc) for arc in cut.arcs])
        ]

    def prices(self, headroom: list[int]) -> list[float]:
        """Each arc's price for new bandwidth. It is 1 when empty, and never falls as arcs fill."""
        free = [*map(floordiv, headroom, self._step_bps)]
        prices = [*map(getitem, self._curves, free)]
        for of_cut, nearly_full, weight, arcs in self._cuts:
            if sum(of_cut(free)) <= nearly_full:
                # A cut blocks requests once all its arcs but one are full. Each arc pays
                # for the chance of that, with itself among the full ones.
                chances = [*map(self._fullness.__getitem__, of_cut(free))]
                all_full = weight * prod(chances)
                all_but = [all_full / chance for chance in chances]
                total = fsum(all_but)
                for arc, own in zip(arcs, all_but, strict=True):
                    prices[arc] += total - own
        return prices

    def sharing_price(self, headroom: list[int]) -> float:
        """The price of backup bandwidth that is already held, which falls as the network fills.

        Each hop of a backup costs delay, rules and a queue even where it shares. A detour to save
        bandwidth is worth that only once bandwidth is getting short.
        """
        used = 1 - sum(headroom) / self._total_bps
        return min(
            max(5 * (_SHARING_FREE_FROM - used), self._min_sharing_price), _MAX_SHARING_PRICE
        )
