"""How long a pre-emption takes among many connections, under the default time limit.

python -m benchmarks.preemption [--connections 10000]
"""

import argparse
import random
import time
from dataclasses import replace
from statistics import median

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.request import Request

CAPACITY_BPS = 10**9
BOOKED_BPS = 11.5 * CAPACITY_BPS  # by all connections together, which fills the busiest links
REQUESTS = 20  # of each size, that do not fit


def request(dice: random.Random, network: Network, rate_bps: float, **fields) -> Request:
    source, target = (node.name for node in dice.sample(network.nodes, 2))
    return Request(
        id="", source=source, target=target, rate_bps=round(rate_bps), max_delay_s=5, **fields
    )


def filled(connections: int) -> Bookings:
    isp18, dice = load_topology("isp18"), random.Random(1)
    links = [replace(link, capacity_bps=CAPACITY_BPS) for link in isp18.links]
    network = Network(isp18.nodes, links)
    bookings, admission = Bookings(network), Admission(router="two-step", costs="unit")
    while (key := len(bookings.reservations)) < connections:
        rate_bps = BOOKED_BPS / connections * dice.uniform(0.5, 1.5)
        protection = "dedicated" if dice.random() < 0.25 else "shared"
        small = request(
            dice, network, rate_bps, priority=dice.choice([3, 5, 7]), protection=protection
        )
        admission.admit(bookings, key, small, preempt=False, explain=False)
    return bookings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--connections", type=int, default=10_000)
    bookings = filled(parser.parse_args().connections)
    admission = Admission(clock=time.process_time)
    print("| request | admitted | victims, median | CPU ms, median | worst |")
    print("| --- | --- | --- | --- | --- |")
    for mbps, priority in ((5, 0), (300, 0), (900, 6)):
        dice, times_ms, victims = random.Random(2), [], []
        for _ in range(50 * REQUESTS):
            large = request(dice, bookings.ledger.network, mbps * 1e6, priority=priority)
            start = time.process_time()
            decision = admission.admit(bookings, "large", large, dry_run=True, explain=False)
            if decision.steps or decision.rejected:
                times_ms.append(1000 * (time.process_time() - start))
                victims += [len(decision.steps)] * bool(decision.steps)
            if len(times_ms) == REQUESTS:
                break
        print(
            f"| {mbps} Mbit/s, priority {priority} | {len(victims)} of {len(times_ms)} "
            f"| {median(victims or [0]):.0f} | {median(times_ms or [0]):.0f} "
            f"| {max(times_ms, default=0):.0f} |"
        )


if __name__ == "__main__":
    main()
