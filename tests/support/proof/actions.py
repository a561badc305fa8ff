"""What users, the network and bad luck can do to a controller.

Each action does one thing and then delivers only some of the waiting messages, picked at random,
so the next one finds the controller in the middle of its work.
"""

from functools import partial
from itertools import product

from tests.support.harness import STORE, WORKER
from tests.support.proof import checker
from tests.support.proof.world import PICKS, World, nth

EITHER, SELDOM = [False, True], [False, False, False, True]
IDS = range(8)
RATES, DELAYS = [1000, 2000, 3000, 4500], [50, 50, 10]
SCHEMES = ["shared", "shared", "dedicated"]
CHANGES = [
    *({"rate_kbps": kbps} for kbps in (500, 1500, 2500, 4000)),
    *({"max_delay_ms": delay} for delay in (10, 40)),
    *({"protection": scheme} for scheme in ("shared", "dedicated")),
    *({"bidirectional": choice} for choice in EITHER),
]
# After an action: how many messages to deliver, their order's seed, and whether time passes first.
PROGRESS = list(product([0, 1, 3, 8, 15, 25, 40, 70, 1000, 1000], range(50), SELDOM))
ACTIONS = []


def action(weight, **choices):
    def register(method):
        ACTIONS.extend(weight * [(method, choices)])
        return method

    return register


