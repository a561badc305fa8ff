"""Splits a stream of JSON-RPC into messages, in time that is linear in its length.

OVSDB puts neither a length before a message nor a mark after it. Counting the braces outside
strings says when the bytes so far are whole messages, and only then are they parsed.
"""

import json
import re
from typing import Any

MOST_BYTES = 256 << 20  # all the queues of a lab's switches come in one message
_SPACE = re.compile(r"\s*")


class MessageStream:
    def __init__(self, most_bytes: int = MOST_BYTES) -> None:
        self._most_bytes = most_bytes
        self._unread = bytearray()
        self._depth = 0
        self._is_in_string = self._is_escaped = False

    def feed(self, data: bytes) -> list[dict[str, Any]]:
        """The messages that are now whole. Raises `ValueError` if the stream is not JSON-RPC."""
        self._unread += data
        if len(self._unread) > self._most_bytes:
            raise ValueError(f"a message is longer than {self._most_bytes:,} bytes")
        self._count_braces(data)
        if self._depth > 0:
            return []
        text, self._unread = self._unread.decode(), bytearray()
        return _objects(text)

    def _count_braces(self, data: bytes) -> None:
        data = data[self._is_escaped :].replace(b"\\\\", b"").replace(b'\\"', b"")
        self._is_escaped = data.endswith(b"\\")
        pieces = data.split(b'"')
        outside = b"".join(pieces[self._is_in_string :: 2])
        self._is_in_string ^= len(pieces) % 2 == 0
        self._depth += outside.count(b"{") - outside.count(b"}")


def _objects(text: str) -> list[dict[str, Any]]:
    found, decoder, end = [], json.JSONDecoder(), 0
    while (space := _SPACE.match(text, end)) and space.end() < len(text):
        try:
            message, end = decoder.raw_decode(text, space.end())
        except RecursionError:
            raise ValueError("a message is nested too deeply") from None
        if not isinstance(message, dict):
            raise ValueError("a message is not an object")
        found.append(message)
    return found
