"""Whether a busy network that has no lossy link is ever accused of having one.

sudo .venv/bin/python benchmarks/healthy.py [--duration 10min] [--faults] [--set KEY=VALUE]

It runs isp18 with default settings. The status is 1 if any link or switch was accused.
"""

import argparse
import random
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Any

from mininet_scenarios.drills.booking import Bookings
from mininet_scenarios.drills.flood import flood_flows
from mininet_scenarios.drills.spec import parse_drill
from mininet_scenarios.drills.targets import Target
from mininet_scenarios.lab.client import Lab
from mininet_scenarios.lab.config import LabConfig
from mininet_scenarios.lab.launch import start_lab
from mininet_scenarios.probe import Flow, Probe
from mininet_scenarios.transfer import Transfer
from ryu_qosrestore.cli.lab import parse_settings
from ryu_qosrestore.cli.output import print_facts, print_table
from ryu_qosrestore.client.rest import Client, ClientError, Refused, segment
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.quantities import parse_time

FAST = {"rate": "128kbit/s", "max_packet": "100B", "burst": "1512B"}
GREEDY = {"rate": "300kbit/s", "max_packet": "1000B", "send": 4}
KINDS: dict[str, dict[str, Any]] = {
    "fast": FAST,
    "fast-too": FAST | {"ipv6": True},
    "dedicated": FAST | {"protection": "dedicated"},
    "unprotected": FAST | {"protection": "none"},
    "bursty": FAST | {"burst": "6000B", "peak": "1Mbit/s", "bursts": True},
    "slow": FAST | {"send": 0.005},
    "circuit": FAST | {"type": "ethernet"},
    "dedicated-circuit": FAST | {"type": "ethernet", "protection": "dedicated", "send": 0.3},
    "over-shaped": GREEDY | {"excess": "shape"},
    "over-dropped": GREEDY | {"excess": "drop"},
    "over-dedicated": GREEDY | {"excess": "shape", "protection": "dedicated"},
    "tcp": {"rate": "400kbit/s", "tcp": True},
    "tcp-two-way": {"rate": "300kbit/s", "tcp": True, "bidirectional": True},
}
TWO_WAY = "two-way"
BACKGROUND = 60
STEP_S = 4.0  # out of step with the readings of the counters, so that changes fall everywhere
FLOOD_S, CALM_S = 25.0, 8.0
FLOODED_HOPS = 8
FLOOD_PORTS = list(range(31_000, 31_000 + FLOODED_HOPS))
LAST_READINGS_S = 12.0  # after the senders stop


class Watch:
    """Prints each accusation and each degraded connection, across the controller's restarts."""

    def __init__(self, api: Client) -> None:
        self._api, self._began = api, time.time()
        self._seen: set[str] = set()
        self.accused: Counter[str] = Counter()
        self.degraded: Counter[str] = Counter()
        self.events: Counter[str] = Counter()
        self.listener = threading.Thread(target=self._listen, daemon=True)
        self.listener.start()

    def say(self, text: str) -> None:
        print(f"{time.time() - self._began:6.1f} s  {text}", flush=True)

    def _listen(self) -> None:
        while True:
            with suppress(ClientError):
                for event in self._api.events(history=1000):
                    if event["time"] >= self._began and repr(event) not in self._seen:
                        self._seen.add(repr(event))
                        self._note(event)
            time.sleep(0.2)

    def _note(self, event: dict[str, Any]) -> None:
        kind = event["type"]
        self.events[kind] += kind != "link" or not event["up"]
        if kind == "loss":
            self.say(f"LOSS {event['kind']} {event['name']}: {event['stage']}, {event['share']}")
            if event["stage"] != "cleared":
                self.accused[event["name"]] += 1
        elif event.get("degraded") or (kind == "state" and event["state"] != "protected"):
            with suppress(Refused):  # it was released
                connection = self._api.get(f"/connections/{segment(event['id'])}")
                if connection["degraded"]:
                    self.degraded[event["id"]] += 1
                    self.accused.update(connection["suspects"])
                    self.say(f"degraded {event['id']}: {connection['detail']}")


