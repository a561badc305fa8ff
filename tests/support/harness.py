"""The real service, engine, routers and store on a model network, on a fake clock.

The harness takes the place of `host/`. Everything that is asynchronous in a running controller
waits in a queue here, so a test chooses the order: one message at a time with `step`, or all of it
with `run` and `settle`.
"""

import sys
from collections import deque
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from greenlet import getcurrent, greenlet

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.control.events import Solved, WorkerLost
from ryu_qosrestore.control.path_computation import PathComputer
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.engine.engine import Engine
from ryu_qosrestore.engine.service import Service
from ryu_qosrestore.engine.settings import Settings
from ryu_qosrestore.formats.request import parse_request, patch_request
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Scheduler
from ryu_qosrestore.model.window import ALWAYS, format_seconds
from ryu_qosrestore.store.sqlite import SqliteStore
from ryu_qosrestore.store.sqlite_history import history_in_memory
from tests.support.harness_history import WithHistory
from tests.support.model_agents import ModelAgents
from tests.support.model_network import ModelNetwork
from tests.support.openflow import split_messages

TICK_S = 0.1
WORKER, STORE = ("worker", 0), ("store", 0)
SCHEDULERS = {
    "hfsc": Scheduler("hfsc", kept=True),  # which serves as the paper's model assumes
    "htb": Scheduler("htb", kept=True),
    "htb without the keeper": Scheduler("htb"),
}


@dataclass
class Call:
    """A user's command. `result` is a document, None, or the error."""

    done: bool = False
    result: object = None
    created: bool = False
    then: Callable[["Call"], None] | None = None

    @property
    def refused(self):
        return isinstance(self.result, Exception)


class Future:
    """What a user's call waits on. Each call has a greenlet, as it has a green thread in Ryu."""

    def __init__(self, harness):
        self._harness, self._waiter, self._values = harness, None, []

    def send(self, value):
        self._values.append(value)
        if self._waiter:
            self._waiter.parent = getcurrent()
            self._waiter.switch()

    def wait(self, timeout=None):
        if not self._values:
            self._waiter = getcurrent()
            if timeout:
                self._harness.timers[self] = self._harness.now + timeout
            self._waiter.parent.switch()
            self._harness.timers.pop(self, None)
        return self._values[0]


