"""What users, the network and bad luck can do to a controller, and what must hold throughout.

Each action does one thing and then delivers only some of the waiting messages, picked at random,
so the next one finds the controller in the middle of its work.
"""

from collections import Counter
from itertools import product
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from tests.proof import checker
from tests.support.harness import ROUTER, Harness
from tests.support.model_network import sketch
from tests.support.model_switch import Abilities

NETWORKS = {
    "wheel": sketch("a-b b-c c-d d-a a-e b-e c-e d-e"),
    "ducts": sketch("a-b:x a-b a-c:x b-c b-d:y c-d c-e:y d-e a-e"),
    "prism": sketch("a-b b-c c-a d-e e-f f-d a-d b-e c-f", protect="nodes"),
}
ABILITIES = {
    "all": {},
    "no latch": dict.fromkeys("abcdef", Abilities(open_vswitch=False)),
    "mixed": {"a": Abilities(meters=False), "c": Abilities(failover_groups=False)},
}
PLENTY_OF_LABELS = 32_752
# Short time-outs and rare probes keep a step cheap.
TIMERS = {"switch_timeout": 0.5, "probe_interval": 60.0, "stats_interval": 20.0, "revert_after": 2}
IN_MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None

SET_UPS = {
    "network": list(NETWORKS),
    "abilities": ["all", *ABILITIES],
    "load": range(1000),
    "ovsdb": [True, False],
    "best_effort": [False, False, False, True],
    "local_failover": [True, True, False],
    "dedicated_failover": ["controller", "switch"],
    "labels_per_switch": [PLENTY_OF_LABELS, PLENTY_OF_LABELS, PLENTY_OF_LABELS, 14, 6],
}
EITHER, SELDOM = [False, True], [False, False, False, True]
IDS = range(8)
PICKS = range(360)  # of a node or link, modulo their number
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


