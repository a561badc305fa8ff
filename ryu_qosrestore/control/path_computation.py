"""What a worker is asked, and how it answers from its own copy of the reservations."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from math import inf

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import NOTHING, Bookings, Reservation
from ryu_qosrestore.admission.outages import NO_OUTAGES, Outages
from ryu_qosrestore.model.check import find_fault
from ryu_qosrestore.model.constraints import exposed_risks
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, Path
from ryu_qosrestore.model.pickling import quickly_pickled
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.reservation import Step
from ryu_qosrestore.model.window import ALWAYS, Window
from ryu_qosrestore.routing.answer import NO_PATH_FITS
from ryu_qosrestore.routing.decision import Decision
from ryu_qosrestore.routing.protocol import Found, Problem, Rejected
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
    services_until: float = inf  # when they expire, after which they need no backup
    new_pair: bool = True
    single_path: bool = False
    unsettled: frozenset[int] = frozenset()  # links that traffic moves onto only if it must
    lossy: frozenset[int] = frozenset()  # links that no path takes if there is another way
    borrow: bool = False  # bandwidth that others have only claimed
    only_to_save: bool = False  # answer only with paths that free capacity
    most_exposed: int | None = None  # risks that the paths of a partial request may share
    router: str = DEFAULT_ROUTER
    explain: bool = False
    settle: bool = False  # others wait, so a good pair will do in place of the best
    book: bool = False  # so that the next admission need not wait for the controller's update
    suspects: tuple[frozenset[int], ...] = ()  # parts of `avoid` that may be why nothing is found
    window: Window = ALWAYS
    shorter: Window | None = None  # for which it takes paths if there are none for all of `window`
    now: float = -inf  # by the calendar
    preempt: bool = False
    make_room: bool = False
    outages: Outages | None = None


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
    steps: tuple[Step, ...] = ()
    window: Window = ALWAYS  # in which its pairs fit


@quickly_pickled
@dataclass(frozen=True, slots=True)
class Update:
    """What brings a worker's copy up to date. A network starts it afresh."""

    network: Network | None
    reservations: tuple[tuple[Hashable, Reservation], ...]


