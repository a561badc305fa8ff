"""Runs the controller's failover, repair and retries on a copy, until nothing more would change.

The parts are the controller's own, joined as `Controller` joins them. Here the switches confirm
every rule, the store takes every write, and the calendar stands still.
"""

from collections import deque
from collections.abc import Callable, Collection
from dataclasses import replace

from ryu_qosrestore.control import events
from ryu_qosrestore.control.booking_watch import BookingWatch
from ryu_qosrestore.control.change_set import ChangeSets
from ryu_qosrestore.control.connection import Connection, Plan
from ryu_qosrestore.control.effects import Install
from ryu_qosrestore.control.failover import Failover
from ryu_qosrestore.control.outcomes import Outcomes
from ryu_qosrestore.control.path_computation import Answer, Task, Update
from ryu_qosrestore.control.pipeline import Pipeline
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.storage import Storage
from ryu_qosrestore.control.topology.hosts import Hosts
from ryu_qosrestore.control.topology.silence import Silences
from ryu_qosrestore.control.upkeep import ROUND_EVERY_S, Upkeep
from ryu_qosrestore.control.what_if.orders import Order
from ryu_qosrestore.control.what_if.snapshot import Snapshot, detached

Search = Callable[[Update, Task], Answer]  # by one worker, which keeps what it is told

MOST_TICKS = 200


class _Copy(Registry):
    """It starts with the snapshot's reservations, so adopting their plans books nothing."""

    def __init__(self, snapshot: Snapshot) -> None:
        topology, hosts = detached(snapshot.topology), Hosts()
        self.storage = Storage(topology, hosts, False)
        super().__init__(topology, hosts, snapshot.policy, self.storage, _ignore)
        self.hosts, self.wall = snapshot.hosts, snapshot.wall
        self.drains, self.planned_drains = snapshot.drains, snapshot.planned_drains
        self._bookings, self.ids.taken = snapshot.bookings.copied(), snapshot.taken_ids.copy()
        self._pause = snapshot.pause
        for connection in snapshot.connections:
            twin = self.connections[connection.id] = replace(connection)
            twin.plan = connection.plan.with_legs()
            self.adopt(twin, connection.plan)
        self.reloaded.clear()

    # Every long piece of the controller's work passes through one of these.

    def adopt(self, connection: Connection, plan: Plan) -> None:
        self._pause()
        super().adopt(connection, plan)

    def refresh(self, connection: Connection) -> None:
        self._pause()
        super().refresh(connection)


class RepairRun:
    def __init__(self, snapshot: Snapshot, search: Search, slow_switches: bool = False) -> None:
        """Slow switches confirm rules only once no search is left, so moves hold more room."""
        self._pause, self._search, self._slow_switches = snapshot.pause, search, slow_switches
        self.registry = registry = _Copy(snapshot)
        self._storage = storage = registry.storage
        self._changes = changes = ChangeSets(registry, storage)
        self._failover = Failover(registry, changes, Silences(None), _ignore)
        self._pipeline = pipeline = Pipeline(registry, changes, storage, _ignore)
        self._upkeep = upkeep = Upkeep(registry, changes, storage, pipeline)
        self._outcomes = Outcomes(registry, changes, pipeline, upkeep, _ignore)
        self._booking_watch = BookingWatch(registry, changes, pipeline, upkeep)
        self._unconfirmed: deque[Install] = deque()
        self._now = 0.0

    def run(self, failed: Collection[int], order: Order) -> None:
        """`order` may leave out those of the failed links that carry nothing."""
        idle_links = set(failed).difference(*order)
        for group in (sorted(idle_links), *order):
            self._fail(group)
        for _ in range(MOST_TICKS):
            self._work()
            parts = (self._pipeline, self._upkeep, self._booking_watch)
            if self._now and not self._pipeline.is_held_off and all(part.idle for part in parts):
                return
            self._tick()

    def _fail(self, links: Collection[int]) -> None:
        registry = self.registry
        news = [link for link in links if link not in registry.topology.down]
        registry.topology.down.update(news)
        registry.topology.unsettled.difference_update(news)
        if registry.policy.failover:
            self._failover.pending = dict.fromkeys(news, self._now)
            for connection in self._failover.rebook():
                self._upkeep.repair_now(connection)
            self._pipeline.is_held_off = self._failover.held_off_until is not None

    def _tick(self) -> None:
        self._now += ROUND_EVERY_S
        self._failover.tick(self._now)
        self._pipeline.is_held_off = self._failover.held_off_until is not None
        self._pipeline.tick(self._now)
        self._booking_watch.tick()
        self._upkeep.tick(self._now)

    def _work(self) -> None:
        """All that needs no tick."""
        while True:
            self._pause()
            self._unconfirmed += self.registry.take_installs()
            if self._storage.is_due(self._now):
                self._storage.begin_write()
                self._storage.end_write(None, self._now)
            elif self._unconfirmed and not (self._slow_switches and self._may_start_a_job()):
                self._confirm(self._unconfirmed.popleft())
            elif not self._start_jobs():
                if not self._unconfirmed:
                    return
                self._confirm(self._unconfirmed.popleft())

    def _may_start_a_job(self) -> bool:
        return not self._pipeline.is_held_off and self._pipeline.queue.peek() is not None

    def _start_jobs(self) -> bool:
        """False if none could start."""
        first = self._pipeline.queue.peek()
        solves = self._pipeline.pump()
        for solve in solves:
            assert solve.task
            # In a burst the controller settles for the best pair so far, which depends on timing.
            # It also searches again to name what is in the way, which would double the work here.
            task = replace(solve.task, settle=False, suspects=())
            self._pipeline.solved(solve.worker, self._search(solve.update, task))
        return bool(solves) or self._pipeline.queue.peek() is not first

    def _confirm(self, install: Install) -> None:
        topology, plan = self.registry.topology, install.plan
        ends = map(topology.network.find_node, (plan.request.source, plan.request.target))
        if topology.unready.isdisjoint(ends):
            self._outcomes.handle(events.Installed(plan.asked.id, install.revision, self._now))
            self._outcomes.handle(events.Cleared(plan.asked.id, install.revision))


def _ignore(_: object) -> None:
    pass
