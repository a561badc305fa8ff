"""Takes each job from the queue to a worker, from the worker's answer to a change set, and from
the change set's end to a reply or another attempt.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ryu_qosrestore.control.change_set import ChangeSet, ChangeSets, Phase
from ryu_qosrestore.control.connection import Connection, Plan
from ryu_qosrestore.control.displacement import (
    by_connection,
    displaced_by,
    needing_room,
    upsets_claims,
)
from ryu_qosrestore.control.effects import Effect, Result, Solve
from ryu_qosrestore.control.ids import IdsExhausted
from ryu_qosrestore.control.in_place import changed_in_place
from ryu_qosrestore.control.jobs import EXPOSED, MOVE, USER, Batch, Job, JobQueue, repair_job
from ryu_qosrestore.control.lifecycle import Lifecycle
from ryu_qosrestore.control.lsps import Moves, no_labels
from ryu_qosrestore.control.new_plans import plans_for_moves, plans_for_request
from ryu_qosrestore.control.obstacles import rejection
from ryu_qosrestore.control.pace import Pace
from ryu_qosrestore.control.path_computation import Answer, Task
from ryu_qosrestore.control.path_requests import check_still_wanted, path_request, still_fits
from ryu_qosrestore.control.refusal import NETWORK_CHANGED, Refusal, in_doubt
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.shortfall import is_complete
from ryu_qosrestore.control.slices import Slices
from ryu_qosrestore.control.storage import Storage
from ryu_qosrestore.control.workers import Workers
from ryu_qosrestore.model.window import Window
from ryu_qosrestore.routing.protocol import Rejected

MOST_ATTEMPTS = 3
MOST_JOBS_AN_EVENT = 32  # so that a failure never waits long for its turn
PACED_A_TICK = 32  # connections of a large change set whose rules are made
MOST_OWN_MOVES = 16  # at once: a failure must first roll each of them back
BRIEF_EVERY_S = 1.0  # so a worker that keeps dying is not started at every tick
DELETED = Refusal("conflict", "deleted", "the connection was deleted meanwhile")
OVERRAN = Rejected("timeout", "the router went on past its time limit, and was ended")
_SLOW_WORKER = "a worker for slow jobs"


class Pipeline:
    def __init__(
        self,
        registry: Registry,
        changes: ChangeSets,
        storage: Storage,
        emit: Callable[[Effect], None],
    ) -> None:
        self._registry, self._changes, self._storage = registry, changes, storage
        self.lifecycle = Lifecycle(registry, changes, storage, emit, self._removal_ended)
        self.admissions = self.lifecycle.admissions
        self.queue = JobQueue()
        self.workers = Workers(registry.policy)
        self.batches: set[Batch] = set()
        self.slices = Slices()  # users' batches
        self.own_moves = 0
        self._displacing: Connection | None = None  # the last that had others make way
        self._briefs_at = 0.0
        self.have_claims_ended = False  # their legs stay on what they had only borrowed
        self.is_held_off = False  # just after a failure, no job starts or books
        self.on_room_freed: Callable[[bool], None] = lambda by_reversion: None
        self.on_back_off: Callable[[Connection], None] = lambda connection: None
        self.now, self._pace = 0.0, Pace()

    @property
    def idle(self) -> bool:
        is_changing = self._changes.of or self._registry.paced or not self.lifecycle.idle
        return not (self.queue or self.workers.jobs() or is_changing or self.slices.under_way)

    @property
    def burst(self) -> int:
        """How many changes are under way whose rules may wait a little, to be sent together.

        None may wait while traffic does. A new backup may, if others are to follow it.
        """
        if self.is_held_off or self.now < self._pace.restoring_until:
            return 0
        if self.is_repairing:
            more_follow = (job := self.queue.peek()) and job.kind == "repair"
            return len(self.queue) if more_follow else 0
        return len(self.admissions)

    @property
    def is_repairing(self) -> bool:
        return self.is_held_off or self.now < self._pace.repairing_until

    @property
    def has_urgent_work(self) -> bool:
        jobs = (self.queue.peek(), *self.workers.jobs())
        return self.is_repairing or any(job and job.rank[0] < USER for job in jobs)

    def tick(self, now: float) -> None:
        self.now = now
        self._changes.tick()
        if self._registry.paced and not self.has_urgent_work:
            self._registry.release_paced(PACED_A_TICK)
        for job in self.workers.take_back_overdue(now):
            self.queue.push(job)

    def pump(self) -> list[Solve]:
        """Start what can start now."""
        solves = []
        if self.slices.under_way and not self.is_held_off:
            self.slices.advance()
        for _ in range(MOST_JOBS_AN_EVENT):
            if self.is_held_off or (job := self.queue.peek()) is None:
                break
            if busy := self._in_the_way(job):
                self.queue.park(until=busy)
                if job.rank[0] < USER and self._changes.of[busy].phase is Phase.GATHERING:
                    self._changes.interrupt(busy)
            elif job.rank[0] == MOVE and self.own_moves >= MOST_OWN_MOVES:
                break
            elif (worker := self.workers.choose(job, self.now)) is not None:
                self.queue.pop()
                if task := self._start(job):
                    update = self.workers.assign(worker, job, self._books(job), self.now)
                    solves.append(Solve(worker, update, task))
            elif self.workers.is_slow(job) and not job.trial:
                self.queue.park(until=_SLOW_WORKER)
            else:
                break
        return solves

    def brief_worker(self, now: float) -> list[Solve]:
        """Keep the first worker's copy up to date, so that a standby's first search is quick."""
        if now < self._briefs_at:
            return []
        self._briefs_at = now + BRIEF_EVERY_S
        self._registry.bookings.catch_up()
        update = self.workers.update(0, self._registry)
        return [Solve(0, update, None)] if update.network or update.reservations else []

    def solved(self, worker: int, answer: Answer) -> None:
        self.queue.wake(_SLOW_WORKER)
        if (job := self.workers.answered(worker, answer, self.now)) is None:
            return
        connection = job.connection
        is_outdated = (job.misinformed and not answer.pairs) or (
            connection.plan is not job.based_on and not job.is_users
        )
        is_busy = self._is_changing(connection, job) or connection.stage == "closing"
        if self.is_held_off or is_outdated or is_busy:
            self.queue.push(job)
        elif answer.pairs:
            self._apply(job, answer)
        else:
            job.attempts += bool(answer.error)
            self._fail(job, job.refusal or rejection(job, answer, self._books(job)))
        is_booked = connection in self._changes.of
        if job.trial:
            is_booked = connection.serial in job.trial.members
        if answer.pairs and (is_busy or not is_booked):
            self.workers.misinform(worker)

    def worker_lost(self, worker: int, overran: bool) -> None:
        self.queue.wake(_SLOW_WORKER)
        for place, job in enumerate(self.workers.lost(worker)):
            if job and place:
                self.queue.push(job)
            elif job and overran and job.is_users and job.connection not in self._changes.of:
                self._fail(job, rejection(job, Answer(rejected=OVERRAN), self._books(job)))
            elif job:
                self._retry(job, None, Refusal("unavailable", "router-failed", "the router died"))

    def move(self, job: Job, moves: Moves, window: Window | None = None) -> None:
        """Give these legs new paths, in one change set. They fit for `window`, or else for good."""
        registry, connection = self._books(job), job.connection
        try:
            plans = plans_for_moves(job, registry, moves, window)
        except IdsExhausted as exhausted:
            self._out_of_ids(job, exhausted.node, *(each for each, _ in moves), *job.steps)
            return
        plan = plans[connection]
        if registry is not self._registry:
            registry.adopt(connection, plan)
            self._end(job)
            return
        if job.kind == "optimise":
            reservation = registry.reservation(plan)
            job.freed_bps = registry.bookings.freed_bps(connection.serial, reservation)
            if job.freed_bps <= 0:  # the worker does not count switch-only 1+1's spare copies
                registry.install(connection)  # which gives back the new ids
                self._end(job)
                return
        # A repair that only adds a missing path has no traffic to lose.
        legs = zip(connection.plan.legs_with(job.leg), plan.legs_with(job.leg), strict=True)
        only_adds = all(old.service in (None, new.service) and not old.backup for old, new in legs)
        self._begin(job, plans, stages=not (job.kind == "repair" and only_adds))

    def submit(self, job: Job) -> None:
        if job.kind == "admit":
            self._registry.add(job.connection)
            self.admissions[job.connection] = job
        self.queue.push(job)

    def run_batch(self, batch: Batch) -> None:
        if batch.waiting:
            self.batches.add(batch)
            self.queue.push(batch.waiting.popleft())
        else:
            self.batches.discard(batch)
            batch.on_end(batch)

    def _books(self, job: Job) -> Registry:
        return job.batch.books if job.batch else job.trial or self._registry

    def _in_the_way(self, job: Job) -> Connection | None:
        """While others make way for one connection, the books show less room than there is."""
        rivals = (job.connection, job.waits_for, self._displacing if job.may_displace else None)
        return next((each for each in rivals if each and self._is_changing(each, job)), None)

    def _is_changing(self, connection: Connection, job: Job) -> bool:
        is_own = job.trial and connection.serial in job.trial.members
        return connection in self._changes.of and not is_own

    def _removal_ended(self, connection: Connection, is_removed: bool) -> None:
        self.queue.wake(connection)
        if is_removed:
            self.on_room_freed(False)

    def _start(self, job: Job) -> Task | None:
        """Returns the task for a worker, if the job needs one."""
        if job.connection.stage == "closing":
            self._end(job, DELETED)
            return None
        if job.is_upkeep and job.connection.stage == "admitting":  # which was rolled back
            return None
        before, job.steps = job.connection.plan, {}
        try:
            # A move waits for the store, and would only be rolled back.
            is_futile = job.rank[0] == MOVE and self._storage.is_failing
            if changed := changed_in_place(job, self._books(job)):
                check_still_wanted(job, self._books(job))
                self._grant(job, {job.connection: changed})
                return None
            asked = None if is_futile else path_request(job, self._books(job))
        except Refusal as refusal:
            self._fail(job, refusal)
            return None
        job.based_on, job.misinformed = job.connection.plan, False
        if isinstance(asked, Task):
            settle = self._pace.settles(job, len(self.queue) + len(self.workers.jobs()), self.now)
            return replace(asked, settle=settle, book=self.workers.can_go_ahead(job))
        if asked:
            self._apply(job, asked)
        else:
            if job.connection.plan is not before:  # its claim has ended
                self.on_room_freed(False)
            self._end(job)
        return None

    def _apply(self, job: Job, answer: Answer) -> None:
        registry, connection = self._books(job), job.connection
        steps = by_connection(registry, answer.steps)
        job.steps = steps or {}
        job.waits_for = next((each for each in job.steps if self._is_changing(each, job)), None)
        if job.waits_for:
            self.queue.push(job)
            return
        if steps is None or not still_fits(job, answer, registry):
            self._retry(job, None, NETWORK_CHANGED)
            return
        if job.wanted is None:
            legs = ((connection, index) for index in connection.plan.together(job.leg))
            self.move(job, dict(zip(legs, answer.pairs, strict=True)), answer.window)
            return
        try:
            check_still_wanted(job, registry)
            plans = plans_for_request(job, registry, job.wanted, answer)
        except IdsExhausted as exhausted:
            self._out_of_ids(job, exhausted.node, connection, *job.steps)
        except Refusal as refusal:
            self._fail(job, refusal)
        else:
            self._grant(job, plans)

    def _grant(self, job: Job, plans: dict[Connection, Plan]) -> None:
        if job.kind == "preview":
            self._end(job, replace(plans[job.connection], displaced=displaced_by(job.steps)))
        else:
            self._begin(job, plans, stages=job.kind != "admit")

    def _begin(self, job: Job, plans: dict[Connection, Plan], stages: bool) -> None:
        self.own_moves += job.rank[0] == MOVE
        self._pace.begun(job, self.now)
        stages = stages or bool(job.steps)
        change = ChangeSet(
            plans,
            partial(self._change_ended, job),
            stages=stages,
            waits_for_store=job.kind != "repair",
            waits_for_switches=stages or job.kind == "admit",
            in_turn=needing_room(job),
            job=job,
        )
        job.is_decided, self._displacing = True, job.connection if job.steps else self._displacing
        self._changes.begin(change)

    def _change_ended(self, job: Job, change: ChangeSet) -> None:
        self.own_moves -= job.rank[0] == MOVE
        for connection in change.plans:
            self.queue.wake(connection)
        committed, failure = change.phase is Phase.COMMITTED, change.failure
        if change.stages or not committed or job.connection.plan.expiry:  # it may find better
            self.on_room_freed(committed and job.kind == "revert")
        self.have_claims_ended |= committed and upsets_claims(job)
        job.may_be_stored |= change.may_be_stored
        if committed:
            self._succeed(job, change)
        elif failure is None:
            self.queue.push(job)
        elif failure.node is None:
            self._fail(job, failure.refusal)
        else:
            self._retry(job, failure.node, failure.refusal)

    def _succeed(self, job: Job, change: ChangeSet) -> None:
        connection, displaced = job.connection, displaced_by(job.steps)
        self.lifecycle.announce_displaced(job)
        if job.kind == "admit":
            del self.admissions[connection]
            self.lifecycle.announce(connection)
            job.askers.pop(0)(connection.status(displaced), True)
        elif job.kind == "change":
            self.lifecycle.announce(connection)
        else:
            self.lifecycle.announce_moves(job, change)
            leg, topology = connection.plan.legs[job.leg], self._registry.topology
            if job.kind == "follow":
                connection.why_not_followed = ""
                self._registry.refresh(connection)
            elif job.kind in ("repair", "loss") and not is_complete(leg, topology):
                self.queue.push(repair_job(connection, job.leg, EXPOSED))
        if job.batch:
            job.batch.moved[connection.id] = None
            job.batch.freed_bps += job.freed_bps
        job.attempts, job.may_be_stored = 0, False
        self._end(job, connection.status(displaced) if job.askers else None)

    def _out_of_ids(self, job: Job, node: int, *connections: Connection) -> None:
        for connection in connections:
            self._books(job).install(connection)  # which gives back the ids that it did get
        self._retry(job, node, no_labels(self._registry, node))

    def _retry(self, job: Job, node: int | None, refusal: Refusal) -> None:
        job.attempts += 1
        if node is not None:
            request = job.request
            job.refusal = refusal
            job.excluded_nodes |= {node}
            name = self._registry.topology.switch_list[node].node.name
            if name in (request.source, request.target):
                job.attempts = MOST_ATTEMPTS  # no other pair avoids it
        if job.attempts < MOST_ATTEMPTS or job.connection in self._changes.of:
            self.queue.push(job)
        else:
            self._fail(job, refusal)

    def _fail(self, job: Job, refusal: Refusal) -> None:
        connection = job.connection
        if self.admissions.get(connection) is job:
            del self.admissions[connection]
            self.lifecycle.announce_rejection(connection.id, refusal)
            self.lifecycle.discard(connection, partial(self._end, job, refusal))
            return
        if job.kind in ("repair", "rebook"):
            self._books(job).blocked(connection, job.leg, refusal.detail)
            connection.stuck_leg = job.leg if job.kind == "rebook" else connection.stuck_leg
        elif job.kind == "follow":
            connection.why_not_followed = refusal.detail
            self._registry.refresh(connection)
        if job.batch:
            job.batch.stuck[connection.id] = refusal.detail
        self._end(job, refusal)

    def _end(self, job: Job, result: Result = None) -> None:
        job.is_decided = True
        if job.is_upkeep and job.attempts:
            job.connection.excluded_nodes |= job.excluded_nodes
            self.on_back_off(job.connection)
        if job.askers and job.may_be_stored:
            # A refusal is true only once a restart would no longer find the change.
            self._storage.then(lambda failure: self._reply(job, in_doubt(failure) or result))
        else:
            self._reply(job, result)
        if job.batch:
            self.run_batch(job.batch)

    def _reply(self, job: Job, result: Result) -> None:
        for asker in job.askers:
            asker(result, False)
