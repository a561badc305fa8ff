"""Stores the history, behind the controller's back: nothing waits for it.

Each write also says until when the controller has watched, and one is made at least every second.
So whatever a kill or a failing store loses is time of which nothing is claimed.
"""

import logging
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import NamedTuple

from ryu_qosrestore.control import events
from ryu_qosrestore.control.causes import with_carrier_lost
from ryu_qosrestore.control.effects import CarrierLost, Entry
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.topology.silence import LATE_TICK_S
from ryu_qosrestore.engine.history.archive import Archive
from ryu_qosrestore.engine.history.drops import Drops
from ryu_qosrestore.engine.history.retention import Retention
from ryu_qosrestore.engine.history.rows import (
    EVENTS,
    SECOND,
    SPANS,
    Span,
    encode,
    entry_row,
    event_id,
)
from ryu_qosrestore.engine.history.tasks import Recalled, Write, recall
from ryu_qosrestore.engine.history.watch import Watch
from ryu_qosrestore.engine.punts import Punts
from ryu_qosrestore.engine.settings import Settings
from ryu_qosrestore.engine.traffic import Traffic
from ryu_qosrestore.engine.views import Document
from ryu_qosrestore.store.history import Range, Row, Task, row_of
from ryu_qosrestore.store.protocol import StoreError

log = logging.getLogger("qosrestore")

EVENTS_KEPT = 5000
MOST_UNSTORED = 100_000  # entries
MOST_A_WRITE = 500  # entries, and as many events
HEARTBEAT_S = 1.0
# Between two writes. It is longer with a slow store, so that records have most of its time.
SHORTEST_PAUSE_S, PAUSE_PER_WRITE = 0.04, 4


class _Unstored(NamedTuple):
    era: int
    time: int
    now: float
    entry: Entry


