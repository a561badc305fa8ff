"""The percentage of requests that are rejected with and without making room, on the same arrivals.

python -m benchmarks.room_gain
"""

from dataclasses import replace
from itertools import product

from benchmarks.routing_networks import LOADS, network_named
from ryu_qosrestore.model.request import SCHEMES
from ryu_qosrestore.planning.simulation.paper import TRAFFIC
from ryu_qosrestore.planning.simulation.run import Scenario
from ryu_qosrestore.planning.simulation.sweep import sweep

RUNS = 10


def main():
    print("network scheme costs offered without with ratio moves")
    cases = product(("isp18", "germany50"), ("dedicated", "shared"), ("unit", "balanced"))
    for name, protection, costs in cases:
        traffic = replace(TRAFFIC, protection=protection)
        like = Scenario(traffic=traffic, load=LOADS[name][protection], costs=costs)
        scenarios = [like, replace(like, make_room=True)]
        plain, moving = (point.total for point in sweep(network_named(name), scenarios, RUNS))
        percentages = (f"{100 * total.ratio:.2f}" for total in (plain, moving))
        ratio = f"{moving.rejected / plain.rejected:.2f}"
        case = name, SCHEMES[protection], costs, plain.offered
        print(*case, *percentages, ratio, moving.moved, flush=True)


if __name__ == "__main__":
    main()
