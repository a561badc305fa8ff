"""A world whose network is full, and whose requests have priorities and windows."""

from math import ceil, inf
from random import Random

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.control.path_computation import PathComputer
from ryu_qosrestore.formats.request import request_body
from tests.support.harness import Harness
from tests.support.proof import timeline
from tests.support.proof.brute_force import outranks
from tests.support.proof.world import PLENTY_OF_LABELS, SCHEMES, World
from tests.support.proof.world import SET_UPS as USUAL_SET_UPS

# The search by brute force needs plenty of labels, and HFSC.
SET_UPS = USUAL_SET_UPS | {
    "scheduler": [*3 * ["hfsc"], *USUAL_SET_UPS["scheduler"]],
    "labels_per_switch": [*9 * [PLENTY_OF_LABELS], 14],
}
PRIORITIES = [None, 0, 1, 3, 3, 5, 7, 7]
AHEAD_S = [1, 3, 7, 15, 40, 100, 300, 3600]
STEPS_A_SEARCH = 400
FULL = 9  # connections
LAST_CALL_S = 20  # before an expiry, a connection tries all that it may
QUIET_S = 3  # after a check, for which the calendar has nothing due


class LimitedSearches:
    """For a harness. Steps take the place of the time limit, at which searches for room end."""

    def solve(self, solve):
        admission = Admission(costs=self.settings.costs, steps=STEPS_A_SEARCH)
        self._workers.setdefault(solve.worker, PathComputer(admission))
        super().solve(solve)