@dataclass
class Recorder:
    settings: Settings
    consult: Callable[[Task], None]
    registry: Registry
    traffic: Traffic
    punts: Punts
    tell: Callable[[events.Event], None]
    clock: Callable[[], float]
    wall_clock: Callable[[], float]

    def __post_init__(self) -> None:
        self.archive = Archive(self.consult)
        self._drops = Drops(self.registry, self.traffic, self.punts)
        is_in_memory = self.settings.database is None
        self._retention = Retention(self.archive, self.settings.keep_history, is_in_memory)
        self.watch: Watch | None = None  # from when the controller is active
        self.fault = ""  # why the last write failed
        self._began = Span(0, 0, 0, 0)
        self._recalled: Recalled | None = None
        self._entries: deque[_Unstored] = deque()
        self._events: deque[tuple[int, Document]] = deque(maxlen=EVENTS_KEPT)
        self._last_event_id = self._next_event = self._next_span = self._first_era = 0
        self._is_full = self._is_busy = False
        self._write: Write | None = None  # under way, or to be tried again
        self._last_span: Row | None = None  # as it was stored
        self._waiting: list[Callable[[], None]] = []
        self._begun_at = self._next_write = -inf

    @property
    def time(self) -> int:
        """Now, by the history's clock."""
        self._advance()
        return self.watch.time if self.watch else int(self.wall_clock() * SECOND)

    def begin(self) -> None:
        """The controller has become active."""
        self.watch = Watch(self.clock(), self.wall_clock())
        self._began = self.watch.open

    def record(self, entries: Sequence[Entry]) -> None:
        self._advance()
        if not (watch := self.watch) or self._is_full:
            return
        if len(self._entries) >= MOST_UNSTORED:
            log.error("the history cannot be stored fast enough; this time will be unknown")
            watch.closed.append(watch.open._replace(until=watch.time - 1))
            self._is_full = True
            return
        stamp = watch.era, watch.time, self.clock()
        self._entries.extend(_Unstored(*stamp, entry) for entry in entries)
        self._retention.count(len(entries), watch.time)

    def revise(self, lost: CarrierLost) -> None:
        recent, oldest = [], self.clock() - LATE_TICK_S
        while self._entries and self._entries[-1].now >= oldest:
            recent.append(self._entries.pop())
        for each in reversed(recent):
            self._entries.append(each._replace(entry=with_carrier_lost(each.entry, lost)))

    def keep(self, event: Document) -> None:
        """Once the host has given it its time."""
        at = event["time"] if "time" in event else self.wall_clock()
        self._last_event_id = event_id(at, self._last_event_id)
        if "initial" not in event:  # one for each connection would push all the others out
            self._events.append((self._last_event_id, event))

    def tick(self) -> None:
        if not (watch := self.watch):
            return
        self._advance()
        self._drops.tick()
        if self._is_full and not (self._entries or watch.closed):
            self._is_full = False
            watch.begin_run()
            self.tell(events.HistoryBroken("the history can be stored again"))
        now = self.clock()
        has_news = self._entries or self._events or self._write or not self._recalled
        beats = self.registry.connections or self._drops.have_changed
        if now >= self._next_write and (
            has_news or (beats and now >= self._begun_at + HEARTBEAT_S)
        ):
            self._begin_write()
        if self._recalled and not self.fault:
            self._retention.tick(now, watch.time)

    def when_stored(self, then: Callable[[], None]) -> None:
        """Call it once all that has happened so far is stored, or that has failed."""
        if self.watch and not self.fault:
            self._waiting.append(then)
            self._begin_write()
        else:
            then()

    def last_writes(self) -> list[Task]:
        """All that is left, for a controller that is stopping."""
        if not self._recalled or self.fault:
            return []
        self._advance()
        writes = [self._write] if self._write else []
        while not (writes and writes[-1] is not self._write and writes[-1].is_all):
            writes.append(self._take())
        return list(writes)

    def _advance(self) -> None:
        if not (watch := self.watch):
            return
        known = len(watch.closed)
        has_stepped_back = watch.advance(self.clock(), self.wall_clock())
        if self._is_full:
            del watch.closed[known:]
        elif has_stepped_back:
            self.tell(events.HistoryBroken("the controller's clock was set back"))

    def _begin_write(self) -> None:
        if self._is_busy:
            return
        self._is_busy, self._begun_at = True, self.clock()
        if not self._recalled:
            self.archive.ask(recall, self._take_in, is_urgent=True)
            return
        waiting: list[Callable[[], None]] = []
        if not self._write:
            self._advance()
            self._write = self._take()
            if self._write.is_all:
                waiting, self._waiting = self._waiting, []
        self.archive.ask(self._write, partial(self._written, waiting), is_urgent=True)

    def _take_in(self, recalled: Recalled | StoreError) -> None:
        if not isinstance(recalled, StoreError):
            self._recalled, last = recalled, recalled.span
            self._next_span, self._next_event = recalled.next_span, recalled.next_event
            if last:
                self._first_era = last.era + (self._began.since <= last.until)
            # What it saw as a standby counts only from when the last active was no longer storing.
            while last and self._events and self._events[0][0] < min(last.until, self._began.since):
                self._events.popleft()
            self._drops.recall(recalled.drops)
        self._ended(recalled, [])

    def _take(self) -> Write:
        assert self.watch
        watch, rows = self.watch, []
        for _ in range(min(MOST_A_WRITE, len(self._entries))):
            era, time, now, entry = self._entries.popleft()
            rows.append(entry_row(self._first_era + era, time, now, entry))
        # No time is claimed beyond the first entry that is left for a later write.
        limit = (self._entries[0].era, self._entries[0].time) if self._entries else (inf, 0)
        spans = []
        while watch.closed and (watch.closed[0].era, watch.closed[0].until) < limit:
            spans.append(self._span_row(watch.closed.pop(0)))
            self._next_span += 1
        if watch.closed or not self._is_full:
            span = watch.closed[0] if watch.closed else watch.open
            until = min(span.until, limit[1]) if span.era == limit[0] else span.until
            if (span.era, span.since) <= limit:
                spans.append(self._span_row(span._replace(until=until)))
        counters, deleted = self._drops.take()
        if self._events:
            for _ in range(min(MOST_A_WRITE, len(self._events))):
                rows.append(row_of(EVENTS, "", self._next_event, encode(self._events.popleft())))
                self._next_event += 1
            deleted.append(Range(EVENTS, "", 0, self._next_event - EVENTS_KEPT - 1))
        is_all = not (self._entries or self._events)
        return Write([*rows, *counters, *spans], deleted, self._last_span, is_all)

    def _span_row(self, span: Span) -> Row:
        stored = span._replace(era=self._first_era + span.era)
        return row_of(SPANS, "", self._next_span, encode(stored))

    def _written(self, waiting: list[Callable[[], None]], is_whole: bool | StoreError) -> None:
        write = self._write
        assert write
        assert self.watch
        if not isinstance(is_whole, StoreError):
            self._write = None
            if not is_whole:
                self._start_again()
            elif write.rows and write.rows[-1][0] == SPANS:
                self._last_span = write.rows[-1]
        self._ended(is_whole, waiting)
        if not (self.fault or write.is_all):
            self._begin_write()

    def _start_again(self) -> None:
        """The database has lost writes, so the entries that it has may no longer hold."""
        log.error("the database has lost part of the history; that time will be unknown")
        self._entries.clear()
        self._recalled = self._last_span = None
        self._is_full = False
        self.watch = Watch(self.clock(), self.wall_clock())
        self._began = self.watch.open
        self.tell(events.HistoryBroken("the database lost part of the history"))

    def _ended(self, result: object, waiting: list[Callable[[], None]]) -> None:
        now, self._is_busy = self.clock(), False
        fault = str(result) if isinstance(result, StoreError) else ""
        if fault and not self.fault:
            log.warning("%s; the history is kept in memory meanwhile", fault)
        self.fault = fault
        pause_s = max(SHORTEST_PAUSE_S, PAUSE_PER_WRITE * (now - self._begun_at))
        self._next_write = now + (HEARTBEAT_S if fault else min(pause_s, HEARTBEAT_S))
        if fault:
            waiting, self._waiting = waiting + self._waiting, []
        elif self._waiting:
            self._begin_write()
        for then in waiting:
            then()
