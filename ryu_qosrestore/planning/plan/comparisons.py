"""What the same requests would need without planning, and without sharing."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.admission.returns import is_whole
from ryu_qosrestore.admission.timeline import Timeline
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.reservation import Reservation
from ryu_qosrestore.planning.plan.deadline import Deadline
from ryu_qosrestore.planning.plan.placement import Placement, reserved_by_arc
from ryu_qosrestore.planning.plan.search import STEPS


class ArrivalOrder(NamedTuple):
    reserved_bps: int
    pairs: dict[int, Pair]  # the first direction of each request that ends up with all it asked for


def in_arrival_order(
    network: Network,
    requests: Sequence[Request],
    admission: Admission,
    now: float,
    make_room: bool,
    deadline: Deadline,
) -> ArrivalOrder | None:
    """As `route` admits them. None if time runs out."""
    timeline = Timeline(network, admission, now)
    for number, request in enumerate(requests):
        if deadline.has_passed:
            return None
        timeline.admit(number, request, explain=False, make_room=make_room)
    pairs = {
        number: held.pairs[0]
        for number, request in enumerate(requests)
        if (held := timeline.bookings.get(number)).pairs
        and is_whole(network, held, request, request.window.seen_at(now))
    }
    return ArrivalOrder(sum(reserved_by_arc(timeline.bookings)), pairs)


class Dedicated:
    """Each 1:1 request as 1+1 on its cheapest pair, whether or not the links could hold them all.

    Any other keeps its paths, and a `partial` backup gets bandwidth of its own.
    """

    def __init__(self, placement: Placement) -> None:
        self._empty = placement.on(placement.network)
        self._cheapest: dict[int, tuple[Pair, ...]] = {}

    def prepare(self, numbers: Sequence[int], deadline: Deadline) -> bool:
        """False if time runs out."""
        for number in numbers:
            request = self._empty.requests[number]
            if request.protection == "shared" and number not in self._cheapest:
                dedicated = replace(request, protection="dedicated")
                decision = self._empty.route(
                    number, deadline, steps=10 * STEPS, request=dedicated, dry_run=True
                )
                if deadline.has_passed:
                    return False
                self._cheapest[number] = tuple(found.pair for found in decision.found)
        return True

    def reserved_bps(self, layout: dict[int, Reservation]) -> int | None:
        requests, bookings = self._empty.requests, Bookings(self._empty.network)
        for number, held in layout.items():
            if requests[number].protection == "shared" and number not in self._cheapest:
                return None
            own = tuple(replace(pair, shared=False) for pair in held.pairs)
            bookings.put(number, replace(held, pairs=self._cheapest.get(number) or own))
        return sum(reserved_by_arc(bookings))
