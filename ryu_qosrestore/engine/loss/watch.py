"""Follows the counters of one LSP, for the first signs of loss."""

from collections import deque
from math import inf
from operator import attrgetter
from typing import NamedTuple

from ryu_qosrestore.engine.loss.sampling import LAG_S, HopCount, Route, Sample
from ryu_qosrestore.engine.loss.trend import LEAST_LOST, Point, between
from ryu_qosrestore.model.service import LABEL_BYTES

STILL_S = 2 * LAG_S  # counters that stand still this long are exact
RECENT_S = 120.0
# Shares of the contract's rate. The first allows for labels, and both for counters that lag.
NEAR_CONTRACT, ABOVE_CONTRACT = 0.85, 1.2
_REMEMBERED = 6
_LEAST_RISE = 3
_gap = attrgetter("gap")


class Shortfall(NamedTuple):
    """Packets that were missing once all traffic had stopped."""

    span: Point
    found_at: float
    is_recent: bool  # they were sent in the last minutes


def point_of(before: HopCount, after: HopCount, hop: int, time: float) -> Point:
    sent = before.packets - before.policed
    # The ingress counts a packet as it came in, without its label.
    octets = before.octets + (0 if hop else LABEL_BYTES * before.packets)
    return Point(time, before.packets, sent, sent - after.packets, octets, after.octets)


def contract_share(span: Point, route: Route, packets: float) -> float:
    """The rate of so many of the span's packets, against the contract's."""
    if not (span.offered and span.time):
        return 0.0
    size = span.offered_octets / span.offered - LABEL_BYTES
    return 8 * size * packets / span.time / route.request.rate_bps


class LinkWatch:
    """One link of the LSP."""

    def __init__(self, route: Route, hop: int) -> None:
        self._route, self._hop = route, hop
        self._points: deque[Point] = deque(maxlen=_REMEMBERED)
        self._marks: deque[float] = deque(maxlen=_REMEMBERED)  # the gaps that need no look
        self.rises = 0  # how many readings in a row have shown a wider gap than ever
        self.rise: Point | None = None  # once more than one reading shows it
        self.shortfall: Shortfall | None = None
        self._base = Point(0, 0, 0, 0, 0, 0)
        self._is_exact = hop > 0  # a new ingress rule takes over what best effort has not counted
        self._fastest = Point(1, 0, 0, 0, 0, 0)
        self._most_a_second = 0.0
        self._drops = (0, 0)
        self._gap_at_first = 0.0 if hop or route.begins_at_zero else None

    def take(self, before: HopCount, after: HopCount, now: float, least_share: float) -> None:
        point = point_of(before, after, self._hop, now)
        if self._gap_at_first is None:
            self._base, self._gap_at_first = point._replace(time=now - STILL_S), point.gap
            self._marks.append(point.gap)
        elif not self._points:  # a path's counters all begin at zero
            self._base = self._base._replace(time=now - before.age_s - STILL_S)
        elif now - self._points[-1].time < STILL_S:
            return
        earlier = self._points or [self._base]
        step, span = between(earlier[-1], point), between(min(earlier, key=_gap), point)
        self._fastest = max(self._fastest, step, key=lambda each: each.offered / each.time)
        self._most_a_second = max(self._most_a_second, step.offered / step.time)
        is_wider = point.gap > max(self._marks, default=0)
        is_wider &= span.gap >= max(_LEAST_RISE, least_share * span.sent)
        self.rises = self.rises + 1 if is_wider else 0
        self.rise = span if self.rises > 1 and span.gap >= LEAST_LOST else None
        if not (step.offered or step.gap):
            self._settle(point, before, least_share)
        self._points.append(point)
        self._marks.append(point.gap)

    def stood_still_until(self, time: float) -> None:
        if self._points and time > self._points[-1].time:
            self._base = self._points[-1] = self._points[-1]._replace(time=time)

    def recent_shortfall(self, now: float) -> Point | None:
        found = self.shortfall
        return found.span if found and found.is_recent and now < found.found_at + RECENT_S else None

    def missing(self, before: HopCount, after: HopCount, is_suspect: bool) -> int | None:
        """Since the path was installed, beyond its queue's drops. None if that is not known."""
        if self._gap_at_first is None:
            return None
        gap = round(point_of(before, after, self._hop, 0).gap - self._gap_at_first)
        gap -= before.queue_drops or 0
        is_still = bool(self._points) and self._points[-1] is self._base
        if gap <= 0 or is_suspect or (is_still and self._hop):
            return max(gap, 0)
        if gap >= LEAST_LOST + 2 * LAG_S * self._most_a_second:
            return gap
        return None if is_still else 0

    def excuse(self, gap: float) -> None:
        """A closer look has found no loss in a gap this wide."""
        self._marks.append(gap)
        self.rises, self.rise = 0, None

    def _settle(self, point: Point, counts: HopCount, least_share: float) -> None:
        span, fastest = between(self._base, point), self._fastest
        drops = (counts.meter_drops, counts.queue_drops or 0)
        unsure = 0 if self._is_exact else LAG_S * fastest.offered / fastest.time
        load = contract_share(fastest, self._route, fastest.offered)
        # The keeper may not have reported yet what the shaper has dropped.
        may_be_shaped = self._hop == 0 and (load > NEAR_CONTRACT or drops != self._drops)
        is_own_fault = may_be_shaped or (
            contract_share(fastest, self._route, fastest.sent) > ABOVE_CONTRACT
        )
        if span.gap - unsure >= max(LEAST_LOST, least_share * span.sent) and not is_own_fault:
            self.shortfall = Shortfall(span, point.time, span.time < RECENT_S)
        elif span.sent:
            self.shortfall = None
        self._base, self._is_exact, self._drops = point, True, drops
        self._fastest, self.rises = Point(1, 0, 0, 0, 0, 0), 0


class Watch:
    def __init__(self, route: Route, now: float) -> None:
        self.route = route
        self.rate_bps = 0.0
        self.is_idle = False
        self.links = [LinkWatch(route, hop) for hop in range(len(route.queues))]
        self.broken: dict[int, float] = {}  # by position: since when a rule has been wrong
        self.sent_at = self.policed_at = -inf  # when that was last seen
        self._last: Sample = {}
        self._moved_at = now

    def wake(self, silent_until: float, now: float) -> None:
        self.is_idle, self._moved_at = False, now
        for link in self.links:
            link.stood_still_until(silent_until)

    def take(self, sample: Sample, now: float, least_share: float) -> None:
        last, self._last = self._last, self._last | sample
        self.broken = {
            at: self.broken.get(at, now) for at, count in sample.items() if not count.is_intact
        }
        if ingress := sample.get(0):
            self._note_ingress(last.get(0), ingress, now)
        counts = {at: (count.packets, count.meter_drops) for at, count in sample.items()}
        earlier = {
            at: (count.packets, count.meter_drops) for at, count in last.items() if at in sample
        }
        if counts != earlier or self.broken:
            self._moved_at = now
        self.is_idle = now - self._moved_at >= STILL_S
        for at in range(len(self.links)):
            ends = (at, at + 1)
            if any(end in self.broken for end in ends):
                self.links[at] = LinkWatch(self.route, at)
            elif all(end in sample for end in ends):
                self.links[at].take(sample[at], sample[at + 1], now, least_share)

    def _note_ingress(self, last: HopCount | None, count: HopCount, now: float) -> None:
        time = now if last else now - count.age_s  # the first reading may count old packets
        if count.packets > (last.packets if last else 0):
            self.sent_at = time
            if count.dropped > (last.dropped if last else 0):
                self.policed_at = time
