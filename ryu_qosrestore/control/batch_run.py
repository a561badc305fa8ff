"""Takes a batch's entries in order, each as if all before it had ended.

Deletions go first. Additions overlap in time, since the worker books each before it takes the
next. A dry run and an atomic batch (`batch_trial.py`) use this order too, and so end the same way.
"""

from collections.abc import Callable
from functools import partial

from ryu_qosrestore.control import effects
from ryu_qosrestore.control.batch_entries import BatchRequested, Outcome, Result
from ryu_qosrestore.control.change_set import ChangeSets
from ryu_qosrestore.control.connection import NOBODY, Connection, Plan
from ryu_qosrestore.control.in_place import is_unchanged
from ryu_qosrestore.control.jobs import BULK, Job
from ryu_qosrestore.control.pace import BURST_FROM
from ryu_qosrestore.control.pipeline import Pipeline
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.slices import GO_ON, WAIT, Steps, until

MOST_OPEN = 512  # enough to keep the worker busy while others wait for the store and the switches
MOST_OPEN_DELETIONS = 64  # one write releases them all, and a failover must not wait long for that
MOST_ROUNDS = 4
OLD_MATCH_GOES_WITHIN_S = 3.0
_NO_ROOM = ("no-capacity", "match-overlap")
_STORE_IS_AWAY = ("database-unreachable", "outcome-unknown")


class BatchRun:
    """Each entry is a change set of its own."""

    def __init__(
        self,
        asked: BatchRequested,
        registry: Registry,
        changes: ChangeSets,
        pipeline: Pipeline,
        new_connection: Callable[[Plan], Connection],
    ) -> None:
        self._asked, self._registry, self._changes = asked, registry, changes
        self._pipeline, self._new_connection = pipeline, new_connection
        self._books = registry
        self.results = [Result("not-applied")] * (len(asked.wanted) + len(asked.delete))
        self.failure: Refusal | None = None  # of the batch as a whole
        self._open = 0  # entries that are under way
        self._modified = 0
        self._short_of_room: dict[int, int] = {}  # by place: how many had been modified by then

    def steps(self) -> Steps:
        wanted = self._asked.wanted
        for place, name in enumerate(self._asked.delete, len(wanted)):
            while self._open >= MOST_OPEN_DELETIONS or self._is_busy(name):
                yield WAIT
            if self._is_abandoned():
                break
            if connection := self._registry.connections.get(name):
                self._delete(place, connection)
            else:
                self.results[place] = Result("absent")
            yield GO_ON
        places = list(range(len(wanted)))
        for _ in range(MOST_ROUNDS):
            yield from self._until_all_have_ended()
            # A later modification may have made room for an earlier entry.
            places += sorted(p for p, then in self._short_of_room.items() if then < self._modified)
            for place in places:
                yield from self._take(place)
                yield GO_ON
            places = []
        yield from self._until_all_have_ended()

    def _take(self, place: int) -> Steps:
        wanted, pipeline = self._asked.wanted[place], self._pipeline
        if isinstance(wanted, Refusal):
            self.results[place] = Result("refused", wanted)
            return
        self._short_of_room.pop(place, None)
        gives_up_at = pipeline.now + OLD_MATCH_GOES_WITHIN_S
        while not self._is_abandoned():
            existing = self._registry.connections.get(wanted.asked.id)
            if self._open >= MOST_OPEN or self._is_busy(wanted.asked.id):
                yield WAIT
                continue
            if existing and is_unchanged(self._books.plan_of(existing), wanted, self._books):
                self.results[place] = Result("unchanged", existing.status(NOBODY))
                return
            goes_alone = existing or wanted.request.router or pipeline.workers.is_slow_for(wanted)
            refusal = self._refusal(wanted, existing)
            if self._open and (goes_alone or refusal):  # what is in its way may yet be refused
                yield from self._until_all_have_ended()
            elif refusal and self._will_pass(refusal) and pipeline.now < gives_up_at:
                yield WAIT
            elif refusal:
                self._refused(place, refusal)
                return
            else:
                job = self._begin(place, wanted, existing)
                if job.may_displace:
                    yield from until(partial(getattr, job, "is_decided"))
                if goes_alone or job.steps:
                    yield from self._until_all_have_ended()
                return

    def _begin(self, place: int, wanted: Plan, existing: Connection | None) -> Job:
        job = Job("admit", existing or self._new_connection(wanted), (BULK,), wanted=wanted)
        if existing:
            job.kind, job.before = "change", existing.plan.asked
        job.settles = len(self._asked.wanted) >= BURST_FROM
        job.may_preempt = self._asked.preempt
        job.makes_room = self._registry.policy.makes_room(self._asked.make_room)
        self._open += 1
        self._submit(place, job)
        return job

    def _submit(self, place: int, job: Job) -> None:
        job.askers.append(partial(self._ended, place, "modified" if job.before else "added"))
        self._pipeline.submit(job)

    def _delete(self, place: int, connection: Connection) -> None:
        self._open += 1
        self._pipeline.lifecycle.remove(connection, partial(self._ended, place, "deleted"))

    def _ended(self, place: int, outcome: Outcome, result: effects.Result, _: bool = False) -> None:
        assert not isinstance(result, dict)
        self._open -= 1
        if isinstance(result, Refusal):
            self._refused(place, result)
        else:
            self.results[place] = Result(outcome, result)
            self._modified += outcome == "modified"

    def _refused(self, place: int, refusal: Refusal) -> None:
        self.results[place] = Result("refused", refusal.with_traceback(None))
        if refusal.reason in _NO_ROOM and place not in self._asked.steps:
            self._short_of_room[place] = self._modified
        elif refusal.reason in _STORE_IS_AWAY:  # so that its client sends it again, to any active
            detail = f"the batch was stopped, and part of it may have been made: {refusal.detail}"
            self.failure = Refusal("unavailable", "outcome-unknown", detail)

    def _refusal(self, wanted: Plan, existing: Connection | None) -> Refusal | None:
        try:
            if not existing:
                self._registry.require_room_for_one_more(self._count())
            self._books.check(wanted.request, existing)
        except Refusal as refusal:
            return refusal
        return None

    def _will_pass(self, refusal: Refusal) -> bool:
        """A connection that has been changed keeps its old match until its old rules are gone."""
        other = self._registry.connections.get(str(refusal.extra.get("conflicts_with", "")))
        return bool(other and (other.retired or other.stage == "closing"))

    def _is_busy(self, name: str) -> bool:
        connection = self._registry.connections.get(name)
        return bool(
            connection and (connection.stage != "admitted" or connection in self._changes.of)
        )

    def _count(self) -> int:
        return len(self._registry.connections)

    def _is_abandoned(self) -> bool:
        return self.failure is not None

    def _until_all_have_ended(self) -> Steps:
        return until(lambda: not self._open)
