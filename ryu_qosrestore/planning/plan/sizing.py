"""Capacities for a given set of paths.

A slower link takes longer to send a packet, so the paths over it need a higher rate to keep their
bounds, and that needs more capacity. The capacities therefore start from the loads, and rise until
the rates that they cause fit.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ryu_qosrestore.admission.bookings import Bookings, Reservation
from ryu_qosrestore.model.network import Network, link_of
from ryu_qosrestore.model.paths import Pair, Path, make_path
from ryu_qosrestore.model.quantities import RATE
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.deployment import with_links
from ryu_qosrestore.planning.plan.modules import Catalogue, Purchase
from ryu_qosrestore.planning.plan.placement import Layout, Placement, reserved_by_arc

_FIRST_GROWTH, _MORE_GROWTH = 1.03, 1.01  # of a capacity in a round, and of that in each round
_UNLIMITED_BPS = 1 << 62


class Sizes(NamedTuple):
    purchases: list[Purchase]  # by link
    layout: Layout  # at the rates that these capacities need
    reserved: list[int]  # by arc

    @property
    def capacities(self) -> list[int]:
        return [purchase.capacity_bps for purchase in self.purchases]

    @property
    def cost(self) -> float:
        return round(sum(purchase.cost for purchase in self.purchases), 6)


def with_capacities(network: Network, capacities: Sequence[int]) -> Network:
    pairs = zip(network.links, capacities, strict=True)
    return with_links(network, (replace(link, capacity_bps=bps) for link, bps in pairs))


def never_full(network: Network, capacities: Sequence[int] | None = None) -> Network:
    """Links with room for anything, which are as slow as these capacities, or the highest."""
    roomy = with_capacities(network, capacities or [RATE.most] * len(network.links))
    roomy.bookable_bps = [_UNLIMITED_BPS] * len(roomy.tail)
    return roomy


class Sizer:
    def __init__(self, network: Network, catalogues: Sequence[Catalogue], least_bps: int) -> None:
        """A link that no path uses gets room for `least_bps`."""
        self._network, self.catalogues, self._least_bps = network, catalogues, least_bps
        self.control_bps = network.overhead.control_bps

    def needed_bps(self, reserved: Sequence[int]) -> list[int]:
        """By link. Both directions have the same capacity."""
        control, least = self.control_bps, self._least_bps
        ways = zip(reserved[::2], reserved[1::2], strict=True)
        return [(max(forward, back) or least) + control for forward, back in ways]

    def at_least(self, link: int, bps: int) -> Purchase:
        return self.catalogues[link].at_least(bps)

    def bought(self, needed_bps: Sequence[int]) -> list[Purchase]:
        return [*map(Catalogue.at_least, self.catalogues, needed_bps)]

    def sized(self, placement: Placement) -> Sizes:
        purchases, growth = self.bought(self.needed_bps(placement.reserved())), _FIRST_GROWTH
        while True:
            capacities = [purchase.capacity_bps for purchase in purchases]
            layout, reserved, too_slow = self._tried(placement, capacities)
            needed = self.needed_bps(reserved)
            wanted = [
                min(RATE.most, int(bps * growth) + 1, RATE.most if link in too_slow else need)
                for link, (bps, need) in enumerate(zip(capacities, needed, strict=True))
            ]
            if all(map(int.__le__, wanted, capacities)):
                return Sizes(purchases, layout, reserved)
            purchases, growth = self.bought([*map(max, wanted, capacities)]), growth * _MORE_GROWTH

    def _tried(
        self, placement: Placement, capacities: Sequence[int]
    ) -> tuple[Layout, list[int], set[int]]:
        """Also the slowest link of each path that misses its bound at any rate."""
        network, too_slow = never_full(self._network, capacities), set[int]()
        bookings, layout = Bookings(network), dict[int, Reservation]()

        def at_its_rate(request: Request, path: Path) -> Path:
            if rated := make_path(network, request.labelled(path.framing), path.arcs):
                return replace(rated, framing=path.framing) if path.framing else rated
            too_slow.add(min(map(link_of, path.arcs), key=capacities.__getitem__))
            return path

        for number, held in placement.layout.items():
            request, pairs = placement.requests[number], []
            for pair in held.pairs:
                backup = pair.backup and at_its_rate(request, pair.backup)
                pairs.append(Pair(at_its_rate(request, pair.service), backup, pair.shared))
            layout[number] = replace(held, pairs=tuple(pairs))
            bookings.put(number, layout[number])
        return layout, reserved_by_arc(bookings), too_slow
