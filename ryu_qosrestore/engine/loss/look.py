"""A closer look at one direction of a link: frequent readings of a few paths that cross it."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from ryu_qosrestore.engine.loss import trend
from ryu_qosrestore.engine.loss.sampling import Sample
from ryu_qosrestore.engine.loss.trend import Point, between
from ryu_qosrestore.engine.loss.watch import (
    ABOVE_CONTRACT,
    NEAR_CONTRACT,
    Watch,
    contract_share,
    point_of,
)
from ryu_qosrestore.model.network import Link

SHORTEST_S, LONGEST_S = 6.0, 120.0
_POINTS_FOR_A_SHAPER = 16  # by then the keeper has reported any drops
_HEADERS_BYTES = 26
_LOST_BY_WITNESSES = 10  # what they would have lost at the same share, for their word to count


def largest_frame(link: Link) -> int:
    return link.mtu + _HEADERS_BYTES


class Finding(NamedTuple):
    share: float
    only: frozenset[int]  # the serial of the one that loses packets, if others show no loss


@dataclass(eq=False, slots=True)
class Member:
    watch: Watch
    hop: int
    points: list[Point] = field(default_factory=list)
    drops: list[tuple[int, int | None]] = field(default_factory=list)  # meter's and queue's
    readings: list[Point] = field(default_factory=list)
    widest_gap: float = float("-inf")
    is_asked: bool = False

    def take(self, sample: Sample, now: float) -> bool:
        """False if it can no longer be followed."""
        self.is_asked = False
        if len(sample) < 2 or not all(count.is_intact for count in sample.values()):
            return False
        before = sample[self.hop]
        self.readings.append(point := point_of(before, sample[self.hop + 1], self.hop, now))
        self.widest_gap = max(self.widest_gap, point.gap)
        if len(self.readings) == trend.READINGS_A_POINT:
            self.points.append(trend.mean(self.readings))
            self.drops.append((before.meter_drops, before.queue_drops))
            self.readings = []
        return True

    def may_hold(self, first: int, end: int) -> float | None:
        """How many packets its shaper may have taken in. None if it may have lost them itself."""
        span, route = between(self.points[first], self.points[end - 1]), self.watch.route
        (meter_then, queue_then), (meter_now, queue_now) = self.drops[first], self.drops[-1]
        if contract_share(span, route, span.sent) > ABOVE_CONTRACT:
            return None
        if contract_share(span, route, span.offered) < NEAR_CONTRACT and meter_now == meter_then:
            return 0.0
        if queue_now != queue_then or (self.hop == 0 and end - first < _POINTS_FOR_A_SHAPER):
            return None
        size = span.offered_octets / span.offered if span.offered else 0.0
        return route.bucket_bytes / size if size and self.hop == 0 else 0.0


class Look:
    def __init__(self, members: list[Member], now: float, follows_loss: bool = False) -> None:
        self.follows_loss = follows_loss
        self.members, self.began_at, self.due = members, now, now
        self._judged = 0

    @property
    def length(self) -> int:
        return min((len(member.points) for member in self.members), default=0)

    def judge(self, link: Link, least_share: float) -> Finding | None:
        end = self.length
        if end <= self._judged:
            return None
        self._judged = end
        for first in sorted({max(end - last, 0) for last in trend.WINDOWS}):
            if finding := self._judge(first, end, link, least_share):
                return finding
        return None

    def is_worth_going_on(self, now: float, least_share: float) -> bool:
        if not self.members or now - self.began_at > LONGEST_S:
            return False
        return now - self.began_at < SHORTEST_S or self.has_risen(trend.WINDOWS[1], least_share)

    def has_risen(self, last: int, least_share: float) -> bool:
        """Whether a gap has widened over so many of the last points."""
        spans = (between(m.points[-last:][0], m.points[-1]) for m in self.members if m.points)
        return any(span.gap >= max(1, least_share * span.sent) for span in spans)

    def seems_to_lose(self, least_share: float) -> bool:
        for member in (each for each in self.members if len(each.points) > 2):
            steps = [between(*pair) for pair in pairwise(member.points[-trend.WINDOWS[0] :])]
            lost, sent = sum(step.gap for step in steps), sum(step.sent for step in steps)
            is_steady = all(step.gap >= 0 for step in steps)
            if is_steady and lost >= max(trend.LEAST_LOST, least_share * sent):
                return member.may_hold(0, len(member.points)) == 0
        return False

    def _judge(self, first: int, end: int, link: Link, least_share: float) -> Finding | None:
        held = {m: may for m in self.members if (may := m.may_hold(first, end)) is not None}
        spans = {m: between(m.points[first], m.points[end - 1]) for m in held}

        def share_of(members: list[Member]) -> float:
            at_each_time = zip(*(m.points[first:end] for m in members), strict=True)
            points = [trend.total(each) for each in at_each_time]
            if not trend.is_links_fault(between(points[0], points[-1]), largest_frame(link)):
                return 0.0
            share = trend.steady_loss(points, link.delay_s, sum(map(held.__getitem__, members)))
            return share if share >= least_share else 0.0

        if not held:
            return None
        worst, *others = sorted(held, key=lambda member: -spans[member].gap)
        unshaped = [member for member in held if not held[member]]
        share = share_of([worst, *others]) or share_of(unshaped or [worst]) or share_of([worst])
        if not share:
            return None
        own = spans[worst].gap / max(spans[worst].sent, 1)
        expected = own * sum(spans[member].sent for member in others)
        if expected >= _LOST_BY_WITNESSES and sum(spans[m].gap for m in others) < expected / 4:
            return Finding(min(own, 1.0), frozenset({worst.watch.route.connection.serial}))
        return Finding(share, frozenset())
