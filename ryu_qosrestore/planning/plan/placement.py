"""Requests on a network, which can be taken off and routed again in any order."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from math import inf

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings, Reservation
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, arcs_of_pairs
from ryu_qosrestore.model.request import LOWEST_PRIORITY, Request
from ryu_qosrestore.model.window import ALWAYS, Window
from ryu_qosrestore.planning.deployment import co_routed, on_paths
from ryu_qosrestore.planning.plan.deadline import Deadline
from ryu_qosrestore.routing.costs import unit
from ryu_qosrestore.routing.decision import Decision, decide
from ryu_qosrestore.routing.protocol import CostPolicy, Limit, Problem, Rejected, Router
from ryu_qosrestore.routing.registry import default_time_limit_s, find_router

Layout = Mapping[int, Reservation]  # by the request's place in the file

_LEAST_S = 1e-3


class Placement:
    """A search is limited by its steps, so that a seed gives the same plan on any machine."""

    def __init__(
        self, network: Network, requests: Sequence[Request], admission: Admission, now: float
    ) -> None:
        self.network, self.admission, self.now = network, admission, now
        self.requests = [*map(co_routed, requests)]
        self.bookings = Bookings(network)
        self.layout: dict[int, Reservation] = {}
        self.crossing: list[set[int]] = [set() for _ in network.tail]  # by arc
        self.admitted = [0] * (LOWEST_PRIORITY + 2)  # by seniority
        self.refusals: dict[int, Rejected] = {}  # the last of each request
        self.compute_ms = [0.0] * len(requests)  # over all of a request's searches
        self._router = cache(partial(find_router, static_rate_bps=admission.static_rate_bps))

    def on(self, network: Network) -> "Placement":
        """The same requests on another network, with none of them placed."""
        return Placement(network, self.requests, self.admission, self.now)

    def window(self, number: int) -> Window:
        return self.requests[number].window.seen_at(self.now)

    def route(
        self,
        number: int,
        deadline: Deadline,
        costs: CostPolicy = unit,
        *,
        steps: int | None = None,
        request: Request | None = None,
        router: Router | None = None,
        dry_run: bool = False,
    ) -> Decision:
        """Place a request that is not placed. `request` and `router` take the place of its own."""
        request = request or self.requests[number]
        name = request.router or self.admission.router
        seconds = min(deadline.left_s, default_time_limit_s(name) if name == "lp" else inf)
        limit = Limit(max(seconds, _LEAST_S) if seconds < inf else None, time.perf_counter, steps)

        def search(problem: Problem) -> Decision:
            problem = Problem(problem.ledger, request, costs, limit=limit)
            return decide(problem, router or self._router(name))

        decision = self.admission.admit(
            self.bookings,
            number,
            request,
            dry_run=dry_run,
            explain=False,
            preempt=False,
            now=self.now,
            search=search,
        )
        self.compute_ms[number] += decision.compute_ms
        if decision.rejected:
            self.refusals[number] = decision.rejected
        elif not dry_run:
            self._note(number, self.bookings.get(number))
        return decision

    def route_on(self, number: int, pair: Pair, deadline: Deadline) -> Decision:
        """Place a request on the links of this pair, at the rates that they need here."""
        request = on_paths(self.network, self.requests[number], pair)
        return self.route(number, deadline, request=request)

    def put(self, number: int, reservation: Reservation) -> None:
        """It checks nothing."""
        self.bookings.put(number, reservation)
        self._note(number, reservation)

    def remove(self, number: int) -> Reservation:
        reservation = self.layout.pop(number)
        self.bookings.release(number)
        self.admitted[self.requests[number].seniority] -= 1
        for arc in arcs_of_pairs(reservation.pairs):
            self.crossing[arc].discard(number)
        return reservation

    def restore(self, layout: Layout) -> None:
        for number in [n for n, held in self.layout.items() if layout.get(n) is not held]:
            self.remove(number)
        for number in sorted(layout.keys() - self.layout.keys()):
            self.put(number, layout[number])

    def reserved(self) -> list[int]:
        return reserved_by_arc(self.bookings)

    def waiting(self, numbers: Iterable[int]) -> list[int]:
        return [number for number in numbers if number not in self.layout]

    def in_order(self, numbers: Iterable[int], key: Callable[[int], float]) -> list[int]:
        """Highest priority first, and then by the key."""
        return sorted(numbers, key=lambda n: (self.requests[n].seniority, key(n)))

    def _note(self, number: int, reservation: Reservation) -> None:
        self.layout[number] = reservation
        self.admitted[self.requests[number].seniority] += 1
        for arc in arcs_of_pairs(reservation.pairs):
            self.crossing[arc].add(number)


def reserved_by_arc(bookings: Bookings) -> list[int]:
    """The most that each holds at any time."""
    free = bookings.during(ALWAYS).headroom
    return [*map(int.__sub__, bookings.ledger.network.bookable_bps, free)]
