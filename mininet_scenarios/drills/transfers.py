"""Works out a TCP transfer's rate and pauses from its progress. Rates count only the payload."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import Any

from mininet_scenarios.drills.measure import Hit
from mininet_scenarios.drills.spec import SHORTEST_TCP_WAIT_S, TCP_RECOVERY_S
from mininet_scenarios.drills.stalls import Span
from mininet_scenarios.transfer import Progress
from ryu_qosrestore.model.request import Request

_TIMELINE_POINTS, _SHORTEST_POINT_S = 120, 0.25


@dataclass(frozen=True)
class Stretch:
    """One of the drill's waits, less its start. Times count from the round's start."""

    since: float
    until: float
    bps: int
    pause_ms: float  # the longest that the receiver got nothing


@dataclass(frozen=True, kw_only=True)
class TransferOutcome:
    id: str
    protection: str
    rate_bps: int
    reserved_bps: int
    moves: int
    recovered: bool | None  # None if no failure hit it that it was protected against
    mean_bps: int  # from the first wait to the last, failures included
    stretches: list[Stretch]
    timeline: list[tuple[float, int]]


def measure_transfer(
    request: Request,
    progress: Progress,
    reported: tuple[dict[str, Any], dict[str, Any]],
    hits: Sequence[Hit],
    waits: Sequence[Span],
    started: float,
) -> TransferOutcome:
    """`reported` is the connection before and after the round."""
    times, (before, after) = [moment for moment, _ in progress], reported

    def rate(since: float, until: float) -> int:
        first, last = (progress[max(bisect_right(times, t) - 1, 0)][1] for t in (since, until))
        return round(8 * (last - first) / (until - since))

    def stretch(since: float, until: float) -> Stretch:
        within = times[bisect_right(times, since) : bisect_right(times, until)]
        pause_s = max(b - a for a, b in pairwise([since, *within, until]))
        span = round(since - started, 3), round(until - started, 3)
        return Stretch(*span, rate(since, until), round(1000 * pause_s, 1))

    first, last = waits[0][0], waits[-1][1]
    promised_until = min((hit.start for hit in hits if not hit.promised), default=inf)
    judged = [(a, b) for a, b in waits if b - a >= SHORTEST_TCP_WAIT_S and b <= promised_until]
    # What arrives just after a failure may have been under way.
    chances = [(hit.applied + TCP_RECOVERY_S, min(hit.until, last)) for hit in hits if hit.promised]
    recoveries = [rate(since, until) > 0 for since, until in chances if since < until]
    step = max(_SHORTEST_POINT_S, (last - first) / _TIMELINE_POINTS)
    moments = [first + step * n for n in range(int((last - first) / step))]
    return TransferOutcome(
        id=request.id,
        protection=request.protection,
        rate_bps=request.rate_bps,
        reserved_bps=max(before[r]["rate_bps"] for r in ("service", "backup") if before[r]),
        moves=after["failovers"] - before["failovers"],
        recovered=all(recoveries) if recoveries else None,
        mean_bps=rate(first, last),
        stretches=[stretch(since + TCP_RECOVERY_S, until) for since, until in judged],
        timeline=[(round(t + step / 2 - started, 3), rate(t, t + step)) for t in moments],
    )
