"""A copy of a running network's reservations, on which moves are tried."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import NamedTuple

from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.admission.obstacles import Shortage, shortages
from ryu_qosrestore.admission.outages import NO_OUTAGES, Outages
from ryu_qosrestore.model.check import fits_in
from ryu_qosrestore.model.constraints import named_arcs
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network, link_of
from ryu_qosrestore.model.paths import Pair, Path, arcs_of_pairs, make_path
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.reservation import Pairs, Reservation, span_of
from ryu_qosrestore.model.service import on_links
from ryu_qosrestore.model.window import Window
from ryu_qosrestore.planning.deployment import with_links


class Placement(NamedTuple):
    """A connection on some paths. As a move, its request names them."""

    request: Request  # as its user wrote it
    pairs: Pairs  # forward first
    window: Window
    directions: tuple[Request, ...] = ()  # of a move, as links see them

    @property
    def id(self) -> str:
        return self.request.id

    @property
    def arcs(self) -> list[int]:
        return arcs_of_pairs(self.pairs)


class Books:
    """The network has a controller's overhead and no schedulers, so HTB's limits are not known."""

    def __init__(
        self,
        network: Network,
        outages: Outages = NO_OUTAGES,
        switch_of: Mapping[str, str] | None = None,
        now: float = -inf,
    ) -> None:
        """`switch_of` places the hosts whose addresses stand in requests."""
        self.network, self.outages, self.now = network, outages, now
        self.bookings = Bookings(network)
        self.at: dict[str, Placement] = {}
        self._switch_of, self._empty = switch_of or {}, Ledger(network)

    def put(self, placement: Placement, held: Placement | None = None) -> None:
        """With `held`, the connection also keeps the room for that."""
        self.at[placement.id] = placement
        self.bookings.put(placement.id, _reservation(placement, held))

    def widen(self, more_bps: Mapping[str, int]) -> None:
        links = (
            replace(link, capacity_bps=link.capacity_bps + more_bps.get(link.id, 0))
            for link in self.network.links
        )
        self.network = with_links(self.network, links)
        self.bookings.grow(self.network)

    def as_booked(self, request: Request) -> Request:
        source, target = (self._switch_of.get(end, end) for end in (request.source, request.target))
        return on_links(replace(request, source=source, target=target))

    def named(self, request: Request) -> Placement | None:
        """The request on the paths that it names. None if not even an empty network allows that."""
        directions, pairs = self.as_booked(request).directions(), []
        for one_way in directions:
            named = [arcs for arcs in named_arcs(self.network, one_way) if arcs]
            paths = [path for arcs in named if (path := self._path(one_way, arcs))]
            if len(paths) < len(named):
                return None
            pairs.append(Pair(paths[0], paths[1] if paths[1:] else None, request.shares_backup))
        placement = Placement(request, tuple(pairs), request.window.seen_at(self.now), directions)
        return placement if self._fits_in(self._empty, placement) else None

    def fits(self, move: Placement) -> bool:
        """What the connection has now counts as free."""
        with self.bookings.supposing(move.id):
            return self._fits_in(self.bookings.during(move.window, arcs=move.arcs), move)

    def shortages(self, placement: Placement) -> list[Shortage]:
        """How far its arcs are overbooked in the books as they are."""
        ledger = self.bookings.during(placement.window, arcs=placement.arcs)
        return shortages(ledger, placement.pairs, queues=False)

    def shortages_after(self, move: Placement) -> list[Shortage]:
        with self.bookings.supposing(move.id, _reservation(move)):
            return self.shortages(move)

    def relief(self, name: str, short: list[Shortage], window: Window) -> float:
        """How much of these shortages, in a window, is due to this connection."""
        placement = self.at[name]
        if not placement.window.overlaps(window):
            return 0.0
        return sum(shortage.relief(self.network, placement.pairs) for shortage in short)

    def _fits_in(self, ledger: Ledger, move: Placement) -> bool:
        avoid, legs = (
            self.outages.during(move.window),
            zip(move.directions, move.pairs, strict=True),
        )
        return all(fits_in(ledger, one_way, pair, avoid) for one_way, pair in legs)

    def _path(self, request: Request, arcs: tuple[int, ...]) -> Path | None:
        framing = max(self.network.framing[link_of(arc)] for arc in arcs)
        path = make_path(self.network, request.labelled(framing), arcs)
        return path and replace(path, framing=framing)


def _reservation(placement: Placement, held: Placement | None = None) -> Reservation:
    span = span_of(placement.window)
    if held is None:
        return Reservation(placement.pairs, span=span)
    return Reservation(placement.pairs, held.pairs, span=span, held_span=span_of(held.window))
