"""Takes each job from the router's answer to rules that the switches have confirmed.

One job is with the router at a time. What has nothing to lose (an admission, a missing path) is
booked at once and installed while the next job runs. A *move* replaces paths that work, so it
goes in two steps, and no other job runs meanwhile: the new paths are *staged* beside the old,
and only when the switches hold them is the booking swapped and the ingress redirected.
"""

from dataclasses import replace

from ryu_qosrestore.control.connection import Connection, Leg, Plan, Tunnel, leg_requests
from ryu_qosrestore.control.effects import Notice, Reply, Solve
from ryu_qosrestore.control.ids import IdsExhausted
from ryu_qosrestore.control.jobs import Batch, Job, JobQueue
from ryu_qosrestore.control.planner import Answer, Task
from ryu_qosrestore.control.questions import question
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Journal, Registry
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.request import Request

MOST_ATTEMPTS = 3
DELETED = Refusal("conflict", "deleted", "the connection was deleted meanwhile")


class Pipeline:
    def __init__(self, registry: Registry, journal: Journal) -> None:
        self._registry = registry
        self._journal = journal
        self.queue = JobQueue()
        self.solving: Job | None = None
        self.moving: Job | None = None
        self.admissions: dict[Connection, Job] = {}
        self.closing: dict[Connection, list[Reply]] = {}  # said once its rules are gone
        self.held = False  # just after a failure, no job starts or books
        self.worth_retrying = False  # something changed that may let a failed repair succeed

    def pump(self) -> None:
        while not (self.solving or self.moving or self.held) and (job := self.queue.pop()):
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
                self.solving = job
                self._registry.emit(Solve(self._registry.take_update(), asked))
            elif asked:
                self._apply(job, asked)
            else:
                self._end(job)

    def answered(self, answer: Answer) -> None:
        job, self.solving = self.solving, None
        if job is None:
            return
        if self.held or job.connection.plan is not job.based_on:
            self.queue.push(job)
        elif answer.pairs:
            self._apply(job, answer)
        else:
            self._fail(job, job.refusal or _rejection(job, answer))

    def solver_lost(self) -> None:
        """The worker process died. Its successor gets the whole ledger, and the same question."""
        self._registry.worker_lost()
        job, self.solving = self.solving, None
        if job:
            self._retry(job, None, Refusal("unavailable", "router-failed", "the router died"))

    def installed(self, connection: Connection) -> None:
        """The switches hold all that the connection has asked of them."""
        connection.confirmed = connection.plan.legs
        job = self.moving if self.moving and self.moving.connection is connection else None
        if job and connection.staged:
            self._commit(job, connection.staged)
            return
        connection.previous = None
        self._registry.refresh(connection)
        if connection.state == "protected":
            connection.shunned = frozenset()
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

    def finish_batch(self, batch: Batch) -> None:
        moved = [name for name in batch.moved if name not in batch.stuck]
        result = {**batch.result, "moved": moved}
        if "kind" in result:
            result["stuck"] = [{"id": name, "detail": why} for name, why in batch.stuck.items()]
        else:
            result["freed_bps"] = batch.freed_bps
        self._registry.emit(Reply(batch.ticket, result))

    def _apply(self, job: Job, answer: Answer) -> None:
        registry, connection = self._registry, job.connection
        old = connection.plan
        requests = leg_requests(job.wanted.request) if job.wanted else (old.legs[job.leg].request,)
        routed = list(zip(requests, answer.pairs, strict=True))
        if not self._still_fits(job, routed):
            self._retry(job, None, Refusal("busy", "network-changed", "the network keeps changing"))
            return
        if job.kind == "preview":
            self._end(job, Connection(self._plan(job, answer, routed)))
            return
        try:
            if job.wanted:
                registry.check_overlap(job.wanted.request, connection)
            plan = self._plan(job, answer, routed)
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
        elif job.kind == "repair" and old.legs[job.leg].service in (
            None,
            plan.legs[job.leg].service,
        ):
            registry.alter(connection, plan)
            self._notice("rerouted", connection, cause=job.kind)
        else:
            self.moving = job
            connection.staged = plan
            registry.claim(connection, plan.request)
            registry.install(connection)

    def _still_fits(self, job: Job, routed: list[tuple[Request, Pair]]) -> bool:
        registry, plan = self._registry, job.connection.plan
        avoid = registry.unusable(job.connection.shunned)
        if job.wanted:
            return registry.fits(routed, plan.bookings(), avoid)
        leg = plan.legs[job.leg]
        if leg.service and leg.service.path == routed[0][1].service:
            # A service path that could not be drained may still be given a backup.
            avoid -= {arc >> 1 for arc in leg.service.path.arcs} - registry.topology.down
        return registry.fits(routed, leg.bookings(), avoid)

    def _plan(self, job: Job, answer: Answer, routed: list[tuple[Request, Pair]]) -> Plan:
        registry, connection = self._registry, job.connection
        own = connection.plan.bookings()
        if job.wanted is None:
            leg = self._rerouted(connection, connection.plan.legs[job.leg], routed[0][1])
            plan = replace(connection.plan.with_leg(job.leg, leg), optimal=False)
            return registry.with_local_failover(plan, own, [job.leg])
        legs = tuple(self._new_leg(job, request, pair) for request, pair in routed)
        plan = Plan(
            job.wanted.asked,
            job.wanted.request,
            legs,
            answer.cost,
            answer.optimal,
            answer.compute_ms,
        )
        return registry.with_local_failover(plan, own, range(len(legs)))

    def _new_leg(self, job: Job, request: Request, pair: Pair) -> Leg:
        registry, connection = self._registry, job.connection
        network = registry.topology.network
        ingress = network.node_index[request.source]
        paths = [path for path in (pair.service, pair.backup) if path]
        if job.kind == "preview":
            shown = [Tunnel(path, tuple(network.path_nodes(path.arcs)), ()) for path in paths]
            return Leg(request, ingress, 0, shown[0], shown[1])
        service, backup = (registry.tunnel(connection, path) for path in paths)
        return Leg(request, ingress, registry.take_id(connection, ingress), service, backup)

    def _rerouted(self, connection: Connection, leg: Leg, pair: Pair) -> Leg:
        # A path that changes its role gets new labels: in 1+1, old ones would deliver twice.
        service, home = leg.service, leg.home
        if service is None or service.path != pair.service:
            service, home = self._registry.tunnel(connection, pair.service), home or leg.pair
        if home and home.service.arcs == pair.service.arcs:
            home = None
        backup = self._registry.tunnel(connection, pair.backup) if pair.backup else None
        return replace(leg.without_backup(), service=service, backup=backup, home=home)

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
        if job.batch:
            job.batch.freed_bps += sum(registry.ledger.headroom) - free_before

    def _finish_move(self, job: Job) -> None:
        self.moving = None
        self.worth_retrying = True
        if job.kind == "change":
            self._notice("modified", job.connection)
        else:
            self._notice("rerouted", job.connection, cause=job.kind)
        if job.batch:
            job.batch.moved[job.connection.id] = None
        self._end(job, job.connection)

    def _unstage(self, connection: Connection) -> None:
        connection.staged = None
        self._registry.install(connection)

    def _unbook(self, connection: Connection) -> None:
        self._registry.alter(connection, replace(connection.plan, legs=()))

    def _go_back(self, connection: Connection, previous: Plan, lost: bool) -> None:
        registry = self._registry
        connection.previous = None
        if not registry.has_room(previous, connection.plan.bookings()):
            previous = replace(previous, legs=tuple(leg.without_paths() for leg in previous.legs))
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
            connection.shunned |= {node}
            name = self._registry.topology.switch_list[node].node.name
            if name in (request.source, request.target):
                job.attempts = MOST_ATTEMPTS  # no other pair avoids it
        if job.attempts < MOST_ATTEMPTS:
            self.queue.push(job)
        else:
            self._fail(job, refusal)

    def _fail(self, job: Job, refusal: Refusal) -> None:
        connection = job.connection
        if job.kind == "repair":
            self.worth_retrying |= bool(connection.shunned or job.attempts)
        connection.shunned = frozenset()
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
                self.finish_batch(job.batch)

    def _notice(self, kind: str, connection: Connection, **fields: object) -> None:
        self._registry.emit(Notice(kind, {"id": connection.id, **fields}))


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