class Actor(World):
    # Users.

    @action(
        5,
        number=IDS,
        ends=list(product(range(30), range(20))),
        kbps=RATES,
        delay_ms=DELAYS,
        scheme=SCHEMES,
        both_ways=EITHER,
        match=["ipv4", "ipv6", "vlan", "both", (4, 1), (6, 1), (4, -1), (6, -1)],
        then=PROGRESS,
    )
    def add(self, number, ends, kbps, delay_ms, scheme, both_ways, match, then):
        taken = self.harness.controller.registry.connections
        free = [n for n in IDS if f"c{n}" not in taken]
        self._add(nth(free or IDS, number), ends, kbps, delay_ms, scheme, both_ways, match)
        self._go_on(then)

    @action(1, ends=list(product(range(30), range(20))), kbps=RATES, scheme=SCHEMES, then=PROGRESS)
    def burst(self, ends, kbps, scheme, then):
        """So many at once that the router works ahead."""
        taken = self.harness.controller.registry.connections
        for number in [n for n in IDS if f"c{n}" not in taken][:5]:
            self._add(number, ends, kbps, 50, scheme, False, "both")
        self._go_on(then)

    @action(5, pick=PICKS, changes=CHANGES, dry_run=[*SELDOM, *SELDOM[:-1]], then=PROGRESS)
    def patch(self, pick, changes, dry_run, then):
        name = self._existing(pick)
        call = self.harness.patch(name, dry_run, **changes)
        if not dry_run:
            if name in self.flowing and changes.get("bidirectional") is False:
                self.flowing[name] = self.flowing[name] | changes
            self._follow(name, call)
        self._go_on(then)

    @action(2, pick=PICKS, then=PROGRESS)
    def delete(self, pick, then):
        name = self._existing(pick)
        self.flowing.pop(name, None)
        self._follow(name, self.harness.delete(name))
        self._go_on(then)

    @action(2, pick=PICKS, is_node=SELDOM, then=PROGRESS)
    def drain(self, pick, is_node, then):
        drain = ("node", self._node(pick)) if is_node else ("link", self._link(pick))
        drains = sorted(self.harness.controller.registry.drains)
        if drains:
            self.harness.undrain(*drains[0]).then = self._count_undrain
            self._count_undrain(None)
        else:
            self.harness.drain(*drain).then = partial(self._check_drain, drain, self.undrains)
        self._go_on(then)

    def _count_undrain(self, _):
        self.undrains += 1

    @action(2, audit=EITHER, then=PROGRESS)
    def tidy(self, audit, then):
        (self.harness.audit if audit else self.harness.optimise)()
        self._go_on(then)

    # The network.

    @action(3, pick=PICKS, silent=EITHER, then=PROGRESS)
    def cut(self, pick, silent, then):
        if len(self._cut_links()) > 1:
            self.net.mend(nth(self._cut_links(), pick))
        link = self._link(pick)
        # Without BFD only the rare probes would notice.
        self.net.cut(link, silent and self.net.bfd.issuperset(self.net.cables[link].ends))
        self._disturb()
        self._go_on(then)

    @action(3, pick=PICKS, everything=EITHER, then=PROGRESS)
    def mend(self, pick, everything, then):
        self.harness.away.clear()
        cut = self._cut_links()
        for link in cut if everything or not cut else [nth(cut, pick)]:
            self.net.mend(link)
        self._go_on(then)

    @action(2, pick=PICKS, unseen=EITHER, then=PROGRESS)
    def flap(self, pick, unseen, then):
        link = self._link(pick)
        for name in (self.net.cables[link].link.a, self.net.cables[link].link.b) * unseen:
            self.harness.drop_channel(name)
        self.net.cut(link)
        self._disturb()
        self.net.mend(link)
        self._go_on(then)

    @action(2, pick=PICKS, where=["back", "back", "elsewhere", "nowhere"], then=PROGRESS)
    def move_host(self, pick, where, then):
        plans = (c.plan for c in self.harness.controller.registry.connections.values())
        booked_at = [n for p in plans for a, n in p.addresses() if self.net.host_of(a) == "roamer"]
        nodes = booked_at if where == "back" and booked_at else self.nodes
        self.flowing = {n: r for n, r in self.flowing.items() if r["source"] in self.nodes}
        self.net.move_roamer(None if where == "nowhere" else nth(nodes, pick))
        self._go_on(then)

    @action(3, pick=PICKS, how=["returns", "stays away", "forgets"], then=PROGRESS)
    def drop_channel(self, pick, how, then):
        name = self._node(pick)
        self.harness.away.clear()
        self.harness.drop_channel(name)
        if how == "stays away":
            self.harness.away.add(self.net.dpids[name])
        elif how == "forgets":
            self.net[name].wipe()
            self.has_lost_rules = True
            self.flowing.clear()
        self._go_on(then)

    @action(2, pick=PICKS, accepts=range(7), refuses=[1, 3, 50])
    def refuse_rules(self, pick, accepts, refuses):
        answers = iter([False] * accepts + [True] * refuses)

        def decide(_):
            if is_refused := next(answers, False):
                self.has_lost_rules = True
                self.flowing.clear()
            return is_refused

        self.net[self._node(pick)].refuses = decide

    @action(
        3, pick=PICKS, lane=["to", "from", "ovsdb", WORKER, STORE, STORE, "none"], then=PROGRESS
    )
    def delay(self, pick, lane, then):
        dpid = self.net.dpids[self._node(pick)]
        self.harness.paused = {lane if lane in (WORKER, STORE) else (lane, dpid)}
        self._go_on(then)

    # The controller.

    @action(1, fails=[True, True, False], then=PROGRESS)
    def break_the_store(self, fails, then):
        self.harness.store_fails = fails
        self._go_on(then)

    @action(1, number=[0, 0, 1], overran=EITHER, then=PROGRESS)
    def kill_worker(self, number, overran, then):
        self.harness.kill_worker(number, overran)
        self._go_on(then)

    @action(2, then=PROGRESS)
    def kill(self, then):
        harness = self.harness
        for name in self._outrunning_the_store():
            self.flowing.pop(name, None)
        self.in_doubt |= {name for name, call in self.open_calls if not call.done}
        self.open_calls.clear()
        harness.restart()
        found = {name: c["request"] for name, c in harness.connections().items()}
        while self.in_doubt:  # either outcome is right
            name = self.in_doubt.pop()
            self.promised[name] = found.get(name)
        self._check_promises()
        harness.tick()
        self._go_on(then)

    @action(4, seconds=[0.1, 0.3, 1.0, 5.0], ticks=[1, 2, 4], then=PROGRESS)
    def let_time_pass(self, seconds, ticks, then):
        for _ in range(ticks - 1):
            self.harness.tick(seconds)
            self._deliver(*then[:2])
        self.harness.tick(seconds)
        self._go_on(then)

    @action(4)
    def settle(self):
        if self.harness.away and not self.has_lost_rules:
            self._calm_down()
            view = checker.View(self.harness)
            view.check_ledger()
            if view.knows_every_link:
                view.check_no_state_flatters()
        self._settle()

    @action(1, pick=PICKS, then=PROGRESS)
    def keep_the_promise(self, pick, then):
        """Fail one risk for real, and let no router help."""
        self._settle()
        harness, view = self.harness, checker.View(self.harness)
        risks = {risk for d in view.directions if d.service for risk in view.sums.risks(d.service)}
        if risks:
            risk = nth(sorted(risks), pick)
            foreseen = list(harness.engine.views.what_if(*risk)["connections"])
            for link in view.sums.links_of(risk):
                self.net.cut(link)
            self._disturb()
            self._deliver(1000, then[1])
            harness.advance(0.03, tick_s=0.03)  # it may be waiting for a risk's other links
            self._check_survivors(view, risk, {row["id"]: row["outcome"] for row in foreseen})
        self._go_on(then)
