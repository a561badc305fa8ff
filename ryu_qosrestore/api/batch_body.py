"""Reads a batch's body an entry at a time, since all at once would hold up a failover."""

import json
import re
import secrets
from collections.abc import Iterator
from dataclasses import dataclass, field

from ryu_qosrestore.api.inputs import MAX_BODY_BYTES
from ryu_qosrestore.api.problems import HttpProblem
from ryu_qosrestore.api.responses import paced
from ryu_qosrestore.engine.batches import BadEntries, Fault
from ryu_qosrestore.formats.batch_limits import MOST_ENTRIES
from ryu_qosrestore.formats.documents import parse_document
from ryu_qosrestore.formats.fields import describe
from ryu_qosrestore.formats.request import parse_request
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import unknown_name
from ryu_qosrestore.model.request import Request

_LISTS = ("connections", "delete")
_FIELDS = (*_LISTS, "atomic")
_SPACE = re.compile(r"[ \t\r\n]*")
_decode = json.JSONDecoder(parse_int=float).raw_decode  # `int` refuses very many digits


@dataclass
class BatchBody:
    connections: list[Request] = field(default_factory=list)
    delete: list[str] = field(default_factory=list)
    atomic: bool = False


def parse_batch(text: str) -> BatchBody:
    body, reader, entries = BatchBody(), _Reader(text), list[tuple[str, int, object, str]]()
    for key in reader.keys():  # noqa: SIM118
        if key in _LISTS and reader.takes("["):
            for index in paced(reader.items("]")):
                if len(entries) == MOST_ENTRIES:
                    detail = f"a batch may hold at most {MOST_ENTRIES} requests and deletions"
                    raise HttpProblem(413, "too-large", detail)
                value, source = reader.value(f"{key}[{index}]")
                entries.append((key, index, value if key == "delete" else None, source))
        elif isinstance(value := reader.value(key)[0], bool) and key == "atomic":
            body.atomic = value
        else:
            expected = "a list" if key in _LISTS else "true or false"
            raise InputError(f"{key}: expected {expected}; this is {describe(value)}")
    faults: list[Fault] = []
    for key, index, value, source in paced(entries):
        try:
            if key == "connections":
                body.connections.append(_request(source))
            elif isinstance(value, str):
                body.delete.append(value)
            else:
                raise InputError("expected an id, as a string")
        except InputError as error:
            faults.append((key, index, str(error)))
    if faults:
        raise BadEntries(faults)
    return body


def new_id() -> str:
    return f"c-{secrets.token_hex(6)}"


def _request(source: str) -> Request:
    if not source.startswith("{"):
        raise InputError("a request must be a JSON object")
    return parse_request(parse_document(source), default_id=new_id())


class _Reader:
    """Walks the body's two outer levels. What lies within them is left to `json`."""

    def __init__(self, text: str) -> None:
        self._text, self._at = text, 0

    def keys(self) -> Iterator[str]:
        if not self.takes("{"):
            raise HttpProblem(400, "malformed", "the body must be a JSON object")
        seen = set[str]()
        for _ in self.items("}"):
            key, _ = self.value("a key")
            if not (isinstance(key, str) and self.takes(":")):
                raise self._malformed("expected a key and a colon")
            if key not in _FIELDS:
                raise InputError(unknown_name("field", key, _FIELDS))
            if key in seen:
                raise self._malformed(f"the key {key!r} appears twice")
            seen.add(key)
            yield key
        if self._skip_space() < len(self._text):
            raise self._malformed("more follows the object")

    def items(self, closing: str) -> Iterator[int]:
        """Stops before each item, which the caller must read."""
        index = 0
        while not self.takes(closing):
            if index and not self.takes(","):
                raise self._malformed(f"expected ',' or {closing!r}")
            yield index
            index += 1

    def takes(self, mark: str) -> bool:
        is_next = self._text.startswith(mark, self._skip_space())
        self._at += is_next
        return is_next

    def value(self, place: str) -> tuple[object, str]:
        """And its text, which may be as long as the body of a single request."""
        start = self._skip_space()
        window = self._text[start : start + MAX_BODY_BYTES]
        try:
            value, length = _decode(window)
        except RecursionError:
            raise self._malformed(f"{place} is nested too deep") from None
        except json.JSONDecodeError as error:
            is_cut = error.pos >= MAX_BODY_BYTES - 6 or error.msg.startswith("Unterminated")
            if is_cut and len(window) == MAX_BODY_BYTES:
                detail = f"{place} may hold at most {MAX_BODY_BYTES} bytes"
                raise HttpProblem(413, "too-large", detail) from None
            self._at += error.pos
            raise self._malformed(f"{place} is not valid JSON") from None
        self._at += length
        return value, window[:length]

    def _skip_space(self) -> int:
        if space := _SPACE.match(self._text, self._at):
            self._at = space.end()
        return self._at

    def _malformed(self, cause: str) -> HttpProblem:
        line = self._text.count("\n", 0, self._at) + 1
        column = self._at - self._text.rfind("\n", 0, self._at)
        return HttpProblem(400, "malformed", f"the body: line {line}, column {column}: {cause}")
