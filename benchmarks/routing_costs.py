"""The share of requests that each cost policy rejects, in percent, on the same arrivals.

python -m benchmarks.routing_costs
"""

from dataclasses import replace

from benchmarks.routing_networks import LOADS, network_named
from ryu_qosrestore.model.request import SCHEMES
from ryu_qosrestore.planning.simulation.paper import TRAFFIC
from ryu_qosrestore.planning.simulation.run import Outcome, Scenario
from ryu_qosrestore.planning.simulation.sweep import sweep
from ryu_qosrestore.routing.costs import COST_POLICIES

RUNS = 8
FIRST_SEED = 2001  # `balanced` was fitted on other seeds
# Network, scheme, bound in ms, and the holding times counted in each run.
CASES = (
    ("isp18", "dedicated", 200, 2500),
    ("isp18", "dedicated", 50, 60),
    ("isp18", "shared", 200, 40),
    ("isp18", "shared", 50, 20),
    ("germany50", "dedicated", 200, 40),
    ("germany50", "shared", 200, 5),
    ("germany50", "dedicated", 50, 10),
    ("germany50", "shared", 50, 4),
)


def by_free_share(price):
    def policy(ledger):
        arcs = zip(ledger.headroom, ledger.network.bookable_bps, strict=True)
        return [price(room / capacity) for room, capacity in arcs], [0.0] * len(ledger.headroom)

    return policy


def charged(ledger):
    fresh, _ = COST_POLICIES["balanced"](ledger)
    return fresh, [0.3] * len(fresh)


COST_POLICIES["inverse"] = by_free_share(lambda free: 1 / (free + 0.02))
COST_POLICIES["linear"] = by_free_share(lambda free: 2 - free)
COST_POLICIES["charged"] = charged


def share_of_rejections(point, yardstick):
    """With a 95% interval from the runs, each against the yardstick's on the same arrivals."""
    runs = zip(point.outcomes, yardstick.outcomes, strict=True)
    shares = [Outcome(theirs.rejected, ours.rejected, 0) for ours, theirs in runs]
    pooled = replace(point, outcomes=shares)
    return f"{pooled.total.ratio:.3f}±{pooled.margin:.3f}"


def main():
    print("network scheme bound_ms offered", *COST_POLICIES, "balanced/unit")
    for name, protection, bound_ms, duration in CASES:
        traffic = replace(TRAFFIC, protection=protection, max_delay_s=bound_ms / 1000)
        like = Scenario(traffic=traffic, load=LOADS[name][protection], warm_up=3, duration=duration)
        scenarios = [replace(like, costs=costs, seed=FIRST_SEED) for costs in COST_POLICIES]
        points = list(sweep(network_named(name), scenarios, RUNS))
        ratios = (f"{100 * point.total.ratio:.2f}±{100 * point.margin:.2f}" for point in points)
        case = name, SCHEMES[protection], bound_ms, points[0].total.offered
        print(*case, *ratios, share_of_rejections(points[1], points[0]), flush=True)


if __name__ == "__main__":
    main()
