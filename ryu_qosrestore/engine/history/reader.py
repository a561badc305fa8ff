"""Reads the history for the API, in the caller's green thread, a page at a time."""

import json
from collections.abc import Callable, Iterator
from itertools import groupby
from operator import attrgetter
from typing import Any

from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.engine.history.recorder import HEARTBEAT_S, Recorder
from ryu_qosrestore.engine.history.rows import EVENTS, SECOND, SPANS, Span, spans_in
from ryu_qosrestore.engine.history.tally import Era
from ryu_qosrestore.engine.transport import Future
from ryu_qosrestore.engine.views import Document
from ryu_qosrestore.store.history import LAST_TIME, PAGE, Range, Row, Task, is_intact
from ryu_qosrestore.store.protocol import StoreError

LONGEST_WAIT_S = 20.0
LONGEST_WAIT_FOR_WRITES_S = 2.0  # after that, what is not stored is reported as unknown
STANDBY_LAG = round(2 * HEARTBEAT_S * SECOND)


class Reader:
    """For one answer. `pause` is called often, to let the loop run."""

    def __init__(
        self, recorder: Recorder, future: Callable[[], Future], pause: Callable[[], None]
    ) -> None:
        self.registry, self.pause = recorder.registry, pause
        self._recorder, self._future = recorder, future

    def eras(self) -> tuple[list[Era], int]:
        """And the time that counts as now."""
        now = self._recorder.time
        self._await_writes()
        spans: list[Span] = []
        for page in self.pages(Range(SPANS, "")):
            spans += spans_in(page)
        if not spans:
            return [], now
        # The active has yet to store its last moments, and they should not show as unknown.
        if not self._recorder.watch and abs(now - spans[-1].until) < STANDBY_LAG:
            now = spans[-1].until
        eras = [list(each) for _, each in groupby(spans, attrgetter("era"))]
        return [Era(each, now if each is eras[-1] else each[-1].until) for each in eras], now

    def events(self, count: int) -> list[tuple[int, Document]]:
        """The last ones that are stored, each with its id."""
        self._await_writes()
        found: list[tuple[int, Document]] = []
        last = LAST_TIME
        while len(found) < count:
            within, limit = Range(EVENTS, "", 0, last), min(count - len(found), PAGE // 2)
            if not (page := self.read(within, limit, newest_first=True)):
                break
            found += (tuple(json.loads(row[3])) for row in page if is_intact(row))
            last = page[-1][2] - 1
        return found[::-1]

    def pages(self, within: Range) -> Iterator[list[Row]]:
        while page := self.read(within, PAGE):
            yield page
            if len(page) < PAGE:
                return
            within = within._replace(first=page[-1][2] + 1)

    def read(self, within: Range, limit: int, newest_first: bool = False) -> list[Row]:
        return self.ask(lambda store: store.read(within, limit, newest_first))

    def ask(self, task: Task) -> list[Row]:
        self.pause()
        answer = self._future()
        self._recorder.archive.ask(task, answer.send)
        result: Any = answer.wait(LONGEST_WAIT_S)
        if result is None or isinstance(result, StoreError):
            detail = str(result or "the history's store does not answer")
            raise Refusal("unavailable", "database-unreachable", detail)
        return list(result)

    def _await_writes(self) -> None:
        stored = self._future()
        self._recorder.when_stored(lambda: stored.send(True))
        stored.wait(LONGEST_WAIT_FOR_WRITES_S)
