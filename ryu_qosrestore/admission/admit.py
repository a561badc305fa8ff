"""The one routine that admits a request, for the library, the commands and the controller."""

from collections.abc import Callable, Hashable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf

from ryu_qosrestore.admission.bookings import NOTHING, Bookings, Reservation
from ryu_qosrestore.admission.contest import Contest
from ryu_qosrestore.admission.earliest import with_earliest_start
from ryu_qosrestore.admission.make_room import by_moving, with_room_hint
from ryu_qosrestore.admission.outages import NO_OUTAGES, Outages
from ryu_qosrestore.admission.preemption import by_least_harm
from ryu_qosrestore.model.paths import Path
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.reservation import span_of
from ryu_qosrestore.model.window import Window
from ryu_qosrestore.routing.budget import Budget
from ryu_qosrestore.routing.costs import DEFAULT_COSTS, find_costs
from ryu_qosrestore.routing.decision import Decision, decide
from ryu_qosrestore.routing.protocol import Found, Limit, Problem, Rejected, Router
from ryu_qosrestore.routing.real_links import SHALLOW_LINKS
from ryu_qosrestore.routing.registry import (
    DEFAULT_ROUTER,
    default_time_limit_s,
    find_router,
    is_built_in,
)
from ryu_qosrestore.routing.route import explained

SETTLE_S = 0.001


@dataclass(frozen=True, slots=True, kw_only=True)
class Admission:
    """How requests are routed. A request may name another router."""

    router: str = DEFAULT_ROUTER
    move_router: str = DEFAULT_ROUTER  # for the connections that move out of a request's way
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
        now: float = -inf,
        window: Window | None = None,
        outages: Outages = NO_OUTAGES,
        preempt: bool = True,
        make_room: bool = False,
        search: Callable[[Problem], Decision] | None = None,
        services: tuple[Path, ...] = (),
    ) -> Decision:
        """Route and check each direction, and book them under `key`: all or none.

        What the key holds counts as free, and is replaced, except for `keep`.

        explain: prove why a request is rejected, and say what would help.
        avoid: links that its paths may not take.
        borrow: use bandwidth that others have only claimed.
        settle: other requests wait, so a good pair will do in place of the best.
        window: when it needs the bandwidth; by default, what is left of the request's at `now`.
        outages: what binds the connections that it moves, and the request at another time.
        preempt: let its priority displace others.
        make_room: move others, whatever their priority, if they lose nothing.
        search: finds what a repair needs, in place of the router.
        services: the service paths that `search` keeps, if it looks only for their backups.
        """
        window = window or request.window.seen_at(now)
        name = request.router or self.router
        router, costs, limit = self._router(name), find_costs(self.costs), self.limit(name, settle)
        search = search or partial(decide, router=router)
        preempt = preempt and request.priority is not None
        old = bookings.get(key)
        with nullcontext() if old is keep else bookings.supposing(key, keep):
            problem = Problem(bookings.room(borrow, window), request, costs, avoid, limit)
            decision = search(problem)
            if decision.rejected and (explain or preempt or make_room):
                contest = Contest(
                    bookings=bookings,
                    key=key,
                    problem=problem,
                    search=search,
                    window=window,
                    borrow=borrow,
                    outages=outages,
                    router=self._router(self.move_router),
                    budget=Budget(limit if preempt else _left_after(decision, limit)),
                    preempts=preempt,
                    makes_room=make_room,
                    old=old,
                    services=services,
                    moves_backups_alone=self.move_router == DEFAULT_ROUTER,
                )
                search_ms, decision = decision.compute_ms, _contested(contest, decision)
                if explain and decision.rejected:
                    decision = replace(
                        decision,
                        rejected=self._explained(contest, decision.rejected, search_ms, now),
                    )
        if decision.found and not dry_run:
            for step in decision.steps:
                bookings.put(step.key, step.becomes)
            pairs = (*keep.pairs, *(found.pair for found in decision.found))
            bookings.put(key, Reservation(pairs, span=span_of(window), request=request))
        return decision

    def _explained(
        self, contest: Contest, refusal: Rejected, search_ms: float, now: float
    ) -> Rejected:
        room = contest.bookings.room(contest.borrow, contest.window)
        rejected = explained(replace(contest.problem, ledger=room), refusal)
        # A plug-in may keep count, so it is shown a supposed network only if room was asked for.
        is_ours = is_built_in(contest.problem.request.router or self.router)
        if is_ours and not contest.makes_room and _may_lack_room(contest, rejected):
            rejected = with_room_hint(contest, rejected, search_ms)
        return with_earliest_start(contest, rejected, now)

    def _router(self, name: str) -> Router:
        if name not in self._routers:
            router = find_router(name, static_rate_bps=self.static_rate_bps)
            if self.watchdog:
                router = partial(_watched, router, self.watchdog, self.limit(name).seconds)
            self._routers[name] = router
        return self._routers[name]

    def limit(self, router: str, settle: bool = False) -> Limit:
        seconds = (self.time_limit_s or default_time_limit_s(router)) if self.clock else None
        return Limit(seconds, self.clock, self.steps, SETTLE_S if settle else None)


def _left_after(decision: Decision, limit: Limit) -> Limit:
    seconds = limit.seconds and limit.seconds - decision.compute_ms / 1000
    return replace(limit, seconds=seconds)


def _contested(contest: Contest, refused: Decision) -> Decision:
    if not ((contest.preempts or contest.makes_room) and _may_lack_room(contest, refused.rejected)):
        return refused
    clock = contest.problem.limit.clock or (lambda: 0.0)
    start = clock()
    contest.bookings.put_in_order()  # so that a dry run names the same connections
    decision = (by_least_harm if contest.preempts else by_moving)(contest) or refused
    return replace(decision, compute_ms=refused.compute_ms + 1000 * (clock() - start))


def _may_lack_room(contest: Contest, rejected: Rejected | None) -> bool:
    """A router that is not exact says `not-found` when it finds no room."""
    if not (rejected and contest.bookings.reservations) or SHALLOW_LINKS in rejected.hints:
        return False
    return rejected.reason in ("no-capacity", "not-found")


def _watched(
    router: Router,
    watchdog: Callable[[float | None], None],
    usual_s: float | None,
    problem: Problem,
) -> Found | Rejected:
    # A search for room may leave a router little time, and to need more than that is no fault.
    seconds = problem.limit.seconds
    watchdog(seconds and max(seconds, usual_s or 0))
    try:
        return router(problem)
    finally:
        watchdog(None)
