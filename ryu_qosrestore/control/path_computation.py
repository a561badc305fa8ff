"""What a worker is asked, and how it answers from its own copy of the reservations."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import NOTHING, Bookings, Reservation
from ryu_qosrestore.model.check import find_fault
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, Path
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.routing.costs import find_costs
from ryu_qosrestore.routing.protocol import Problem, Rejected
from ryu_qosrestore.routing.registry import DEFAULT_ROUTER
from ryu_qosrestore.routing.repair import cheapest_backup, cheapest_path


@dataclass(frozen=True, slots=True, kw_only=True)
class Task:
    """Try in turn: a backup for `service`, a whole new pair, and a single path."""

    key: int  # whose reservation the answer would replace
    request: Request
    avoid: frozenset[int]
    keep: Reservation = NOTHING  # the part of that reservation which stays
    service: Path | None = None
    new_pair: bool = True
    single_path: bool = False
    unsettled: frozenset[int] = frozenset()  # links that traffic moves onto only if it must
    borrow: bool = False  # bandwidth that others have only claimed
    only_to_save: bool = False  # answer only with a backup that frees capacity
    router: str = DEFAULT_ROUTER
    explain: bool = False
    settle: bool = False  # others wait, so a good pair will do in place of the best
    book: bool = False  # so that the next admission need not wait for the controller's update
    suspects: tuple[frozenset[int], ...] = ()  # parts of `avoid` that may be why nothing is found


@dataclass(frozen=True, slots=True)
class Answer:
    pairs: tuple[Pair, ...] = ()
    rejected: Rejected | None = None
    cost: float = 0.0
    optimal: bool = False
    compute_ms: float = 0.0
    error: str = ""  # the router broke
    blocked_by: frozenset[int] = frozenset()  # avoided links, over which it would have succeeded
    blocked_by_claims: bool = False


@dataclass(frozen=True, slots=True)
class Update:
    """What brings a worker's copy up to date. A network starts it afresh."""

    network: Network | None
    reservations: tuple[tuple[Hashable, Reservation], ...]


class PathComputer:
    def __init__(self, admission: Admission) -> None:
        self._admission = admission
        self._bookings = Bookings(Network((), ()))

    def update(self, update: Update) -> None:
        if update.network:
            self._bookings = Bookings(update.network)
        for key, reservation in update.reservations:
            self._bookings.put(key, reservation)

    def solve(self, task: Task) -> Answer:
        try:
            answer = self._search(task)
            if answer.pairs and task.only_to_save and not self._saves(task, answer):
                return Answer()
            is_timeout = answer.rejected and answer.rejected.reason == "timeout"
            return answer if answer.pairs or is_timeout else self._with_obstacle(task, answer)
        except InputError as error:
            return Answer(error=str(error))

    def _search(self, task: Task) -> Answer:
        shared, answer = task.request.protection == "shared", Answer()
        if task.service and (backup := self._one_path(task, task.avoid, task.service)):
            return Answer((Pair(task.service, backup, shared),))
        if task.new_pair:
            decision = self._admission.admit(
                self._bookings,
                task.key,
                replace(task.request, router=task.router),
                dry_run=not task.book,
                explain=task.explain,
                avoid=task.avoid | task.unsettled,
                keep=task.keep,
                borrow=task.borrow,
                settle=task.settle,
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
                if path := self._one_path(task, avoid, None):
                    return Answer((Pair(path, None, shared),))
        return answer

    def _one_path(self, task: Task, avoid: frozenset[int], service: Path | None) -> Path | None:
        costs = find_costs("unit" if task.only_to_save else self._admission.costs)
        limit = self._admission.limit(DEFAULT_ROUTER, task.settle)
        with self._bookings.supposing(task.key, task.keep):
            problem = Problem(self._bookings.room(task.borrow), task.request, costs, avoid, limit)
            return cheapest_backup(problem, service) if service else cheapest_path(problem)

    def _saves(self, task: Task, answer: Answer) -> bool:
        reservation = Reservation((*task.keep.pairs, *answer.pairs))
        return self._bookings.freed_bps(task.key, reservation) > 0

    def _with_obstacle(self, task: Task, answer: Answer) -> Answer:
        """Search again without each restriction, to see whether it is the cause."""
        quick = replace(task, router=DEFAULT_ROUTER, explain=False, settle=True, book=False)
        bookings = self._bookings
        if task.explain and not task.borrow and bookings.with_claims() is not bookings.ledger:
            pairs = self._search(replace(quick, borrow=True)).pairs
            with bookings.supposing(task.key, task.keep):
                legs = zip(task.request.directions(), pairs, strict=False)
                if any(find_fault(bookings.room(), *leg) for leg in legs):
                    return replace(answer, blocked_by_claims=True)
        for suspects in task.suspects:
            pairs = self._search(replace(quick, avoid=task.avoid - suspects, borrow=True)).pairs
            paths = {path for pair in pairs for path in (pair.service, pair.backup)}
            used = {link for path in paths - {task.service} if path for link in path.links}
            if used & suspects:
                return replace(answer, blocked_by=suspects & used)
        return answer
