"""What the recorder has the store's thread do."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ryu_qosrestore.engine.history.rows import DROPS, EVENTS, SPANS, Span, spans_in
from ryu_qosrestore.store.history import PAGE, HistoryStore, Key, Range, Row, is_intact, key_of

_SPANS_LOOKED_AT = 8  # in case the last is damaged


class Recalled(NamedTuple):
    """All that a controller reads of the history when it becomes active."""

    span: Span | None  # the last
    next_span: int
    next_event: int
    drops: list[Row]


def recall(store: HistoryStore) -> Recalled:
    spans = store.read(Range(SPANS, ""), _SPANS_LOOKED_AT, newest_first=True)
    events = store.read(Range(EVENTS, ""), 1, newest_first=True)
    drops: list[Row] = []
    key: Key = (DROPS, "", -1)
    while page := store.around(key, 0, 0, PAGE):
        drops += page
        key = key_of(page[-1])
    next_span, next_event = (rows[0][2] + 1 if rows else 0 for rows in (spans, events))
    return Recalled(next(iter(spans_in(spans)), None), next_span, next_event, drops)


@dataclass(frozen=True)
class Write:
    """It can be made twice without harm, as it must be when nobody can tell whether it was."""

    rows: Sequence[Row]
    deleted: Sequence[Range]
    follows: Row | None  # the last span that was stored
    is_all: bool  # nothing was left for a later one

    def __call__(self, store: HistoryStore) -> bool:
        """False, and nothing is written, if the database has lost an earlier write."""
        if self.follows:
            series, name, place, record, _ = self.follows
            found = store.read(Range(series, name, place, place), 1)
            if not (
                found and is_intact(found[0]) and json.loads(found[0][3]) >= json.loads(record)
            ):
                return False
        store.write(self.rows, self.deleted)
        return True
