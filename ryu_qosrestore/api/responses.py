"""JSON answers. Long ones leave in pieces, as they share one thread with failovers."""

import json
import time
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, TypeVar

import eventlet
from eventlet.semaphore import Semaphore
from flask import Response

JSON_TYPE = "application/json"
BATCH = 20
SLICE_S = 0.002
# Not zero: a failover takes several turns of the hub, and should get them all in one pause.
PAUSE_S = 0.001

Item = TypeVar("Item")

to_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


class _Pacer:
    """All long answers share one slice of time, so that many delay a failover no more than one."""

    def __init__(self) -> None:
        self._turn = Semaphore()
        self._due = 0.0

    def pause_if_due(self) -> None:
        if time.monotonic() >= self._due:
            with self._turn:
                eventlet.sleep(PAUSE_S)
            self._due = time.monotonic() + SLICE_S


_pacer = _Pacer()


def pause_if_due() -> None:
    """Let the rest of the controller run, if long answers have used up their slice of time."""
    _pacer.pause_if_due()


def json_response(document: object, status: int = 200, content_type: str = JSON_TYPE) -> Response:
    return Response(to_json(document) + "\n", status, content_type=content_type)


def no_content() -> Response:
    response = Response(status=204)
    del response.headers["Content-Type"]
    return response


def listing_response(
    document: Mapping[str, Any], key: str, status: int = 200, content_type: str = JSON_TYPE
) -> Response:
    """The document, whose `key` holds a list that may be very long, or an iterator."""

    def pieces() -> Iterator[str]:
        head = {name: value for name, value in document.items() if name != key}
        yield to_json({**head, key: []}).removesuffix("]}")
        for number, batch in enumerate(in_batches(document[key])):
            yield ("," if number else "") + to_json(batch)[1:-1]
        yield "]}\n"

    return Response(pieces(), status, content_type=content_type)


def paced(items: Iterable[Item]) -> Iterator[Item]:
    """The items, letting the rest of the controller run in between."""
    for item in items:
        yield item
        _pacer.pause_if_due()


def in_batches(items: Iterable[Item]) -> Iterator[list[Item]]:
    """The items, a few at a time, letting the rest of the controller run in between."""
    remaining = iter(items)
    while batch := list(islice(remaining, BATCH)):
        yield batch
        _pacer.pause_if_due()