class Operator:
    """Each method makes one change. One that yields undoes its change a few steps later."""

    def __init__(self, lab: Lab, api: Client, network: Network, chance: random.Random) -> None:
        self._lab, self._api, self._network, self._chance = lab, api, network, chance
        self._busy: set[str] = set()  # connections, links and switches with a change to be undone

    @contextmanager
    def resize(self) -> Iterator[str]:
        with self._one_of(list(KINDS)) as name:
            rate_bps = self._api.get(f"/connections/{name}")["request"]["rate_bps"]
            self._patch(name, rate_bps=rate_bps * 5 // 4)
            yield name
            self._patch(name, rate_bps=rate_bps)

    @contextmanager
    def reroute(self) -> Iterator[str]:
        with self._one_of([*KINDS, TWO_WAY]) as name:
            links = self._service_links(name)
            self._patch(name, avoid={"links": links[len(links) // 2 :][:1]})
            yield name
            self._patch(name, avoid=None)

    @contextmanager
    def drain_link(self) -> Iterator[str]:
        with self._used_link() as link, self._drained(f"links/{segment(link)}"):
            yield link

    @contextmanager
    def drain_switch(self) -> Iterator[str]:
        with self._one_of(list(self._network.node_index)) as name, self._drained(f"nodes/{name}"):
            yield name

    @contextmanager
    def optimise(self) -> Iterator[str]:
        self._api.call("POST", "/optimise", service_paths=True)
        yield ""

    @contextmanager
    def rebook(self) -> Iterator[str]:
        """Its sender goes on, and the same id gets new counters."""
        with self._one_of(["fast", "dedicated", "slow", "circuit"]) as name:
            request = self._api.get(f"/connections/{name}")["request"]
            self._api.call("DELETE", f"/connections/{name}")
            with suppress(Refused):  # a drain is in the way
                self._api.call("POST", "/connections", request)
            yield name
            self._api.call("POST", "/connections", request)  # a repeat changes nothing

    @contextmanager
    def cut(self) -> Iterator[str]:
        with self._used_link() as link:
            self._lab.cut(link, silent=(silent := self._chance.random() < 0.3))
            yield link + ", silently" * silent
            self._lab.mend(link)

    @contextmanager
    def stop_switch(self) -> Iterator[str]:
        with self._one_of(list(self._network.node_index)) as name:
            self._lab.stop_switch(name)
            time.sleep(STEP_S)
            self._lab.start_switch(name)
            yield name

    @contextmanager
    def restart_controller(self) -> Iterator[str]:
        self._lab.kill_controller()
        self._lab.start_controller()
        yield ""

    @contextmanager
    def _one_of(self, names: list[str]) -> Iterator[str]:
        self._busy.add(name := self._chance.choice([n for n in names if n not in self._busy]))
        try:
            yield name
        finally:
            self._busy.remove(name)

    def _used_link(self) -> Any:
        return self._one_of([link for name in KINDS for link in self._service_links(name)])

    @contextmanager
    def _drained(self, place: str) -> Iterator[None]:
        self._api.call("PUT", f"/drains/{place}")
        yield
        self._api.call("DELETE", f"/drains/{place}")

    def _service_links(self, name: str) -> list[str]:
        with suppress(Refused):  # it could not be booked again
            if service := self._api.get(f"/connections/{name}")["service"]:
                return list(service["links"])
        return []

    def _patch(self, name: str, **fields: object) -> None:
        self._api.call("PATCH", f"/connections/{name}", fields)


def book(
    lab: Lab, api: Client, network: Network, chance: random.Random
) -> tuple[list[tuple[str, Flow]], list[Flow]]:
    """Returns the probe's flows, each with its kind, and the TCP transfers."""
    neighbours = [{link.a, link.b} for link in network.links]  # floods run between these
    names = list(network.node_index)
    pairs = [(a, b) for a in names for b in names if a < b and {a, b} not in neighbours]
    (here, there), *ends = chance.sample(pairs, len(KINDS) + 1)
    connections = [
        {"id": name, "source": a, "target": b, "max_delay": "2s", **fields}
        for (name, fields), (a, b) in zip(KINDS.items(), ends, strict=True)
    ]
    subjects = parse_drill({"connections": connections, "steps": ["wait 2s"]}, "healthy").subjects
    bookings = Bookings(lab, api, network, subjects)
    for subject in subjects:
        bookings.add(subject, Target("", ()))
    two_way = {"source": lab.hosts[here].ipv4, "target": lab.hosts[there].ipv4, **FAST}
    two_way |= {"id": TWO_WAY, "max_delay": "2s"}
    api.call("POST", "/connections", two_way | {"bidirectional": True})
    bookings.add_background(BACKGROUND)  # last, since it passes over any that would overlap

    flows = []
    for booked in (each for each in bookings.all if not each.subject.tcp):
        flow, match = booked.flow, booked.subject.request.match
        flows.append(("background" if booked.in_background else booked.id, flow))
        if flow.raw and match:
            back = replace(flow, source=flow.target, target=flow.source, vlan=match.far_vlan)
            flows.append((booked.id, back))
    for a, b in ((here, there), (there, here)):
        flows.append((TWO_WAY, Flow(source=a, target=b, port=9000, interval_s=0.01)))
    return flows, [booked.flow for booked in bookings.all if booked.subject.tcp]


def flood(lab: Lab, network: Network, over: threading.Event, filled: list[bool]) -> None:
    """Overfill the hops of one connection after another, with pauses between them."""
    api = Client(lab.url)
    for name in cycle(KINDS):
        with suppress(ClientError):
            flows = flood_flows(lab, network, [api.get(f"/connections/{name}")], FLOOD_PORTS)
            with Probe(lab, flows, real_time=False) as probe:
                over.wait(FLOOD_S)
            filled += [len(trace.numbers) < 0.9 * len(trace.sent_at) for trace in probe.traces]
        if over.wait(CALM_S):
            return


def operate(changes: list[Callable[[], Any]], until: float, watch: Watch) -> Counter[str]:
    """Two changes are in force at a time. Returns how many of each were made."""
    made: Counter[str] = Counter()
    in_force: list[ExitStack] = []
    for change in cycle(changes):
        if time.monotonic() + STEP_S > until:
            break
        in_force.append(undo := ExitStack())
        name = change.__name__.replace("_", " ")
        try:
            watch.say(f"{name} {undo.enter_context(change())}")
            made[name] += 1
        except Refused as refusal:
            watch.say(f"{name} was refused: {refusal}")
        time.sleep(STEP_S / 2)
        if len(in_force) > 1:
            with suppress(Refused):
                in_force.pop(0).close()
        time.sleep(STEP_S / 2)
    time.sleep(max(0.0, until - time.monotonic()))
    return made


def run(lab: Lab, network: Network, duration_s: float, seed: int, faults: bool) -> bool:
    api, chance = Client(lab.url, timeout_s=60), random.Random(seed)
    lab.pin_neighbours()
    flows, transfers = book(lab, api, network, chance)
    operator, watch = Operator(lab, api, network, chance), Watch(Client(lab.url))
    changes: list[Callable[[], Any]] = [operator.resize, operator.reroute, operator.drain_link]
    changes += [operator.optimise, operator.reroute, operator.drain_switch, operator.rebook]
    if faults:
        changes += [operator.cut, operator.stop_switch, operator.cut, operator.restart_controller]
    over, filled = threading.Event(), list[bool]()
    flooding = threading.Thread(target=flood, args=(lab, network, over, filled), daemon=True)
    with ExitStack() as traffic:
        probe = traffic.enter_context(Probe(lab, [flow for _, flow in flows]))
        streams = [traffic.enter_context(Transfer(lab, flow)) for flow in transfers]
        flooding.start()
        traffic.callback(flooding.join)
        traffic.callback(over.set)
        made = operate(changes, time.monotonic() + duration_s, watch)
    time.sleep(LAST_READINGS_S)

    sent, lost = Counter[str](), Counter[str]()
    for (kind, _), trace in zip(flows, probe.traces, strict=True):
        sent[kind] += len(trace.sent_at)
        lost[kind] += len(trace.lost())
    print()
    print_table(["Sender", ">Sent", ">Lost"], [(k, f"{sent[k]:,}", f"{lost[k]:,}") for k in sent])
    print()
    print_facts(
        [
            ("TCP", ", ".join(f"{each.progress[-1][1] / 1e6:.1f} MB" for each in streams)),
            ("Floods", f"{sum(filled)} of {len(filled)} overflowed their links"),
            ("Changes", _counts(made)),
            ("Reroutes", watch.events["rerouted"]),
            ("Links down", watch.events["link"]),
            ("Degraded", _counts(watch.degraded)),
            ("Accused", _counts(watch.accused)),
        ]
    )
    return watch.listener.is_alive() and not watch.accused


def _counts(counts: Counter[str]) -> str:
    return ", ".join(f"{name} ({count})" for name, count in counts.items()) or "none"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=parse_time, default=600.0, help="such as 90s")
    parser.add_argument("--faults", action="store_true", help="also cut links, and kill")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--set", action="append", metavar="KEY=VALUE", dest="settings")
    parser.add_argument("--queue-keeper", action=argparse.BooleanOptionalAction, default=True)
    parser.add_argument("--delay-links", action="store_true")
    parser.add_argument("--log", type=Path, help="for the controller's log")
    asked = parser.parse_args()
    config = LabConfig(
        network=load_topology("isp18"),
        settings=parse_settings(asked.settings),
        queue_keeper=asked.queue_keeper,
        delay_links=asked.delay_links,
        log=asked.log,
    )
    with start_lab(config, 0) as lab:
        print(f"Map and API: {lab.url}", flush=True)
        is_clean = run(lab, config.network, asked.duration, asked.seed, asked.faults)
    sys.exit(0 if is_clean else 1)


if __name__ == "__main__":
    main()
