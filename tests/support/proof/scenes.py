"""Short words for the tests: book a connection, follow its packets, stop at every step."""

from itertools import count

from tests.support.harness import Harness
from tests.support.proof import checker

# From a to z in two, three and four hops, so that service, backup and spare are never in doubt.
MESH = "a-b b-z a-c c-d d-z a-e e-f f-g g-z"
SHORT = ["a--b", "b--z"]
MIDDLE = ["a--c", "c--d", "d--z"]
LONG = ["a--e", "e--f", "f--g", "g--z"]
RING = "a-b b-z a-c c-d d-z"


class Scene(Harness):
    def __init__(self, network, folder, **options):
        super().__init__(network, folder, **{"costs": "unit", "probe_interval": 5.0} | options)
        self._ports = {}
        self.net.announce_hosts()
        self.settle()
        self.when_empty = checker.holdings(self)
        self.events.clear()

    def body(self, name, source="a", target="z", **fields):
        port = self._ports.setdefault(name, 5001 + len(self._ports))
        match = {"protocol": "udp", "src_port": checker.SOURCE_PORT, "dst_port": port}
        defaults = {"rate_kbps": 1000, "max_packet": 200, "max_delay_ms": 50, "match": match}
        return {"id": name, "source": source, "target": target} | defaults | fields

    def ask_for(self, name, *ends, dry_run=False, **fields):
        return self.add(dry_run, **self.body(name, *ends, **fields))

    def book(self, name, *ends, **fields):
        return self.wait(self.ask_for(name, *ends, **fields))

    def wait_for_refusal(self, call):
        self.settle()
        assert call.refused
        return call.result

    def state(self, name="voice"):
        return self.show(name)["state"]

    def paths(self, name="voice"):
        shown = self.show(name)
        return [path and path["links"] for path in (shown["service"], shown["backup"])]

    def send_on(self, name="voice"):
        return self.net.send_from(*checker.frame_of(self.net, self.show(name)["request"]))

    def travels(self, name="voice"):
        """The links that take one packet to its host. None if it is lost."""
        delivered = self.send_on(name).delivered
        assert len(delivered) <= 1
        return delivered[0].links if delivered else None

    def told(self, kind, key="id"):
        return [event[key] for event in self.events if event["type"] == kind]

    def link(self, link_id):
        return next(one for one in self.engine.views.topology()["links"] if one["id"] == link_id)

    def cut(self, *links):
        """Until the failover is confirmed. No repair has begun."""
        for link in links:
            self.net.cut(link)
        self.run()

    def mend(self, *links):
        for link in links:
            self.net.mend(link)
        self.settle(0.3)

    def keep_away(self, *names):
        self.away.update(self.net.dpids[name] for name in names)
        for name in names:
            self.drop_channel(name)

    def let_back(self):
        self.away.clear()
        self.settle(0.3)

    def check(self, **options):
        self.settle(0.1)
        checker.check(self, **options)

    def check_is_empty(self):
        for link, cable in self.net.cables.items():
            if not cable.passes:
                self.net.mend(link)
        self.settle(0.3)
        self.check()
        assert not self.connections()
        assert checker.holdings(self) == self.when_empty


def at_every_step(begin, stride=1):
    """`begin` gives a scene with work under way. Yields one after 0, 1, 2... of its messages."""
    for steps in count(0, stride):
        scene = begin()
        if not all(scene.step() for _ in range(steps)):
            assert steps > 2
            return
        yield scene


class Stream:
    """Packets that are under way while the controller works, some fast and some at their bound."""

    def __init__(self, scene, name="voice"):
        self._scene, self._net = scene, scene.net
        request = scene.show(name)["request"]
        self._bound_s = request["max_delay_ms"] / 1000
        ways = range(1 + request["bidirectional"])
        self._frames = [checker.frame_of(self._net, request, way) for way in ways]
        self._hosts = (request["target"], request["source"])
        self._fast, self._slow, self._sent = [], [], []
        self._changes = None

    def __enter__(self):
        self._scene.after_step = self._send
        self._send()
        return self

    def __exit__(self, error, *_):
        self._scene.after_step = None
        if error is None:
            self._finish(float("inf"))
            assert self._sent
            for host, frame, trace in self._sent:
                arrivals = [(d.node, d.frame) for d in checker.labelled_deliveries(trace)]
                assert arrivals == [(host, frame)]

    def wait(self, seconds):
        scene = self._scene
        self._changes = None
        scene.run()
        for _ in range(round(seconds / 0.02)):
            self._finish(scene.now + 0.02)
            scene.tick(0.02)
            scene.run()

    def _send(self):
        self._fast = [trace for trace in self._fast if trace.arriving]
        for trace in self._fast:
            self._net.advance(trace)
        changes = sum(switch.changes for switch in self._net.switches.values())
        if changes == self._changes:
            return  # the last packets met the same tables
        self._changes = changes
        for host, (source, frame) in zip(self._hosts, self._frames, strict=False):
            fast, slow = (self._net.launch(source, frame) for _ in range(2))
            for trace in (fast, slow):
                self._net.advance(trace)
                self._sent.append((host, frame, trace))
            self._fast.append(fast)
            self._slow.append((self._scene.now + self._bound_s, slow))

    def _finish(self, now):
        due = [trace for when, trace in self._slow if when < now]
        self._slow = [(when, trace) for when, trace in self._slow if when >= now]
        for trace in self._fast + due:
            while trace.arriving:
                self._net.advance(trace)
