"""One run of the arrival experiment, through the controller's own admission routine."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from heapq import heappop, heappush
from math import log
from random import Random
from typing import NamedTuple

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.routing.decision import Decision
from ryu_qosrestore.routing.registry import DEFAULT_ROUTER

MOST_ARRIVALS = 10_000_000


@dataclass(frozen=True, slots=True, kw_only=True)
class Scenario:
    """Times are in mean holding times, so the load is the mean number of connections offered."""

    traffic: Request  # its two ends are drawn anew for each arrival
    load: float
    router: str = DEFAULT_ROUTER
    static_rate_bps: int | None = None
    costs: str = "unit"
    warm_up: float = 5.0
    duration: float = 15.0
    seed: int = 1
    steps: int = 500  # a time limit would make the result depend on the machine

    def __post_init__(self) -> None:
        if not (self.load > 0 and self.duration > 0 and self.warm_up >= 0):
            raise InputError("load and duration must be above zero, and warm-up not below")
        if not self.load * (self.warm_up + self.duration) <= MOST_ARRIVALS:
            raise InputError(f"load × (warm-up + duration) is over {MOST_ARRIVALS:,} arrivals")


class Outcome(NamedTuple):
    offered: int
    rejected: int
    timeouts: int  # those of the rejected that ran out of steps

    @property
    def ratio(self) -> float:
        return self.rejected / self.offered if self.offered else 0.0


@dataclass(frozen=True, slots=True)
class Offer:
    request: Request
    decision: Decision
    departed: list[Pair]  # since the last arrival
    counted: bool  # it came after the warm-up


def arrivals(network: Network, scenario: Scenario) -> Iterator[tuple[float, float, Request]]:
    """Start, end and request. They depend on the nodes, the load and the seed, and nothing else."""
    names = [node.name for node in network.nodes]
    if len(names) < 2:
        raise InputError("a simulation needs at least two nodes")
    # Of Random's methods, only random() is promised to stay the same across Python versions.
    draw = Random(scenario.seed).random
    now = 0.0
    while (now := now - log(1 - draw()) / scenario.load) < scenario.warm_up + scenario.duration:
        source = int(draw() * len(names))
        target = (source + 1 + int(draw() * (len(names) - 1))) % len(names)
        request = replace(scenario.traffic, source=names[source], target=names[target])
        yield now, now - log(1 - draw()), request


def offers(network: Network, scenario: Scenario) -> Iterator[Offer]:
    """Each arrival in turn, with the decision on it."""
    admission = Admission(
        router=scenario.router,
        costs=scenario.costs,
        static_rate_bps=scenario.static_rate_bps,
        steps=scenario.steps,
    )
    bookings = Bookings(network)
    departures: list[tuple[float, int]] = []
    for number, (start, end, request) in enumerate(arrivals(network, scenario)):
        departed: list[Pair] = []
        while departures and departures[0][0] <= start:
            _, leaving = heappop(departures)
            departed += bookings.get(leaving).pairs
            bookings.release(leaving)
        decision = admission.admit(bookings, number, request, explain=False)
        if decision.found:
            heappush(departures, (end, number))
        yield Offer(request, decision, departed, counted=start >= scenario.warm_up)


def simulate(network: Network, scenario: Scenario) -> Outcome:
    offered = rejected = timeouts = 0
    for offer in offers(network, scenario):
        if offer.counted:
            offered += 1
            if rejection := offer.decision.rejected:
                rejected += 1
                timeouts += rejection.reason == "timeout"
    return Outcome(offered, rejected, timeouts)
