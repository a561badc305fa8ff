"""Dates and times as people and spreadsheets write them, and the zones that make them instants."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from ryu_qosrestore.formats.fields import describe
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import unknown_name
from ryu_qosrestore.model.window import Instant, parse_instant

DateOrder = Literal["dmy", "mdy", "ymd"]

_MONTHS = "january february march april may june july august september october november december"
_OFFSET = r"z|utc|gmt|(?:utc|gmt)? ?[-+]\d\d?(?::?[0-5]\d)?"
_DATES = (
    r"(?P<y>\d{4}) ?[-/.] ?(?P<m>\d\d?) ?[-/.] ?(?P<d>\d\d?)\.?",
    r"(?P<first>\d\d?)(?P<gap>[-/.]) ?(?P<second>\d\d?)(?P=gap) ?(?P<y>\d{4}|\d\d)\.?",
    r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[- /](?P<name>[a-z]{3,9})[.,]?[- /](?P<y>\d{4}|\d\d)",
    r"(?P<name>[a-z]{3,9})\.? (?P<d>\d\d?)(?:st|nd|rd|th)?,? (?P<y>\d{4}|\d\d)",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}[.,]? )?"
_CLOCK = (
    r"(?:(?:t|,? |,? at )(?P<hour>\d\d?)(?=[:.]\d| ?[ap])"
    r"(?:[:.](?P<minute>[0-5]\d)(?:[:.](?P<seconds>[0-5]\d(?:[.,]\d{1,9})?))?)?"
    rf"(?: ?(?P<half>[ap])\.? ?m\.?)?(?: ?(?P<offset>{_OFFSET}))?)?"
)
_FORMS = [re.compile(_WEEKDAY + form + _CLOCK, re.ASCII) for form in _DATES]
_CJK_DATE = re.compile(r"^(\d{4}|\d\d)[年년] ?(\d\d?)[月월] ?(\d\d?)[日일]", re.ASCII)
_CJK_CLOCK = re.compile(r"(\d\d?)[时時시] ?(\d\d?)[分분](?: ?(\d\d?)[秒초])?", re.ASCII)
_EARLIEST_YEAR = 2020
# What a date cell shows once it has lost its format: days since 30 December 1899.
_SERIAL = re.compile(r"([4-6]\d{4})(?:[.,](\d{1,20}))?", re.ASCII)
_SERIAL_DAY_0 = date(1899, 12, 30)
_DECIMALS_FOR_A_SECOND = 5


def parse_zone(text: str) -> tzinfo:
    """``Europe/Berlin``, ``UTC`` or ``+01:00``."""
    name = text.strip().lower()
    if re.fullmatch(_OFFSET, name, re.ASCII):
        return _fixed_zone(name)
    known = {each.lower(): each for each in available_timezones()}
    if found := known.get(name.replace(" ", "_")):
        return ZoneInfo(found)
    if cities := [each for key, each in known.items() if key.endswith(f"/{name}")]:
        raise InputError(f"unknown time zone {text!r}; did you mean {min(cities)!r}?")
    fault = unknown_name("time zone", text, known.values())
    raise InputError(f"{fault} (give a name such as Europe/Berlin, or UTC, or +01:00)")


def _fixed_zone(offset: str) -> tzinfo:
    if not (parts := re.search(r"([-+])(\d\d?):?(\d\d)?$", offset)):
        return UTC
    if int(parts[2]) > 23:
        raise InputError(f"{parts[0]} is not an offset from UTC")
    ahead = timedelta(hours=int(parts[2]), minutes=int(parts[3] or 0))
    return timezone(ahead if parts[1] == "+" else -ahead)


class Written(NamedTuple):
    """A date as it stands in a text, which may leave open its zone and the order of its parts."""

    text: str
    readings: Mapping[DateOrder, date]  # none if there is no such day
    gap: str = ""  # between its numbers, if their order is open
    clock: timedelta | None = None
    zone: tzinfo | None = None

    @property
    def orders(self) -> set[DateOrder]:
        """Those that it may have. 02/03/27 does not date a booking in 2002."""
        recent = {order for order, day in self.readings.items() if day.year >= _EARLIEST_YEAR}
        return recent or set(self.readings)

    def days(self, orders: Iterable[DateOrder]) -> set[date]:
        return {self.readings[order] for order in orders if order in self.readings}


def written_date(value: object) -> Written | None:
    """None if it does not have the form of a date."""
    if not isinstance(value, str) or len(value) > 100:
        return None
    text = " ".join(unicodedata.normalize("NFKC", value).replace("−", "-").lower().split())
    text = _CJK_DATE.sub(lambda at: f"{_year(at[1])}-{at[2]}-{at[3]}", text)
    text = _CJK_CLOCK.sub(lambda at: f"{at[1]}:{at[2]:0>2}:{at[3] or 0:0>2}", text)
    found = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if found is None:
        return None
    parts = found.groupdict()
    try:
        clock = _clock(parts) if parts["hour"] else None
        zone = _fixed_zone(parts["offset"]) if parts["offset"] else None
    except InputError:
        return None
    return Written(value, _readings(parts), parts.get("gap", ""), clock, zone)


def _readings(parts: dict[str, str]) -> dict[DateOrder, date]:
    year = parts["y"]
    forms: dict[DateOrder, tuple[str, str | int, str]]
    if "gap" in parts:
        one, two = parts["first"], parts["second"]
        forms = {"dmy": (year, two, one), "mdy": (year, one, two)}
        if len(one) == len(year):
            forms["ymd"] = (one, two, year)
    else:
        forms = {"ymd": (year, parts.get("m") or _month(parts["name"]), parts["d"])}
    readings = {}
    for order, (year, month, day) in forms.items():
        with suppress(ValueError):
            readings[order] = date(_year(year), int(month), int(day))
    return readings


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (2000 if year < 69 else 1900)


def _month(name: str) -> int:
    return next((n for n, full in enumerate(_MONTHS.split(), 1) if full.startswith(name)), 0)


def _clock(parts: dict[str, str]) -> timedelta:
    hour, half = int(parts["hour"]), parts["half"]
    clock = timedelta(
        hours=hour % 12 + 12 * (half == "p") if half else hour,
        minutes=int(parts["minute"] or 0),
        seconds=float((parts["seconds"] or "0").replace(",", ".")),
    )
    if clock > timedelta(days=1) or (half and not 1 <= hour <= 12):
        raise InputError("not a time of day")
    return clock


def serial_date(value: object) -> Written | None:
    if not (parts := _SERIAL.fullmatch(str(value))):
        return None
    day, decimals = _SERIAL_DAY_0 + timedelta(days=int(parts[1])), parts[2] or ""
    seconds = 86_400 * float(f"0.{decimals}0")
    if len(decimals) < _DECIMALS_FOR_A_SECOND and round(seconds, 3) % 900:
        raise InputError(f"{describe(value)} may have lost digits; format the column as a date")
    clock = timedelta(seconds=round(seconds)) if decimals else None
    return Written(str(value), {"ymd": day}, clock=clock)


def in_zone(day: date, clock: timedelta | None, zone: tzinfo) -> Instant:
    """With a fixed offset. A time that the zone's clocks skip, or show twice, is refused."""
    local = parse_instant(datetime.combine(day, time(), UTC)).replace(
        tzinfo=None
    )  # a year in range
    local += clock or timedelta()
    before, after = (local.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    offset, next_offset = before.utcoffset() or timedelta(), after.utcoffset() or timedelta()
    if offset < next_offset:
        raise InputError(f"{local} does not exist in {zone}, where the clocks go forward then")
    if offset > next_offset:
        raise InputError(
            f"{local} comes twice in {zone}, where the clocks go back then; "
            f"write {before.isoformat()} or {after.isoformat()}"
        )
    return parse_instant(local.replace(tzinfo=timezone(offset)))
