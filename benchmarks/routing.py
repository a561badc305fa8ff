"""The routers' speed on loaded networks, against `lp` and against one Dijkstra.

    python -m benchmarks.routing [isp18] [germany50] [gabriel100] [gabriel500] [growth]

Each case is a recorded run of the arrival experiment. Every router is timed on a replay of it, so
all meet the same requests on the same bookings, and each starts with empty caches.
"""

import argparse
import gc
import random
import resource
import time
from dataclasses import replace
from itertools import product
from math import isclose
from statistics import fmean, median

import networkx as nx

from benchmarks.routing_networks import LOADS, network_named
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.request import SCHEMES
from ryu_qosrestore.planning.simulation.paper import TRAFFIC
from ryu_qosrestore.planning.simulation.run import Scenario, offers
from ryu_qosrestore.routing.costs import find_costs
from ryu_qosrestore.routing.decision import decide
from ryu_qosrestore.routing.graph import graph_of
from ryu_qosrestore.routing.protocol import Limit, Problem
from ryu_qosrestore.routing.registry import default_time_limit_s, find_router

# Delay bounds in ms, requests timed in each case, and how many of those `lp` gets.
PLANS = {
    "isp18": ((50, 200), 1500, 150),
    "germany50": ((50, 200), 400, 8),
    "gabriel100": ((200,), 300, 5),
    "gabriel500": ((200,), 200, 2),
}
COLUMNS = "median_ms mean_ms p99_ms proved rejected dijkstras lp/exact_median lp/exact_total"


class Stopwatch:
    """Times a router, with a Dijkstra after every fifth request to meet the same noise."""

    def __init__(self, network, router, costs):
        self.decisions, self._dijkstras_ms = [], []
        self._router, self._costs = find_router(router), find_costs(costs)
        self._limit = Limit(default_time_limit_s(router), time.perf_counter)
        self._graph = nx.Graph()
        self._graph.add_weighted_edges_from((ln.a, ln.b, ln.delay_s) for ln in network.links)

    def decide(self, ledger, request):
        decision = decide(Problem(ledger, request, self._costs, limit=self._limit), self._router)
        if len(self.decisions) % 5 == 0:
            started = time.perf_counter()
            nx.single_source_dijkstra_path_length(self._graph, request.source)
            self._dijkstras_ms.append(1000 * (time.perf_counter() - started))
        self.decisions.append(decision)
        return decision

    def figures(self):
        times = sorted(decision.compute_ms for decision in self.decisions)
        return (
            f"{median(times):.3f} {fmean(times):.3f} {times[len(times) * 99 // 100]:.2f}"
            f" {fmean(map(is_proved, self.decisions)):.1%}"
            f" {fmean(not decision.found for decision in self.decisions):.1%}"
            f" {median(times) / median(self._dijkstras_ms):.1f}"
        )


def replay(network, record):
    """Each counted request, with the ledger as it met it."""
    graph_of.cache_clear()
    gc.collect()
    ledger = Ledger(network)
    for offer in record:
        for pair in offer.departed:
            ledger.release(pair)
        if offer.counted:
            yield ledger, offer.request
        for found in offer.decision.found:
            ledger.book(found.pair)


def is_proved(decision):
    if decision.rejected:
        return decision.rejected.reason == "no-capacity"
    return decision.found[0].optimal


def compare(exact, lp):
    """How many both proved, and on those they must agree. Then how much slower `lp` is."""
    proved = [(a, b) for a, b in zip(exact, lp, strict=True) if is_proved(a) and is_proved(b)]
    for ours, theirs in proved:
        for a, b in zip(ours.found, theirs.found, strict=True):
            assert isclose(a.cost, b.cost, rel_tol=1e-5), (a, b)
    ours, theirs = ([decision.compute_ms for decision in side] for side in (exact, lp))
    ratios = median(theirs) / median(ours), sum(theirs) / sum(ours)
    return f"{ratios[0]:.0f} {ratios[1]:.0f} (equal on {len(proved)} of {len(lp)})"


def measure(name, policies, routers):
    bounds_ms, requests, solves = PLANS[name]
    network = network_named(name)
    for protection, bound_ms, costs in product(("dedicated", "shared"), bounds_ms, policies):
        load = LOADS[name][protection]
        scenario = Scenario(
            traffic=replace(TRAFFIC, protection=protection, max_delay_s=bound_ms / 1000),
            load=load,
            costs=costs,
            warm_up=3,
            duration=requests / load,
            steps=40,
        )
        record = list(offers(network, scenario))
        for router in routers:
            watch, beside = Stopwatch(network, router, costs), []
            exact = Stopwatch(network, "exact", costs)
            for number, (ledger, request) in enumerate(replay(network, record), 1):
                if router != "lp":
                    watch.decide(ledger, request)
                    continue
                # The machine's speed drifts, so the two sides of the ratio take turns.
                ours = exact.decide(ledger, request)
                if number % (requests // solves) == 0:
                    beside.append(ours)
                    watch.decide(ledger, request)
            line = watch.figures()
            if router == "lp":
                line += " " + compare(beside, watch.decisions)
            print(name, SCHEMES[protection], bound_ms, costs, router, line, flush=True)


def growth(connections, costs):
    """500 nodes, with capacity in step with the connections booked. Half of them are 1+1."""
    network = network_named("gabriel500", 16_000 * connections)
    rng, ledger, booked = random.Random(1), Ledger(network), []
    watch = Stopwatch(network, "exact", costs)
    names = [node.name for node in network.nodes]
    while len(watch.decisions) < 400:
        source, target = rng.sample(names, 2)
        request = replace(
            TRAFFIC, source=source, target=target, protection=rng.choice(["shared", "dedicated"])
        )
        if len(booked) < connections:  # fill quickly, with the first pair that is found
            hurried = Limit(clock=time.perf_counter, settle_s=0)
            problem = Problem(ledger, request, find_costs(costs), limit=hurried)
            decision = decide(problem, find_router("exact"))
        else:
            decision = watch.decide(ledger, request)
        for found in decision.found:
            ledger.book(found.pair)
            booked.append(found.pair)
        if len(booked) > connections:
            ledger.release(booked.pop(rng.randrange(len(booked))))
    used = 1 - sum(ledger.headroom) / sum(network.bookable_bps)
    line = watch.figures()
    print(f"gabriel500 mixed 200 {costs} exact {line} ({connections} booked, {used:.0%} used)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*PLANS, "growth"])
    parser.add_argument("--costs", nargs="+", default=["balanced", "unit"])
    parser.add_argument("--beside", nargs="*", default=["decomposed", "lp"], help="other routers")
    options = parser.parse_args()
    print("network scheme bound_ms costs router", COLUMNS)
    for part in options.parts:
        if part == "growth":
            growth(1000, options.costs[0])
            growth(10_000, options.costs[0])
        else:
            measure(part, options.costs, ["exact", *options.beside])
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        print(f"{part}: this process has held at most {peak_mb} MB", flush=True)


if __name__ == "__main__":
    main()
