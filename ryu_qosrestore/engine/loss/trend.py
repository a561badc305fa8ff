"""Tells loss from packets that are under way, and from counters that lag.

The gap between two switches' counters is the packets that were lost, plus those on the link, plus
whatever one switch has yet to count. Only the first grows without end. So loss is a gap that rises
all through a series of readings, and by more than the rest could explain.
"""

from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean, linear_regression, pstdev
from typing import NamedTuple

# Five readings 0.2 s apart fall evenly on the half second between a switch's updates. So in their
# mean, its counters lag by nearly the same time whatever its phase.
READING_S, READINGS_A_POINT = 0.2, 5
LEAST_POINTS = 8
WINDOWS = (12, 30, 120)  # the last points that are tried, since loss may begin among them
LEAST_LOST = 8
_UNEVEN_LAG_S = 0.12  # what is left of the lag in such a mean, at two switches together
_MEAN_LAG_S = 0.25
_DEVIATIONS = 5


class Point(NamedTuple):
    """Running counts for one link of a path."""

    time: float
    offered: float  # packets, before any meter
    sent: float
    gap: float
    offered_octets: float
    arrived_octets: float


def mean(points: Sequence[Point]) -> Point:
    return Point(*map(fmean, zip(*points, strict=True)))


def total(points: Sequence[Point]) -> Point:
    """Of several paths over one link, at one time."""
    return Point(*map(sum, zip(*points, strict=True)))._replace(time=points[0].time)


def between(earlier: Point, later: Point) -> Point:
    return Point(*(after - before for before, after in zip(earlier, later, strict=True)))


def steady_loss(points: Sequence[Point], transit_s: float, held: float = 0.0) -> float:
    """The share of the packets that are lost, or 0 if that is not sure.

    `held` is how many a queue may have taken in meanwhile.
    """
    span = between(points[0], points[-1])
    if len(points) < LEAST_POINTS or span.sent <= 0:
        return 0.0
    share, start = linear_regression([p.sent for p in points], [p.gap for p in points])
    scatter = pstdev([p.gap - start - share * p.sent for p in points])
    steps = [between(*pair) for pair in pairwise(points)]
    rates = [step.offered / step.time for step in steps]
    speed_up = abs(fmean(rates[-2:]) - fmean(rates[:2]))
    # A mean evens the lag out only as far as the traffic is even.
    lagging = max(rates) * _UNEVEN_LAG_S + pstdev(rates) * 2 * _MEAN_LAG_S
    unsure = max(LEAST_LOST, lagging) + speed_up * (transit_s + _MEAN_LAG_S)
    if share * span.sent <= unsure + held + _DEVIATIONS * scatter:
        return 0.0
    # One step, as when a queue fills or a burst is lost, lifts at most two of these three.
    cuts = [len(points) * quarter // 4 for quarter in range(5)]
    quarters = [mean(points[first:end]) for first, end in pairwise(cuts)]
    rises = (between(*pair) for pair in pairwise(quarters))
    return min(share, 1.0) if all(rise.gap > share * rise.sent / 4 for rise in rises) else 0.0


def is_links_fault(span: Point, largest_frame: int) -> bool:
    """Judges by the size of the packets that are missing.

    A network card merges TCP segments, so that packets go missing and next to no bytes. And a
    frame above the link's MTU is its sender's fault.
    """
    if span.offered <= 0 or span.gap <= 0:
        return False
    size = span.offered_octets / span.offered
    missing = (size * span.sent - span.arrived_octets) / span.gap
    return size / 4 < missing < 1.25 * largest_frame
