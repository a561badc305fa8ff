"""A scheduled connection's windows, and when its packets show each to begin and end."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from mininet_scenarios.probe import Trace
from ryu_qosrestore.formats.fields import parse_list
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import parse_time

Windows = tuple[tuple[float, float], ...]  # in seconds from the start of the round


class Due(NamedTuple):
    booked: float
    possible: float  # later than that, if the controller was away
    by: float  # as promised


@dataclass(frozen=True, kw_only=True)
class WindowOutcome:
    id: str
    carried: int
    early: int  # packets that arrived before its start, and belong to no earlier window
    # From when it was due to the first packet that arrived, and to the last one. There is no
    # end to be seen if the next window follows at once, or if the round was over first.
    start_ms: float | None
    end_ms: float | None
    is_overdue: bool  # the controller still had it after its end


def parse_windows(value: object, latest_s: float) -> Windows:
    windows: list[tuple[float, float]] = []
    for entry in parse_list(value):
        if not (isinstance(entry, list) and len(entry) == 2):
            raise InputError("expected starts and ends, such as [[2s, 4s], [4s, 5s]]")
        start, end = map(parse_time, entry)
        if not (windows[-1][1] if windows else 0) <= start < end <= latest_s:
            raise InputError(f"they must be in order, not overlap, and end within {latest_s:g} s")
        windows.append((start, end))
    return tuple(windows)


def measure_windows(
    trace: Trace, windows: Mapping[str, tuple[Due, Due]], overdue: Collection[str]
) -> list[WindowOutcome]:
    """The windows are in order of time. Best effort must not carry the same packets."""
    arrivals = zip(trace.numbers, trace.arrived_at, strict=True)
    packets = sorted((trace.sent_at[number], arrived_at) for number, arrived_at in arrivals)
    starts = [start.booked for start, _ in windows.values()]
    last = trace.sent_at[-1] if trace.sent_at else 0.0
    outcomes, earlier_by = [], -math.inf
    for (name, (start, end)), following in zip(
        windows.items(), [*starts[1:], math.inf], strict=False
    ):
        inside = [sent for sent, _ in packets if start.booked <= sent < end.booked]
        after = [sent for sent, arrived in packets if end.booked <= sent and arrived < following]
        is_shown = bool(inside) and inside[-1] >= start.by
        outcomes.append(
            WindowOutcome(
                id=name,
                carried=len(inside),
                early=sum(earlier_by < sent and at < start.booked for sent, at in packets),
                start_ms=_ms_after(start, _flowing_since(trace, start)) if is_shown else None,
                end_ms=_ms_after(end, max(after, default=0.0))
                if end.by < min(following, last)
                else None,
                is_overdue=name in overdue,
            )
        )
        earlier_by = end.by
    return outcomes


def _flowing_since(trace: Trace, start: Due) -> float:
    """When the first packet was sent that arrived, after all that were lost around the start.

    The window before it may carry the first few.
    """
    arrived, since, is_losing = set(trace.numbers), start.booked, False
    for number, sent in enumerate(trace.sent_at):
        if sent >= start.by and not is_losing:
            break
        if sent >= start.booked and (is_losing or number not in arrived):
            since, is_losing = sent, number not in arrived
    return since


def _ms_after(due: Due, moment: float) -> float:
    return round(1000 * max(0.0, moment - due.possible), 1)
