"""What a plan spends as little of as it can, once it admits as much as it can."""

from collections.abc import Sequence
from functools import lru_cache
from statistics import fmean
from typing import Protocol

from ryu_qosrestore.planning.plan.sizing import Sizer

# The cost of modules rises in steps, between which this price of bandwidth gives a direction.
_BANDWIDTH_PRICE = 0.1


class Objective(Protocol):
    def cost(self, reserved: Sequence[int]) -> float:
        """Of what each arc reserves, in units in which a bit/s on one arc costs about one."""

    def prices(self, reserved: Sequence[int], bps: int) -> list[float]:
        """By arc, what each bit/s costs if about this many more are reserved there."""


class LeastReserved:
    def cost(self, reserved: Sequence[int]) -> float:
        return sum(reserved)

    def prices(self, reserved: Sequence[int], bps: int) -> list[float]:
        return [1.0] * len(reserved)


class LeastCost:
    """The cost of the capacities. Each link has at least its floor, which delay bounds ask for."""

    def __init__(self, sizer: Sizer, floors_bps: Sequence[int]) -> None:
        self._sizer = sizer
        scale = 1 / (fmean([each.cost_per_bps for each in sizer.catalogues] or [0]) or 1)

        @lru_cache(maxsize=1 << 16)
        def link_cost(link: int, bps: int) -> float:
            return scale * sizer.at_least(link, max(bps, floors_bps[link])).cost

        self._link_cost = link_cost

    def cost(self, reserved: Sequence[int]) -> float:
        needed = self._sizer.needed_bps(reserved)
        links = sum(map(self._link_cost, range(len(needed)), needed))
        return links + _BANDWIDTH_PRICE * sum(reserved)

    def prices(self, reserved: Sequence[int], bps: int) -> list[float]:
        cost, control, prices = self._link_cost, self._sizer.control_bps, []
        for link, needed in enumerate(self._sizer.needed_bps(reserved)):
            now = cost(link, needed)
            for held in reserved[2 * link : 2 * link + 2]:
                more = held + bps + control
                rise = cost(link, more) - now if more > needed else 0.0
                prices.append(_BANDWIDTH_PRICE + rise / bps)
        return prices
