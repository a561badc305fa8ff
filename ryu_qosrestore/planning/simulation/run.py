"""One run of the arrival experiment, through the controller's own admission routine."""

from bisect import bisect
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from heapq import heappop, heappush
from itertools import accumulate
from math import inf, log, nextafter
from random import Random
from typing import Any, NamedTuple, cast

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.timeline import Timeline
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.reservation import Step
from ryu_qosrestore.model.window import ALWAYS, Window
from ryu_qosrestore.planning.simulation.classes import TrafficClass
from ryu_qosrestore.planning.simulation.matrix import Entry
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
    make_room: bool = False
    classes: tuple[TrafficClass, ...] = ()  # without any, all arrivals are like `traffic`
    matrix: tuple[Entry, ...] = ()  # without one, all pairs of nodes are equally likely

    def __post_init__(self) -> None:
        if not (self.load > 0 and self.duration > 0 and self.warm_up >= 0):
            raise InputError("load and duration must be above zero, and warm-up not below")
        if not self.load * (self.warm_up + self.duration) <= MOST_ARRIVALS:
            raise InputError(f"load × (warm-up + duration) is over {MOST_ARRIVALS:,} arrivals")
        for each in self.classes:
            try:
                replace(self.traffic, **each.fields)
                if self.matrix and not _entries(self.matrix, each):
                    raise InputError("the matrix has no traffic between ends that it may have")
            except InputError as error:
                raise InputError(f"class {each.id}: {error}") from None


class Outcome(NamedTuple):
    offered: int
    rejected: int
    timeouts: int  # those of the rejected that ran out of steps
    moved: int = 0  # moves, so a connection may count more than once
    preempted: int = 0  # those of the offered that ever lost a path or a backup
    classes: tuple["Outcome", ...] = ()  # in the scenario's order

    @property
    def ratio(self) -> float:
        return self.rejected / self.offered if self.offered else 0.0


def pooled(outcomes: Sequence[Outcome]) -> Outcome:
    offered, rejected, timeouts, moved, preempted, classes = zip(*outcomes, strict=True)
    by_class = tuple(map(pooled, zip(*classes, strict=True)))
    return Outcome(sum(offered), sum(rejected), sum(timeouts), sum(moved), sum(preempted), by_class)


class Arrival(NamedTuple):
    time: float
    end: float  # if it starts at once
    request: Request
    kind: int  # its class's place in the scenario


@dataclass(frozen=True, slots=True)
class Offer:
    request: Request
    decision: Decision
    departed: list[Pair]  # since the last arrival, of connections that told no end
    counted: bool  # it came after the warm-up
    kind: int
    steps: list[Step]  # since the last arrival and for this one. Keys are the arrivals' numbers


def arrivals(network: Network, scenario: Scenario) -> Iterator[Arrival]:
    """They depend on the nodes, the load, the classes, the matrix and the seed alone."""
    classes = scenario.classes or (TrafficClass(""),)
    makers = [
        _matrix_maker(scenario.matrix, scenario.traffic, each)
        if scenario.matrix
        else _request_maker(network, scenario.traffic, each)
        for each in classes
    ]
    *bounds, total = accumulate(each.share for each in classes)
    # Of Random's methods, only random() is promised to stay the same across Python versions.
    # Classes have a stream of their own, so that they change no arrival's time or ends.
    draw, draw_class = Random(scenario.seed).random, Random(f"class {scenario.seed}").random
    now = 0.0
    while (now := now - log(1 - draw()) / scenario.load) < scenario.warm_up + scenario.duration:
        kind = bisect(bounds, draw_class() * total)
        request = makers[kind](draw(), draw())
        yield Arrival(now, now - log(1 - draw()), request, kind)