class ScarceWorld(World):
    make_harness = type("Harness", (LimitedSearches, Harness), {})
    ids = range(12)

    def __init__(self, load, **set_up):
        self.latest = -inf  # that the calendar has read since the last check
        self.ends = {}  # by id: the earliest end or expiry that it has had since the last check
        self.blames = {}  # by connection: who it last said pre-empts it, now or at its expiry
        super().__init__(load=load, **set_up)
        self._fill(Random(-load))

    def _fill(self, dice):
        """Ends and deletions empty the network, so it is filled again, with the less important."""
        taken = self.harness.controller.registry.connections
        for number in [n for n in self.ids if f"c{n}" not in taken][: max(0, FULL - len(taken))]:
            ends, kbps = (dice.randrange(90), dice.randrange(90)), dice.choice([2000, 3000, 4500])
            body = self.body(number, ends, kbps, 50, dice.choice(SCHEMES), False, "both")
            body["priority"] = dice.choice([3, 5, 7])
            self._follow(body["id"], self.harness.add(**body), is_new=True)
        self._settle()

    def body(self, *wishes):
        dice = Random(repr(wishes))
        terms = {"priority": dice.choice(PRIORITIES)} | self.window(dice, otherwise=3)
        body = super().body(*wishes) | {k: v for k, v in terms.items() if v is not None}
        # One that took over an earlier namesake's packets may have a narrower match than this.
        connections = self.harness.controller.registry.connections
        heirs = (connections[name].plan.asked for name in ("t0", "t1") if name in connections)
        ports = [_ports(request_body(each).get("match", {})) for each in heirs]
        while body.get("type") != "ethernet" and _ports(body["match"]) in ports:
            body["match"]["src_port"] += 1
        return body

    def _add(self, *wishes):
        body, options = self.body(*wishes), self.options(Random(repr(wishes[::-1])))
        self._follow(body["id"], self.harness.add(**body, **options), is_new=True)

    def options(self, dice):
        return {"make_room": dice.random() < 0.5}

    def window(self, dice, otherwise=0):
        """Often it begins or ends just as another does. `otherwise` weighs having none."""
        now = ceil(self.harness.wall)
        marks = [mark for mark in self._marks() if mark > now]
        start = dice.choice([*marks[:4], *(now + dice.choice(AHEAD_S) for _ in range(3))])
        later = [mark for mark in marks if mark > start]
        end = dice.choice([*later[:3], *(start + dice.choice(AHEAD_S) for _ in range(3))])
        both = {"start": start, "end": end}
        begun = {"start": now - dice.choice(AHEAD_S), "end": end}
        chosen = dice.choice(
            [{"start": start}, {"end": start}, both, both, begun, *otherwise * [{}]]
        )
        return {key: self.harness.at(at - self.harness.wall) for key, at in chosen.items()}

    def _marks(self):
        """Each start, end and expiry, of connections and of drains, in order."""
        registry = self.harness.controller.registry
        plans = [connection.plan for connection in registry.connections.values()]
        spans = [(*plan.span, *plan.request.window) for plan in plans]
        spans += [window for _, window in registry.planned_drains]
        return sorted({mark for span in spans for mark in span} - {inf, -inf})

    def _step_the_clock(self, seconds):
        self._note_services()
        self.has_stepped_back |= seconds < 0
        for each in filter(None, (self.harness, getattr(self.harness, "other", None))):
            each.clock_offset += seconds

    # What must hold.

    def _note_services(self):
        """Also who may have lost its traffic: to the calendar, or to one that outranks it."""
        super()._note_services()
        wall, connections = self.harness.wall, self.harness.controller.registry.connections
        self.latest = max(self.latest, wall)
        for name, connection in connections.items():
            plan = connection.plan
            ends = (each.span.end for each in connection.plans())
            self.ends[name] = min(self.ends.get(name, inf), *ends)
            takers = {plan.preempted_by, plan.expires_for}
            for by in takers - self.blames.get(connection, takers):
                self._check_blame(connection, by)
            self.blames[connection] = takers
            if plan.preempted_by and not all(leg.service for leg in plan.legs):
                self.flowing.pop(name, None)
            if plan.booked and plan.request.window.start > wall:
                self.flowing.pop(name, None)
                self.circuits.pop(name, None)
        for name in [name for name, end in self.ends.items() if end <= self.latest]:
            self.flowing.pop(name, None)
            self.circuits.pop(name, None)

    def _check_blame(self, connection, by):
        taker = self.harness.controller.registry.connections.get(by)
        if taker and connection.staged is None and connection.previous:  # it has just happened
            pairs = ((a.request, b.request) for a in taker.plans() for b in connection.plans())
            assert any(outranks(a.priority, b.priority) for a, b in pairs), (
                f"{by} does not outrank {connection.id}"
            )

    def _check_step(self):
        self._note_services()
        super()._check_step()

    def _check_promises(self):
        self._note_services()
        held = self.harness.connections()
        for name, request in self.promised.items():
            if request and name not in held and timeline.window_of(request)[1] <= self.latest:
                self.promised[name] = None
        super()._check_promises()

    def _check_is_back(self, connection):
        """Pre-emption may have left it no room. The search by brute force has seen to that."""

    def _check_stays_still(self):
        """Another round of attempts finds nothing to do, and undoes nothing."""
        harness = self.harness
        if harness.controller.topology.unsettled:
            return  # a wait to revert may end
        if harness.settings.labels_per_switch == PLENTY_OF_LABELS:
            told = len(harness.events)
            harness.controller._upkeep.try_again()
            harness.settle(tick_s=0.35)
            assert not harness.events[told:], f"it does not stay still: {harness.events[told:]}"

    def _calm_down(self):
        super()._calm_down()
        while self._has_something_due():
            self.harness.advance(QUIET_S, tick_s=QUIET_S / 2)
            self.harness.settle(tick_s=0.35)  # or every tick is a retry of a start without labels

    def _has_something_due(self):
        dues = (at - early for at in self._marks() for early in (0, timeline.EARLY_S, LAST_CALL_S))
        return any(0 < due - self.harness.wall <= QUIET_S for due in dues)

    def _settle(self):
        super()._settle()
        if not self._has_something_due():
            self._check_stays_still()
        self.latest = self.harness.wall
        self.ends.clear()
        self._note_services()
        for shown in self.harness.connections().values():
            self.tally["checks of a booking"] += shown["state"] == "scheduled"
            self.tally["checks of one that is pre-empted"] += bool(shown["preempted_by"])
            self.tally["checks of an expiry"] += "gives up" in shown["detail"]

    def _senders(self):
        """Outside its window, a circuit's frames would pass for a new host's."""
        self._note_services()
        return (r for r in super()._senders() if r["type"] == "ip" or r["id"] in self.circuits)

    def _may_overlap(self, name, refusal):
        """Those whose id begins with a t were booked for another's packets."""
        return "t" in (name[0], refusal.extra["conflicts_with"][0])


def _ports(match):
    return match.get("src_port"), match.get("dst_port")
