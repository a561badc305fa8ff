"""What users, the network and bad luck can do to a controller.

Each action does one thing and then delivers only some of the waiting messages, picked at random,
so the next one finds the controller in the middle of its work.
"""

from dataclasses import replace
from functools import partial
from itertools import product

from tests.support import packets
from tests.support.harness import STORE, WORKER
from tests.support.model_switch import Port
from tests.support.proof import checker
from tests.support.proof.orders import nth
from tests.support.proof.world import PICKS, PLENTY_OF_LABELS, SCHEMES, TIES, World

EITHER, SELDOM = [False, True], [False, False, False, True]
IDS = range(8)
RATES, DELAYS = [1000, 2000, 3000, 4500], [50, 50, 10]
CHANGES = [
    *({"rate_kbps": kbps} for kbps in (500, 1500, 2500, 4000)),
    *({"max_delay_ms": delay} for delay in (10, 40)),
    *({"protection": scheme} for scheme in ("shared", "dedicated", "partial", "none")),
    *({"co_routed": choice} for choice in EITHER),
    {"description": "another"},
    *({"bidirectional": choice} for choice in EITHER),
]
LINK_CHANGES = [
    *({"capacity_bps": mbps and mbps * 10**6} for mbps in (2, 4, 7, 20, None)),
    *({"delay_s": seconds} for seconds in (0.001, 0.006, 0.045, None)),
    *({"risks": risks} for risks in ((), ("x",), ("y",))),
]
# After an action: how many messages to deliver, their order's seed, and whether time passes first.
PROGRESS = list(product([0, 1, 3, 8, 15, 25, 40, 70, 1000, 1000], range(50), SELDOM))
ACTIONS = []


