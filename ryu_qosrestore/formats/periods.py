"""Periods of the past, as people name them: `last month`, `2027-01` or `24h`."""

import re
from datetime import date, datetime, time, timedelta, tzinfo

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.window import Instant, parse_instant

_UNITS_S = {"s": 1, "min": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}
_UNIT_NAMES = {"s": "seconds?", "min": "minutes?", "h": "hours?", "d": "days?", "w": "weeks?"}
_DAYS = {"today": "this day", "yesterday": "last day"}
_EXAMPLES = "last month, this week, yesterday, 2027-01, 2027-01-15 or 24h"


def parse_period(text: str, now: Instant, zone: tzinfo) -> tuple[Instant, Instant]:
    """Days, weeks, months and years are those of the zone's calendar. Weeks begin on Monday."""
    words = " ".join(text.lower().split())
    if start := time_ago(words.removeprefix("last").lstrip(" -"), now):
        return start, now
    if found := re.fullmatch(r"(this|last)[ -](day|week|month|year)", _DAYS.get(words, words)):
        unit = found[2]
        first = _first_day(now.astimezone(zone).date(), unit)
        if found[1] == "last":
            first = _first_day(first - timedelta(days=1), unit)
    elif found := re.fullmatch(r"(\d{4})(?:-(\d\d)(?:-(\d\d))?)?", words, re.ASCII):
        unit = "day" if found[3] else "month" if found[2] else "year"
        try:
            first = date(int(found[1]), int(found[2] or 1), int(found[3] or 1))
        except ValueError as error:
            raise InputError(f"{text!r} is not in the calendar: {error}") from None
    else:
        raise InputError(f"expected a period such as {_EXAMPLES}, not {text[:60]!r}")
    start = parse_instant(datetime.combine(first, time(), zone))
    longest = timedelta(days={"day": 1, "week": 7, "month": 31, "year": 366}[unit])
    return start, datetime.combine(_first_day(first + longest, unit), time(), zone)


def time_ago(text: str, now: Instant) -> Instant | None:
    """For `90min`, `7 days` or `24h ago`. None for any other text."""
    for unit, name in _UNIT_NAMES.items():
        form = rf"(\d{{1,9}}(?:\.\d{{1,3}})?) ?(?:{unit}|{name})(?: ago)?"
        if found := re.fullmatch(form, text.strip().lower(), re.ASCII):
            if (seconds := float(found[1]) * _UNITS_S[unit]) > 50 * 366 * _UNITS_S["d"]:
                raise InputError(f"{text!r} is more than 50 years")
            return now - timedelta(seconds=seconds)
    return None


def _first_day(day: date, unit: str) -> date:
    if unit == "week":
        return day - timedelta(days=day.weekday())
    return {"day": day, "month": day.replace(day=1), "year": date(day.year, 1, 1)}[unit]
