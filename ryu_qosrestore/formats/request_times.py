"""The `start` and `end` of a file's requests, or of a command's options.

An older sheet may have columns with those names for a contract's dates, and must still load. So a
sheet is a calendar only if a time zone is given, if a time has an offset, or if a start to come has
a time of day. In a calendar no value is passed over, since its request would be booked from now and
for ever.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta, tzinfo

from ryu_qosrestore.formats.cells import is_blank
from ryu_qosrestore.formats.fields import Keys, describe, squeezed
from ryu_qosrestore.formats.local_times import (
    DateOrder,
    Written,
    in_zone,
    parse_zone,
    serial_date,
    written_date,
)
from ryu_qosrestore.formats.table import Table
from ryu_qosrestore.formats.text import Warn, located
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.window import format_instant

TIMES = ("start", "end")
NO_TIME = {
    "start": ("now", "asap", "immediately"),
    "end": ("never", "open", "open-ended", "forever", "unlimited", "∞"),
}
_KEYS = Keys(dict.fromkeys(TIMES))
_OTHER_TITLE = re.compile(r"(?:(start|begin)|(end))(s|date|time|datetime|)([(\[].*)?")
_ZONE_IN_TITLE = re.compile(r"[(\[]\s*(?:in )?((?:UTC|GMT|[-+]|\w+/)[^()\[\]]*)[)\]]", re.I)


class Times:
    def __init__(self, zone: tzinfo | None = None, order: DateOrder | None = None) -> None:
        self._zone, self._order = zone, order
        self._zones: dict[str, tzinfo | None] = {}  # that headings name, by field
        self._possible: dict[str, set[DateOrder]] = {}  # that all dates allow, by their gap
        self._is_calendar = True
        self._yesterday = datetime.now(UTC).date() - timedelta(days=1)

    def survey(self, rows: Iterable[tuple[str, object]], is_table: bool, warn: Warn) -> None:
        """Learn from all values what one leaves open. Refuses a sheet that needs an option."""
        dates = []
        for place, name, title, written in _dates(rows):
            if name not in self._zones:
                self._zones[name] = _zone_in(title)
            self.learn(written)
            if written and not self._has_passed(name, written):
                dates.append((place, name, title, written))
        has_clock = any(
            written.clock is not None and (name == "start" or written.zone or self._zones[name])
            for _, name, _, written in dates
        )
        self._is_calendar = bool(self._zone) or has_clock or not is_table
        if not self._is_calendar:
            return
        for place, name, title, written in dates:
            try:
                with located(f"{place}: {name}"):
                    self._settle(name, written)
            except InputError as error:
                way_out = f". If it is not for the booking, give --ignore-column {title!r}"
                raise InputError(f"{error}{way_out if is_table else ''}") from None
        for place, name, _, written in dates:
            if name == "end" and written.clock is None:
                warn(f"{place}: end: {written.text!r} means 00:00 as that day begins")
                break

    def learn(self, written: Written | None) -> None:
        if written and written.gap and (orders := written.orders):
            self._possible[written.gap] = self._possible.get(written.gap, orders) & orders

    def read(self, name: str, value: object) -> str:
        """As RFC 3339 text."""
        written = written_date(value) or serial_date(value)
        if written is None:
            raise InputError(
                f"expected a date and time such as 2027-03-02T02:00+01:00, not {describe(value)}"
            )
        if not self._is_calendar:
            raise InputError(f"{written.text!r} has no offset; give --time-zone to book by it")
        zone, days = self._settle(name, written)
        if not days:
            raise InputError(f"{written.text!r} is not a date: there is no such day")
        return format_instant(in_zone(days.pop(), written.clock, zone))

    def is_meant(self, name: str, value: object) -> bool:
        """Whether a row must not be booked without this value, which could not be read."""
        written = written_date(value)
        return self._is_calendar and not (written and self._has_passed(name, written))

    def _has_passed(self, name: str, written: Written) -> bool:
        """Such a start means now in every zone, and says nothing of what the sheet is for."""
        latest = max(written.readings.values(), default=self._yesterday)
        return name == "start" and not written.zone and latest < self._yesterday

    def _settle(self, name: str, written: Written) -> tuple[tzinfo, set[date]]:
        """Its zone, and its day if there is one."""
        if not (zone := written.zone or self._zones.get(name) or self._zone):
            raise InputError(
                f"{written.text!r} has no offset; give --time-zone, such as Europe/Berlin, or "
                "write it as 2027-03-02T02:00+01:00"
            )
        orders = (written.orders & self._possible.get(written.gap, set())) or written.orders
        if written.gap and self._order:
            orders = {self._order}
        elif written.gap == "." and "dmy" in orders:  # as every locale that writes dots has it
            orders = {"dmy"}
        if len(days := written.days(orders)) > 1:
            raise InputError(
                f"{written.text!r} may be {' or '.join(map(str, sorted(days)))}; give --date-order "
                f"{' or '.join(sorted(orders))}, or write the whole year first"
            )
        return zone, days


def _dates(rows: Iterable[tuple[str, object]]) -> Iterator[tuple[str, str, str, Written | None]]:
    """Each with its place, its field, and the key or title that it stands under."""
    for place, row in rows:
        for key, value in row.items() if isinstance(row, Mapping) else ():
            if found := _KEYS.find(key):
                yield place, found[0], key, written_date(value)


def _zone_in(title: str) -> tzinfo | None:
    """``Start (UTC)``. Not ``(EST)``, by which people often mean summer time as well."""
    with suppress(InputError):
        return parse_zone(found[1]) if (found := _ZONE_IN_TITLE.search(title)) else None
    return None


def with_time_columns(table: Table, titles: list[str], has_zone: bool, warn: Warn) -> Table:
    """Given a zone, `Start date` and `Start time` stand for `Start`, each alone or both joined.

    It renames them in `titles`, which are those of the columns that are to be read.
    """
    joins = []
    for group, name in enumerate(TIMES, 1):
        found = ((i, _OTHER_TITLE.fullmatch(squeezed(title))) for i, title in enumerate(titles))
        kinds = {i: parts[3] for i, parts in found if parts and parts[group]}
        if not kinds:
            continue
        first, *others = sorted(
            kinds, key=lambda i: (not _KEYS.find(titles[i]), kinds[i] == "time")
        )
        if not has_zone:
            if not _KEYS.find(titles[first]):
                warn(f"the column {titles[first][:100]!r} is read only with --time-zone")
            continue
        both = titles[first]
        if others and kinds[last := others[-1]] == "time":
            joins.append((first, last))
            both, titles[last] = f"{titles[last]} {both}", ""
        zone = _ZONE_IN_TITLE.search(both)
        titles[first] = f"{name} {zone[0]}" if zone else name
    return replace(table, rows=_joined(table, joins)) if joins else table


def _joined(table: Table, joins: list[tuple[int, int]]) -> Iterator[tuple[int, list[str]]]:
    for line, row in table.rows:
        for day, clock in joins if row != table.header else ():
            row += [""] * (max(day, clock) + 1 - len(row))
            if not is_blank(row[clock]):
                row[day] = f"{row[day]} {row[clock]}"
        yield line, row
