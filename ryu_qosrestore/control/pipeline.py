"""Takes each job from the router's answer to rules that the switches have confirmed.

One job is with the router at a time, or a few admissions. What has nothing to lose (an admission,
a missing path) is booked at once and installed while the next job runs. A *move* replaces paths
that work, so it goes in two steps, and no other job runs meanwhile: the new paths are *staged*
beside the old, and only when the switches hold them is the booking swapped and the ingress
redirected.
"""

from collections import deque
from dataclasses import replace

from ryu_qosrestore.control.connection import Connection, Leg, Plan
from ryu_qosrestore.control.effects import Notice, Reply, Solve
from ryu_qosrestore.control.ids import IdsExhausted
from ryu_qosrestore.control.jobs import EXPOSED, UPKEEP_KINDS, Job, JobQueue, repair_job
from ryu_qosrestore.control.planner import Answer, Task
from ryu_qosrestore.control.plans import make_plan, still_fits
from ryu_qosrestore.control.questions import question
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Journal, Registry

MOST_ATTEMPTS = 3
HURRY_FROM = 4  # jobs that wait
HURRY_FOR_S = 0.5  # a crowd comes in waves, and one long search between two would hold it up
DELETED = Refusal("conflict", "deleted", "the connection was deleted meanwhile")


class Pipeline:
    def __init__(self, registry: Registry, journal: Journal) -> None:
        self._registry = registry
        self._journal = journal
        self.queue = JobQueue()
        self.solving: deque[Job] = deque()
        self.now = 0.0  # as of the last tick
        self._hurry_until = 0.0
        self.moving: Job | None = None
        self.admissions: dict[Connection, Job] = {}
        self.closing: dict[Connection, list[Reply]] = {}  # said once its rules are gone
        self.held = False  # just after a failure, no job starts or books
        self.worth_retrying = False  # something changed that may let a failed repair succeed
        # Failed by a switch or the router, not for want of room. No event says when that is over.
        self.troubled: dict[Connection, None] = {}

    def pump(self) -> None:
        while self._router_is_free() and (job := self.queue.pop()):
            if job.connection.stage == "closing":
                self._end(job, DELETED)
                continue
            try:
                asked = question(job, self._registry)
            except Refusal as refusal:
                self._fail(job, refusal)
                continue
            job.based_on = job.connection.plan
            if isinstance(asked, Task):
                if len(self.queue) + len(self.solving) >= HURRY_FROM:
                    self._hurry_until = self.now + HURRY_FOR_S
                if self.now < self._hurry_until and job.kind != "optimise":
                    asked = replace(asked, hurried=True)
                update = replace(self._registry.take_update(), unheard=len(self.solving))
                self.solving.append(job)
                self._registry.emit(Solve(update, asked))
            elif asked:
                self._apply(job, asked)
            else:
                self._end(job)

    def _router_is_free(self) -> bool:
        if self.moving or self.held or not self.queue:
            return False
        # Admissions go ahead of their turn, so that the router never waits for this process.
        return not self.solving or (
            len(self.solving) < self._registry.policy.most_with_router
            and self.solving[0].is_plain_admission
            and self.queue.peek().is_plain_admission
        )

    def answered(self, answer: Answer) -> None:
        job = self.solving.popleft()
        wrongly_rejected, job.misinformed = job.misinformed and not answer.pairs, False
        if self.held or wrongly_rejected or job.connection.plan is not job.based_on:
            self.queue.push(job)
        elif answer.pairs:
            self._apply(job, answer)
        else:
            job.attempts += bool(answer.error)
            self._fail(job, job.refusal or _rejection(job, answer))
        if answer.pairs and not job.connection.plan.legs:
            for later in self.solving:
                later.misinformed = True

    def solver_lost(self) -> None:
        """The worker process died. Its successor gets the whole ledger, and the same question."""
        self._registry.worker_lost()
        if self.solving:
            died = Refusal("unavailable", "router-failed", "the router died")
            self._retry(self.solving.popleft(), None, died)
        while self.solving:
            self.queue.push(self.solving.popleft())

    def installed(self, connection: Connection) -> None:
        """The switches hold all that the connection has asked of them."""
        connection.confirmed = connection.plan.legs
        job = self.moving if self.moving and self.moving.connection is connection else None
        if job and connection.staged:
            self._commit(job, connection.staged)
            return
        connection.previous = None
        self._registry.refresh(connection)
        if job:
            self._finish_move(job)
        elif connection in self.admissions and connection.plan.legs:
            connection.stage = "admitted"
            self._notice("admitted", connection, compute_ms=connection.plan.compute_ms)
            for order, ticket in enumerate(self.admissions.pop(connection).tickets):
                self._registry.emit(Reply(ticket, connection, created=order == 0))

    def cleared(self, connection: Connection) -> None:
        self._registry.cleared(connection)
        if connection in self.closing:
            self._registry.remove(connection)
            for reply in self.closing.pop(connection):
                self._registry.emit(reply)

    def roll_back(self, connection: Connection, node: int, refusal: Refusal, lost: bool) -> bool:
        """Undo the admission or move that a switch has refused or `lost`, if there is one."""
        if connection in self.admissions:
            if connection.plan.legs:
                self._unbook(connection)
                self._retry(self.admissions[connection], node, refusal)
            return True
        job = self.moving
        if job is None or job.connection is not connection:
            return False
        self.moving = None
        if connection.previous:
            self._go_back(connection, connection.previous, lost)
        else:
            self._unstage(connection)
        self._retry(job, node, refusal)
        return True

    def interrupt(self, links: set[int]) -> None:
        """These links have failed or are drained: start again whatever was about to use them."""
        for connection, admission in self.admissions.items():
            if not links.isdisjoint(connection.plan.links()):
                self._unbook(connection)
                self.queue.push(admission)
        job = self.moving
        if job and any(not links.isdisjoint(plan.links()) for plan in job.connection.plans()):
            self.abandon_move(job.connection)

    def abandon_move(self, connection: Connection) -> None:
        job = self.moving
        if job is None or job.connection is not connection:
            return
        if connection.staged:
            self.moving = None
            self._unstage(connection)
            self.queue.push(job)
        else:  # the redirect is on its way, and stands
            connection.previous = None
            self._registry.refresh(connection)
            self._finish_move(job)

    def close(self, connection: Connection, replies: list[Reply]) -> None:
        """Take the connection apart. Its id stays taken until the switches have confirmed that."""
        if admission := self.admissions.pop(connection, None):
            replies = [*replies, *(Reply(ticket, DELETED) for ticket in admission.tickets)]
            admission.tickets = []
        if self.moving and self.moving.connection is connection:
            job, self.moving = self.moving, None
            self._fail(job, DELETED)
        self.worth_retrying |= bool(connection.plan.legs)
        connection.stage = "closing"
        connection.staged = connection.previous = None
        self.closing.setdefault(connection, []).extend(replies)
        self._registry.adopt(connection, replace(connection.plan, legs=()))
        if connection.revision:
            self._registry.install(connection)
        else:
            self.cleared(connection)

    def _apply(self, job: Job, answer: Answer) -> None:
        registry, connection = self._registry, job.connection
        if not still_fits(job, answer, registry):
            self._retry(job, None, Refusal("busy", "network-changed", "the network keeps changing"))
            return
        if job.kind == "preview":
            self._end(job, Connection(make_plan(job, answer, registry)))
            return
        try:
            if job.wanted:
                registry.check_overlap(job.wanted.request, connection)
            plan = make_plan(job, answer, registry)
            if job.kind == "admit":
                self._journal.save(connection, plan)
        except IdsExhausted as exhausted:
            registry.install(connection)  # which gives back the ids that it did get
            name = registry.topology.switch_list[exhausted.node].node.name
            refusal = Refusal("conflict", "no-labels", f"switch {name} has no label left")
            self._retry(job, exhausted.node, refusal)
            return
        except Refusal as refusal:
            self._fail(job, refusal)
            return
        if job.kind == "admit":
            registry.adopt(connection, plan)
            registry.install(connection)
        elif job.kind == "repair" and not _moves_traffic(connection.plan, plan, job.leg):
            registry.alter(connection, plan)
            self._notice("rerouted", connection, cause=job.kind)
            if not plan.legs[job.leg].protected:
                self.queue.push(repair_job(connection, job.leg, EXPOSED))
        else:
            self.moving = job
            connection.staged = plan
            registry.claim(connection, plan.request)
            registry.install(connection)

    def _commit(self, job: Job, plan: Plan) -> None:
        registry, connection = self._registry, job.connection
        old = connection.plan
        if self.held or old is not job.based_on or not registry.has_room(plan, old.bookings()):
            self.abandon_move(connection)
            return
        if job.wanted:
            try:
                self._journal.save(connection, plan)
            except Refusal as refusal:
                self.moving = None
                self._unstage(connection)
                self._fail(job, refusal)
                return
        connection.staged, connection.previous = None, old
        free_before = sum(registry.ledger.headroom)
        registry.alter(connection, plan)
        job.freed_bps = sum(registry.ledger.headroom) - free_before

    def _finish_move(self, job: Job) -> None:
        self.moving = None
        self.worth_retrying = True
        if job.kind == "change":
            self._notice("modified", job.connection)
        else:
            self._notice("rerouted", job.connection, cause=job.kind)
        if job.batch:
            job.batch.moved[job.connection.id] = None
            job.batch.freed_bps += job.freed_bps
        self._end(job, job.connection)

    def _unstage(self, connection: Connection) -> None:
        connection.staged = None
        self._registry.install(connection)

    def _unbook(self, connection: Connection) -> None:
        self._registry.alter(connection, replace(connection.plan, legs=()))
        self.worth_retrying = True

    def _go_back(self, connection: Connection, previous: Plan, lost: bool) -> None:
        registry = self._registry
        connection.previous = None
        # A failure elsewhere may have taken the room that it gave up a moment ago.
        for give_up in (Leg.without_backup, Leg.without_paths):
            if not registry.has_room(previous, connection.plan.bookings()):
                previous = replace(previous, legs=tuple(map(give_up, previous.legs)))
        self.worth_retrying = True
        if lost:  # nobody knows which plan the ingress follows
            connection.confirmed = tuple(leg.without_backup() for leg in connection.confirmed)
        registry.alter(connection, previous)

    def _retry(self, job: Job, node: int | None, refusal: Refusal) -> None:
        connection = job.connection
        job.attempts += 1
        request = (job.wanted or connection.plan).request
        if node is not None:
            job.refusal = refusal
            job.shunned |= {node}
            name = self._registry.topology.switch_list[node].node.name
            if name in (request.source, request.target):
                job.attempts = MOST_ATTEMPTS  # no other pair avoids it
        if job.attempts < MOST_ATTEMPTS:
            self.queue.push(job)
        else:
            self._fail(job, refusal)

    def _fail(self, job: Job, refusal: Refusal) -> None:
        connection = job.connection
        if job.kind in UPKEEP_KINDS and job.attempts:
            connection.shunned |= job.shunned
            self.troubled[connection] = None
        if self.admissions.get(connection) is job:
            del self.admissions[connection]
            compute_ms = refusal.extra.get("compute_ms", 0.0)
            self._notice("rejected", connection, reason=refusal.reason, compute_ms=compute_ms)
            self.close(connection, [Reply(ticket, refusal) for ticket in job.tickets])
            return
        if job.batch and connection.stage != "closing":
            job.batch.stuck[connection.id] = refusal.detail
        self._end(job, refusal)

    def _end(self, job: Job, result: Connection | Refusal | None = None) -> None:
        for ticket in job.tickets:
            self._registry.emit(Reply(ticket, result))
        if job.batch:
            job.batch.remaining -= 1
            if not job.batch.remaining:
                self._registry.emit(Reply(job.batch.ticket, job.batch.result()))

    def _notice(self, kind: str, connection: Connection, **fields: object) -> None:
        self._registry.emit(Notice(kind, {"id": connection.id, **fields}))


def _moves_traffic(old: Plan, new: Plan, leg: int) -> bool:
    return old.legs[leg].service not in (None, new.legs[leg].service)


def _rejection(job: Job, answer: Answer) -> Refusal:
    if answer.error:
        return Refusal("unavailable", "router-failed", answer.error)
    if answer.rejected is None:
        return Refusal("conflict", "no-capacity", "no other path has room and meets the bound")
    return Refusal(
        "conflict",
        answer.rejected.reason,
        answer.rejected.detail,
        id=job.connection.id,
        admitted=False,
        hints=answer.rejected.hints,
        compute_ms=answer.compute_ms,
    )
