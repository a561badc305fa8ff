"""The state machine's steps for priorities, moves and windows. All the others are drawn too."""

from functools import partial
from itertools import product
from random import Random

from ryu_qosrestore.formats.request import request_body
from ryu_qosrestore.model.window import Window
from tests.support.batches import ask_batch
from tests.support.pair import Paired
from tests.support.proof import actions, checker, contests, pair_actions, timeline
from tests.support.proof.actions import CHANGES, PROGRESS, SELDOM, Actor
from tests.support.proof.batch_actions import MODES, entries, follow_batch, send_batch
from tests.support.proof.orders import nth
from tests.support.proof.pair_actions import PairActor
from tests.support.proof.scarcity import PRIORITIES, LimitedSearches, ScarceWorld
from tests.support.proof.world import PICKS, PLENTY_OF_LABELS, SCHEMES, TIES

OWN_ACTIONS = []
MOST_CONTENDERS, MOST_STARTS = 6, 4
SEEDS = range(10_000)
ENDS = list(product(range(30), range(20)))
# What befalls the controller in the middle of its work, after so many messages.
_KINDS = ["kill", "kill", "kill", "cut", "cut", "refusal", "store", "clock", "clock"]
MISHAPS = list(product(_KINDS, [0, 1, 2, 4, 7, 12, 20, 35, 60]))


def action(weight, **choices):
    return actions.action(weight, OWN_ACTIONS, **choices)


