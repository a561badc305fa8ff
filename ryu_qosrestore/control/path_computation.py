"""What a worker is asked, and how it answers from its own copy of the reservations."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import NOTHING, Bookings, Reservation
from ryu_qosrestore.model.check import find_fault
from ryu_qosrestore.model.constraints import exposed_risks
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, Path
from ryu_qosrestore.model.pickling import quickly_pickled
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.routing.costs import find_costs
from ryu_qosrestore.routing.protocol import Problem, Rejected
from ryu_qosrestore.routing.registry import DEFAULT_ROUTER
from ryu_qosrestore.routing.repair import backups_for, single_paths

_LESS_PROTECTED = Rejected("no-disjoint-paths", "the paths that are left would share more risks")


@quickly_pickled
@dataclass(frozen=True, slots=True, kw_only=True)
class Task:
    """Try in turn: the named paths, backups for `services`, whole new pairs, and single paths."""

    key: int  # whose reservation the answer would replace
    request: Request
    avoid: frozenset[int]
    keep: Reservation = NOTHING  # the part of that reservation which stays
    named: bool = False  # but for this, the request's named paths play no part
    services: tuple[Path, ...] = ()  # one for each direction
    new_pair: bool = True
    single_path: bool = False
    unsettled: frozenset[int] = frozenset()  # links that traffic moves onto only if it must
    borrow: bool = False  # bandwidth that others have only claimed
    only_to_save: bool = False  # answer only with a backup that frees capacity
    most_exposed: int | None = None  # risks that the paths of a partial request may share
    router: str = DEFAULT_ROUTER
    explain: bool = False
    settle: bool = False  # others wait, so a good pair will do in place of the best
    book: bool = False  # so that the next admission need not wait for the controller's update
    suspects: tuple[frozenset[int], ...] = ()  # parts of `avoid` that may be why nothing is found


@quickly_pickled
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


@quickly_pickled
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
        answer, free = Answer(), task.request.without_named_paths()
        if task.named and (answer := self._whole(task, task.request)).pairs:
            return answer
        if task.services:
            pairs = self._one_more_path(task, task.avoid, task.services)
            if pairs and self._is_protected_enough(task, pairs):
                return Answer(pairs)
        if task.new_pair:
            answer = self._whole(task, free)
        if task.single_path and not answer.pairs:
            for avoid in dict.fromkeys((task.avoid | task.unsettled, task.avoid)):
                if pairs := self._one_more_path(task, avoid, ()):
                    return Answer(pairs)
        return answer

    def _whole(self, task: Task, request: Request) -> Answer:
        decision = self._admission.admit(
            self._bookings,
            task.key,
            replace(request, router=task.router),
            dry_run=not task.book,
            explain=task.explain,
            avoid=task.avoid | task.unsettled,
            keep=task.keep,
            borrow=task.borrow,
            settle=task.settle,
        )
        pairs = tuple(found.pair for found in decision.found)
        if pairs and not self._is_protected_enough(task, pairs):
            return Answer(rejected=_LESS_PROTECTED)
        return Answer(
            pairs,
            decision.rejected,
            sum(found.cost for found in decision.found),
            all(found.optimal for found in decision.found),
            decision.compute_ms,
        )

    def _one_more_path(
        self, task: Task, avoid: frozenset[int], services: tuple[Path, ...]
    ) -> tuple[Pair, ...]:
        costs = find_costs("unit" if task.only_to_save else self._admission.costs)
        limit = self._admission.limit(DEFAULT_ROUTER, task.settle)
        request = task.request.without_named_paths()
        if request.bidirectional and not request.is_co_routed:
            alone = self._whole(replace(task, avoid=avoid), replace(request, protection="none"))
            return tuple(replace(pair, shared=request.shares_backup) for pair in alone.pairs)
        with self._bookings.supposing(task.key, task.keep):
            problem = Problem(self._bookings.room(task.borrow), request, costs, avoid, limit)
            return backups_for(problem, services) if services else single_paths(problem)

    def _is_protected_enough(self, task: Task, pairs: tuple[Pair, ...]) -> bool:
        most, network = task.most_exposed, self._bookings.ledger.network
        return most is None or len(exposed_risks(network, pairs[0])) <= most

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
            paths = {path for pair in pairs for path in pair.paths()}
            used = {link for path in paths - {*task.services} for link in path.links}
            if used & suspects:
                return replace(answer, blocked_by=suspects & used)
        return answer
