"""Work that waits for the router, and the order in which it is done."""

import heapq
from dataclasses import dataclass, field
from itertools import count
from typing import Literal

from ryu_qosrestore.control.connection import Connection, Plan
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.model.request import Request

Kind = Literal["admit", "change", "preview", "repair", "revert", "bound", "drain", "optimise"]
# The controller's own work. "bound" moves a connection that changed links have made late.
UPKEEP_KINDS = ("repair", "revert", "bound")

# Lower goes first. Retries come after users, so that hopeless repairs cannot starve them.
DOWN, EXPOSED, USER, BATCH, UPKEEP, REVERT = range(6)


@dataclass(eq=False, slots=True)
class Batch:
    """A drain or an optimisation: many jobs, and one answer when the last has ended."""

    ticket: int
    drain: tuple[str, str] | None = None
    remaining: int = 0
    moved: dict[str, None] = field(default_factory=dict)
    stuck: dict[str, str] = field(default_factory=dict)
    freed_bps: int = 0

    def result(self) -> dict[str, object]:
        if self.drain is None:
            return {"moved": list(self.moved), "freed_bps": self.freed_bps}
        return {
            "kind": self.drain[0],
            "name": self.drain[1],
            "moved": [name for name in self.moved if name not in self.stuck],
            "stuck": [{"id": name, "detail": why} for name, why in self.stuck.items()],
        }


@dataclass(eq=False, slots=True)
class Job:
    kind: Kind
    connection: Connection
    rank: tuple[int, ...] = (USER,)
    leg: int = 0  # the direction that upkeep works on; a user's job covers all
    wanted: Plan | None = None  # a user's request, still without legs
    before: Request | None = None  # what a change believes that it replaces
    tickets: list[int] = field(default_factory=list)
    batch: Batch | None = None
    attempts: int = 0
    refusal: Refusal | None = None  # why the last attempt failed in the switches
    based_on: Plan | None = None  # the plan that the router's answer is meant to replace
    shunned: frozenset[int] = frozenset()  # the nodes where earlier attempts failed
    misinformed: bool = False  # the router counted an earlier answer as booked, and it was not
    freed_bps: int = 0

    @property
    def is_plain_admission(self) -> bool:
        return self.kind == "admit" and self.connection.plan.request.router is None

    @property
    def nodes_to_avoid(self) -> frozenset[int]:
        return self.shunned if self.wanted else self.shunned | self.connection.shunned


def repair_job(connection: Connection, leg: int, urgency: int) -> Job:
    """Most exposed first: those that are down, then those with the most that can fail."""
    service = connection.plan.legs[leg].service
    rank = (urgency, -len(service.path.arcs), -service.path.rate_bps) if service else (DOWN,)
    return Job("repair", connection, rank, leg)


class JobQueue:
    def __init__(self) -> None:
        self._heap: list[tuple[tuple[int, ...], int, Job]] = []
        self._order = count()
        self._upkeep: dict[tuple[Kind, Connection, int], Job] = {}
        self.users_waiting = 0
        self.batches_waiting = 0

    def __len__(self) -> int:
        return len(self._heap)

    def push(self, job: Job) -> None:
        if job.kind in UPKEEP_KINDS:
            key = (job.kind, job.connection, job.leg)
            if key in self._upkeep and self._upkeep[key].rank <= job.rank:
                return
            self._upkeep[key] = job
        self.users_waiting += job.wanted is not None
        self.batches_waiting += job.batch is not None
        heapq.heappush(self._heap, (job.rank, next(self._order), job))

    def peek(self) -> Job:
        return self._heap[0][-1]

    def pop(self) -> Job | None:
        while self._heap:
            job = heapq.heappop(self._heap)[-1]
            self.users_waiting -= job.wanted is not None
            self.batches_waiting -= job.batch is not None
            if job.kind not in UPKEEP_KINDS:
                return job
            key = (job.kind, job.connection, job.leg)
            if self._upkeep.get(key) is job:  # else a more urgent twin took its place
                return self._upkeep.pop(key)
        return None