class World:
    def __init__(self, network, abilities, load, **settings):
        self.folder = TemporaryDirectory(dir=IN_MEMORY)
        self.tally = Counter()
        self.harness = harness = Harness(
            NETWORKS[network],
            Path(self.folder.name),
            abilities=ABILITIES[abilities],
            audit_interval=None,
            **TIMERS,
            **settings,
        )
        self.net = harness.net
        self.nodes, self.links = list(self.net.dpids), list(self.net.cables)
        self.promised = {}  # by id: the request that was last acknowledged
        self.open_calls = []
        self.flowing = {}  # by id: requests whose traffic nothing has been allowed to disturb
        self.has_lost_rules = False
        self.net.announce_hosts()
        harness.settle()
        harness.events.clear()
        self.empty = self._count_holdings()
        draw = Random(load)
        for number in range(2 + load % 5):
            ends, kbps = (draw.randrange(90), draw.randrange(90)), draw.choice([1000, 3000, 4500])
            scheme = draw.choice(["shared", "shared", "dedicated"])
            self._add(number, ends, kbps, 50, scheme, draw.random() < 0.3, "both")
        self._settle()

    # Users.

    @action(
        5,
        number=IDS,
        ends=list(product(range(30), range(20))),
        kbps=RATES,
        delay_ms=DELAYS,
        scheme=SCHEMES,
        both_ways=EITHER,
        match=["ipv4", "ipv6", "vlan", "both"],
        then=PROGRESS,
    )
    def add(self, number, ends, kbps, delay_ms, scheme, both_ways, match, then):
        taken = self.harness.controller.registry.connections
        free = [n for n in IDS if f"c{n}" not in taken]
        self._add(_nth(free or IDS, number), ends, kbps, delay_ms, scheme, both_ways, match)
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
            self.harness.undrain(*drains[0])
        else:
            self.harness.drain(*drain).then = lambda call: self._check_drain(drain, call.result)
        self._go_on(then)

    @action(2, audit=EITHER, then=PROGRESS)
    def tidy(self, audit, then):
        (self.harness.audit if audit else self.harness.optimise)()
        self._go_on(then)

    # The network.

    @action(3, pick=PICKS, silent=EITHER, then=PROGRESS)
    def cut(self, pick, silent, then):
        if len(self._cut_links()) > 1:
            self.net.mend(_nth(self._cut_links(), pick))
        link = self._link(pick)
        # Without BFD only the rare probes would notice.
        self.net.cut(link, silent and self.net.bfd.issuperset(self.net.cables[link].ends))
        self._disturb()
        self._go_on(then)

    @action(3, pick=PICKS, everything=EITHER, then=PROGRESS)
    def mend(self, pick, everything, then):
        self.harness.away.clear()
        cut = self._cut_links()
        for link in cut if everything or not cut else [_nth(cut, pick)]:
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

    @action(2, pick=PICKS, lane=["to", "from", "ovsdb", "router", "none"], then=PROGRESS)
    def delay(self, pick, lane, then):
        dpid = self.net.dpids[self._node(pick)]
        self.harness.paused = {ROUTER if lane == "router" else (lane, dpid)}
        self._go_on(then)

    # The controller.

    @action(2, only_the_router=EITHER, then=PROGRESS)
    def kill(self, only_the_router, then):
        harness = self.harness
        if only_the_router:
            harness.kill_router()
        else:
            if not harness.engine.settled or harness.controller.topology.unready:
                self.flowing.clear()
            unanswered = {name for name, call in self.open_calls if not call.done}
            self.open_calls.clear()
            harness.restart()
            found = {name: c["request"] for name, c in harness.connections().items()}
            for name in unanswered:  # either outcome is right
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
            risk = _nth(sorted(risks), pick)
            foreseen = list(harness.engine.views.what_if(*risk)["connections"])
            for link in view.sums.links_of(risk):
                self.net.cut(link)
            self._disturb()
            self._deliver(1000, then[1])
            self._check_survivors(view, risk, {row["id"]: row["outcome"] for row in foreseen})
        self._go_on(then)

    def wind_up(self):
        """All can be released, and then nothing is left."""
        self._settle()
        self.flowing.clear()
        for link in self._cut_links():
            self.net.mend(link)
        for name in self.harness.connections():
            self._follow(name, self.harness.delete(name))
        self._settle()
        assert (left := self._count_holdings()) == self.empty, f"{left} is not {self.empty}"
        assert not any(self.harness.engine.views.totals()["bandwidth"].values())

    def close(self):
        self.harness.kill()
        self.folder.cleanup()
        return self.tally + Counter(event["type"] for event in self.harness.events)

    # What must hold.

    def _check_survivors(self, before, risk, foreseen):
        after = checker.View(self.harness)
        after.check_ledger()
        for one in after.directions:
            name, state = one.connection["id"], one.connection["state"]
            was = before.connections[name]["state"]
            if risk[0] == "node" and risk[1] in one.ends:
                assert state == foreseen.get(name, "down") == "down"
            elif was == "protected":
                arrivals = checker.labelled_deliveries(after.trace(one)[0])
                assert len(arrivals) == 1, f"{one.name} did not survive {risk}"
                assert state != "down"
                assert foreseen.get(name) != "down"
            elif was != "down":
                assert (state == "down") == (foreseen.get(name) == "down"), "what-if was wrong"
        self.tally["failures with the router left out"] += 1

    def _check_drain(self, drain, result):
        if drain in self.harness.controller.registry.drains:
            view = checker.View(self.harness)
            links, stuck = set(view.sums.links_of(drain)), {row["id"] for row in result["stuck"]}
            for one in view.directions:
                used = {link for r in (one.service, one.backup) if r for link in r.links}
                assert one.connection["id"] in stuck or not links & used, f"{one.name} stayed"

    def _check_promises(self):
        found = {name: c["request"] for name, c in self.harness.connections().items()}
        promised = {name: request for name, request in self.promised.items() if request}
        assert found == promised, f"it holds {found}, but acknowledged {promised}"

    def _check_traffic(self):
        for request in self.flowing.values():
            for is_reverse in range(1 + request["bidirectional"]):
                source, frame = checker.frame_of(self.net, request, is_reverse)
                arrivals = checker.labelled_deliveries(self.net.send(source, frame, dry=True))
                expected = [(request["source" if is_reverse else "target"], frame)]
                assert [(d.node, d.frame) for d in arrivals] == expected, f"{request['id']} suffers"

    # Moving on.

    def _go_on(self, then):
        count, order, time_passes = then
        if time_passes:
            self._deliver(1000, order)
            self.harness.tick(0.3)
        self._deliver(count, order)
        self._check_traffic()

    def _deliver(self, count, seed):
        order = Random(seed)
        for _ in range(count):
            if not (lanes := self.harness.ready_lanes()):
                break
            self.harness.step(order.choice(lanes))

    def _calm_down(self):
        harness = self.harness
        harness.paused.clear()
        for switch in self.net.switches.values():
            switch.refuses = None
        harness.settle(0.3, tick_s=0.3)
        # Long enough for the counters to show a latch, and for each retry to fall due.
        harness.settle(TIMERS["stats_interval"], tick_s=TIMERS["stats_interval"])
        harness.settle(1.0, tick_s=1.0)

    def _settle(self):
        harness = self.harness
        harness.away.clear()
        self._calm_down()
        self.has_lost_rules = False
        checker.check(harness, does_its_best=harness.settings.labels_per_switch == PLENTY_OF_LABELS)
        self._check_promises()
        self._check_traffic()
        self.open_calls.clear()
        working = (c for c in harness.connections().values() if c["state"] != "down")
        self.flowing = {c["id"]: c["request"] for c in working}
        self.tally["checks"] += 1

    def _disturb(self):
        """Traffic meets a cut before the controller hears of it, and may set a latch."""
        self.flowing.clear()
        for request in filter(None, self.promised.values()):
            for is_reverse in range(1 + request["bidirectional"]):
                self.net.send(*checker.frame_of(self.net, request, is_reverse))

    def _add(self, number, ends, kbps, delay_ms, scheme, both_ways, match):
        source = _nth(self.nodes, ends[0])
        target = _nth([node for node in self.nodes if node != source], ends[1])
        dpid = self.net.dpids[target]
        extras = {
            "ipv4": {"dst_ip": f"10.0.0.{dpid}"},
            "ipv6": {"dst_ip": f"fd00::{dpid}"},
            "vlan": {"vlan": 7},
            "both": {},
        }
        ports = {"src_port": checker.SOURCE_PORT, "dst_port": 5000 + number}
        call = self.harness.add(
            id=f"c{number}",
            source=source,
            target=target,
            rate_kbps=kbps,
            max_packet=200,
            max_delay_ms=delay_ms,
            protection=scheme,
            bidirectional=both_ways,
            match={"protocol": "udp", **ports, **extras[match]},
        )
        self._follow(f"c{number}", call, is_new=True)

    def _follow(self, name, call, is_new=False):
        def note(call):
            self.tally[f"refused: {getattr(call.result, 'reason', '')}"] += call.refused
            assert getattr(call.result, "reason", "") != "match-overlap", "a claim has leaked"
            if not call.refused and call.created == is_new:
                self.promised[name] = call.result and call.result["request"]

        self.open_calls.append((name, call))
        call.then = note
        if call.done:
            note(call)

    def _aim(self, pick):
        """Mostly the connection that is being worked on, since that is where the races are."""
        every = list(self.harness.controller.registry.connections.values())
        busy = [c for c in every if c.staged or c.previous or c.confirmed != c.plan.legs]
        return (busy or every)[-1:] if pick % 3 else every

    def _existing(self, pick):
        return _nth([c.id for c in self._aim(pick)] or ["c0"], pick // 3)

    def _link(self, pick):
        links = self.harness.controller.topology.network.links
        used = {links[n].id for c in self._aim(pick) for plan in c.plans() for n in plan.links()}
        return _nth(sorted(used) or self.links, pick // 3)

    def _node(self, pick):
        link = self.net.cables[self._link(pick)].link
        return link.a if pick < len(PICKS) / 2 else link.b

    def _cut_links(self):
        return [link for link, cable in self.net.cables.items() if not cable.passes]

    def _count_holdings(self):
        return {dpid: list(map(len, held)) for dpid, held in checker.holdings(self.harness).items()}


def _nth(items, pick):
    return items[pick % len(items)]
