"""How long making room takes among 10,000 connections, and how often it succeeds.

python -m benchmarks.making_room
"""

from random import Random
from statistics import median
from time import process_time

from benchmarks.routing_networks import network_named
from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.host.worker import keep_collections_short
from ryu_qosrestore.model.request import Request

CONNECTIONS, RATE_BPS, REJECTIONS = 10_000, 1_000_000, 30
CAPACITY_BPS = 520_000_000  # that many connections then fill the busiest links of germany50


def drawn(rng, names, rate_bps):
    source, target = rng.sample(names, 2)
    protection = "dedicated" if rng.random() < 0.25 else "shared"
    ends = {"source": source, "target": target}
    return Request(id="", **ends, rate_bps=rate_bps, max_delay_s=0.2, protection=protection)


def main():
    keep_collections_short()  # as in a worker
    print("rate_mbps rejected made_room median_moves median_ms worst_ms")
    network, rng = network_named("germany50", CAPACITY_BPS), Random(1)
    names, bookings = [node.name for node in network.nodes], Bookings(network)
    filling, admission = Admission(steps=10), Admission(clock=process_time)
    while len(bookings.reservations) < CONNECTIONS:
        key = len(bookings.reservations)
        filling.admit(bookings, key, drawn(rng, names, RATE_BPS), explain=False)
    for rate_bps in (RATE_BPS, 10 * RATE_BPS, 50 * RATE_BPS):
        decisions = []
        for _ in range(100 * REJECTIONS):
            options = {"request": drawn(rng, names, rate_bps), "dry_run": True, "explain": False}
            if admission.admit(bookings, "new", **options).rejected:
                decisions.append(admission.admit(bookings, "new", make_room=True, **options))
            if len(decisions) == REJECTIONS:
                break
        moves = [len(decision.steps) for decision in decisions if decision.found]
        times = [decision.compute_ms for decision in decisions] or [0]
        figures = len(decisions), len(moves), median(moves or [0]), median(times), max(times)
        print(rate_bps // 10**6, *(f"{figure:.0f}" for figure in figures), flush=True)


if __name__ == "__main__":
    main()
