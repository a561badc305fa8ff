"""What the rows of the history's table mean. Times are microseconds since 1970.

| series | name | time | record |
| an era, from 0 | a connection's id | when the controller knew | a `Stored` entry |
| `SPANS` | | counts them | a `Span` |
| `EVENTS` | | counts them | an event's id, and the event |
| `DROPS` | a connection's id, or none for best effort | 0 | its counter |

A new era begins when the calendar clock steps back, so that times only grow within one.
"""

import json
from collections.abc import Iterator
from typing import NamedTuple

from ryu_qosrestore.control.effects import Entry
from ryu_qosrestore.store.history import Row, is_intact, row_of

SPANS, EVENTS, DROPS = -3, -2, -1
SECOND = 1_000_000
LONGEST_SILENCE = 600 * SECOND  # that an entry may reach back

# Stored by their places in these, so add to the ends only.
KINDS = ("changed", "booked", "resumed", "confirmed", "released")
STATES = ("protected", "unprotected", "down", "scheduled", "unknown", "released")
DIRECTIONS = ("", "forward", "reverse", "both")
CHANGED, BOOKED, RESUMED, CONFIRMED, RELEASED = range(5)
PROTECTED, UNPROTECTED, DOWN, SCHEDULED, UNKNOWN, GONE = range(6)
DEGRADED, FAILOVER, CUT = 1, 2, 4

_LONGEST_CAUSE = 500
encode = json.JSONEncoder(separators=(",", ":")).encode


class Span(NamedTuple):
    """A time in which a controller watched without a break, and stored all that it saw.

    An entry holds in all the spans of its run, so a pause needs no entry for each connection.
    """

    era: int
    run: int  # when its first span began
    since: int
    until: int


class Stored(NamedTuple):
    time: int
    kind: int
    state: int
    flags: int
    direction: int
    silence: int  # for how long before `time` it can have been so; if scheduled, when it starts
    cause: str


def entry_row(era: int, time: int, now: float, entry: Entry) -> Row:
    """`now` is `time` by the clock of `entry.since`."""
    silence_s = max(min(now, entry.until) - entry.since, 0.0)
    silence = round(min(silence_s * SECOND, LONGEST_SILENCE))
    record = (
        KINDS.index(entry.kind),
        STATES.index(entry.state),
        entry.degraded * DEGRADED + entry.failover * FAILOVER + entry.is_cut * CUT,
        DIRECTIONS.index(entry.direction),
        round(max(entry.starts, 0.0) * SECOND) if entry.state == "scheduled" else silence,
        "; ".join(filter(None, (entry.cause, entry.detail)))[:_LONGEST_CAUSE],
    )
    return row_of(era, entry.id, time, encode(record))


def entries_in(page: list[Row]) -> Iterator[Stored]:
    """One for each row. Nothing is known of the time that a damaged one covers."""
    damaged = encode((CHANGED, UNKNOWN, 0, 0, 0, "this entry is damaged"))
    records = json.loads(f"[{','.join(row[3] if is_intact(row) else damaged for row in page)}]")
    return (Stored(row[2], *record) for row, record in zip(page, records, strict=True))


def spans_in(page: list[Row]) -> list[Span]:
    return [Span(*json.loads(row[3])) for row in page if is_intact(row)]


def event_id(event_time: float, last_id: int) -> int:
    """Its time, so that ids mean the same after a restart and on another controller."""
    return max(int(event_time * SECOND), last_id + 1)