def _request_maker(
    network: Network, usual: Request, kind: TrafficClass
) -> Callable[[float, float], Request]:
    """From two draws, a request between switches that the class does not avoid."""
    fields = dict(kind.fields)
    avoided = fields["avoid"].nodes if fields.get("avoid") else ()
    names = [node.name for node in network.nodes if node.name not in avoided]
    if len(names) < 2:
        but = f" that the class {kind.id} does not avoid" if avoided else ""
        raise InputError(f"a simulation needs at least two nodes{but}")
    ends = (
        ("source", "target")
        if "source" in fields or "target" not in fields
        else ("target", "source")
    )
    fixed = names.index(fields[ends[0]]) if ends[0] in fields else None

    def make(one: float, other: float) -> Request:
        first = int(one * len(names)) if fixed is None else fixed
        second = (first + 1 + int(other * (len(names) - 1))) % len(names)
        drawn: dict[str, Any] = {ends[0]: names[first], ends[1]: names[second]}
        return replace(usual, **drawn | fields)

    return make


def _matrix_maker(
    matrix: Sequence[Entry], usual: Request, kind: TrafficClass
) -> Callable[[float, float], Request]:
    """It needs one draw of the two, but takes both, so that a matrix changes no arrival's time."""
    entries = _entries(matrix, kind)
    *bounds, total = accumulate(entry.weight for entry in entries)

    def make(one: float, _other: float) -> Request:
        source, target, _ = entries[bisect(bounds, one * total)]
        return replace(usual, **{**kind.fields, "source": source, "target": target})

    return make


def _entries(matrix: Sequence[Entry], kind: TrafficClass) -> list[Entry]:
    """Those whose ends the class may have."""
    source, target, avoid = map(kind.fields.get, ("source", "target", "avoid"))
    if source and target:
        return [Entry(source, target, 1)]
    avoided = set(avoid.nodes if avoid else ())
    return [
        entry
        for entry in matrix
        if source in (None, entry.source)
        and target in (None, entry.target)
        and avoided.isdisjoint((entry.source, entry.target))
    ]


def offers(network: Network, scenario: Scenario) -> Iterator[Offer]:
    """Each arrival in turn, with the decision on it."""
    admission = Admission(
        router=scenario.router,
        move_router=scenario.router,
        costs=scenario.costs,
        static_rate_bps=scenario.static_rate_bps,
        steps=scenario.steps,
    )
    steps: list[Step] = []
    timeline = Timeline(network, admission, on_step=steps.append)
    departures: list[tuple[float, int]] = []
    for number, (now, end, request, kind) in enumerate(arrivals(network, scenario)):
        departed: list[Pair] = []
        while departures and departures[0][0] <= now:
            time, leaving = heappop(departures)
            timeline.advance(time)
            departed += timeline.bookings.get(leaving).pairs
            timeline.release(leaving)
        timeline.advance(now)
        lead = scenario.classes[kind].book_ahead if scenario.classes else None
        window = (
            ALWAYS
            if lead is None
            else Window(now + lead, max(end + lead, nextafter(now + lead, inf)))
        )
        decision = timeline.admit(
            number, request, window=window, explain=False, make_room=scenario.make_room
        )
        if decision.found and lead is None:
            heappush(departures, (end, number))
        yield Offer(request, decision, departed, now >= scenario.warm_up, kind, steps.copy())
        steps.clear()


def simulate(network: Network, scenario: Scenario) -> Outcome:
    counts = [Counter[str]() for _ in scenario.classes or [None]]
    kinds = bytearray()  # by the arrival's number
    preempted, warm_ups = set[int](), 0
    for offer in offers(network, scenario):
        kinds.append(offer.kind)
        if not offer.counted:
            warm_ups += 1
            continue
        own = counts[offer.kind]
        own["offered"] += 1
        if rejection := offer.decision.rejected:
            own["rejected"] += 1
            own["timeouts"] += rejection.reason == "timeout"
        for step in offer.steps:
            number = cast(int, step.key)
            if not step.is_loss:
                counts[kinds[number]]["moved"] += 1
            elif number >= warm_ups and number not in preempted:
                preempted.add(number)
                counts[kinds[number]]["preempted"] += 1
    each = [
        Outcome(n["offered"], n["rejected"], n["timeouts"], n["moved"], n["preempted"])
        for n in counts
    ]
    return pooled(each)._replace(classes=tuple(each) if scenario.classes else ())
