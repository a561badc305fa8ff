"""The prices of `balanced`: how much a bit/s on each arc is likely to be missed later.

The constants were fitted to the arrival experiment on isp18 and germany50.
"""

from functools import cache
from math import fsum, prod
from operator import floordiv, getitem, itemgetter

from ryu_qosrestore.model.network import Network
from ryu_qosrestore.routing.bottlenecks import MOST_LINKS, isolation, narrow_cuts, transit

_STEPS = 100  # prices follow an arc's load in whole percent, so they can be looked up
_WATCHED_CUTS = 12
_DEAREST_SHARING, _SHARING_FREE_FROM = 0.8, 0.35  # a price, and a used share of all capacity


def _used(free_steps: int) -> float:
    return min(max(1 - free_steps / _STEPS, 0.0), 1.0)


class _Curve(dict[int, float]):
    """One arc's price, by the steps of its capacity that are free."""

    def __init__(self, busy: float, vital: float) -> None:
        self._busy, self._vital = busy, vital

    def __missing__(self, free_steps: int) -> float:
        u = _used(free_steps)
        # The first term steers early requests off the core; the second saves the last room.
        self[free_steps] = 1 + self._busy * u / (u + 0.2) + self._vital * u * u / (1.02 - u)
        return self[free_steps]


class _Fullness(dict[int, float]):
    """The chance that an arc will soon be full, by the steps of its capacity that are free."""

    def __missing__(self, free_steps: int) -> float:
        self[free_steps] = prod([_used(free_steps)] * 4) + 1e-9
        return self[free_steps]


class Scarcity:
    def __init__(self, network: Network) -> None:
        cuts, bookable = narrow_cuts(network), network.bookable_bps
        # Both paths of a pair cross a cut of two links, so one full link there closes the cut.
        pinch = [0.0] * len(network.links)
        for cut in cuts:
            if len(cut.arcs) == 2:
                for arc in cut.arcs:
                    pinch[arc >> 1] = max(pinch[arc >> 1], cut.strain)
        curve = cache(_Curve)
        curves = [
            curve(1.5 * crossed, 0.8 * lonely + 2 * pinched * pinched)
            for crossed, lonely, pinched in zip(
                transit(network), isolation(network), pinch, strict=True
            )
        ]
        self._curves = [curves[arc >> 1] for arc in range(len(bookable))]
        self._step_bps = [bps // _STEPS or 1 for bps in bookable]  # under 100 bit/s, never empty
        self._total_bps = sum(bookable) or 1
        # In a large network a free backup wanders until its bound stops it, which slows proofs.
        self._cheapest_sharing = 0.2 if len(network.links) > MOST_LINKS else 0.0
        self._fullness = _Fullness()
        self._cuts = [
            (itemgetter(*arcs), 30 * len(arcs), 8 * cut.strain, arcs)
            for cut in [cut for cut in cuts if len(cut.arcs) > 2][:_WATCHED_CUTS]
            for arcs in (cut.arcs, [arc ^ 1 for arc in cut.arcs])
        ]

    def prices(self, headroom: list[int]) -> list[float]:
        """1 on an empty network. No price falls when an arc fills."""
        free = [*map(floordiv, headroom, self._step_bps)]
        prices = [*map(getitem, self._curves, free)]
        for of_cut, crowded, weight, arcs in self._cuts:
            if sum(of_cut(free)) <= crowded:
                # A cut turns requests away once all its arcs but one are full. Each arc pays
                # for the chance of that, with itself among the full ones.
                chances = [*map(self._fullness.__getitem__, of_cut(free))]
                all_full = weight * prod(chances)
                all_but = [all_full / chance for chance in chances]
                total = fsum(all_but)
                for arc, own in zip(arcs, all_but, strict=True):
                    prices[arc] += total - own
        return prices

    def sharing_price(self, headroom: list[int]) -> float:
        """Each hop of a backup costs delay, rules and a queue, even where its bandwidth is held
        already. A detour to save bandwidth is worth that only once bandwidth is getting short.
        """
        used = 1 - sum(headroom) / self._total_bps
        return min(max(5 * (_SHARING_FREE_FROM - used), self._cheapest_sharing), _DEAREST_SHARING)
