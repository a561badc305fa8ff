"""Server-sent events.

All readers share one ring of recent events, each at its own place in it. So publishing costs the
same however many read, and a slow reader holds no memory: it is told what it has missed.
"""

import time
from collections import deque
from collections.abc import Iterator
from itertools import islice
from socket import socket

from eventlet.hubs import trampoline
from flask import Request, Response

from ryu_qosrestore.api.parameters import HISTORY
from ryu_qosrestore.api.problems import HttpProblem
from ryu_qosrestore.api.responses import in_batches, to_json
from ryu_qosrestore.engine.views import Document

EVENT_STREAM_TYPE = "text/event-stream"
# Readers look for news themselves, so that a failover never wakes one in the middle of its work.
POLL_S = 0.05
HEARTBEAT_S = 1.0  # lets a reader tell a quiet controller from a dead one
STALLED_READER_S = 10.0


class EventLog:
    def __init__(self, max_readers: int) -> None:
        self._readers = 0
        self._max_readers = max_readers
        self._ring: deque[Document] = deque(maxlen=HISTORY)
        # Ids start from the clock, so that one from before a restart shows as a gap.
        self._next_id = time.time_ns() // 1000

    def publish(self, event: Document) -> None:
        self._ring.append(event)
        self._next_id += 1

    def stream(self, request: Request, history: int) -> Response:
        if self._readers >= self._max_readers:
            detail = f"there are already {self._max_readers} event subscribers"
            raise HttpProblem(429, "too-many-subscribers", detail)
        start = self._next_id - min(history, len(self._ring))
        if last_seen := request.headers.get("Last-Event-ID", ""):
            known = last_seen.isdecimal() and len(last_seen) < 20 and int(last_seen) < self._next_id
            start = int(last_seen) + 1 if known else 0
        request.environ["eventlet.minimum_write_chunk_size"] = 0
        reader = request.environ["eventlet.input"].get_socket()
        reader.settimeout(STALLED_READER_S)
        response = Response(self._frames(start, reader), content_type=EVENT_STREAM_TYPE)
        response.headers["X-Accel-Buffering"] = "no"
        self._readers += 1
        response.call_on_close(self._leave)
        return response

    def _leave(self) -> None:
        self._readers -= 1

    def _frames(self, cursor: int, reader: socket) -> Iterator[str]:
        yield ": connected\n\n"
        quiet_since = time.monotonic()
        while not _hangs_up(reader, POLL_S):
            if cursor < self._next_id:
                wanted = self._next_id - cursor
                news = list(islice(reversed(self._ring), min(wanted, HISTORY)))[::-1]
                cursor = self._next_id
                first_id = cursor - len(news)
                if wanted > len(news):
                    yield _frame(first_id - 1, {"type": "gap", "time": time.time()})
                for batch in in_batches(enumerate(news, first_id)):
                    yield "".join(_frame(number, event) for number, event in batch)
                quiet_since = time.monotonic()
            elif time.monotonic() - quiet_since >= HEARTBEAT_S:
                yield ": alive\n\n"
                quiet_since = time.monotonic()


def _hangs_up(reader: socket, within_s: float) -> bool:
    """A reader has nothing more to say, so whatever comes from it is its goodbye."""
    try:
        trampoline(reader, read=True, timeout=within_s, timeout_exc=TimeoutError)
    except TimeoutError:
        return False
    return True


def _frame(number: int, event: Document) -> str:
    return f"id: {number}\nevent: {event['type']}\ndata: {to_json(event)}\n\n"
