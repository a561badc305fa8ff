"""Spans of calendar time, in seconds since 1970. Nothing here reads a clock."""

import re
from datetime import UTC, datetime
from math import inf
from typing import NamedTuple

from ryu_qosrestore.model.errors import InputError

Instant = datetime  # always with an offset

_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)? ?(Z|[+-]\d\d(:?\d\d)?)?")
_EXAMPLE = "2027-03-02T02:00:00+01:00"


class Window(NamedTuple):
    """It holds its start and not its end, so one that ends as another starts does not overlap it.

    One that has begun has no start, since the past plays no part in any decision.
    """

    start: float = -inf
    end: float = inf

    @property
    def has_begun(self) -> bool:
        return self.start == -inf

    def overlaps(self, other: "Window") -> bool:
        return self.start < other.end and other.start < self.end

    def within(self, other: "Window") -> "Window":
        return Window(max(self.start, other.start), min(self.end, other.end))

    def seen_at(self, now: float) -> "Window":
        return Window(end=self.end) if -inf < self.start <= now else self


ALWAYS = Window()


def window_of(start: Instant | None, end: Instant | None) -> Window:
    if start is None and end is None:
        return ALWAYS
    window = Window(start.timestamp() if start else -inf, end.timestamp() if end else inf)
    if window.end <= window.start:
        raise InputError("end: must be after start")
    return window


def require_not_over(window: Window, now: float) -> None:
    if window.end <= now:
        raise InputError(f"end: {format_seconds(window.end)} is in the past")


def parse_instant(given: object) -> Instant:
    """From a `datetime` or from RFC 3339 text. Either must have an offset."""
    if isinstance(given, str) and _RFC_3339.fullmatch(text := given.strip().upper()):
        try:
            given = datetime.fromisoformat(text[:11] + text[11:].replace(" ", ""))
        except ValueError as error:
            raise InputError(f"{text!r} is not a time: {error}") from None
    if not isinstance(given, datetime):
        raise InputError(f"expected a time such as {_EXAMPLE}, not {str(given)[:60]!r}")
    if given.utcoffset() is None:
        raise InputError(f"{given.isoformat()} has no offset; add Z, or one such as +01:00")
    if not 1970 < given.year < 9999:
        raise InputError(f"{given.isoformat()} is not between the years 1971 and 9998")
    return given


def format_instant(instant: Instant) -> str:
    return instant.isoformat().replace("+00:00", "Z")


def instant_at(seconds: float) -> Instant:
    return datetime.fromtimestamp(seconds, UTC)


def format_seconds(seconds: float) -> str:
    return format_instant(instant_at(seconds))
