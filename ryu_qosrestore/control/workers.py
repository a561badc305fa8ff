"""Which worker gets a job, and what that worker must first be told.

Quick jobs run one at a time, so that each sees what the one before it booked. A job that may take
long runs beside them on a worker of its own, and so do all others once a quick job is overdue.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from weakref import ref

from ryu_qosrestore.admission.bookings import Reservation
from ryu_qosrestore.control.connection import Plan
from ryu_qosrestore.control.jobs import Job
from ryu_qosrestore.control.path_computation import Answer, Update
from ryu_qosrestore.control.policy import Policy
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.reservation import span_of
from ryu_qosrestore.routing.registry import default_time_limit_s

# Users' routers can occupy every worker but the third, which is left for repairs.
FOR_USERS, FOR_UPKEEP, FOR_SLOW_JOBS = (0, 1), (0, 1, 2), (3, 4)
FOR_TRIALS = 5  # its copy is of other books
LONGEST_QUICK_LIMIT_S = 0.5
OVERDUE_AFTER_S = 0.6
START_UP_S = 3.0  # more patience for a worker that must first take in every reservation
# That takes about this long for each. Where there are many, waiting beats starting another worker.
TAKING_IN_S = 0.0003
# Admissions that a worker is given at once, so that it never waits for the next. Other jobs wait
# behind them, so it gets the most only while its searches are quick.
LEAST_AHEAD, MOST_AHEAD, QUICK_MS = 4, 16, 10.0


@dataclass(eq=False, slots=True)
class _Worker:
    jobs: deque[Job | None] = field(default_factory=deque)  # None: the job has gone elsewhere
    gone_elsewhere: deque[int] = field(default_factory=deque)  # those jobs' serial numbers
    network: Network | None = None  # the one that its copy is on
    books: ref[Registry] | None = None  # what its copy is of
    outdated: dict[int, None] = field(default_factory=dict)
    booked: dict[int, Reservation] = field(default_factory=dict)  # by itself, since its last update
    ahead: int = LEAST_AHEAD
    due_at: float = 0.0

    @property
    def has_room(self) -> bool:
        return len(self.jobs) < self.ahead


class Workers:
    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._workers = [_Worker() for _ in {*FOR_UPKEEP, *FOR_SLOW_JOBS, FOR_TRIALS}]
        self._patience_s = OVERDUE_AFTER_S

    @property
    def are_busy(self) -> bool:
        return any(worker.jobs for worker in self._workers)

    def jobs(self) -> list[Job]:
        return [job for worker in self._workers for job in worker.jobs if job]

    def is_slow(self, job: Job) -> bool:
        return bool(job.wanted and job.is_users and self.is_slow_for(job.wanted))

    def is_slow_for(self, wanted: Plan) -> bool:
        router = wanted.request.router or self._policy.router
        return (self._policy.time_limit_s or default_time_limit_s(router)) > LONGEST_QUICK_LIMIT_S

    def can_go_ahead(self, job: Job | None) -> bool:
        is_new = job and (job.kind == "admit" or (job.trial and not job.before))
        is_plain = job and is_new and job.connection.plan.request.router is None
        return bool(job and is_plain and not (job.may_displace or self.is_slow(job)))

    def choose(self, job: Job, now: float) -> int | None:
        """The worker that should have the job now, if any should."""
        if job.trial:
            return FOR_TRIALS if self._workers[FOR_TRIALS].has_room else None
        if self.is_slow(job):
            return self._first_idle(FOR_SLOW_JOBS)
        for number in FOR_UPKEEP:
            jobs = self._workers[number].jobs
            if jobs and jobs[0] and now < self._workers[number].due_at:
                is_behind_its_like = self.can_go_ahead(job) and self.can_go_ahead(jobs[0])
                return number if is_behind_its_like and self._workers[number].has_room else None
        return self._first_idle(FOR_USERS if job.is_users else FOR_UPKEEP)

    def assign(self, number: int, job: Job, registry: Registry, now: float) -> Update:
        worker = self._workers[number]
        self._patience_s = OVERDUE_AFTER_S + TAKING_IN_S * len(registry.connections)
        start_up_s = 0 if worker.network else START_UP_S
        update = self.update(number, registry)
        if not worker.jobs:
            worker.due_at = now + self._patience_s + start_up_s
        worker.due_at += TAKING_IN_S * len(update.reservations)
        worker.jobs.append(job)
        return update

    def update(self, number: int, registry: Registry) -> Update:
        """What the worker has yet to learn. It must then be told."""
        bookings, rebooked = registry.bookings, registry.take_rebooked()
        books = ref(registry)
        for each in self._workers:
            if each.network and each.books == books:
                each.outdated |= rebooked
                if len(each.outdated) > 1000 + 2 * len(bookings.reservations):
                    each.network, each.outdated = None, {}
        worker, network = self._workers[number], bookings.ledger.network
        is_afresh = worker.network is not network or worker.books != books
        changed = (key for key in worker.outdated if bookings.get(key) != worker.booked.get(key))
        keys = bookings.reservations if is_afresh else list(changed)
        worker.network, worker.books, worker.outdated, worker.booked = network, books, {}, {}
        return Update(network if is_afresh else None, tuple((k, bookings.get(k)) for k in keys))

    def answered(self, number: int, answer: Answer, now: float) -> Job | None:
        worker = self._workers[number]
        job, worker.due_at = worker.jobs.popleft(), now + self._patience_s
        is_quick = answer.pairs and answer.compute_ms < QUICK_MS
        worker.ahead = min(worker.ahead + 1, MOST_AHEAD) if is_quick else LEAST_AHEAD
        if job:  # the worker may have booked its answer, and the controller may not
            worker.outdated[job.connection.serial] = None
            if answer.pairs and self.can_go_ahead(job):
                booked = Reservation(answer.pairs, span=span_of(job.window), request=job.on_links)
                worker.booked[job.connection.serial] = booked
        else:
            serial = worker.gone_elsewhere.popleft()
            worker.outdated[serial] = None
            worker.booked.pop(serial, None)
        return job

    def misinform(self, number: int) -> None:
        for job in filter(None, self._workers[number].jobs):
            job.misinformed = True

    def take_back_overdue(self, now: float) -> list[Job]:
        """Those that wait behind a search that is overdue."""
        taken: list[Job] = []
        for worker in self._workers[:FOR_TRIALS]:
            if len(worker.jobs) > 1 and now >= worker.due_at:
                first, *behind = worker.jobs
                worker.jobs = deque([first, *(None for _ in behind)])
                taken += filter(None, behind)
                worker.gone_elsewhere += (job.connection.serial for job in behind if job)
        return taken

    def lost(self, number: int) -> list[Job | None]:
        jobs, self._workers[number] = self._workers[number].jobs, _Worker()
        return list(jobs)

    def _first_idle(self, numbers: Iterable[int]) -> int | None:
        return next((number for number in numbers if not self._workers[number].jobs), None)
