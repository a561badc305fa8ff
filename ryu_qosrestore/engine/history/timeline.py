"""One connection's history as users see it: its entries, and the times that nobody watched."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import islice
from operator import attrgetter

from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.engine.history import rows
from ryu_qosrestore.engine.history.reader import Reader
from ryu_qosrestore.engine.history.rows import SECOND, Stored, entries_in
from ryu_qosrestore.engine.history.tally import Era
from ryu_qosrestore.engine.views import Document
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.store.history import LAST_TIME, Range

MOST_ENTRIES = 1000
_LOOK_AHEAD = 8  # entries, for the end of a failover
_NOT_WATCHED = "no controller was watching"


def timeline(
    reader: Reader, name: str, limit: int = MOST_ENTRIES, before: str | None = None
) -> Document:
    """The last entries, oldest first. `before` is an earlier answer's `earlier`."""
    if not (cursor := re.fullmatch(r"(\d{1,9})-(\d{1,18})", before or "", re.ASCII)) and before:
        raise InputError("before: expected the value of `earlier` in an answer")
    end = (int(cursor[1]), int(cursor[2])) if cursor else (LAST_TIME, 0)
    eras, _ = reader.eras()
    require_known(reader, eras, name)
    newest_first = (
        (era.number, time, document)
        for era in reversed(eras)
        if era.number <= end[0]
        for time, document in _backwards(
            reader, era, name, end[1] if era.number == end[0] else LAST_TIME, limit + 1
        )
    )
    found = list(islice(newest_first, limit + 1))
    earlier = "{}-{}".format(*found[limit - 1][:2]) if len(found) > limit else None
    return {"id": name, "earlier": earlier, "history": [each[2] for each in found[:limit][::-1]]}


def require_known(reader: Reader, eras: Sequence[Era], name: str) -> None:
    if name in reader.registry.connections:
        return
    is_text = "\0" not in name and name.encode(errors="replace").decode() == name
    if not (is_text and any(reader.read(Range(era.number, name), 1) for era in reversed(eras))):
        raise Refusal("missing", "not-known", f"no connection {name!r} is in the history")


def _backwards(
    reader: Reader, era: Era, name: str, end: int, page_size: int
) -> Iterator[tuple[int, Document]]:
    """What came before `end`, each with its time."""
    later = list(entries_in(reader.read(Range(era.number, name, end), _LOOK_AHEAD)))
    within = Range(era.number, name, 0, end - 1)
    while page := reader.read(within, page_size, newest_first=True):
        for entry in entries_in(page):
            for time, document in reversed(list(_shown(entry, later, era))):
                if time < end:
                    yield time, document
            later = [entry, *later[: _LOOK_AHEAD - 1]]
            reader.pause()
        within = within._replace(last=page[-1][2] - 1)


def _shown(entry: Stored, later: list[Stored], era: Era) -> Iterator[tuple[int, Document]]:
    """The entry, and the breaks in the watch until the next."""
    if entry.kind != rows.CONFIRMED:
        document = _document(entry.time, entry.state, entry.cause, entry)
        if entry.flags & rows.FAILOVER:
            document |= {"failover": True, "outage_ms": _outage_ms(entry, later, era)}
        elif 0 < entry.silence < rows.LONGEST_SILENCE and entry.state < rows.SCHEDULED:
            document["silent_for_ms"] = round(entry.silence / 1000, 1)
        yield entry.time, document
    if entry.state >= rows.SCHEDULED:
        return
    until, spans = later[0].time if later else era.end, era.spans
    for place in range(bisect_left(spans, entry.time, key=attrgetter("until")), len(spans)):
        span, after = spans[place], spans[place + 1] if place + 1 < len(spans) else None
        if span.run > entry.time or span.until >= until:
            return
        yield span.until + 1, _document(span.until + 1, rows.UNKNOWN, _NOT_WATCHED)
        if after and after.run == span.run and after.since < until:
            cause = "the controller is watching again"
            yield after.since, _document(after.since, entry.state, cause, entry)


def _outage_ms(entry: Stored, later: list[Stored], era: Era) -> float | None:
    """None if it is not known, or is not over."""
    end = next((each for each in (entry, *later) if not each.flags & rows.CUT), None)
    is_seen = end and end.state < rows.DOWN and era.run_of(end.time) == era.run_of(entry.time)
    if not (end and is_seen) or entry.kind == rows.RESUMED or entry.silence >= rows.LONGEST_SILENCE:
        return None
    return round((entry.silence + end.time - entry.time) / 1000, 1)


def _document(time: int, state: int, cause: str, entry: Stored | None = None) -> Document:
    document = {"time": time / SECOND, "state": rows.STATES[state], "cause": cause}
    document["degraded"] = bool(entry and entry.flags & rows.DEGRADED)
    if entry and entry.direction:
        document["direction"] = rows.DIRECTIONS[entry.direction]
    return document
