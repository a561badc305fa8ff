"""Deletes what is older than `keep_history`, a page at a time, between other work."""

from dataclasses import dataclass
from itertools import groupby
from math import inf
from operator import itemgetter

from ryu_qosrestore.engine.history.rows import GONE, SPANS, entries_in, spans_in
from ryu_qosrestore.store.history import PAGE, HistoryStore, Key, Range, Row, key_of


@dataclass
class Pruning:
    """One pass over the table. It runs in the store's thread."""

    horizon: int
    _key: Key = (0, "", -1)
    _first_runs: dict[int, int] | None = None  # by era: the oldest run that is kept

    def step(self, store: HistoryStore) -> bool:
        """Whether there is more to do."""
        if self._first_runs is None:
            self._prune_spans(store)
        elif page := store.around(self._key, 0, self.horizon, PAGE):
            groups = [list(rows) for _, rows in groupby(page, itemgetter(1))]
            if ranges := list(filter(None, map(self._outdated, groups))):
                store.write((), ranges)
            # The last row may be outdated by the one that follows it on the next page.
            self._key = key_of(page[-2 if len(page) == PAGE else -1])
        elif later := store.after((self._key[0] + 1, "", -1), 1):
            self._key = (later[0][0], "", -1)
        else:
            return False
        return True

    def _prune_spans(self, store: HistoryStore) -> None:
        """The last one stays, since the next run is numbered from it."""
        kept: dict[int, int] = {}
        newest, place = store.read(Range(SPANS, ""), 1, newest_first=True), 0
        while page := store.read(Range(SPANS, "", place), PAGE):
            old = []
            for row in page:
                for span in spans_in([row]):
                    if span.until < self.horizon and row[2] < newest[0][2]:
                        old.append(Range(SPANS, "", row[2], row[2]))
                    else:
                        kept.setdefault(span.era, span.run)
            if old:
                store.write((), old)
            place = page[-1][2] + 1
        self._first_runs = kept

    def _outdated(self, rows: list[Row]) -> Range | None:
        """The newest old entry stays while it says how the connection stood at the horizon."""
        old = [row for row in rows if row[2] < self.horizon]
        if not old:
            return None
        era, name, time = key_of(old[-1])
        (last,) = entries_in(old[-1:])
        if last.state == GONE or time < (self._first_runs or {}).get(era, inf):
            return Range(era, name, 0, time)
        return Range(era, name, 0, time - 1) if len(old) > 1 else None
