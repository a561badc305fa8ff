"""Chooses paths and capacities together, for the least cost.

The search takes each link's speed as fixed and its room as unlimited. So it runs in a few epochs,
each on the speeds of the cheapest capacities so far.
"""

from collections.abc import Callable
from random import Random
from statistics import median_high

from ryu_qosrestore.model.network import arcs_of
from ryu_qosrestore.planning.plan.deadline import Deadline
from ryu_qosrestore.planning.plan.objective import LeastCost
from ryu_qosrestore.planning.plan.placement import Placement
from ryu_qosrestore.planning.plan.sizing import Sizer, Sizes, never_full
from ryu_qosrestore.planning.plan.stages import Progress, Stages

# Each epoch's share of the time that is left, and the most moves that it makes for each request.
_EPOCHS = (0.1, 13), (0.2, 40), (1.0, 1 << 30)


def cheapest_sizes(
    placement: Placement,
    sizer: Sizer,
    random: Random,
    deadline: Deadline,
    patience: int | None,
    report: Callable[[Progress], None],
) -> Sizes:
    best = sizer.sized(placement)
    for share, most in _EPOCHS:
        if deadline.has_passed or not best.layout:
            break
        # A link that is idle now would be faster once it was used.
        usual_bps, reserved = median_high(best.capacities), best.reserved
        speeds = [
            bps if any(reserved[arc] for arc in arcs_of(link)) else max(bps, usual_bps)
            for link, bps in enumerate(best.capacities)
        ]
        trial = placement.on(never_full(placement.network, speeds))
        trial.restore(best.layout)
        _stages(trial, sizer, best, random, report).improve(deadline.share(share), patience, most)
        best = min(best, sizer.sized(trial), key=lambda sizes: (sizes.cost, sum(sizes.reserved)))
    return best


def _stages(
    trial: Placement, sizer: Sizer, sizes: Sizes, random: Random, report: Callable[[Progress], None]
) -> Stages:
    # What a link has only for its speed is there to be used.
    for_load = sizer.bought(sizer.needed_bps(sizes.reserved))
    floors = [
        bps if bps > purchase.capacity_bps else 0
        for bps, purchase in zip(sizes.capacities, for_load, strict=True)
    ]

    def with_cost(progress: Progress) -> None:
        purchases = sizer.bought([*map(max, sizer.needed_bps(trial.reserved()), floors)])
        report(progress._replace(cost=sum(purchase.cost for purchase in purchases)))

    stages = Stages(trial, LeastCost(sizer, floors), random, with_cost)
    stages.search.wanted = sorted(trial.layout)
    return stages
