"""Random networks with scarce capacity, and what a real controller does when their links fail."""

import random
from dataclasses import replace
from itertools import combinations

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.timeline import Timeline
from ryu_qosrestore.formats.request import parse_request
from ryu_qosrestore.planning.as_controller import controller_network, on_links
from ryu_qosrestore.planning.failures.what_if import what_if
from tests.support.model_network import sketch
from tests.support.proof.scenes import Scene

OUTCOMES = ("down", "switches-to-backup", "loses-backup", None)  # the worst first
STATES = ("down", "unprotected", "protected")
# The links a--b and c--d each have one way round, and both of those cross x--y.
SHARED_BACKUP = "a-b c-d a-x c-x x-y y-b y-d"
RIVALS = [
    {"id": name, "source": a, "target": b, "rate": "6Mbit/s", "max_delay": "1s"}
    | {"service_path": [f"{a}--{b}"], "backup_path": [f"{a}--x", "x--y", f"y--{b}"]}
    for name, a, b in (("one", "a", "b"), ("two", "c", "d"))
]


def two_rivals(capacity_bps=10_000_000, **second):
    """Bookings in which the backups of "one" and "two" share x--y, which has room for either."""
    timeline = Timeline(sketch(SHARED_BACKUP, capacity_bps=capacity_bps), Admission())
    for body in RIVALS[0], RIVALS[1] | second:
        assert timeline.admit(body["id"], parse_request(body)).found
    return timeline.bookings


def random_network(rng, capacities):
    names = "abcdefg"[: rng.randint(5, 7)]
    ring = [f"{a}-{b}" for a, b in zip(names, names[1:] + names[0], strict=True)]
    chords = [f"{a}-{b}" for a, b in combinations(names, 2) if f"{a}-{b}" not in ring]
    words = ring + rng.sample([c for c in chords if c != f"a-{names[-1]}"], rng.randint(2, 4))
    for place in rng.sample(range(len(words)), 2 * (rng.random() < 0.4)):
        words[place] += ":duct"
    plain = sketch(" ".join(words), protect=rng.choice(["links", "links", "nodes"]))
    links = [
        replace(link, capacity_bps=rng.choice(capacities), delay_s=rng.uniform(0.001, 0.002))
        for link in plain.links
    ]
    return type(plain)(plain.nodes, links, protect=plain.protect)


def random_fields(rng):
    both_ways = rng.random() < 0.3
    fields = {
        "rate_kbps": rng.randrange(500, 2500),
        "max_delay_ms": rng.choice([30, 200]),
        "protection": rng.choice([*["shared"] * 4, "dedicated", "partial", "none"]),
        "bidirectional": both_ways,
    }
    if both_ways and rng.random() < 0.5:
        fields["co_routed"] = True
    if rng.random() < 0.4:
        fields["priority"] = rng.randrange(4)
    return fields


def random_bookings(rng, network, count):
    timeline, names = Timeline(network, Admission(costs="unit")), list(network.node_index)
    for number in range(count):
        source, target = rng.sample(names, 2)
        body = {"id": f"c{number}", "source": source, "target": target, "max_packet": 200}
        timeline.admit(body["id"], parse_request(body | random_fields(rng)), explain=False)
    return timeline.bookings


class Case:
    """A controller with random connections, and the same ones booked offline on the same paths."""

    def __init__(self, seed, folder, scarce=True, scheduler="hfsc", count=16):
        self.rng = rng = random.Random(seed)
        self.network = random_network(rng, [6_000_000, 10_000_000] if scarce else [10**9])
        self.scene = scene = Scene(
            self.network, folder, scheduler=scheduler, hints=False, stored=False
        )
        names = [node.name for node in self.network.nodes]
        bodies = [
            scene.body(f"c{n}", *rng.sample(names, 2), **random_fields(rng)) for n in range(count)
        ]
        self.timeline = Timeline(
            controller_network(self.network, scheduler=scene.scheduler), Admission(costs="unit")
        )
        for body in bodies:
            self._book(body)
        scene.settle(0.3)

    def _book(self, body):
        """Without pre-emption, and with both ways on the same links, as in a plan."""
        request = on_links(parse_request(body))
        trial = replace(request, priority=None, co_routed=request.bidirectional or None)
        if not (found := self.timeline.admit("", trial, dry_run=True, explain=False).found):
            return
        for key, path in zip(("service_path", "backup_path"), found[0].pair.paths(), strict=False):
            body[key] = [self.network.links[link].id for link in path.links]
        assert self.timeline.admit(body["id"], on_links(parse_request(body))).found
        self.scene.wait(self.scene.add(**body))

    def random_failures(self):
        rng, network = self.rng, self.network
        links = [("link", link.id) for link in rng.sample(network.links, 3)]
        node = ("node", rng.choice(network.nodes).name)
        risks = [[("risk", name), links[0]] for name in network.shared_risk_index]
        return rng.choice([*[links[:2]] * 5, links[:1], links, [node], [node, links[0]], *risks])

    def offline(self, failures):
        return what_if(self.timeline.bookings, failures, admission=Admission(costs="unit"))

    def live(self, failures):
        answer = self.scene.wait(self.scene.ask(self.scene.service.what_if, failures))
        return answer | {"connections": list(answer["connections"])}

    def cut(self, links):
        """In a random order. Each connection's outcome at once, and its state after repair."""
        scene, rng = self.scene, self.rng
        before = scene.connections()
        for link in rng.sample(links, len(links)):
            scene.net.cut(link)
            if rng.random() < 0.5:
                scene.run()
        scene.advance(0.04, 0.02)
        first = {name: _outcome(before[name], now) for name, now in scene.connections().items()}
        scene.settle(0.5)
        return before, first, scene.connections()


def _outcome(before, now):
    ways = [(before, now), *([(before["reverse"], now["reverse"])] if "reverse" in now else [])]
    if now["state"] == "down":
        return "down"
    if any(old["service"]["links"] != new["service"]["links"] for old, new in ways):
        return "switches-to-backup"
    is_unbooked = "bandwidth is in use" in now["detail"]
    has_lost = is_unbooked or any(old["backup"] and not new["backup"] for old, new in ways)
    return "loses-backup" if has_lost else None


def compare(answer, before, first, after):
    """For each connection and stage: `same`, `worse` than it turned out, or `safer` than that."""
    rows = {row["id"]: row for row in (*answer["connections"], *answer["displaced"])}
    for name, now in after.items():
        row = rows.get(name, {})
        said = OUTCOMES.index(row.get("outcome")), row.get("after_repair", before[name])
        yield "first", name, _sign(said[0], OUTCOMES.index(first[name]))
        yield "repair", name, _sign(_rank(said[1]), _rank(now))


def _rank(shown):
    return STATES.index(shown["state"]), not shown["degraded"]


def _sign(said, happened):
    return "same" if said == happened else "worse" if said < happened else "safer"
