"""Work that may end in a change set, and the order in which it is done."""

import heapq
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Literal

from ryu_qosrestore.control.connection import Connection, Plan
from ryu_qosrestore.control.effects import Result
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.trial import Trial
from ryu_qosrestore.model.request import LOWEST_PRIORITY, Request
from ryu_qosrestore.model.reservation import Step
from ryu_qosrestore.model.window import ALWAYS, Window

# "bound" moves a connection that changed links have made late, and "follow" one whose host moved.
# "loss" moves one off a lossy link.
# "rebook" finds paths for one that lacks them later: it is scheduled, or its paths will expire.
Kind = Literal[
    "admit",
    "change",
    "preview",
    "follow",
    "repair",
    "revert",
    "bound",
    "drain",
    "loss",
    "optimise",
    "rebook",
]

# Lower goes first. Retries come after users, so that hopeless repairs cannot starve them.
# The entries of a user's batch are `BULK`: they are many, so all but the unhurried go before them.
DOWN, EXPOSED, USER, BATCH, RETRY, BULK, MOVE = range(7)

Asker = Callable[[Result, bool], None]  # is told the result, and whether a connection was created


@dataclass(eq=False, slots=True)
class Batch:
    """Jobs that run one after the other: for a drain, an optimisation, or a change of links."""

    on_end: Callable[["Batch"], None]
    cause: Literal["drain", "optimise", "link-change"]
    books: Registry  # for a dry run, a copy
    waiting: deque["Job"] = field(default_factory=deque)
    moved: dict[str, None] = field(default_factory=dict)
    stuck: dict[str, str] = field(default_factory=dict)
    freed_bps: int = 0

    def add(self, kind: Kind, connections: Iterable[Connection]) -> "Batch":
        legs = ((c, index) for c in connections for index in c.plan.leads())
        self.waiting += (Job(kind, c, (BATCH,), index, batch=self) for c, index in legs)
        return self


@dataclass(eq=False, slots=True)
class Job:
    kind: Kind
    connection: Connection
    rank: tuple[int, ...] = (USER,)
    leg: int = 0  # the direction that it works on, with any that is co-routed; a user's covers all
    wanted: Plan | None = None  # a user's request, still without legs
    directions: tuple[Request, ...] = ()  # of `wanted`, as links see them; set as it starts
    on_links: Request | None = None  # both together
    before: Request | None = None  # what a change believes that it replaces
    askers: list[Asker] = field(default_factory=list)
    batch: Batch | None = None
    trial: Trial | None = None  # the books of a preview that others are to compete with
    settles: bool = False  # it is one of many, so a good pair will do in place of the best
    order: int = 0  # among jobs of one rank; it keeps its place when it must start again
    attempts: int = 0
    refusal: Refusal | None = None  # why the last attempt failed in the switches
    based_on: Plan | None = None  # the plan that the worker's answer is meant to replace
    excluded_nodes: frozenset[int] = frozenset()  # where earlier attempts failed
    misinformed: bool = False  # the worker counted an earlier answer as booked, and it was not
    may_be_stored: bool = False  # an attempt that was rolled back may still be in the store
    must_move: bool = False  # even if that costs it its backup
    moves_service: bool = False  # an optimisation may
    freed_bps: int = 0
    may_preempt: bool = True
    makes_room: bool = False
    window: Window = ALWAYS  # for which it needs paths; set as it starts
    steps: Mapping[Connection, Step] = field(default_factory=dict)  # of its last answer
    waits_for: Connection | None = None  # which it would displace, but which is changing
    is_decided: bool = False  # it has its paths, or has ended

    @property
    def request(self) -> Request:
        return (self.wanted or self.connection.plan).request

    @property
    def preempts(self) -> bool:
        """Not in a change of links, whose dry run does not know the other connections. What that
        leaves short is repaired afterwards.
        """
        is_replanning = self.batch and self.batch.cause == "link-change"
        is_needed = self.wanted or (self.kind in ("repair", "rebook") and not is_replanning)
        return bool(is_needed) and self.may_preempt and self.request.seniority < LOWEST_PRIORITY

    @property
    def may_displace(self) -> bool:
        return self.makes_room or self.preempts

    @property
    def is_upkeep(self) -> bool:
        """The controller's own work, which nobody waits for."""
        return self.kind == "follow" or (self.wanted is None and self.batch is None)

    @property
    def is_users(self) -> bool:
        return self.kind in ("admit", "change", "preview")

    @property
    def borrows(self) -> bool:
        """Whether it may use claimed bandwidth. What it books is then not for good.

        So the leg needs a home of its own to return to, as a drain gives it.
        """
        has_home = any(leg.home for leg in self.connection.plan.legs[self.leg : self.leg + 1])
        is_needed = self.kind in ("repair", "revert", "rebook")
        return self.kind in ("drain", "loss") or (is_needed and has_home)

    @property
    def nodes_to_avoid(self) -> frozenset[int]:
        if self.is_users:
            return self.excluded_nodes
        return self.excluded_nodes | self.connection.excluded_nodes


def repair_job(connection: Connection, leg: int, urgency: int) -> Job:
    """Those that are down first. Then by priority, and then those with the most that can fail.

    One that was pre-empted may wait long for room, so its attempts come after users' requests.
    """
    plan = connection.plan
    service, seniority = plan.legs[leg].service, plan.request.seniority
    exposure = (-len(service.path.arcs), -service.path.rate_bps) if service else ()
    urgency = RETRY if plan.preempted_by else urgency if service else DOWN
    return Job("repair", connection, (urgency, seniority, *exposure), leg)


class JobQueue:
    def __init__(self) -> None:
        self._heap: list[tuple[tuple[int, ...], int, Job]] = []
        self._order = count(1)
        self._upkeep: dict[tuple[Kind, Connection, int], Job] = {}
        self._parked: defaultdict[Hashable, list[Job]] = defaultdict(list)
        self.users_waiting = 0

    def __len__(self) -> int:
        return len(self._heap)

    def push(self, job: Job) -> None:
        if job.is_upkeep:
            key = (job.kind, job.connection, job.leg)
            if key in self._upkeep and self._upkeep[key].rank <= job.rank:
                return
            self._upkeep[key] = job
        self.users_waiting += job.rank[0] == USER
        job.order = job.order or next(self._order)
        heapq.heappush(self._heap, (job.rank, job.order, job))

    def peek(self) -> Job | None:
        while self._heap:
            job = self._heap[0][-1]
            if not job.is_upkeep or self._upkeep.get((job.kind, job.connection, job.leg)) is job:
                return job
            heapq.heappop(self._heap)  # a more urgent twin took its place
        return None

    def pop(self) -> None:
        """Take out the job that `peek` gave."""
        job = heapq.heappop(self._heap)[-1]
        self.users_waiting -= job.rank[0] == USER
        if job.is_upkeep:
            del self._upkeep[job.kind, job.connection, job.leg]

    def park(self, until: Hashable) -> None:
        """Set the job that `peek` gave aside, so that those behind it can go on."""
        self._parked[until].append(heapq.heappop(self._heap)[-1])

    def wake(self, what: Hashable) -> None:
        for job in self._parked.pop(what, ()):
            heapq.heappush(self._heap, (job.rank, job.order, job))
