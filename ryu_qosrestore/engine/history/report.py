"""Each connection's availability in a period."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from math import ceil
from operator import methodcaller

from ryu_qosrestore.control.state import is_confirmed
from ryu_qosrestore.engine.history.reader import Reader
from ryu_qosrestore.engine.history.rows import LONGEST_SILENCE, SECOND, Span, entries_in
from ryu_qosrestore.engine.history.tally import Era, Tally, Totals
from ryu_qosrestore.engine.history.timeline import require_known
from ryu_qosrestore.engine.views import Document
from ryu_qosrestore.model.window import ALWAYS, Window, format_seconds
from ryu_qosrestore.store.history import PAGE, Key, Range, Row, key_of

_BETWEEN_PAUSES = 200  # entries or connections


def report(reader: Reader, period: Window = ALWAYS, only: str | None = None) -> Document:
    """The period ends now at the latest. Without a start, it begins with the history."""
    registry = reader.registry
    # Before the last entries are stored, so that each of these has one if it ever will.
    present = [each for each in registry.admitted() if only in (None, each.id)]
    eras, now = reader.eras()
    if only is not None:
        require_known(reader, eras, only)
    eras = eras or [Era([Span(0, now, now, now)], now)]
    last = int(min(period.end * SECOND, max(era.end for era in eras)))
    first = min(era.spans[0].since for era in eras)
    if not period.has_begun:
        first = int(period.start * SECOND)
    first, last = (min(first, last), last) if period.has_begun else (first, max(first, last))
    totals = defaultdict[str, Totals](Totals)
    latest = eras[-1]
    exists_since = {}
    for number, connection in enumerate(present):
        is_stated = connection not in registry.journal.unstated
        is_stated &= is_confirmed(connection.plan, registry.topology)
        since = latest.end_of_run(latest.run_of(latest.spans[-1].since) - (not is_stated))
        exists_since[connection.id] = since
        if connection.plan.booked:
            exists_since[connection.id] = max(
                since, int(connection.plan.span.window.start * SECOND)
            )
        if not number % _BETWEEN_PAUSES:
            reader.pause()
    for era in eras:
        if era is latest or (first < era.end and era.end_of_run(-1) < last):
            tally_for = partial(_tally, totals, era, first, last)
            pages = _pages(reader, era.number, first, last + LONGEST_SILENCE, only)
            _add_up(reader, pages, tally_for, exists_since if era is latest else {})
    return {
        "from": format_seconds(first / SECOND),
        "to": format_seconds(last / SECOND),
        "connections": (
            _row(name, totals[name]) for name in sorted(totals) if totals[name].existed
        ),
    }


def _tally(totals: dict[str, Totals], era: Era, first: int, last: int, name: str) -> Tally:
    return Tally(totals[name], era, first, last)


def _pages(
    reader: Reader, era: int, first: int, last: int, only: str | None
) -> Iterator[list[Row]]:
    if only is not None:
        yield reader.read(Range(era, only, 0, first), 1, newest_first=True)
        yield from reader.pages(Range(era, only, first + 1, last - 1))
        yield reader.read(Range(era, only, last), 1)
        return
    key: Key = (era, "", -1)
    while page := reader.ask(methodcaller("around", key, first, last, PAGE)):
        yield page
        key = key_of(page[-1])


def _add_up(
    reader: Reader,
    pages: Iterator[list[Row]],
    tally_for: "partial[Tally]",
    exists_since: dict[str, int],
) -> None:
    name, tally = "", None
    for page in pages:
        for start in range(0, len(page), _BETWEEN_PAUSES):
            part = page[start : start + _BETWEEN_PAUSES]
            for row, entry in zip(part, entries_in(part), strict=True):
                if tally is None or row[1] != name:
                    if tally:
                        tally.finish(exists_since.pop(name, None))
                    tally = tally_for(name := row[1])
                tally.add(entry)
            reader.pause()
    if tally:
        tally.finish(exists_since.pop(name, None))
    for name, since in exists_since.items():
        tally_for(name).finish(since)
        reader.pause()


def _row(name: str, totals: Totals) -> Document:
    """Nothing is rounded to the better side."""
    up = totals.watched - totals.down
    return {
        "id": name,
        "availability": up * 10**9 // totals.watched / 10**9 if totals.watched else None,
        "down_s": _seconds(totals.down),
        "unprotected_s": _seconds(totals.unprotected),
        "degraded_s": _seconds(totals.degraded),
        "unknown_s": _seconds(totals.unknown),
        "watched_s": _seconds(totals.watched),
        "failovers": totals.failovers,
    }


def _seconds(time: int) -> float:
    return ceil(time / 1000) / 1000
