"""Server-sent events.

All readers share one ring of recent events, each at its own place in it. So publishing costs the
same however many read, and a slow reader holds no memory: it is told what it has missed.

Stored events go only to the reader that asks for them, and so to no other listener a second time.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from socket import socket

from eventlet.hubs import trampoline
from flask import Request, Response

from ryu_qosrestore.api.parameters import HISTORY
from ryu_qosrestore.api.problems import HttpProblem
from ryu_qosrestore.api.responses import in_batches, to_json
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.engine.history.rows import event_id
from ryu_qosrestore.engine.views import Document

EVENT_STREAM_TYPE = "text/event-stream"
# Readers look for news themselves, so that a failover never wakes one in the middle of its work.
POLL_S = 0.05
HEARTBEAT_S = 1.0  # lets a reader tell a quiet controller from a dead one
STALLED_READER_S = 10.0

Numbered = tuple[int, Document]  # an event, after its id


class EventLog:
    def __init__(self, max_readers: int, stored: Callable[[int], list[Numbered]]) -> None:
        self._readers, self._stored = 0, stored
        self._max_readers = max_readers
        self._ring: deque[Numbered] = deque(maxlen=HISTORY)
        self._published = self._last_id = 0

    def publish(self, event: Document) -> None:
        self._last_id = event_id(event["time"], self._last_id)
        self._ring.append((self._last_id, event))
        self._published += 1

    def stream(self, request: Request, history: int) -> Response:
        if self._readers >= self._max_readers:
            detail = f"there are already {self._max_readers} event subscribers"
            raise HttpProblem(429, "too-many-subscribers", detail)
        self._readers += 1
        try:
            if last_seen := request.headers.get("Last-Event-ID", ""):
                is_an_id = last_seen.isdecimal() and len(last_seen) < 20
                past = self._after(int(last_seen) if is_an_id else 0)
            else:
                past = self._last(history)
        except BaseException:
            self._leave()
            raise
        request.environ["eventlet.minimum_write_chunk_size"] = 0
        reader = request.environ["eventlet.input"].get_socket()
        reader.settimeout(STALLED_READER_S)
        frames = self._frames(past, self._published, reader)
        response = Response(frames, content_type=EVENT_STREAM_TYPE)
        response.headers["X-Accel-Buffering"] = "no"
        response.call_on_close(self._leave)
        return response

    def _leave(self) -> None:
        self._readers -= 1

    def _last(self, count: int) -> list[Numbered]:
        """The stored ones, which an earlier controller may have sent, and then this one's."""
        if not count:
            return []
        stored: list[Numbered] = []
        with suppress(Refusal):
            stored = self._stored(count)
        last_id = stored[-1][0] if stored else 0
        later = (each for each in self._ring if each[0] > last_id and "initial" not in each[1])
        return [*stored, *later][-count:]

    def _after(self, last_seen: int) -> list[Numbered]:
        """Between two controllers things happen that no event tells of, so that is a gap too."""
        is_own = any(number == last_seen for number, _ in reversed(self._ring))
        known = list(self._ring) if is_own else self._last(HISTORY)
        ids = [number for number, _ in known]
        if last_seen in ids:
            missed = known[ids.index(last_seen) + 1 :]
        else:
            missed = [each for each in known if each[0] > last_seen]
        return missed if is_own else [_gap(last_seen), *missed]

    def _frames(self, news: list[Numbered], cursor: int, reader: socket) -> Iterator[str]:
        yield ": connected\n\n"
        quiet_since = time.monotonic()
        while not _hangs_up(reader, POLL_S):
            if not news and cursor < self._published:
                wanted, cursor = self._published - cursor, self._published
                news = list(islice(reversed(self._ring), min(wanted, HISTORY)))[::-1]
                if wanted > len(news):
                    news.insert(0, _gap(news[0][0] - 1))
            if news:
                for batch in in_batches(news):
                    yield "".join(_frame(number, event) for number, event in batch)
                news, quiet_since = [], time.monotonic()
            elif time.monotonic() - quiet_since >= HEARTBEAT_S:
                yield ": alive\n\n"
                quiet_since = time.monotonic()


def _gap(number: int) -> Numbered:
    return number, {"type": "gap", "time": time.time()}


def _hangs_up(reader: socket, within_s: float) -> bool:
    """A reader has nothing more to say, so whatever comes from it is its goodbye."""
    try:
        trampoline(reader, read=True, timeout=within_s, timeout_exc=TimeoutError)
    except TimeoutError:
        return False
    return True


def _frame(number: int, event: Document) -> str:
    return f"id: {number}\nevent: {event['type']}\ndata: {to_json(event)}\n\n"