def action(weight, into=ACTIONS, **choices):
    def register(method):
        into.extend(weight * [(method.__name__, choices)])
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
        match=["ipv4", "ipv6", "vlan", "both", "wide", *2 * ["circuit"], *product((4, 6), (1, -1))],
        tie=TIES,
        then=PROGRESS,
    )
    def add(self, number, ends, kbps, delay_ms, scheme, both_ways, match, tie, then):
        taken = self.harness.controller.registry.connections
        free = [n for n in self.ids if f"c{n}" not in taken]
        self._add(
            nth(free or self.ids, number), ends, kbps, delay_ms, scheme, both_ways, match, tie
        )
        self._go_on(then)

    @action(1, ends=list(product(range(30), range(20))), kbps=RATES, scheme=SCHEMES, then=PROGRESS)
    def burst(self, ends, kbps, scheme, then):
        """So many at once that the router works ahead."""
        taken = self.harness.controller.registry.connections
        for number in [n for n in self.ids if f"c{n}" not in taken][:5]:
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
        self.circuits.pop(name, None)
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
        if everything:
            self._restore_links()
        self._go_on(then)

    def _restore_links(self):
        """Or else a long run would end up with a network on which little fits."""
        harness, keys = self.harness, ("capacity_bps", "delay_s", "risks")
        for link in harness.controller.topology.known_links():
            if link.overrides:
                self.links_are_changing = True
                harness.change_link(link.id, **dict.fromkeys(keys))
        for link in self.net.declared.links:
            cable, at_first = self.net.cables[link.id], {key: getattr(link, key) for key in keys}
            if cable.speed_kbps != Port.speed_kbps or cable.link != replace(cable.link, **at_first):
                self.links_are_changing = True
                self.net.set_speed(link.id, Port.speed_kbps)
                harness.edit_file(link.id, **at_first)
                harness.reload()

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

    # A network that changes.

    @action(3, pick=PICKS, change=LINK_CHANGES, by=["patch", "patch", "file"], then=PROGRESS)
    def change_link(self, pick, change, by, then):
        self.links_have_changed = self.links_are_changing = True
        if by == "patch":
            self.harness.change_link(self._link(pick), **change)
        elif None not in change.values():
            self.harness.edit_file(self._link(pick), **change)
            self.harness.reload()
        self._go_on(then)

    @action(1, pick=PICKS, change=LINK_CHANGES)
    def try_a_change_first(self, pick, change):
        """The dry run changes nothing, and tells what the change itself then does."""
        self._settle()
        harness, link = self.harness, self._link(pick)
        if link not in harness.controller.topology.network.link_index:
            return

        def seen():
            topology = harness.service.topology()
            for each in topology["links"]:
                del each["measured_delay_ms"]  # which comes when it comes
            return harness.connections(), topology

        before = seen()
        foreseen = harness.wait(harness.change_link(link, dry_run=True, **change))
        if before != seen():
            assert "rerouted" in [event["type"] for event in harness.events[self.events_checked :]]
            return  # a wait to revert has ended meanwhile
        self.links_have_changed = self.links_are_changing = True
        told = len(harness.events)
        done = harness.wait(harness.change_link(link, **change))
        harmed = [[(b["id"], b["state"]) for b in each["broken"]] for each in (foreseen, done)]
        # A repair that follows the change may pre-empt, and end before the answer is given.
        since = [event.get("cause", event["type"]) for event in harness.events[told:]]
        has_preempted = "preempted" in since or "preemption" in since
        if harness.settings.labels_per_switch == PLENTY_OF_LABELS and not has_preempted:
            assert (foreseen["moved"], harmed[0]) == (done["moved"], harmed[1]), "the dry run lied"
        self.tally["dry runs that named someone"] += bool(done["moved"] or done["broken"])
        self._settle()

    @action(1, pick=PICKS, kbps=[4000, 8000, Port.speed_kbps], then=PROGRESS)
    def change_speed(self, pick, kbps, then):
        self.links_have_changed = self.links_are_changing = True
        self.net.set_speed(self._link(pick), kbps)
        self._go_on(then)

    @action(2, pick=PICKS, is_node=SELDOM, then=PROGRESS)
    def retire(self, pick, is_node, then):
        """It comes back when its links are mended."""
        net, node = self.net, self._node(pick)
        links = [n for n, cable in net.cables.items() if node in (cable.link.a, cable.link.b)]
        cut = [link for link in self._cut_links() if not net.cables[link].carrier]
        for link in links if is_node else [] if cut else [self._link(pick)]:
            net.cut(link)
            cut.append(link)
        if is_node:
            self.harness.away.add(net.dpids[node])
            self.harness.drop_channel(node)
        self._disturb()
        self._go_on((1000, then[1], True))
        self.links_have_changed = self.links_are_changing = True
        net.has_unknown_links = True
        self.harness.forget(*(("node", node) if is_node else ("link", nth(cut, pick))))
        self._go_on(then)

    @action(1, pick=PICKS, its_mac=EITHER, then=PROGRESS)
    def pose_as_a_host(self, pick, its_mac, then):
        self._settle()
        net, booked = self.net, sorted(self.harness.controller.registry.by_address)
        if booked and (victim := net.host_of(address := nth(booked, pick))) in net.hosts:
            impostor = nth([node for node in self.nodes if node != victim], pick)
            frame = packets.question(net.numbers[victim], address)
            own, its = (packets.host_mac(net.numbers[host]) for host in (impostor, victim))
            net.send_from(impostor, frame if its_mac else frame.replace(its, own))
            self._go_on(then)
            self._settle()
            self.tally["impostors"] += 1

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
        if self.links_are_changing:  # a start gives up at once what no longer fits
            self.flowing.clear()
        harness.restart()
        self._learn_the_outcomes()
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
            foreseen = list(harness.service.what_if([risk], repair=False)["connections"])
            for link in view.sums.links_of(risk):
                self.net.cut(link)
            self._disturb()
            self._deliver(1000, then[1])
            harness.advance(0.03, tick_s=0.03)  # it may be waiting for a risk's other links
            self._check_survivors(view, risk, {row["id"]: row["outcome"] for row in foreseen})
        self._go_on(then)