class Harness(WithHistory):
    def __init__(
        self,
        network,
        folder,
        *,
        abilities=None,
        stored=True,
        ovsdb=True,
        scheduler="hfsc",
        hints=True,
        **settings,
    ):
        """`settings` are the controller's. It starts with every link discovered."""
        self.scheduler = SCHEDULERS[scheduler]
        self._hints = hints  # finding what would help a rejected request takes many searches
        self.facts = {}  # by dpid and port: changes to what OVSDB says
        self.erased = set()  # dpids and ports whose queues the kernel does not have
        self.net = ModelNetwork(network, abilities)
        self.settings = Settings(
            topology=str(self.net.write_topology(folder / "topology.json")),
            ovsdb="unix:/model/{dpid}" if ovsdb else None,
            **{"database": folder / "state.db" if stored else None} | settings,
        )
        self.now = 1000.0
        self.clock_offset = 1_800_000_000.0  # change it to step the calendar clock
        self.events = []
        self.ovsdb = ModelAgents(self.net, self, self._queue)
        self.queues = self.ovsdb.queues
        self.away = set()  # dpids that do not reconnect
        self.without_ovsdb = set()
        # Lanes are ("to", dpid), ("from", dpid), ("ovsdb", dpid), ("worker", number) and STORE.
        self.paused = set()
        self.after_step = None
        self.expects_garbage = False
        self._lanes, self.lines = {}, {}
        self.store_fails = False
        self.listeners = [self.events.append]
        self.timers = {}
        self.unanswered = 0
        self._inbox = None  # a list, while calls to the engine are gathered into a batch
        self.start()
        self.settle(1.0)

    @property
    def wall(self):
        return self.now + self.clock_offset

    def at(self, seconds):
        """So long from now, as a request gives it."""
        return format_seconds(self.wall + seconds)

    # The controller's process.

    def start(self):
        database = self.settings.database
        self.store = database and SqliteStore(database)
        self.history_store = self.store.history if self.store else history_in_memory()
        self._make_engine(self.store)
        self.service = Service(self, "os-ken")

    def _make_engine(self, store, files=None):
        self.engine = Engine(self.settings, store, self, lambda: self.now, files, lambda: self.wall)
        self.controller = self.engine.controller
        configured = partial(self._event, self.engine.configured)
        self.ovsdb.start(self.controller.policy.liveness_bps, configured)
        self._workers = {}

    def kill(self):
        """As kill -9: nothing more is written, sent or answered."""
        if self.store:
            self.store.close()
        while self.lines:
            self.lines.popitem()[1].close()
        self.ovsdb.kill()
        self._lanes.clear()
        self._consulted = None
        self.timers.clear()
        self.unanswered = 0

    def restart(self):
        self.kill()
        self.start()

    def kill_worker(self, number=0, overran=False):
        self._lanes.pop(("worker", number), None)
        self._workers.pop(number, None)
        self._event(self.engine.tell, WorkerLost(number, overran))

    def drop_channel(self, name):
        """The switch reconnects at the next tick, unless it is `away`."""
        dpid = self.net.dpids[name]
        if dpid in self.lines:
            self.disconnect(dpid)
            self._event(self.engine.disconnected, dpid)

    # Users.

    def add(self, dry_run=False, make_room=None, **body):
        options = {"dry_run": dry_run, "make_room": make_room}
        return self.ask(lambda: self.service.add(parse_request(body), **options))

    def patch(self, connection_id, dry_run=False, make_room=None, **changes):
        def command():
            before = self.service.request_of(connection_id)
            after = patch_request(before, changes)
            return self.service.modify(before, after, dry_run=dry_run, make_room=make_room)

        return self.ask(command)

    def delete(self, connection_id):
        return self.ask(self.service.delete, connection_id)

    def drain(self, kind, name, window=ALWAYS):
        return self.ask(self.service.drain, kind, name, window)

    def undrain(self, kind, name):
        return self.ask(self.service.undrain, kind, name)

    def change_link(self, link_id, dry_run=False, **changes):
        return self.ask(partial(self.service.change_link, link_id, changes, dry_run=dry_run))

    def edit_file(self, link_id, **changes):
        cable = self.net.cables[link_id]
        cable.link = replace(cable.link, **changes)
        self.net.write_topology(Path(self.settings.topology))

    def reload(self, dry_run=False):
        return self.ask(partial(self.service.reload, dry_run=dry_run))

    def forget(self, kind, name):
        service = self.service
        return self.ask(service.forget_link if kind == "link" else service.forget_node, name)

    def optimise(self, service_paths=False):
        return self.ask(partial(self.service.optimise, service_paths=service_paths))

    def audit(self):
        return self.ask(self.service.audit)

    def ask(self, command, *arguments):
        def work():
            try:
                result = command(*arguments)
            except (Refusal, InputError) as error:
                result = error
            call.result, call.created = result if isinstance(result, tuple) else (result, False)
            call.done = True
            self.unanswered -= 1
            if call.then:
                call.then(call)

        call = Call()
        self.unanswered += 1
        with self.batch():
            greenlet(work).switch()
        return call

    def wait(self, call):
        """The call's result, or its error raised."""
        self.settle()
        assert call.done
        if call.refused:
            raise call.result
        return call.result

    def stored(self, kind):
        return self.store.read(kind)

    def show(self, connection_id):
        return self.engine.views.connection(self.controller.registry.find(connection_id).status())

    def connections(self):
        return {each["id"]: each for each in self.service.connections()["connections"]}

    # Time and order.

    def ready_lanes(self):
        return [lane for lane in self._lanes if lane not in self.paused]

    def step(self, lane=None):
        """Deliver one message, by default from each lane in turn. False if none waits."""
        lane = lane or next((lane for lane in self._lanes if lane not in self.paused), None)
        if lane is None:
            return False
        waiting = self._lanes.pop(lane)
        deliver = waiting.popleft()
        if waiting:
            self._lanes[lane] = waiting
        deliver()
        if self.after_step:
            self.after_step()
        return True

    @contextmanager
    def batch(self):
        """What reaches the engine meanwhile is run at the end, as one batch."""
        if self._inbox is not None:
            yield
            return
        self._inbox = []
        try:
            yield
            while self._inbox:
                calls, self._inbox = self._inbox, []
                self.engine.run(calls)
                self.engine.report()
        finally:
            self._inbox = None

    def run(self):
        """Deliver everything, with the clock standing still."""
        for _ in range(1_000_000):
            if not (self.step() or self.serve_history()):
                return
        raise AssertionError("the messages never end")

    def tick(self, seconds=TICK_S):
        self.now += seconds
        for dpid, switch in self.net.switches.items():
            if dpid not in self.lines and dpid not in self.away:
                self.lines[dpid] = switch.connect(partial(self._from_switch, dpid))
                self._event(self.engine.connected, dpid, switch.abilities.tables)
        self.ovsdb.tick()
        self._event(self.engine.tick)
        with self.batch():
            for future in [future for future, due in self.timers.items() if due <= self.now]:
                future.send(None)

    def advance(self, seconds, tick_s=TICK_S):
        self.run()
        for _ in range(round(seconds / tick_s)):
            self.tick(tick_s)
            self.run()

    def settle(self, at_least_s=0.0, tick_s=TICK_S):
        self.advance(at_least_s, tick_s)
        for _ in range(600):
            if self.engine.settled and not self.timers:
                return
            self.advance(tick_s, tick_s)
        raise AssertionError("the controller does not settle")

    # The service's loop.

    def post(self, call):
        with self.batch():
            self._inbox.append(call)

    def future(self):
        return Future(self)

    # The engine's transport.

    def send(self, dpid, messages):
        whole, rest = split_messages(messages)
        assert not rest
        for message in whole if dpid in self.lines else ():
            self._queue(("to", dpid), partial(self.lines[dpid].receive, message))

    def disconnect(self, dpid):
        if sys.exception() and not self.expects_garbage:
            raise AssertionError("the controller blames a switch for a fault of its own")
        if line := self.lines.pop(dpid, None):
            line.close()
        self._lanes.pop(("to", dpid), None)
        self._lanes.pop(("from", dpid), None)

    def solve(self, solve):
        def answer():
            if solve.worker not in self._workers:
                self._workers[solve.worker] = PathComputer(Admission(costs=self.settings.costs))
            self._workers[solve.worker].update(solve.update)
            if solve.task is None:
                return
            task = solve.task if self._hints else replace(solve.task, explain=False)
            solved = Solved(solve.worker, self._workers[solve.worker].solve(task))
            self._event(self.engine.tell, solved)

        self._queue(("worker", solve.worker), answer)

    def write(self, changes):
        def commit():  # a step of its own, so that a kill can come before the controller knows
            failure = "the disk is full" if self.store_fails else None
            if not failure:
                self.store.write(changes)
            self._queue(STORE, partial(self._event, self.engine.written, failure))

        self._queue(STORE, commit)

    def configure(self, database):
        self.ovsdb.wake(database)

    def notify(self, event):
        for listener in self.listeners:
            listener(event)

    def _from_switch(self, dpid, message):
        self._queue(("from", dpid), partial(self.post, lambda e: e.received(dpid, message)))

    def _queue(self, lane, deliver):
        self._lanes.setdefault(lane, deque()).append(deliver)

    def _event(self, method, *arguments):
        self.post(lambda _: method(*arguments))
