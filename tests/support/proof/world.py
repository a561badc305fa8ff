"""A controller on a model network, what it has promised, and what must hold throughout."""

from collections import Counter, defaultdict
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from ryu_qosrestore.engine.punts import ECHO_S
from tests.support.harness import SCHEDULERS, Harness
from tests.support.model_network import sketch
from tests.support.model_switch import Abilities
from tests.support.packets import host_mac
from tests.support.proof import checker, constraints
from tests.support.proof.orders import SPARE_PORT, nth, order
from tests.support.proof.traffic import arrives_as, hosts_of

NETWORKS = {
    "wheel": sketch("a-b b-c c-d d-a a-e b-e c-e d-e"),
    "ducts": sketch("a-b:x a-b a-c:x b-c b-d:y c-d c-e:y d-e a-e"),
    "prism": sketch("a-b b-c c-a d-e e-f f-d a-d b-e c-f", protect="nodes"),
    "stubs": sketch("a-b b-c b-d:x c-d c-e d-e:x e-f"),
}
ABILITIES = {
    "all": {},
    "no latch": dict.fromkeys("abcdef", Abilities(open_vswitch=False)),
    "mixed": {
        "a": Abilities(meters=False),
        "b": Abilities(most_meters=3),
        "c": Abilities(failover_groups=False),
    },
}
PLENTY_OF_LABELS = 32_752
# Short time-outs and rare probes keep a step cheap.
TIMERS = {"switch_timeout": 0.5, "probe_interval": 60.0, "stats_interval": 20.0, "revert_after": 2}
LONGEST_WAIT_S = 130  # to revert onto a link that has flapped again and again
IN_MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None

SET_UPS = {
    "network": list(NETWORKS),
    "abilities": ["all", *ABILITIES],
    "load": range(1000),
    "ovsdb": [True, True, False],
    "scheduler": ["hfsc", *SCHEDULERS],
    "hints": [True, *7 * [False]],
    "best_effort": [False, False, False, True],
    "local_failover": [True, True, False],
    "dedicated_failover": ["controller", "switch"],
    "labels_per_switch": [PLENTY_OF_LABELS, PLENTY_OF_LABELS, PLENTY_OF_LABELS, 14, 6],
}
SCHEMES = ["shared", "shared", "shared", "dedicated", "dedicated", "partial", "partial", "none"]
TIES = [*5 * [None], "co_routed", "co_routed", "node", "link", "risk", "service", "backup", "both"]
BATCH_SIZES = [1, 1, 1, 2, 5, 20]  # messages that the engine takes in before it sends any
PICKS = range(360)  # of a connection, node or link, modulo their number


