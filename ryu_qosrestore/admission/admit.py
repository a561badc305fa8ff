"""The one routine that admits a request, for the library, the commands and the controller."""

from collections.abc import Callable, Hashable
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial

from ryu_qosrestore.admission.bookings import NOTHING, Bookings, Reservation
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.routing.costs import DEFAULT_COSTS, find_costs
from ryu_qosrestore.routing.decision import Decision, decide
from ryu_qosrestore.routing.protocol import Found, Limit, Problem, Rejected, Router
from ryu_qosrestore.routing.registry import DEFAULT_ROUTER, default_time_limit_s, find_router
from ryu_qosrestore.routing.route import route

SETTLE_S = 0.001


@dataclass(frozen=True, slots=True, kw_only=True)
class Admission:
    """How requests are routed. A request may name another router."""

    router: str = DEFAULT_ROUTER
    costs: str = DEFAULT_COSTS
    static_rate_bps: int | None = None
    time_limit_s: float | None = None  # None leaves it to the router
    clock: Callable[[], float] | None = None  # without one, no time limit applies
    steps: int | None = None  # a limit that gives the same result on every machine
    # Told each search's time limit as it begins, and None as it ends, to end one that overruns.
    watchdog: Callable[[float | None], None] | None = None
    _routers: dict[str, Router] = field(default_factory=dict, init=False, compare=False)

    def admit(
        self,
        bookings: Bookings,
        key: Hashable,
        request: Request,
        *,
        dry_run: bool = False,
        explain: bool = True,
        avoid: frozenset[int] = frozenset(),
        keep: Reservation = NOTHING,
        borrow: bool = False,
        settle: bool = False,
    ) -> Decision:
        """Route and check each direction, and book them under `key`: all or none.

        What the key holds counts as free, and is replaced, except for `keep`.

        explain: prove why a request is rejected, and say what would help.
        avoid: links that no path may take.
        borrow: use bandwidth that others have only claimed.
        settle: other requests wait, so a good pair will do in place of the best.
        """
        name = request.router or self.router
        if name not in self._routers:
            self._routers[name] = find_router(name, static_rate_bps=self.static_rate_bps)
        router, costs, limit = self._routers[name], find_costs(self.costs), self.limit(name, settle)
        if self.watchdog:
            router = partial(_watched, router, self.watchdog)
        with nullcontext() if bookings.get(key) is keep else bookings.supposing(key, keep):
            room = bookings.room(borrow)
            if explain:
                decision = route(
                    room, request, router, costs, avoid=avoid, limit=limit, explain=True
                )
            else:
                decision = decide(Problem(room, request, costs, avoid, limit), router)
        if decision.found and not dry_run:
            bookings.put(key, Reservation((*keep.pairs, *(found.pair for found in decision.found))))
        return decision

    def limit(self, router: str, settle: bool = False) -> Limit:
        seconds = (self.time_limit_s or default_time_limit_s(router)) if self.clock else None
        return Limit(seconds, self.clock, self.steps, SETTLE_S if settle else None)


def _watched(
    router: Router, watchdog: Callable[[float | None], None], problem: Problem
) -> Found | Rejected:
    watchdog(problem.limit.seconds)
    try:
        return router(problem)
    finally:
        watchdog(None)
