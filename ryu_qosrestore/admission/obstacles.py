"""Where a request's paths would lack room, and whose bandwidth is in their way."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator
from copy import copy
from dataclasses import replace
from math import fsum
from typing import NamedTuple, TypeVar

from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.model.htb_load import HtbLoads
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, backup_needs, backup_risks
from ryu_qosrestore.routing.budget import Budget
from ryu_qosrestore.routing.protocol import Problem

_FULL_ARC_PRICE = 4.0  # in hops at the mean price: how far a path goes round to spare one move
_SCANNED_A_STEP = 200

T = TypeVar("T")
Users = dict[int, list[Hashable]]  # by arc, the keys of the reservations that have a path on it


class Shortage(NamedTuple):
    """How far one arc is overbooked."""

    arc: int
    bps: dict[int | None, int]  # by the risk that has failed, if any

    def relief(self, network: Network, pairs: Iterable[Pair]) -> float:
        """The share of it that would go if these pairs left the arc."""
        arc, steady, diverted = self.arc, 0, dict[int | None, int]()
        for pair in pairs:
            if arc in pair.service.arcs:
                steady += pair.service.rate_bps
            if pair.backup and arc in pair.backup.arcs:
                bps = backup_needs(pair).get(arc, 0)
                if pair.shared:
                    diverted |= dict.fromkeys(backup_risks(network, pair), bps)
                else:
                    steady += bps
        if not (steady or diverted):
            return 0.0
        gone = sum(min(bps, steady + diverted.get(risk, 0)) for risk, bps in self.bps.items())
        return gone / sum(self.bps.values())


def shortages(ledger: Ledger, pairs: Iterable[Pair], queues: bool = True) -> list[Shortage]:
    """On the arcs of these pairs, which the ledger holds.

    Crowded queues count only once there is bandwidth, since to free that may relieve them.
    """
    arcs = {arc: path.rate_bps for pair in pairs for path in pair.paths() for arc in path.arcs}
    found = [
        Shortage(arc, _beyond(ledger, arc, ledger.shared[arc] + free))
        for arc in arcs
        if (free := ledger.headroom[arc]) < 0
    ]
    if found or not queues:
        return found
    crowded = (arc for arc in arcs if ledger.is_overbooked(arc))
    return [Shortage(arc, dict.fromkeys((None, *ledger.demand[arc]), arcs[arc])) for arc in crowded]


def _beyond(ledger: Ledger, arc: int, for_backups: int) -> dict[int | None, int]:
    loads = (None, 0), *ledger.demand[arc].items()
    return {risk: bps - for_backups for risk, bps in loads if bps > for_backups}


def relaxed(problem: Problem, fixed: Collection[int]) -> Problem:
    """The problem in which a path may take, at a price, bandwidth that others hold.

    The `fixed` arcs have only the room that they really have, and overbooked ones have none.
    """
    real, network = problem.ledger, problem.ledger.network
    room = real.with_overbooked_arcs_closed()
    fresh, reused = problem.costs(room)
    surcharge, fresh = _FULL_ARC_PRICE * fsum(fresh) / len(fresh), fresh.copy()
    rate = problem.request.labelled(min(network.framings, default=0)).rate_bps
    view = copy(room)
    view.headroom, view.htb = room.headroom.copy(), HtbLoads(network)
    for arc, free in enumerate(real.headroom):
        if free >= 0 and arc not in fixed:
            view.headroom[arc] = network.bookable_bps[arc]
            fresh[arc] += surcharge * max(0, rate - free) / rate
    return replace(problem, ledger=view, costs=lambda _: (fresh, reused))


def counted(items: Iterable[T], budget: Budget, each_step: int = _SCANNED_A_STEP) -> Iterator[T]:
    """To go through thousands takes as long as many searches, so it counts against the budget."""
    for count, item in enumerate(items, 1):
        if not count % each_step:
            budget.spend()
        yield item


def users_by_arc(bookings: Bookings, budget: Budget) -> Users:
    users: Users = defaultdict(list)
    for key, reservation in counted(bookings.reservations.items(), budget):
        for pair in reservation.pairs:
            for arc in pair.service.arcs + pair.backup.arcs if pair.backup else pair.service.arcs:
                users[arc].append(key)
    return users