class ScarceActor(ScarceWorld, Actor):
    # Users.

    @action(5, pick=PICKS, seed=SEEDS, dry_run=SELDOM, then=PROGRESS)
    def change_terms(self, pick, seed, dry_run, then):
        name, dice = self._existing(pick), Random(seed)
        call = self.harness.patch(name, dry_run, **self.options(dice), **self._change(dice))
        if not dry_run:
            self._follow(name, call)
        self._go_on(then)

    @action(3, pick=PICKS, seed=SEEDS, then=PROGRESS)
    def book_the_same_packets(self, pick, seed, then):
        """From when another ends, or until it starts."""
        dice, every = Random(seed), self.harness.controller.registry.admitted()
        timed = [
            request_body(c.plan.asked) for c in every if c.plan.asked.start or c.plan.asked.end
        ]
        if timed:
            body = nth(timed, pick)
            start, end = body.pop("start", None), body.pop("end", None)
            body |= {"start": end} if end else {"end": start}
            body |= {"id": f"t{dice.randrange(2)}", **self.options(dice)}
            self._follow(body["id"], self.harness.add(**body), is_new=True)
        self._go_on(then)

    @action(3, seed=SEEDS, mode=MODES, then=PROGRESS)
    def batch(self, seed, mode, then):
        dice = Random(seed)
        send_batch(self, seed, mode | self.options(dice), self.ids, self._changes(dice))
        self._go_on(then)

    @action(4, pick=PICKS, then=PROGRESS)
    def cut_a_service_path(self, pick, then):
        """Of any connection, booked or running. The usual cuts aim at the newest that runs."""
        registry = self.harness.controller.registry
        legs = (leg for connection in registry.admitted() for leg in connection.plan.routed)
        if links := [link for leg in legs if leg.service for link in leg.service.path.links]:
            for link in self._cut_links()[pick % 2 :]:
                self.net.mend(link)
            self.net.cut(registry.topology.network.links[nth(links, pick // 2)].id)
            self._disturb()
        self._go_on(then)

    @action(3, pick=PICKS, is_node=SELDOM, seed=SEEDS, then=PROGRESS)
    def plan_a_drain(self, pick, is_node, seed, then):
        planned = sorted(self.harness.controller.registry.planned_drains)
        if len(planned) > seed % 3:
            self.harness.undrain(*nth(planned, pick)[0]).then = self._count_undrain
            self._count_undrain(None)
        else:
            drain = ("node", self._node(pick)) if is_node else ("link", self._link(pick))
            self.harness.drain(*drain, Window(*timeline.window_of(self.window(Random(seed)))))
            self.tally["planned drains"] += 1
        self._go_on(then)

    @action(2, then=PROGRESS)
    def optimise(self, then):
        self.harness.optimise(service_paths=True)
        self._go_on(then)

    # Time.

    @action(5, nearest=[0, 0, 1, 3], before_s=[-30, -0.1, 0.05, 0.4, 4.9, 12, 19.9], then=PROGRESS)
    def near_a_mark(self, nearest, before_s, then):
        """The clock goes forward to about a start, an end or an expiry."""
        if marks := [mark for mark in self._marks() if mark > self.harness.wall]:
            self._step_the_clock(max(0, nth(marks, nearest) - before_s - self.harness.wall))
            self.harness.tick()
        self._go_on(then)

    @action(2, seconds=[-3600, -120, -30, -7, -2, 30, 600], then=PROGRESS)
    def step_the_clock(self, seconds, then):
        self._step_the_clock(seconds)
        self.tally["steps of the clock"] += 1
        self._go_on(then)

    # One thing at a time, from rest, so that all that follows from it can be checked.

    @action(5, mishap=[None] * len(MISHAPS) + MISHAPS, then=PROGRESS)
    def cross_the_marks(self, mishap, then):
        """Each start, end and expiry in turn, as far as the next start."""
        self._settle()
        harness, has_begun = self.harness, False
        while not has_begun and (marks := [at for at in self._marks() if at > harness.wall]):
            for before_s in (15, 4):
                self._step_the_clock(max(0, marks[0] - before_s - harness.wall))
                harness.settle(0.1)
            if harness.wall >= marks[0] - 0.01 or harness.controller.topology.unsettled:
                return
            self._step_the_clock(marks[0] - 0.01 - harness.wall)
            harness.advance(0.005, tick_s=0.005)
            before = checker.View(harness)
            timeline.check_calendar(before, self.has_stepped_back)
            self._check_step()
            has_begun = any(one.span[0] == marks[0] for one in before.bookings)
            harness.tick(0.01)
            if mishap and (has_begun or len(marks) == 1):
                self._suffer(mishap, then)
                return
            self._deliver(10_000, then[1])
            if harness.settings.labels_per_switch == PLENTY_OF_LABELS:
                after = checker.View(harness)
                timeline.check_none_outstays(after)
                self.tally["starts on time"] += contests.check_started(before, after)
            contests.check_carried_loads(harness)
            self._check_step()

    @action(
        10,
        what=["add", "add", "add", "patch", "batch", "atomic"],
        seed=SEEDS,
        mishap=[None] * len(MISHAPS) + MISHAPS,
        then=PROGRESS,
    )
    def contest(self, what, seed, mishap, then):
        """Of a few requests for much, the first whose dry run displaces someone."""
        self._fill(dice := Random(seed))
        harness, before = self.harness, checker.View(self.harness)
        told = len(harness.events)
        for _ in range(MOST_CONTENDERS):
            own, ask = self._contender(what, dice)
            foreseen = ask(dry_run=True)
            harness.run()
            if not foreseen.done:
                return
            if any(each["preempted"] or each["moved"] for each in _granted(foreseen)):
                break
        assert before.connections == harness.connections(), "a dry run has changed something"
        with contests.watching_loads(harness, self._check_step, what != "atomic"):
            call = ask(dry_run=False)
            self._deliver(mishap[1] if mishap else 10_000, then[1], until=call)
        if not call.done:
            is_alone = what in ("add", "patch") and mishap and mishap[0] == "kill"
            self._suffer(mishap and (mishap[0], 0), (0, then[1], False))
            if is_alone:
                contests.check_all_or_nothing(before, checker.View(self.harness), own)
                self.tally["kills in a contest"] += 1
        elif what != "batch":  # between a batch's entries, those displaced may return
            answers = _granted(call)
            contests.check_displaced(before, checker.View(harness), answers, own)
            spared = before.connections.keys() - own.union(*(one["preempted"] for one in answers))
            contests.check_none_seemed_worse(before, harness.events[told:], spared)
            if harness.settings.labels_per_switch == PLENTY_OF_LABELS:
                named = [_displaced(_granted(each)) for each in (foreseen, call)]
                assert named[0] == named[1], f"the dry run lied: {named}"
            for key in ("preempted", "moved"):
                self.tally[f"{key} in a contest"] += sum(len(each[key]) for each in answers)
        self._go_on(then)

    @action(3, seed=SEEDS, mishap=[None] * len(MISHAPS) + MISHAPS, then=PROGRESS)
    def reach_an_expiry(self, seed, mishap, then):
        """A booking pre-empts from its start on, and that start comes."""
        self.contest("later", seed, None, then)
        for _ in range(MOST_STARTS):
            if any(each.plan.expiry for each in self.harness.controller.registry.admitted()):
                self.cross_the_marks(mishap, then)

    @action(1, seed=SEEDS)
    def optimise_from_rest(self, seed):
        self._settle()
        before = checker.View(self.harness)
        with contests.watching_loads(self.harness, self._check_step):
            call = self.harness.optimise(service_paths=True)
            self._deliver(10_000, seed, until=call)
        if call.done and not call.refused:
            contests.check_optimised(before, checker.View(self.harness), call.result["moved"])
            self.tally["moved by optimise"] += len(call.result["moved"])

    def _contender(self, what, dice):
        """The ids that it is for, and what asks for it."""
        harness, options = self.harness, {"make_room": dice.random() < 0.7}
        taken = harness.controller.registry.connections
        if what in ("batch", "atomic"):
            bodies, delete = entries(self, dice, self.ids, self._changes(dice))
            del bodies[3:]  # or one of them is nearly always refused

            def ask(dry_run):
                mode = options | {"dry_run": dry_run, "atomic": what == "atomic"}
                call = ask_batch(harness, bodies, delete, **mode)
                return call if dry_run else follow_batch(self, bodies, delete, call, mode)

            return {*delete, *(body["id"] for body in bodies)}, ask
        free = [number for number in self.ids if f"c{number}" not in taken]
        if is_new := bool(free) and (what in ("add", "later") or not taken):
            name, both_ways = f"c{free[0]}", dice.random() < 0.3
            figures = (dice.choice([3000, 4500, 6000]), 50, dice.choice(SCHEMES), both_ways)
            kinds = (dice.choice(["both", "both", "circuit"]), dice.choice(TIES))
            body = self.body(free[0], dice.choice(ENDS), *figures, *kinds)
            body |= dice.choice([{}, {"priority": 0}, {"priority": 2}])
            if what == "later":
                body.pop("end", None)
                body |= {"priority": 0, "start": harness.at(dice.choice([30, 100]))}
            command = partial(harness.add, **body, **options)
        else:
            name = dice.choice(sorted(taken))
            change = self._change(dice) | {"rate_kbps": dice.choice([4500, 6000, 9000])}
            command = partial(harness.patch, name, **change, **options)

        def ask(dry_run):
            call = command(dry_run=dry_run)
            if not dry_run:
                self._follow(name, call, is_new)
            return call

        return {name}, ask

    def _suffer(self, mishap, then):
        kind, messages = mishap or (None, 0)
        self._deliver(messages, then[1])
        if kind == "kill":
            self.kill(then)
        elif kind == "cut":
            self.cut(1 + 3 * then[1], False, then)
        elif kind == "clock" and then[1] % 2:
            self.near_a_mark(then[1] // 2, -0.1, then)
        elif kind == "clock":
            self.step_the_clock(-3600, (*then[:2], True))
        elif kind == "store":
            self.break_the_store(True, then)
        elif kind == "refusal":
            self.refuse_rules(1 + 6 * then[1], then[1] % 3, 3)
            self._go_on(then)

    def _change(self, dice):
        window = {"start": None, "end": None} | self.window(dice, otherwise=1)
        priority, rate = (
            {"priority": dice.choice(PRIORITIES)},
            {"rate_kbps": dice.choice([4000, 7000])},
        )
        one_end = dict([dice.choice(list(window.items()))])
        return dice.choice([window, one_end, priority, rate, priority | rate])

    def _changes(self, dice):
        return [*dice.sample(CHANGES, 3), *(self._change(dice) for _ in range(4))]


class ScarcePairActor(ScarceActor, PairActor):
    make_harness = type("Paired", (LimitedSearches, Paired), {})


def _granted(call):
    if call.refused or call.result.get("refusal"):
        return []
    return [each for each in call.result.get("results", [call.result]) if "preempted" in each]


def _displaced(answers):
    return {each["id"]: ({*each["preempted"]}, {*each["moved"]}) for each in answers}


ACTIONS = OWN_ACTIONS + actions.ACTIONS
PAIR_ACTIONS = OWN_ACTIONS + pair_actions.ACTIONS
