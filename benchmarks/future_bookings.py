"""How much longer an admission takes among future bookings than among as many current ones.

    python -m benchmarks.future_bookings [isp18] [germany50] [gabriel100] [--bookings 10000] [--htb]

The links have room for all bookings at once. The two sides of each ratio get the same requests in
turns, and are timed in processor time, the work that a booking leaves for the next search included.
"""

import argparse
import time
import tracemalloc
from dataclasses import replace
from random import Random
from statistics import fmean, median

import networkx as nx

from benchmarks.routing_networks import network_named
from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.model.network import Network, Scheduler
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.window import ALWAYS, Window

HOUR, DAY, MONTH = 3600, 86_400, 30 * 86_400
ADMISSION = Admission(steps=500)
TIMED = 300


def short(dice):
    start = dice.uniform(0, MONTH)
    return Window(start, start + dice.uniform(HOUR, 4 * HOUR))


def long(dice):
    start = dice.uniform(0, MONTH)
    return Window(start, start + dice.uniform(DAY, MONTH))


def same(_):
    return Window(DAY, DAY + 2 * HOUR)


def always(_):
    return ALWAYS


def some_request(dice, network):
    source, target = dice.sample([node.name for node in network.nodes], 2)
    rate_bps = dice.choice([100_000, 200_000, 500_000, 1_000_000])
    protection = dice.choice(["shared", "shared", "shared", "dedicated"])
    ends = {"source": source, "target": target}
    return Request(id="", **ends, rate_bps=rate_bps, max_delay_s=0.5, protection=protection)


def admission_s(bookings, key, request, window):
    started = time.process_time()
    if not ADMISSION.admit(bookings, key, request, window=window).found:
        raise SystemExit("a request was refused, so the two sides no longer compare")
    return time.process_time() - started


def filled(network, count, windows):
    dice, times, bookings = Random(1), Random(2), Bookings(network)
    for key in range(count):
        admission_s(bookings, key, some_request(dice, network), windows(times))
    return bookings


def compared(current, future, windows, *, releases):
    """With `releases`, an earlier booking is released before each admission."""
    dice, sides = Random(3), ((current.copied(), always, []), (future.copied(), windows, []))
    for number in range(TIMED):
        request = some_request(dice, current.ledger.network)
        for bookings, window_of, times in sides:
            if releases:
                bookings.release(number)
            times.append(admission_s(bookings, ("more", number), request, window_of(dice)))
    (_, _, before), (_, _, after) = sides
    ratios = f"{median(after) / median(before):.1f} {fmean(after) / fmean(before):.1f}"
    return f"{1000 * median(before):.2f} {1000 * median(after):.2f} {ratios}"


def index_figures(future):
    """What it takes to index all the bookings at once, as after a restart."""
    bookings = Bookings(future.ledger.network)
    for key, reservation in future.reservations.items():
        bookings.put(key, reservation)
    again, started = bookings.copied(), time.process_time()
    bookings.during(ALWAYS)
    seconds = time.process_time() - started
    tracemalloc.start()
    again.during(ALWAYS)
    megabytes = tracemalloc.get_traced_memory()[0] / 2**20
    tracemalloc.stop()
    return f"{seconds:.1f} s {megabytes:.0f} MB"


def roomy(name, count, htb):
    """Without the switches that have no two disjoint paths to the others."""
    network = network_named(name)
    graph = nx.Graph((link.a, link.b) for link in network.links)
    core = max(nx.k_edge_components(graph, 2), key=len)
    links = [link for link in network.links if {link.a, link.b} <= core]
    links = [replace(link, capacity_bps=400_000 * count) for link in links]
    schedulers = [Scheduler("htb", kept=True)] * (2 * len(links) * htb)
    nodes = [node for node in network.nodes if node.name in core]
    return Network(nodes, links, schedulers=schedulers)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=["isp18", "germany50", "gabriel100"])
    parser.add_argument("--bookings", type=int, default=10_000)
    parser.add_argument("--htb", action="store_true", help="as a controller sees the links")
    options = parser.parse_args()
    print("network bookings request current_ms future_ms ratio_of_medians ratio_of_means")
    for name in options.networks:
        network = roomy(name, options.bookings, options.htb)
        current = filled(network, options.bookings, always)
        for windows in (short, long, same):
            future = filled(network, options.bookings, windows)
            for request, figures in {
                "alike": compared(current, future, windows, releases=False),
                "open-ended": compared(current, future, always, releases=False),
                "after-a-release": compared(current, future, windows, releases=True),
                "index": index_figures(future),
            }.items():
                print(name, windows.__name__, request, figures, flush=True)


if __name__ == "__main__":
    main()
