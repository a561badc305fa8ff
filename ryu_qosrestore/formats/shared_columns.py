"""Columns such as `Type`, which bear a field's name but may mean something else in a sheet.

Such a column never stops a sheet from loading. Each cell is judged alone: one that fits its field
is honoured, and one that is about something else is ignored with a warning. One that asks for a
constraint, a circuit or a time, but wrongly, must not be booked without it, so its request is left
out.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping

from ryu_qosrestore.formats.cells import is_blank
from ryu_qosrestore.formats.constraint_text import is_constraint, is_misspelling
from ryu_qosrestore.formats.names import KINDS, Names
from ryu_qosrestore.formats.request_keys import AVOID_COLUMNS, KEYS, PATHS, is_absent
from ryu_qosrestore.formats.request_times import TIMES, Times
from ryu_qosrestore.formats.request_values import TYPES
from ryu_qosrestore.formats.text import Warn
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.match import Match
from ryu_qosrestore.model.request import Request

Parse = Callable[[object], Request]


class SharedColumns:
    def __init__(self, names: Names, rows: Iterable[object], live: bool, times: Times) -> None:
        self._names, self._times = names, times
        # A plan may have circuits without ports. But beside `voice`, `Ethernet` is only a label.
        self._needs_ports = live or any(map(_is_other_type, _cells("type", rows)))
        self._given: Counter[str] = Counter()  # by the column's title
        self._ignored: dict[str, list[tuple[str, str]]] = {}  # each place and cause

    def read(
        self, place: str, row: object, fields: Collection[str], parse: Parse
    ) -> tuple[Request, str | None]:
        """The row's request, and the fault for which it must be left out, if it has one.

        `fields` are those that may mean something else, each after any that it depends on.
        """
        if not isinstance(row, Mapping):
            return parse(row), None
        named = {found[0]: key for key in row if (found := KEYS.find(key))}
        titles = {
            name: named[name]
            for name in fields
            if name in named and not is_absent(name, row[named[name]], self._names)
        }
        self._given.update(titles.values())
        try:
            return self._checked(parse(row)), None
        except InputError:
            if not titles:
                raise
        kept = {key: cell for key, cell in row.items() if key not in titles.values()}
        try:
            request = parse(kept)
        except InputError:  # a `match` cell with an `out_vlan` cannot do without the type
            if "type" not in titles or row[titles["type"]].lower() != "ethernet":
                raise
            kept[titles["type"]] = "ethernet"
            request = parse(kept)
        for name, title in titles.items():
            try:
                request = self._checked(parse(kept | {title: row[title]}))
            except InputError as error:
                if self._is_meant(name, str(row[title]), request):
                    return request, str(error)
                self._ignored.setdefault(title, []).append((place, str(error)))
            else:
                kept[title] = row[title]
        return request, None

    def _checked(self, request: Request) -> Request:
        if self._needs_ports and request.type == "ethernet" and not request.match:
            raise InputError("type: a circuit needs both in_port and out_port")
        return request

    def _is_meant(self, name: str, cell: str, request: Request) -> bool:
        if name == "type":
            match = request.match or Match()
            joins_ports = bool(match.in_port or match.out_port) and not match.names_ip_fields
            return joins_ports and is_misspelling(cell, "ethernet")
        if name in TIMES:
            return self._times.is_meant(name, cell)
        if name in PATHS:
            return is_constraint(cell, ["link"], self._names)
        if name in AVOID_COLUMNS:
            kind = AVOID_COLUMNS[name]
            return kind is not None or is_constraint(cell, KINDS, self._names)
        return name in ("out_vlan", "co_routed") and request.type == "ethernet"

    def report(self, warn: Warn) -> None:
        for title, faults in self._ignored.items():
            (place, cause), *others = faults
            if len(faults) == self._given[title]:
                warn(f"ignored the column {title!r}: {place}: {cause}")
                continue
            also = ", ".join(place for place, _ in others[:10]) + (", ..." if others[10:] else "")
            warn(
                f"ignored {len(faults):,} of {self._given[title]:,} values of {title!r}, so their "
                f"requests go without: {place}: {cause}{f' (also {also})' if others else ''}"
            )


def _cells(name: str, rows: Iterable[object]) -> set[str]:
    return {
        str(cell)
        for row in rows
        if isinstance(row, Mapping)
        for key, cell in row.items()
        if KEYS.find(key) == (name, "")
    }


def _is_other_type(cell: str) -> bool:
    return not (is_blank(cell) or any(is_misspelling(cell, word) for word in TYPES))
