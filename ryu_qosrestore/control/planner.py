"""The routing questions that the controller asks. The worker process answers them."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, Path
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.routing.costs import COST_POLICIES
from ryu_qosrestore.routing.protocol import Limit, Problem, Rejected
from ryu_qosrestore.routing.registry import DEFAULT_ROUTER, default_time_limit_s, find_router
from ryu_qosrestore.routing.repair import cheapest_backup, cheapest_path
from ryu_qosrestore.routing.route import route

HURRIED_S = 0.001


@dataclass(frozen=True, slots=True, kw_only=True)
class Task:
    """Try in turn: a backup for `keep`, a whole new pair, and a single path."""

    request: Request
    avoid: frozenset[int]
    own: tuple[Pair, ...] = ()  # bookings that the answer would replace
    keep: Path | None = None
    new_pair: bool = True
    unsettled: frozenset[int] = frozenset()  # links that traffic moves onto only if it must
    single_path: bool = False
    only_to_save: bool = False  # answer only with a backup that frees capacity
    for_user: bool = False  # use the request's router, and explain a rejection
    hurried: bool = False  # others wait, so a good pair will do in place of the best


@dataclass(frozen=True, slots=True)
class Answer:
    pairs: tuple[Pair, ...] = ()
    rejected: Rejected | None = None
    cost: float = 0.0
    optimal: bool = False
    compute_ms: float = 0.0
    error: str = ""  # the router broke, or died


@dataclass(frozen=True, slots=True)
class Update:
    """What brings the worker's copy of the ledger up to date. A network starts it afresh."""

    network: Network | None
    changes: list[tuple[Pair, bool]]  # booked, or else released
    unheard: int = 0  # so many of the last answers had not arrived, and count as booked


class Planner:
    def __init__(
        self, router: str, costs: str, time_limit_s: float | None, clock: Callable[[], float]
    ) -> None:
        self._router = router
        self._costs = COST_POLICIES[costs]
        self._time_limit_s = time_limit_s
        self._clock = clock
        self._ledger = Ledger(Network((), ()))
        self._assumed: deque[tuple[Pair, ...]] = deque()  # the unheard answers, as booked
        self._last: tuple[Pair, ...] = ()

    def solve(self, update: Update, task: Task) -> Answer:
        self._catch_up(update)
        answer = self._answer(task)
        self._last = answer.pairs
        return answer

    def _catch_up(self, update: Update) -> None:
        changes = list(update.changes)
        if update.unheard:
            self._assumed.append(self._last)
            changes += ((pair, True) for pair in self._last)
        self._last = ()
        while len(self._assumed) > update.unheard:
            for pair in self._assumed.popleft():
                if (pair, True) in changes:  # as nearly always
                    changes.remove((pair, True))
                else:
                    changes.append((pair, False))
        if update.network:
            self._ledger = Ledger(update.network)
            changes = update.changes + [(pair, True) for pairs in self._assumed for pair in pairs]
        for pair, booked in changes:
            (self._ledger.book if booked else self._ledger.release)(pair)

    def _answer(self, task: Task) -> Answer:
        free_before = sum(self._ledger.headroom) if task.only_to_save else 0
        with self._ledger.without(task.own):
            try:
                answer = self._search(task)
            except InputError as error:
                return Answer(error=str(error))
            if task.only_to_save and answer.pairs and self._free_with(answer) <= free_before:
                return Answer()
            return answer

    def _search(self, task: Task) -> Answer:
        request, shared = task.request, task.request.protection == "shared"
        router = (request.router or self._router) if task.for_user else DEFAULT_ROUTER
        limit_s = self._time_limit_s or default_time_limit_s(router)
        limit = Limit(limit_s, self._clock, settle_s=HURRIED_S if task.hurried else None)
        costs = COST_POLICIES["unit"] if task.only_to_save else self._costs
        problem = Problem(self._ledger, request, costs, task.avoid, limit)
        if task.keep and (backup := cheapest_backup(problem, task.keep)):
            return Answer((Pair(task.keep, backup, shared),))
        answer = Answer()
        if task.new_pair:
            decision = route(
                self._ledger,
                request,
                find_router(router),
                costs,
                avoid=task.avoid | task.unsettled,
                limit=limit,
                explain=task.for_user,
            )
            answer = Answer(
                tuple(found.pair for found in decision.found),
                decision.rejected,
                sum(found.cost for found in decision.found),
                all(found.optimal for found in decision.found),
                decision.compute_ms,
            )
        if task.single_path and not answer.pairs:
            for avoid in dict.fromkeys((task.avoid | task.unsettled, task.avoid)):
                if path := cheapest_path(replace(problem, avoid=avoid)):
                    return Answer((Pair(path, None, shared),))
        return answer

    def _free_with(self, answer: Answer) -> int:
        (pair,) = answer.pairs
        self._ledger.book(pair)
        free = sum(self._ledger.headroom)
        self._ledger.release(pair)
        return free
