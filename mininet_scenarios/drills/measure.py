"""Works out one connection's outage, loss and delay from the trace of its packets."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from mininet_scenarios.drills.stalls import Span, time_within
from mininet_scenarios.probe import Flow, Trace

_TIMELINE_POINTS = 120
_FEW = 10
AFTERMATH_S = 0.2  # what piled up during a stall has drained by then

Point = tuple[float, float | None, float, int]  # seconds, worst ms, bound ms, packets lost


@dataclass(frozen=True)
class Hit:
    """A failure on the path that the connection was using."""

    cut: int  # its number within the round
    start: float
    applied: float  # when the lab had finished breaking things
    until: float  # the next failure or repair, or the end of the round
    promised: bool = True  # the connection was protected against it
    takeover_s: float = 0.0  # how long its failover may have to wait for a controller


@dataclass(frozen=True, kw_only=True)
class Measurement:
    sent: int
    delivered: int
    lost_in_outages: int
    lost_otherwise: int
    duplicates: int
    reordered: int
    outages_ms: dict[int, float]  # by the number of the cut, for each promised hit it felt
    takeover_outages_ms: list[tuple[float, float]]  # of those that waited, with what was allowed
    recovered: bool | None  # from each promised hit; None if it sent nothing that could tell
    late: int
    harms: int  # late packets, packets lost otherwise, and outages that were too long
    harms_at_stalls: int
    median_delay_ms: float | None
    worst_delay_ms: float | None
    bound_ms: float  # in force when the packet that came nearest to its bound was sent
    nearest_to_bound: float  # that packet's delay, over the bound
    timeline: list[Point]


def measure(
    flow: Flow,
    trace: Trace,
    hits: Sequence[Hit],
    bounds: Sequence[tuple[float, float]],
    allowed_outage_s: float,
    stalls: Sequence[Span] = (),
    lossy: Sequence[Span] = (),
) -> Measurement:
    """`bounds` are (since when, delay bound in seconds). The timeline starts with the first.

    In the `lossy` spans, its path had a link that was made to lose packets.
    """
    sent_at = trace.sent_at
    arrivals: dict[int, float] = {}
    reordered, highest = 0, -1
    for number, arrived_at in zip(trace.numbers, trace.arrived_at, strict=True):
        if number not in arrivals:
            arrivals[number] = arrived_at
            reordered += number < highest
            highest = max(highest, number)

    def bound_at(moment: float) -> float:
        return next((bound for since, bound in reversed(bounds) if since <= moment), bounds[0][1])

    excused = {
        number
        for since, until in lossy
        for number in range(bisect_left(sent_at, since), bisect_left(sent_at, until))
    }
    in_outage = excused - arrivals.keys()
    detoured: set[int] = set()  # packets that cranked back have no bound
    outages: dict[int, float] = {}
    takeover_outages: list[tuple[float, float]] = []
    recoveries: list[bool] = []
    at_stall: list[bool] = []  # for each harm
    for hit in hits:
        first = bisect_left(sent_at, hit.start - bound_at(hit.start - 1e-6))
        window = range(first, bisect_left(sent_at, hit.until if hit.promised else math.inf))
        lost = [number for number in window if number not in arrivals]
        in_outage.update(lost)
        allowed_s = allowed_outage_s + hit.takeover_s
        over_by = hit.applied + allowed_s if hit.promised else math.inf
        lost = [number for number in lost if number not in excused]
        detoured.update(range(first, bisect_left(sent_at, over_by)))
        if hit.promised:
            outage_s = _outage(flow, trace, arrivals, lost, hit, over_by)
            if hit.takeover_s:
                takeover_outages.append((_ms(outage_s), _ms(allowed_s)))
            elif flow.is_dense or outage_s:
                outages[hit.cut] = _ms(outage_s)
            if outage_s >= allowed_s:
                stalled_s = time_within(stalls, hit.start, hit.applied + outage_s)
                # A switch that has stood still needs about as long again to catch up.
                at_stall.append(outage_s - 2 * stalled_s < allowed_s)
            if window:
                # On a lossy link, any one packet may be missing.
                last = window[-_FEW:] if window[-1] in excused else window[-1:]
                is_back = any(number in arrivals for number in last)
                if sent_at[window[-1]] > (hit.applied if is_back else over_by):
                    recoveries.append(is_back)

    delays = {n: at - sent_at[n] for n, at in arrivals.items() if n not in detoured}
    ratios = [(delay / bound_at(sent_at[n]), bound_at(sent_at[n])) for n, delay in delays.items()]
    nearest, bound = max(ratios, default=(0.0, bounds[0][1]))
    late = [n for n, delay in delays.items() if delay > bound_at(sent_at[n])]
    lost_otherwise = [n for n in range(len(sent_at)) if n not in arrivals and n not in in_outage]
    for number in late + lost_otherwise:
        until = arrivals.get(number, sent_at[number] + AFTERMATH_S)
        at_stall.append(time_within(stalls, sent_at[number] - AFTERMATH_S, until) > 0)
    return Measurement(
        sent=len(sent_at),
        delivered=len(arrivals),
        lost_in_outages=len(in_outage),
        lost_otherwise=len(lost_otherwise),
        duplicates=len(trace.numbers) - len(arrivals),
        reordered=reordered,
        outages_ms=outages,
        takeover_outages_ms=takeover_outages,
        recovered=all(recoveries) if recoveries else None,
        late=len(late),
        harms=len(at_stall),
        harms_at_stalls=sum(at_stall),
        median_delay_ms=_ms(median(delays.values())) if delays else None,
        worst_delay_ms=_ms(max(delays.values())) if delays else None,
        bound_ms=_ms(bound),
        nearest_to_bound=round(nearest, 3),
        timeline=list(_timeline(trace, arrivals, bound_at, bounds[0][0])),
    )


def _timeline(
    trace: Trace, arrivals: dict[int, float], bound_at: Callable[[float], float], start: float
) -> Iterator[Point]:
    sent_at = trace.sent_at
    step = max(1, math.ceil(len(sent_at) / _TIMELINE_POINTS))
    for first in range(0, len(sent_at), step):
        numbers = range(first, min(first + step, len(sent_at)))
        seen = [arrivals[n] - sent_at[n] for n in numbers if n in arrivals]
        moment, worst = sent_at[first], _ms(max(seen)) if seen else None
        yield round(moment - start, 3), worst, _ms(bound_at(moment)), len(numbers) - len(seen)


def _outage(
    flow: Flow, trace: Trace, arrivals: dict[int, float], lost: list[int], hit: Hit, over_by: float
) -> float:
    """The longest that the receiver waited beyond the flow's interval.

    Or, if that is longer, the time from the failure to the last lost packet.
    """
    still_losing = trace.sent_at[lost[-1]] - hit.applied if lost else 0.0
    if not flow.is_dense:
        return max(0.0, still_losing)
    times = sorted(arrivals.values())
    waits = [b - a - flow.interval_s for a, b in pairwise(times) if b > hit.start and a < over_by]
    return max(0.0, still_losing, *waits)


def _ms(seconds: float) -> float:
    return round(1000 * seconds, 2)
