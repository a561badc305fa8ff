"""The state machine with two controllers: `harness` is always the active one."""

from random import Random

from ryu_qosrestore.dataplane.queues.session import POLL_S
from tests.support.pair import Paired
from tests.support.proof import actions
from tests.support.proof.actions import CHANGES, EITHER, IDS, PROGRESS, SELDOM, Actor
from tests.support.proof.batch_actions import MODES, send_batch
from tests.support.proof.world import PICKS

ACTIONS = []
FAULTS = ["kill", "terminate", "freeze", "cut off"]
_SHOWN = ("request", "service", "backup", "reverse", "state", "degraded", "enforced", "failovers")


def action(weight, **choices):
    return actions.action(weight, ACTIONS, **choices)


class PairActor(Actor):
    make_harness = Paired

    @action(4, fault=FAULTS, pick=PICKS, cuts=SELDOM, returns=EITHER, then=PROGRESS)
    def take_over(self, fault, pick, cuts, returns, then):
        old, new = self.harness, self.harness.other
        self._revive_standby()
        old.server.is_up, old.server.loses_answers = True, False
        for name in self._outrunning_the_store():
            self.flowing.pop(name, None)
        if self.links_are_changing:  # a takeover gives up at once what no longer fits
            self.flowing.clear()
        if fault == "cut off":
            old.store.is_cut_off = True
        else:
            getattr(old, fault)()
        if cuts:
            self.net.cut(self._link(pick))
            self._disturb()
        order, epoch = Random(then[1]), old.engine.authority.epoch
        for _ in range(100):
            if new.engine.authority.epoch > epoch:
                break
            new.tick()
            while new.ready_lanes() and new.engine.authority.epoch <= epoch:
                new.step(order.choice(new.ready_lanes()))
            if fault == "cut off":
                for name in self._outrunning_the_store():
                    self.flowing.pop(name, None)
        else:
            raise AssertionError("the standby does not take over")
        self._swap(old, new)
        if returns:
            self._revive_standby()
        self.tally[f"takeovers: {fault}"] += 1
        self._go_on(then)

    def kill(self, then):
        self.take_over("kill", 0, False, True, then)

    @action(2, fault=["kill", "freeze", "thaw", "thaw", "cut off"], then=PROGRESS)
    def trouble_the_standby(self, fault, then):
        standby = self.harness.other
        if fault == "thaw":
            self._revive_standby()
        elif fault == "cut off":
            standby.store.is_cut_off = True
        else:
            getattr(standby, fault)()
        self._go_on(then)

    @action(2, fault=["stops", "stops", "loses answers", None], then=PROGRESS)
    def trouble_the_database(self, fault, then):
        server = self.harness.server
        server.is_up, server.loses_answers = fault != "stops", fault == "loses answers"
        self._go_on(then)

    @action(4, seed=range(1000), mode=MODES, then=PROGRESS)
    def batch(self, seed, mode, then):
        send_batch(self, seed, mode, IDS, CHANGES)
        self._go_on(then)

    def drop_channel(self, pick, how, then):
        if how == "forgets":
            self.harness.other.drop_channel(self._node(pick))
        super().drop_channel(pick, how, then)

    def close(self):
        self.harness.other.kill()
        return super().close()

    def _swap(self, old, new):
        new.events, old.events = old.events, []
        new.listeners[:], old.listeners[:] = [new.events.append], [old.events.append]
        new.after_step, old.after_step, old.store_fails = old.after_step, None, False
        old.paused.clear()
        self.harness = new
        for name, call in self.open_calls:
            if not call.done:
                self.in_doubt.add(name)
                call.then = None
        self.open_calls.clear()
        self._learn_the_outcomes()

    def _revive_standby(self):
        standby = self.harness.other
        standby.store.is_cut_off = False
        standby.thaw()
        if not standby.is_running:
            standby.start()

    def _calm_down(self):
        server = self.harness.server
        server.is_up, server.loses_answers = True, False
        self._revive_standby()
        super()._calm_down()
        if self.harness.other.service.status()["warnings"]:  # an edit that no active has read
            self.links_are_changing = True
            self.harness.wait(self.harness.reload())
            super()._calm_down()
        if not all(each["enforced"] for each in self.harness.other.connections().values()):
            self.harness.advance(2 * POLL_S, tick_s=POLL_S)  # it may have yet to see some queues
            self.harness.settle(tick_s=0.35)

    def _settle(self):
        super()._settle()
        active, standby = self.harness, self.harness.other
        assert (active.role, standby.role) == ("active", "standby")
        statuses = active.service.status(), standby.service.status()
        assert statuses[0]["database"] == "ok"
        assert statuses[0]["connections"] == statuses[1]["connections"]
        ours, theirs = active.connections(), standby.connections()
        assert list(ours) == list(theirs)
        assert statuses[1]["connections"]["total"] == len(theirs)
        for name, key in ((name, key) for name in ours for key in _SHOWN):
            assert ours[name].get(key) == theirs[name].get(key), f"the standby's {key} of {name}"
        links = (each.service.topology()["links"] for each in (active, standby))
        for our_link, their_link in zip(*links, strict=True):
            stale = {} if our_link["up"] else {"warnings": None}  # from when it was last up
            stale |= {"measured_delay_ms": None}  # a standby sends no probes
            assert our_link | stale == their_link | stale, f"the standby has {their_link}"
        for dpid, channel in active.engine.devices.channels.items():
            assert channel.rules == standby.engine.devices.channel(dpid).rules


ACTIONS += actions.ACTIONS
