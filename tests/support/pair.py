"""Two controllers on one model network and one model database, on one fake clock.

Each is a harness. Time passes for both, and `step` on either also delivers the other's messages.
"""

import json
from functools import partial

from ryu_qosrestore.engine.elector import RENEW_S, Elector, Resign, Write
from ryu_qosrestore.engine.service import Service
from ryu_qosrestore.store.shared import LEASE_S, epoch_of
from ryu_qosrestore.store.url import PostgresUrl
from tests.support import openflow as of
from tests.support.harness import STORE, TICK_S, Harness
from tests.support.model_agents import ModelAgents
from tests.support.model_store import ModelServer, ModelStore
from tests.support.proof.scenes import Scene

OTHER = "other"  # with one of its own lanes, a lane of the other controller


class Paired(Harness):
    """The first controller, which is active. `other` stands by."""

    def __init__(self, network, folder, **options):
        self.server = ModelServer(lambda: self.now)
        self.other = None
        database = PostgresUrl("postgresql://model")
        super().__init__(network, folder, database=database, http_port=1, **options)
        for switch in self.net.switches.values():
            switch.on_write = partial(self._check_writer, switch)
        self._make_other()
        self.settle(0.3)

    def _make_other(self):
        other = object.__new__(type(self))
        vars(other).update(vars(self), other=self, events=[], paused=set(), timers={})
        other.settings = self.settings.model_copy(update={"http_port": 2})
        other._consulted = None
        other._lanes, other.lines, other.listeners = {}, {}, [other.events.append]
        other.ovsdb = ModelAgents(self.net, other, other._queue, self.ovsdb.servers)
        other.start()
        self.other = other

    @property
    def role(self):
        return self.service.status()["role"] if self.is_running else None

    @property
    def active(self):
        """Whichever may write, if either."""
        return next((each for each in self._both() if each.role == "active"), None)

    def stored(self, kind):
        return [json.loads(text) for its_kind, _, text in self.server.rows() if its_kind == kind]

    # The process.

    def start(self):
        self.store = ModelStore(self.server)
        self.history_store = self.store.history()
        self._elector = Elector(self.store, self.settings.url, lambda: self.now)
        self._renewed_at, self.is_running, self._is_dead = self.now, True, False
        self._make_engine(None)
        self.service = Service(self, "os-ken")

    def kill(self):
        super().kill()
        self.is_running, self._is_dead = False, True

    def terminate(self):
        self._elector.carry_out(Resign())
        self.kill()

    def freeze(self):
        self.is_running = False

    def thaw(self):
        self.is_running = not self._is_dead

    def drop_channel(self, name):
        """One that is frozen hears of it later."""
        dpid = self.net.dpids[name]
        if self.is_running:
            super().drop_channel(name)
        elif dpid in self.lines:
            self.disconnect(dpid)
            self._queue(("from", dpid), partial(self._hear_of_the_end, dpid))

    def hand_over(self):
        """Let time pass until the other has taken over, and return it."""
        for _ in range(round(2 * LEASE_S / TICK_S)):
            if self.other.role == "active":
                return self.other
            self.tick()
            self.run()
        raise AssertionError("the standby does not take over")

    # Time and order.

    def ready_lanes(self):
        theirs = self.other._own_lanes() if self.other else ()
        return [*self._own_lanes(), *((OTHER, lane) for lane in theirs)]

    def step(self, lane=None):
        lane = lane or next(iter(self.ready_lanes()), None)
        if lane is None or lane[0] != OTHER:
            return bool(lane) and super().step(lane)
        Harness.step(self.other, lane[1])
        if self.after_step:
            self.after_step()
        return True

    def serve_history(self):
        return any(Harness.serve_history(each) for each in self._both() if each.is_running)

    def tick(self, seconds=TICK_S):
        """Renewals do not wait for the loop, so a long tick does not cost the lease."""
        for each in self._both():
            each.now += seconds
        for each in filter(lambda each: each.is_running, self._both()):
            if each.now >= each._renewed_at + RENEW_S:
                each._renewed_at = each.now
                each._call_store(None)
                if each._lanes.get(STORE) and len(each._lanes[STORE]) == 1:
                    each._deliver_now(STORE)
            Harness.tick(each, 0.0)

    def settle(self, at_least_s=0.0, tick_s=TICK_S):
        self.advance(at_least_s, tick_s)
        for _ in range(600):
            running = [each for each in self._both() if each.is_running]
            if all(each._has_settled() for each in running):
                return
            self.advance(tick_s, tick_s)
        raise AssertionError("the controllers do not settle")

    def _has_settled(self):
        lease = self.engine.election._lease
        is_away = self.store.is_cut_off or not self.server.is_up
        is_standby = self.engine.authority.stage == "standby"
        has_followed = lease and lease.revision == self.server.lease.revision
        is_busy = not self.engine.settled or self.timers
        return (is_away or not is_standby or has_followed) and not is_busy

    def _both(self):
        return (self, self.other) if self.other else (self,)

    def _own_lanes(self):
        return super().ready_lanes() if self.is_running else []

    def _hear_of_the_end(self, dpid):
        if dpid not in self.lines:
            self._event(self.engine.disconnected, dpid)

    def _deliver_now(self, lane):
        if lane not in self.paused:
            self._lanes.pop(lane)[0]()

    # The engine's transport.

    def order(self, order):
        self._queue(STORE, partial(self._call_store, order))

    def replace_engine(self, files):
        self.ovsdb.kill()
        self._lanes = {k: v for k, v in self._lanes.items() if k[0] not in ("worker", "ovsdb")}
        self._make_engine(None, files)
        for dpid in self.lines:
            self.engine.connected(dpid, self.net.switches[dpid].abilities.tables)

    def _call_store(self, order):
        if self.store_fails and isinstance(order, Write):
            order = Write([("connection", "\0", None)])  # which no store takes
        if report := self._elector.carry_out(order):
            self._queue(STORE, partial(self.post, lambda engine: engine.hear(report)))

    def _check_writer(self, switch, line):
        writer = next((each for each in self._both() if line in each.lines.values()), None)
        assert line.role == of.MASTER, "a controller wrote before it was master"
        if writer and writer.engine.authority.stage == "active":
            assert epoch_of(switch.generation) <= writer.engine.authority.epoch


class PairedScene(Paired, Scene):
    pass
