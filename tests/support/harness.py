"""The real engine, planner and store on a model network, in one thread and on a fake clock.

Everything that is asynchronous in a running controller waits in a queue here, so a test chooses
the order: one message at a time with `step`, or all of it with `run` and `settle`.
"""

import sys
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ryu_qosrestore.control.planner import Planner
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.engine.engine import Engine
from ryu_qosrestore.engine.resolve import resolve
from ryu_qosrestore.engine.settings import Settings
from ryu_qosrestore.formats.request import parse_request, patch_request
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Scheduler
from tests.support.model_agents import ModelAgents
from tests.support.model_network import ModelNetwork
from tests.support.openflow import PORT_STATUS, split_messages

TICK_S = 0.1
ROUTER = ("router", 0)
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


class Harness:
    def __init__(
        self,
        network,
        folder,
        *,
        abilities=None,
        stored=True,
        ovsdb=True,
        scheduler="hfsc",
        **settings,
    ):
        """`settings` are the controller's. It starts with every link discovered."""
        self.scheduler = SCHEDULERS[scheduler]
        self.facts = {}  # by dpid and port: changes to what OVSDB says
        self.erased = set()  # dpids and ports whose queues the kernel does not have
        self.net = ModelNetwork(network, abilities)
        self.settings = Settings(
            topology=str(self.net.write_topology(folder / "topology.json")),
            database=folder / "state.db" if stored else None,
            ovsdb="unix:/model/{dpid}" if ovsdb else None,
            **settings,
        )
        self.now = 1000.0
        self.events = []
        self.ovsdb = ModelAgents(self.net, self, self._queue)
        self.queues = self.ovsdb.queues
        self.away = set()  # dpids that do not reconnect
        self.without_ovsdb = set()
        # Lanes are ("to", dpid), ("from", dpid), ("ovsdb", dpid) and ROUTER.
        self.paused = set()
        self.after_step = None
        self.expects_garbage = False
        self._lanes = {}
        self._calls = {}
        self._tickets = 0
        self.start()
        self.settle(1.0)

    # The controller's process.

    def start(self):
        self.engine = Engine(self.settings, self, lambda: self.now)
        self.controller = self.engine.controller
        configured = partial(self._event, self.engine.configured)
        self.ovsdb.start(self.controller.policy.liveness_bps, configured)
        self._new_planner()

    def kill(self):
        """As kill -9: nothing more is written, sent or answered."""
        self.engine.journal.close()
        for switch in self.net.switches.values():
            switch.to_controller = None
        self.ovsdb.kill()
        self._lanes.clear()
        self._calls.clear()

    def restart(self):
        self.kill()
        self.start()

    def kill_router(self):
        """The worker dies over the question that it has."""
        if self._lanes.pop(ROUTER, None):
            self._new_planner()
            self._event(self.engine.worker_lost)

    def drop_channel(self, name):
        """The switch reconnects at the next tick, unless it is `away`."""
        dpid = self.net.dpids[name]
        if self.net.switches[dpid].to_controller:
            self.disconnect(dpid)
            self._event(self.engine.disconnected, dpid)

    # Users.

    def add(self, dry_run=False, **body):
        def command(ticket):
            self.controller.add(ticket, resolve(parse_request(body), self.controller), dry_run)

        return self.ask(command)

    def patch(self, connection_id, dry_run=False, **changes):
        def command(ticket):
            before = self.controller.registry.find(connection_id).plan.asked
            wanted = resolve(patch_request(before, changes), self.controller)
            self.controller.modify(ticket, before, wanted, dry_run)

        return self.ask(command)

    def delete(self, connection_id):
        return self.ask(lambda ticket: self.controller.delete(ticket, connection_id))

    def drain(self, kind, name):
        return self.ask(lambda ticket: self.controller.drain(ticket, (kind, name)))

    def undrain(self, kind, name):
        return self.ask(lambda ticket: self.controller.undrain(ticket, (kind, name)))

    def optimise(self):
        return self.ask(self.controller.optimise)

    def audit(self):
        return self.ask(self.engine.switches.request_audit)

    def ask(self, command):
        self._tickets += 1
        call = self._calls[self._tickets] = Call()
        try:
            command(self._tickets)
        except (Refusal, InputError) as error:
            self.reply(self._tickets, error, False)
        self._event(self.engine.settle)
        return call

    def wait(self, call):
        """The call's result, or its error raised."""
        self.settle()
        assert call.done
        if call.refused:
            raise call.result
        return call.result

    def show(self, connection_id):
        return self.engine.views.connection(self.controller.registry.find(connection_id))

    def connections(self):
        admitted = self.controller.registry.admitted()
        return {c.id: self.engine.views.connection(c) for c in admitted}

    @property
    def unanswered(self):
        return len(self._calls)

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

    def run(self):
        """Deliver everything, with the clock standing still."""
        for _ in range(1_000_000):
            if not self.step():
                return
        raise AssertionError("the messages never end")

    def tick(self, seconds=TICK_S):
        self.now += seconds
        for dpid, switch in self.net.switches.items():
            if switch.to_controller is None and dpid not in self.away:
                switch.to_controller = partial(self._from_switch, dpid)
                self._event(self.engine.connected, dpid, switch.abilities.tables)
        self.ovsdb.tick()
        self._event(self.engine.tick)

    def advance(self, seconds, tick_s=TICK_S):
        self.run()
        for _ in range(round(seconds / tick_s)):
            self.tick(tick_s)
            self.run()

    def settle(self, at_least_s=0.0, tick_s=TICK_S):
        self.advance(at_least_s, tick_s)
        for _ in range(600):
            if self.engine.settled:
                return
            self.advance(tick_s, tick_s)
        raise AssertionError("the controller does not settle")

    # The engine's outlet.

    def send(self, dpid, messages):
        whole, rest = split_messages(messages)
        assert not rest
        for message in whole:
            self._queue(("to", dpid), partial(self.net.switches[dpid].receive, message))

    def disconnect(self, dpid):
        if sys.exception() and not self.expects_garbage:
            raise AssertionError("the controller blames a switch for a fault of its own")
        self.net.switches[dpid].to_controller = None
        self._lanes.pop(("to", dpid), None)
        self._lanes.pop(("from", dpid), None)

    def port_reports(self, wait_s):
        lanes = (self._lanes[lane] for lane in self.ready_lanes() if lane[0] == "from")
        said = (deliver.args[1:] for lane in lanes for deliver in lane)
        return [(dpid, message) for dpid, message in said if message[1] == PORT_STATUS]

    def solve(self, update, task):
        self._queue(
            ROUTER, lambda: self._event(self.engine.answered, self._planner.solve(update, task))
        )

    def configure(self, database):
        self.ovsdb.wake(database)

    def reply(self, ticket, result, created):
        if call := self._calls.pop(ticket, None):
            call.done, call.result, call.created = True, result, created
            if call.then:
                call.then(call)

    def notify(self, event):
        self.events.append(event)

    def _from_switch(self, dpid, message):
        self._queue(("from", dpid), partial(self._event, self.engine.received, dpid, message))

    def _queue(self, lane, deliver):
        self._lanes.setdefault(lane, deque()).append(deliver)

    def _event(self, event, *arguments):
        event(*arguments)
        self.engine.flush()
        self.engine.report()

    def _new_planner(self):
        settings = self.settings
        self._planner = Planner(settings.router, settings.costs, None, lambda: self.now)
