"""Many runs on many cores, pooled over their seeds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import sqrt
from statistics import stdev

from ryu_qosrestore.model.network import Network
from ryu_qosrestore.planning.processes import cores, process_pool
from ryu_qosrestore.planning.simulation.run import Outcome, Scenario, pooled, simulate

_STUDENT_T = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776, 5: 2.571}  # two-sided 95%


@dataclass(frozen=True, slots=True)
class Point:
    """One scenario, run once for each of a few seeds."""

    scenario: Scenario
    outcomes: Sequence[Outcome]

    @property
    def total(self) -> Outcome:
        return pooled(self.outcomes)

    @property
    def margin(self) -> float | None:
        """Half the width of the rejection ratio's 95% confidence interval; one run has none."""
        freedom = len(self.outcomes) - 1
        if not freedom:
            return None
        t = _STUDENT_T.get(freedom) or 1.96 + 2.4 / freedom + 3 / freedom**2
        return t * stdev(outcome.ratio for outcome in self.outcomes) / sqrt(freedom + 1)

    def by_class(self) -> Iterator[tuple[str, "Point"]]:
        """Each class's id, and its own part of the runs."""
        for number, kind in enumerate(self.scenario.classes):
            own = [outcome.classes[number] for outcome in self.outcomes]
            # A run in which the class never arrived has no ratio, rather than a ratio of 0.
            yield kind.id, Point(self.scenario, [o for o in own if o.offered] or own[:1])


def sweep(
    network: Network, scenarios: Sequence[Scenario], runs: int, jobs: int | None = None
) -> Iterator[Point]:
    """The scenarios' points, in order. Each is run with `runs` seeds, counting up from its own."""
    seeded = [replace(s, seed=s.seed + run) for s in scenarios for run in range(runs)]
    outcomes = _outcomes(network, seeded, min(jobs or cores(), len(seeded)))
    for scenario in scenarios:
        yield Point(scenario, [next(outcomes) for _ in range(runs)])


def _outcomes(network: Network, scenarios: Sequence[Scenario], jobs: int) -> Iterator[Outcome]:
    if jobs == 1:
        yield from map(partial(simulate, network), scenarios)
        return
    with process_pool(jobs) as pool:
        yield from pool.map(partial(simulate, network), scenarios)
