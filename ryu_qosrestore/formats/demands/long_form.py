"""A table with a row for each demand, and nothing but its source, its target and its rate."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

from ryu_qosrestore.formats import cells
from ryu_qosrestore.formats.demands.captions import is_rate_unit
from ryu_qosrestore.formats.demands.demand import Demand, Demands
from ryu_qosrestore.formats.fields import Keys, parse_name, squeezed
from ryu_qosrestore.formats.request_keys import KEYS
from ryu_qosrestore.formats.request_rows import table_mappings
from ryu_qosrestore.formats.request_times import with_time_columns
from ryu_qosrestore.formats.table import Table
from ryu_qosrestore.formats.text import Warn, ignore, located
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import RATE, parse_rate

ESSENTIAL = frozenset(("source", "target", "rate"))

# A sheet of requests may have such a column beside the real one, so they only stand in for that.
_STAND_INS = Keys(
    {"source": None, "rate": RATE},
    dict.fromkeys(("demand", "demand_value", "traffic", "volume", "value"), "rate")
    | {"origin": "source"},
)


def is_column(title: str) -> bool:
    return bool(KEYS.find(title) or _stand_in(title))


def _stand_in(title: str) -> tuple[str, str] | None:
    return ("rate", title) if is_rate_unit(title) else _STAND_INS.find(title)


def columns_of(table: Table, ignored: Collection[str]) -> set[str]:
    unread = set(map(squeezed, ignored))
    titles = (title for title in table.header if squeezed(title) not in unread)
    return {found[0] for title in titles if (found := KEYS.find(title))}


def with_own_titles(table: Table, ignored: Collection[str]) -> Table:
    """The table with ``origin`` as ``source`` and ``demand`` as ``rate``, where it lacks those."""
    header, unread = list(table.header), set(map(squeezed, ignored))
    for name in sorted(ESSENTIAL - columns_of(table, ignored)):
        units = {
            i: found[1]
            for i, title in enumerate(header)
            if (found := _stand_in(title)) and found[0] == name
            if squeezed(title) not in unread
        }
        if len(units) > 1:
            one, other, *_ = (header[i] for i in units)
            raise InputError(
                f"line {table.header_line}: either {one!r} or {other!r} could be the {name}; "
                "leave one out with --ignore-column"
            )
        for i, unit in units.items():
            header[i] = f"{name} ({unit})" if unit else name
    if header == table.header:
        return table
    return replace(table, header=header, rows=(row for row in table.rows if row[1] != table.header))


def is_long_form(table: Table, ignored: Collection[str], has_zone: bool) -> bool:
    """Beside ids and a column `rate`, a missing bound is more likely an oversight."""
    table = replace(table, header=list(table.header))
    with_time_columns(table, table.header, has_zone, ignore)
    given = columns_of(table, ignored)
    columns = columns_of(with_own_titles(table, ignored), ignored) - {"comment"}
    return columns - (set() if "rate" in given else {"id"}) == ESSENTIAL


def read_long_form(table: Table, ignored: Collection[str], unit: str, warn: Warn) -> Demands:
    demands, blanks = Demands(), []
    table = with_own_titles(table, ignored)
    for place, row in table_mappings(table, warn, ignored, required=ESSENTIAL):
        with located(place):
            values = KEYS.read(row)
            ends = values.required("source", parse_name), values.required("target", parse_name)
            cell, own_unit = values.get("rate", ("", ""))
            if cells.is_blank(cell):
                blanks += [place] * (ends[0] != ends[1])
                continue
            with located("rate"):
                rate_bps = 0 if cell == "0" else parse_rate(cell, own_unit or unit)
            demands.add(Demand(place, *ends, rate_bps, values.parsed("id", parse_name)))
    pairs = Counter((one.source, one.target) for one in demands.listed if one.id is None)
    if repeats := pairs.total() - len(pairs):
        warn(f"rows that repeat a pair of nodes are further demands ({repeats:,} of them)")
    if blanks:
        warn(f"skipped the rows that have no rate ({len(blanks):,}, from {blanks[0]})")
    return demands
