"""`apply` on the harness, small random plans, and a brute force that shares no code with it."""

from collections import Counter
from dataclasses import replace
from itertools import permutations, product
from random import Random

from ryu_qosrestore.cli.apply_batches import Manner
from ryu_qosrestore.cli.apply_changes import Changes
from ryu_qosrestore.client.rest import Refused
from ryu_qosrestore.formats.request import parse_request
from ryu_qosrestore.formats.topology import topology_document
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.overhead import DEFAULT_BFD_S, controller_overhead
from tests.support.batches import ask_batch
from tests.support.harness import TICK_S
from tests.support.model_network import sketch
from tests.support.proof import checker
from tests.support.proof.arithmetic import Direction, Route, Sums

KEPT_BACK_BPS = controller_overhead(DEFAULT_BFD_S).control_bps
UNIT_KBPS, UNIT_BPS = 1600, 1_700_000  # as asked for, and with labels
SHAPES = ["a-b a-b a-b", "a-b a-b a-b a-b", "a-b b-c a-c a-b", "a-b b-c c-d a-d a-c"]


class HarnessClient:
    """Stands where the REST client does. `before_batch` is called with each batch's query."""

    def __init__(self, scene, pass_time=None):
        self._scene, self.before_batch = scene, lambda query: None
        self._pass_time = pass_time or scene.advance

    def get(self, path):
        service = self._scene.service
        if path == "/topology":
            return self._scene.engine.views.topology()
        return {"connections": list(service.connections()["connections"])}

    def call(self, method, path, body, **query):
        self.before_batch(query)
        options = {key: value for key, value in query.items() if value is not None}
        call = ask_batch(
            self._scene, body["connections"], body["delete"], atomic=body["atomic"], **options
        )
        self._scene.run()
        while not call.done:  # the next batch does not wait until old paths have been cleared
            self._pass_time(TICK_S)
        if call.refused:
            raise call.result
        answer = call.result
        if refusal := answer["refusal"]:
            problem = {"reason": refusal.reason, "detail": refusal.detail}
            raise Refused(409, problem | {"results": answer["results"]})
        return answer


def apply(scene, bodies, *, prune=False, dry_run=False, atomic=False, client=None):
    client = client or HarnessClient(scene)
    changes = Changes(client, [*map(parse_request, bodies)], {}, prune)
    changes.make(client, Manner(dry_run, atomic, False, None))
    return changes


def outcomes(changes):
    return [(change.action, change.id, change.outcome) for change in changes.in_order]


def places(scene):
    return {
        name: [path and path["links"] for path in (shown["service"], shown["backup"])]
        for name, shown in scene.connections().items()
    }


def named_in(bodies):
    return {body["id"]: [body["service_path"], body.get("backup_path")] for body in bodies}


def sized(links, units):
    """A sketch whose links hold just so many connections of `UNIT_KBPS`, to the bit/s."""
    network = sketch(links)
    units = [units] * len(network.links) if isinstance(units, int) else units
    capacities = (KEPT_BACK_BPS + count * UNIT_BPS for count in units)
    links = (replace(x, capacity_bps=c) for x, c in zip(network.links, capacities, strict=True))
    return Network(network.nodes, links)


class Watch:
    """After each message that changes a switch, follows a packet of each connection."""

    def __init__(self, scene, names):
        self._scene, self._changes, self.looks = scene, None, 0
        self._shown = {name: scene.show(name) for name in names}
        self._links = {link["id"]: link for link in scene.engine.views.topology()["links"]}

    def __enter__(self):
        self._scene.after_step = self._look
        return self

    def __exit__(self, *_):
        self._scene.after_step = None

    def _look(self):
        scene, carried = self._scene, Counter()
        connections = scene.controller.registry.connections
        assert all(connections[name].state == was["state"] for name, was in self._shown.items())
        changes = sum(switch.changes for switch in scene.net.switches.values())
        if changes == self._changes:
            return
        self._changes, self.looks = changes, self.looks + 1
        for shown in self._shown.values():
            frame = checker.frame_of(scene.net, shown["request"])
            (delivery,) = checker.labelled_deliveries(scene.net.send_from(*frame, dry=True))
            carried.update({(h.link, h.dpid): shown["service"]["rate_bps"] for h in delivery.hops})
        for (link, _), bps in carried.items():
            assert bps <= self._links[link]["capacity_bps"], f"{link} is overloaded"


class Case:
    """Connections on one set of paths and a plan with another, on links that just hold either."""

    def __init__(self, seed, most=4):
        dice = Random(seed)
        self.shape = dice.choice(SHAPES)
        bare = sketch(self.shape)
        links = topology_document(bare)["links"]
        self.sums = Sums([{"risks": []} | link for link in links], "links")
        self.choices = {}
        for number in range(dice.randint(2, most)):
            ends = sorted(dice.sample([node.name for node in bare.nodes], 2))
            scheme = dice.choice(["shared", "shared", "dedicated", "none"])
            self.choices[f"c{number}"] = self._pairs(f"c{number}", ends, scheme, dice.randint(1, 2))
        self.old, self.new = (
            tuple(dice.choice(pairs) for pairs in self.choices.values()) for _ in range(2)
        )
        loads = [self.loads(self.old), self.loads(self.new)]
        self.units = {
            link.id: max(load[link.id, end] for load in loads for end in (link.a, link.b))
            + (dice.random() < 0.2)
            for link in bare.links
        }

    def _pairs(self, name, ends, scheme, units):
        about = {"id": name, "source": ends[0], "target": ends[1], "protection": scheme}
        routes = [Route(*path, units) for path in self.sums.paths(*ends, self.sums.links)]
        pairs = [(route, None) for route in routes]
        if scheme != "none":
            pairs = [(a, b) for a, b in permutations(routes, 2) if not {*a.links} & {*b.links}]
        return [Direction(about, False, *pair, True, False) for pair in pairs]

    def network(self):
        return sized(self.shape, self.units.values())

    def bodies(self, state, body=lambda name, **fields: {"id": name, **fields}):
        return [
            body(
                one.connection["id"],
                **{key: one.connection[key] for key in ("source", "target", "protection")},
                rate_kbps=UNIT_KBPS * one.service.rate_bps,
                max_delay_ms=1000,
                service_path=one.service.links,
                **({"backup_path": one.backup.links} if one.backup else {}),
            )
            for one in state
        ]

    def loads(self, state):
        return self.sums.most_loads(zip(state, state, strict=True))

    def fits(self, state):
        return all(units <= self.units[link] for (link, _), units in self.loads(state).items())

    def has_order(self, detours):
        """Tries every sequence of moves. Those that are on the plan's paths stay there."""
        options = [
            pairs if detours and old != new else [old, new]
            for pairs, old, new in zip(self.choices.values(), self.old, self.new, strict=True)
        ]
        start, goal = (
            tuple(each.index(one) for each, one in zip(options, state, strict=True))
            for state in (self.old, self.new)
        )
        seen, reached = {start}, [start]
        for state in reached:
            if state == goal:
                return True
            for at, pick in product(range(len(state)), range(max(map(len, options)))):
                after = (*state[:at], pick, *state[at + 1 :])
                if pick < len(options[at]) and after not in seen:
                    seen.add(after)
                    if self.fits([each[n] for each, n in zip(options, after, strict=True)]):
                        reached.append(after)
        return False