class World:
    make_harness = Harness
    ids = range(8)

    def __init__(self, network, abilities, load, **settings):
        self.folder = TemporaryDirectory(dir=IN_MEMORY)
        self.tally = Counter()
        self.harness = harness = self.make_harness(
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
        self.services = defaultdict(list)  # by leg: each service path since the last check
        harness.after_step = self._note_services
        self.has_lost_rules = self.has_stepped_back = False
        self.undrains = 0
        self.in_doubt = set()  # ids of which the controller has said that it does not know
        self.circuits = {}  # by id: those that have been acknowledged, and not asked to end
        self.turn = self.events_checked = 0
        self.links_have_changed = self.links_are_changing = False  # ever, and since the last check
        for node, dpid in self.net.dpids.items():
            self.net.add_host(f"{node}'s second", node, SPARE_PORT, 50 + dpid)
        for node in self.nodes:  # so that each has the port from the start
            self.net.move_roamer(node)
            harness.settle(2 * ECHO_S, tick_s=ECHO_S)  # or its next word passes for an echo
        self.net.announce_hosts()
        harness.settle()
        harness.events.clear()
        self.empty = self._count_holdings()
        draw = Random(load)
        for number in range(2 + load % 5):
            ends, kbps = (draw.randrange(90), draw.randrange(90)), draw.choice([1000, 3000, 4500])
            scheme, match = draw.choice(SCHEMES), draw.choice(["both", "both", "circuit"])
            self._add(number, ends, kbps, 50, scheme, draw.random() < 0.3, match, draw.choice(TIES))
        self._settle()

    def wind_up(self):
        """All can be released, and then nothing is left."""
        self._settle()
        self.flowing.clear()
        self.net.move_roamer(self.nodes[-1])
        for link in self._cut_links():
            self.net.mend(link)
        self._check_recovery()
        self.circuits.clear()
        for name in self.harness.connections():
            self._follow(name, self.harness.delete(name))
        self._settle()
        self._greet_hosts()
        assert (left := self._count_holdings()) == self.empty, f"{left} is not {self.empty}"
        assert not any(self.harness.engine.views.totals()["bandwidth"].values())

    def close(self):
        self.harness.kill()
        self.folder.cleanup()
        return self.tally + Counter(event["type"] for event in self.harness.events)

    # What must hold.

    def _check_recovery(self):
        """What fitted before the failures and drains fits after them."""
        harness = self.harness
        registry = harness.controller.registry
        for drain in sorted(registry.drains.union(drain for drain, _ in registry.planned_drains)):
            harness.undrain(*drain)
        self._calm_down()
        harness.advance(LONGEST_WAIT_S, tick_s=LONGEST_WAIT_S)
        self._settle()
        self.flowing.clear()
        if harness.settings.labels_per_switch == PLENTY_OF_LABELS:
            for name, connection in harness.controller.registry.connections.items():
                assert not any(leg.home for leg in connection.plan.legs), f"{name} has not reverted"
                if not self.links_have_changed:
                    self._check_is_back(connection)

    def _check_is_back(self, connection):
        shown = self.harness.show(connection.id)
        constraints.check_named_paths(shown)
        for leg in connection.plan.legs:
            is_back = leg.protected if leg.request.needs_backup else leg.service
            assert is_back, f"{connection.id} has not got its paths back"

    def _check_survivors(self, before, risk, foreseen):
        after = checker.View(self.harness)
        after.check_ledger()
        for one in after.directions:
            name, state = one.connection["id"], one.connection["state"]
            was = before.connections[name]["state"]
            if risk[0] == "node" and risk[1] in one.ends:
                assert state == foreseen.get(name, "down") == "down"
            elif was != "down" and risk[1] not in before.connections[name]["exposed"]:
                arrivals = checker.labelled_deliveries(after.trace(one)[0])
                place = self.net.hosts[after.hosts_of(one)[1]]
                assert [d[:2] for d in arrivals].count(place) == 1, (
                    f"{one.name} did not survive {risk}"
                )
                assert state != "down"
                assert foreseen.get(name) != "down"
            elif was != "down":
                assert (state == "down") == (foreseen.get(name) == "down"), "what-if was wrong"
        self.tally["failures with the router left out"] += 1

    def _check_drain(self, drain, undrains_before, call):
        if not call.refused and self.undrains == undrains_before:
            result = call.result
            view = checker.View(self.harness)
            links, stuck = set(view.sums.links_of(drain)), {row["id"] for row in result["stuck"]}
            for one in view.directions:
                used = {link for r in (one.service, one.backup) if r for link in r.links}
                assert one.connection["id"] in stuck or not links & used, f"{one.name} stayed"

    def _check_promises(self):
        found = {name: c["request"] for name, c in self.harness.connections().items()}
        promised = {name: request for name, request in self.promised.items() if request}
        assert found == promised, f"it holds {found}, but acknowledged {promised}"

    def _learn_the_outcomes(self):
        found = {name: c["request"] for name, c in self.harness.connections().items()}
        while self.in_doubt:  # either outcome is right
            name = self.in_doubt.pop()
            self.promised[name] = found.get(name)
        self._check_promises()

    def _check_traffic(self):
        for name, request in list(self.flowing.items()):
            for is_reverse in range(1 + request["bidirectional"]):
                if self.links_are_changing and self._was_given_up(name):
                    del self.flowing[name]
                    self.tally["given up for a changed link"] += 1
                    break
                if self._was_evicted(name, is_reverse):
                    assert self.harness.show(name)["state"] == "down", f"{name} hides its eviction"
                    del self.flowing[name]
                    self.tally["evictions"] += 1
                    break
                source, frames = checker.frames_of(self.net, request, is_reverse)
                place = self.net.hosts[hosts_of(self.net, request, is_reverse)[1]]
                for frame in frames:
                    trace = self.net.send_from(source, frame, dry=True)
                    arrivals = [
                        d.frame for d in checker.labelled_deliveries(trace) if d[:2] == place
                    ]
                    assert arrivals == [arrives_as(request, frame, is_reverse)], f"{name} suffers"

    def _check_step(self):
        self._check_traffic()
        constraints.check_constraints(self.harness, self.links_are_changing)
        self.turn += 1
        for request in () if self.has_lost_rules else self.circuits.values():
            constraints.check_isolation(self.harness, request, self.turn)
            self.tally["checks of isolation"] += 1

    def _was_given_up(self, name):
        """It may lose its path to a changed link, if its owner is told."""
        told = self.harness.events[self.events_checked :]
        return any((e.get("id"), e.get("state")) == (name, "down") for e in told)

    def _was_evicted(self, name, is_reverse):
        """A detour gives way when a leg that was down returns to the room that it claims."""
        connections = self.harness.controller.registry.connections
        legs = connections[name].plan.legs
        if is_reverse >= len(legs) or legs[is_reverse].service:
            return False
        home, detours = legs[is_reverse].home, self.services[name, is_reverse]
        own = {path.arcs for path in (home.service, home.backup) if path}
        returned = {
            arc
            for key, services in self.services.items()
            if None in services and key != (name, is_reverse)
            for arcs in filter(None, services)
            for arc in arcs
        }
        return detours[-2] not in own and not returned.isdisjoint(detours[-2])

    def _note_services(self):
        for name, connection in self.harness.controller.registry.connections.items():
            for index, leg in enumerate(connection.plan.legs):
                services, arcs = self.services[name, index], leg.service and leg.service.path.arcs
                if services[-1:] != [arcs]:
                    services.append(arcs)

    # Moving on.

    def _go_on(self, then):
        count, order, time_passes = then
        if time_passes:
            self._deliver(1000, order)
            self.harness.tick(0.3)
        self._deliver(count, order)
        self._check_step()

    def _deliver(self, count, seed, until=None):
        order = Random(seed)
        while count > 0 and self.harness.ready_lanes() and not (until and until.done):
            with self.harness.batch():
                for _ in range(min(count, order.choice(BATCH_SIZES))):
                    count -= 1
                    if lanes := self.harness.ready_lanes():
                        self.harness.step(order.choice(lanes))

    def _calm_down(self):
        harness = self.harness
        harness.paused.clear()
        harness.store_fails = False
        for switch in self.net.switches.values():
            switch.refuses = None
        harness.settle(0.3, tick_s=0.3)
        known = harness.controller.topology.network.link_index
        if any(cable.passes and link not in known for link, cable in self.net.cables.items()):
            harness.advance(TIMERS["probe_interval"], tick_s=TIMERS["probe_interval"])
        # Long enough for the counters to show a latch, and for each retry to fall due.
        for seconds in (TIMERS["stats_interval"], 1.0):
            harness.advance(seconds, tick_s=seconds)
            harness.settle(tick_s=0.35)

    def _settle(self):
        harness = self.harness
        harness.away.clear()
        self._calm_down()
        self._greet_hosts()
        self.has_lost_rules = False
        self.net.best_effort_may_loop = False
        self.net.has_unknown_links = bool(harness.controller.topology.forgotten)
        has_labels = harness.settings.labels_per_switch == PLENTY_OF_LABELS
        checker.check(
            harness,
            does_its_best=has_labels,
            may_be_late=self.links_have_changed,
            may_be_early=self.has_stepped_back,
        )
        self._check_promises()
        started = (c for c in harness.connections().values() if c["state"] != "scheduled")
        self.circuits = {c["id"]: c["request"] for c in started if c["type"] == "ethernet"}
        self._check_step()
        self.links_are_changing, self.events_checked = False, len(harness.events)
        self.open_calls.clear()
        self.in_doubt.clear()
        working = (c for c in harness.connections().values() if "protected" in c["state"])
        self.flowing = {c["id"]: c["request"] for c in working}
        self.services.clear()
        self._note_services()
        self.net.best_effort_may_loop = True
        self.tally["checks"] += 1

    def _greet_hosts(self):
        """Those that were forgotten with their switch, or while a circuit had their port."""
        controller, net = self.harness.controller, self.net
        for name, (node, port) in net.hosts.items():
            known = controller.hosts.by_mac.get(host_mac(net.numbers[name]))
            is_private = controller.topology.is_private((net.dpids[node], port))
            if not (is_private or (known and len(known.addresses) == 2)):
                net.announce(name)
                self.harness.settle(2 * ECHO_S, tick_s=ECHO_S)

    def _outrunning_the_store(self):
        """Those whose traffic a repair or a rollback has moved, before the store has heard."""
        stored = {r["asked"]["id"]: r for r in self.harness.stored("connection")}
        for name, connection in self.harness.controller.registry.connections.items():
            plans = filter(None, (stored.get(name), stored.get(name, {}).get("retired")))
            known = [path["ids"] for p in plans for leg in p["legs"] for path in leg["paths"]]
            lsps = (leg.service for leg in (*connection.plan.legs, *connection.confirmed))
            if any(lsp and list(lsp.ids) not in known for lsp in lsps):
                yield name

    def _disturb(self):
        """Traffic meets a cut before the controller hears of it, and may set a latch."""
        self.flowing.clear()
        for request in self._senders():
            for is_reverse in range(1 + request["bidirectional"]):
                self.net.send_from(*checker.frame_of(self.net, request, is_reverse))

    def _senders(self):
        return filter(None, self.promised.values())

    def _add(self, number, *wishes):
        body = self.body(number, *wishes)
        self._follow(body["id"], self.harness.add(**body), is_new=True)

    def body(self, number, ends, kbps, delay_ms, scheme, both_ways, match, tie=None):
        sizes = {"rate_kbps": kbps, "max_packet": 200, "max_delay_ms": delay_ms}
        body = {"id": f"c{number}", "protection": scheme, **sizes}
        return body | order(self.net, number, ends, both_ways, match, tie)

    def _follow(self, name, call, is_new=False):
        def note(call):
            self.tally[f"refused: {getattr(call.result, 'reason', '')}"] += call.refused
            is_overlap = getattr(call.result, "reason", "") == "match-overlap"
            assert not is_overlap or self._may_overlap(name, call.result), "a match has leaked"
            if getattr(call.result, "reason", "") == "outcome-unknown":
                self.in_doubt.add(name)
            if not call.refused and call.created == is_new:
                self.promised[name] = call.result and call.result["request"]
            if call.created:
                constraints.check_named_paths(call.result)
                has_started = call.result["state"] != "scheduled"
                is_ending = any(n == name and not c.done for n, c in self.open_calls)
                if call.result["type"] == "ethernet" and has_started and not is_ending:
                    self.circuits[name] = call.result["request"]

        self.open_calls.append((name, call))
        call.then = note
        if call.done:
            note(call)

    def _may_overlap(self, name, refusal):
        return False

    def _aim(self, pick):
        """Mostly the connection that is being worked on, since that is where the races are."""
        every = list(self.harness.controller.registry.connections.values())
        busy = [c for c in every if c.staged or c.previous or c.confirmed != c.plan.legs]
        return (busy or every)[-1:] if pick % 3 else every

    def _existing(self, pick):
        return nth([c.id for c in self._aim(pick)] or ["c0"], pick // 3)

    def _link(self, pick):
        links = self.harness.controller.topology.network.links
        used = {links[n].id for c in self._aim(pick) for plan in c.plans() for n in plan.links()}
        return nth(sorted(used) or self.links, pick // 3)

    def _node(self, pick):
        link = self.net.cables[self._link(pick)].link
        return link.a if pick < len(PICKS) / 2 else link.b

    def _cut_links(self):
        return [link for link, cable in self.net.cables.items() if not cable.passes]

    def _count_holdings(self):
        return {dpid: list(map(len, held)) for dpid, held in checker.holdings(self.harness).items()}