class PathComputer:
    def __init__(self, admission: Admission) -> None:
        self._admission, self._thrifty = admission, replace(admission, costs="unit")
        self._bookings = Bookings(Network((), ()))

    def update(self, update: Update) -> None:
        if update.network:
            self._bookings = Bookings(update.network, serial_of=int)
        for key, reservation in update.reservations:
            self._bookings.put(key, reservation)
        if update.reservations:  # on a standby, no search follows until the takeover
            self._bookings.catch_up()

    def solve(self, task: Task) -> Answer:
        try:
            if task.only_to_save:
                return self._saving(task)
            for attempt in _attempts(task):
                if (answer := self._search(attempt)).pairs:
                    break
            is_timeout = answer.rejected and answer.rejected.reason == "timeout"
            return answer if answer.pairs or is_timeout else self._with_obstacle(task, answer)
        except InputError as error:
            return Answer(error=str(error))

    def _search(self, task: Task) -> Answer:
        answer, free = Answer(), task.request.without_named_paths()
        if task.named and (answer := self._whole(task, task.request)).pairs:
            return answer
        if task.services:
            kept = replace(task, window=task.window.within(Window(end=task.services_until)))
            found = self._one_more_path(kept, task.avoid, task.services)
            if found.pairs and self._is_protected_enough(task, found.pairs):
                return found
        if task.new_pair:
            answer = self._whole(task, free)
        if task.single_path and not answer.pairs:
            for avoid in dict.fromkeys((task.avoid | task.unsettled, task.avoid)):
                if (found := self._one_more_path(task, avoid, ())).pairs:
                    return found
        return answer

    def _whole(self, task: Task, request: Request) -> Answer:
        answer = self._admit(task, request, task.avoid | task.unsettled)
        if answer.pairs and not self._is_protected_enough(task, answer.pairs):
            return Answer(rejected=_LESS_PROTECTED)
        return answer

    def _one_more_path(
        self, task: Task, avoid: frozenset[int], services: tuple[Path, ...]
    ) -> Answer:
        def search(problem: Problem) -> Decision:
            pairs = backups_for(problem, services) if services else single_paths(problem)
            found = tuple(Found(pair, 0.0, False) for pair in pairs)
            return Decision(found, None if found else NO_PATH_FITS, 0.0)

        request = task.request.without_named_paths()
        if request.bidirectional and not request.is_co_routed:
            alone = self._whole(replace(task, avoid=avoid), replace(request, protection="none"))
            pairs = tuple(replace(pair, shared=request.shares_backup) for pair in alone.pairs)
            return Answer(pairs, steps=alone.steps, window=task.window)
        return self._admit(task, request, avoid, search, services)

    def _admit(
        self,
        task: Task,
        request: Request,
        avoid: frozenset[int],
        search: Callable[[Problem], Decision] | None = None,
        services: tuple[Path, ...] = (),
    ) -> Answer:
        if (request.router or self._admission.router) != task.router:
            request = replace(request, router=task.router)
        decision = (self._thrifty if task.only_to_save else self._admission).admit(
            self._bookings,
            task.key,
            request,
            dry_run=not task.book,
            explain=task.explain and not search,
            avoid=avoid,
            keep=task.keep,
            borrow=task.borrow,
            settle=task.settle,
            now=task.now,
            window=task.window,
            outages=task.outages or NO_OUTAGES,
            preempt=task.preempt,
            make_room=task.make_room,
            search=search,
            services=services,
        )
        return Answer(
            tuple(found.pair for found in decision.found),
            decision.rejected,
            sum(found.cost for found in decision.found),
            all(found.optimal for found in decision.found),
            decision.compute_ms,
            steps=decision.steps,
            window=task.window,
        )

    def _is_protected_enough(self, task: Task, pairs: tuple[Pair, ...]) -> bool:
        most, network = task.most_exposed, self._bookings.ledger.network
        return most is None or len(exposed_risks(network, pairs[0])) <= most

    def _saving(self, task: Task) -> Answer:
        """Whichever frees the most. On a tie, the one that leaves the service path alone."""

        def freed_bps(answer: Answer) -> int:
            present, pairs = self._bookings.get(task.key), (*task.keep.pairs, *answer.pairs)
            return (
                answer.pairs and self._bookings.freed_bps(task.key, replace(present, pairs=pairs))
            ) or 0

        searches = (replace(task, new_pair=False), replace(task, services=()))
        return max((Answer(), *map(self._search, searches)), key=freed_bps)

    def _with_obstacle(self, task: Task, answer: Answer) -> Answer:
        """Search again without each restriction, to see whether it is the cause."""
        quick = replace(task, router=DEFAULT_ROUTER, explain=False, settle=True, book=False)
        quick = replace(quick, preempt=False, make_room=False)
        bookings = self._bookings
        if task.explain and not task.borrow and bookings.with_claims() is not bookings.ledger:
            pairs = self._search(replace(quick, borrow=True)).pairs
            with bookings.supposing(task.key, task.keep):
                legs = zip(task.request.directions(), pairs, strict=False)
                if any(find_fault(bookings.room(window=task.window), *leg) for leg in legs):
                    return replace(answer, blocked_by_claims=True)
        for suspects in task.suspects:
            pairs = self._search(replace(quick, avoid=task.avoid - suspects, borrow=True)).pairs
            paths = {path for pair in pairs for path in pair.paths()}
            used = {link for path in paths - {*task.services} for link in path.links}
            if used & suspects:
                return replace(answer, blocked_by=suspects & used)
        return answer


def _attempts(task: Task) -> Iterator[Task]:
    """The controller's own work pre-empts only when all else has failed, and for as short a time
    as will do.
    """
    if task.lossy:
        harmless = replace(task, explain=False, preempt=False, make_room=False)
        yield replace(harmless, avoid=task.avoid | task.lossy)
    if (task.explain and not task.shorter) or not (task.preempt or task.shorter):
        yield task
        return
    windows = (task.window, task.shorter) if task.shorter else (task.window,)
    yield from (replace(task, window=window, preempt=False) for window in windows)
    if task.preempt:
        # A whole new pair may keep the service path, so it does no more harm than a new backup.
        yield replace(task, window=windows[-1], services=() if task.new_pair else task.services)
        if task.new_pair and _asks_more_of_a_pair(task, windows[-1]):
            yield replace(task, window=windows[-1], new_pair=False)


def _asks_more_of_a_pair(task: Task, window: Window) -> bool:
    """Whether the service paths may stay, though no new pair could have them."""
    is_limited = task.most_exposed is not None or task.services_until < window.end
    barred = task.avoid | task.unsettled
    return any(is_limited or path.late or path.crosses(barred) for path in task.services)
