"""Reading a request's body and query, within limits."""

import re
from contextlib import suppress
from difflib import get_close_matches
from itertools import takewhile
from typing import IO, Any, TypeVar

import eventlet
from eventlet.wsgi import ChunkReadError, Input
from flask import Request, Response
from pydantic import BaseModel, ValidationError

from ryu_qosrestore.api.parameters import DrainWindow
from ryu_qosrestore.api.problems import HttpProblem
from ryu_qosrestore.api.responses import JSON_TYPE, PAUSE_S, paced
from ryu_qosrestore.formats.batch_limits import MOST_ENTRY_BYTES
from ryu_qosrestore.formats.documents import parse_document
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import unknown_name
from ryu_qosrestore.model.window import Window, parse_instant, window_of

MAX_BODY_BYTES = MOST_ENTRY_BYTES
BODY_TIMEOUT_S = 10
LINGER_S = 2
PIECE_BYTES = 64 * 1024
BODY_TYPES = (JSON_TYPE, "application/merge-patch+json")
# A plus that was not escaped in a query arrives as a space.
_LOST_PLUS = re.compile(r"(:\d\d(?:\.\d+)?) (?=\d\d:\d\d$)")
_INSTANT = re.compile(r"\d{4}-\d\d-\d\d")

Model = TypeVar("Model", bound=BaseModel)


def check_envelope(request: Request, most_bytes: int) -> None:
    """Refuse a body by its headers alone, before any of it is read."""
    if (request.content_length or 0) > most_bytes:
        raise _too_large(most_bytes)
    # A form on another site can post only form and text types without the browser asking first.
    has_body = request.content_length or _is_chunked(request)
    if has_body and request.mimetype not in BODY_TYPES:
        raise HttpProblem(415, "not-json", f"send the body with 'Content-Type: {JSON_TYPE}'")


def read_text(request: Request, most_bytes: int) -> str:
    try:
        return _read_bytes(request, most_bytes).decode("utf-8-sig")
    except UnicodeError:
        raise HttpProblem(400, "malformed", "the body is not UTF-8 text") from None


def read_body(request: Request) -> dict[str, Any]:
    return _json_object(read_text(request, MAX_BODY_BYTES))


def read_window(request: Request, query: DrainWindow) -> Window:
    """From the query, or from a body if there is one."""
    body = validate(DrainWindow, _window_fields(read_text(request, MAX_BODY_BYTES)), "field")
    instants = []
    for key in DrainWindow.model_fields:
        given, in_query = getattr(body, key), getattr(query, key)
        with located(key):
            if in_query is not None:
                if given is not None:
                    raise InputError("give it in the query or in the body, not in both")
                given = _LOST_PLUS.sub(r"\1+", in_query)
            instants.append(None if given is None else parse_instant(given))
    return window_of(*instants)


def _window_fields(text: str) -> dict[str, Any]:
    """Older clients may send any body. What could be a misspelt window must not drain at once."""
    if not _INSTANT.search(text) and not text.lstrip().startswith("{"):
        return {}
    return {
        name: value
        for name, value in _json_object(text).items()
        if get_close_matches(name[:100].casefold(), DrainWindow.model_fields)
        or _INSTANT.match(str(value))
    }


def _json_object(text: str) -> dict[str, Any]:
    try:
        is_object = text.lstrip().startswith("{")  # else it would be read as YAML
        document = parse_document(text) if is_object else None
    except InputError as error:
        raise HttpProblem(400, "malformed", f"the body: {error}") from None
    if not isinstance(document, dict):
        raise HttpProblem(400, "malformed", "the body must be a JSON object")
    return document


def read_query(request: Request, model: type[Model]) -> Model:
    """Unknown parameters are refused: a misspelt `dry_run` must not book anything."""
    try:
        arguments = request.args
    except UnicodeError:
        raise HttpProblem(400, "malformed", "the query is not UTF-8 text") from None
    for name, values in arguments.lists():
        if len(values) > 1 and name not in getattr(model, "repeatable", ()):
            raise InputError(f"query parameter {name[:100]!r} appears twice")
    return validate(model, arguments.to_dict(), "query parameter")


def validate(model: type[Model], fields: dict[str, Any], kind: str) -> Model:
    for name in fields:
        if name not in model.model_fields:
            raise InputError(unknown_name(kind, name, model.model_fields))
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{kind} {first['loc'][0]!r}: {first['msg'].lower()}") from None


def hang_up_on_unbounded_body(request: Request, response: Response) -> None:
    """Left alone, the server would read a refused body to its end, without ever yielding."""
    body = request.environ["wsgi.input"]
    if _is_chunked(request) or (request.content_length or 0) - body.position > MAX_BODY_BYTES:
        response.headers["Connection"] = "close"
        response.call_on_close(lambda: _hang_up(body))


def _hang_up(body: Input) -> None:
    # Closing on a client that is still sending would reset it before it reads the answer.
    with suppress(OSError), eventlet.Timeout(LINGER_S, False):
        while body.rfile.read(PIECE_BYTES):
            eventlet.sleep(PAUSE_S)
    # eventlet takes no notice of the header, but stops at a closed file with no body left in it.
    body.chunked_input, body.content_length = False, 0
    body.rfile.close()


class _BoundedLines:
    """eventlet reads the lines between chunks, and the trailers, whatever their length."""

    def __init__(self, stream: IO[bytes], most_bytes: int) -> None:
        self.read, self.close = stream.read, stream.close
        self._stream, self._most_bytes = stream, most_bytes
        self._left = 8 * MAX_BODY_BYTES  # enough for a chunk to each byte of a single request

    def readline(self) -> bytes:
        line = self._stream.readline(self._left)
        self._left -= len(line)
        if not self._left:
            raise _too_large(self._most_bytes)
        return line


def _read_bytes(request: Request, most_bytes: int) -> bytes:
    late = HttpProblem(408, "too-slow", f"the body did not arrive within {BODY_TIMEOUT_S} s")
    stream, wanted = request.environ["wsgi.input"], request.content_length or 0
    if _is_chunked(request):
        stream.rfile, wanted = _BoundedLines(stream.rfile, most_bytes), most_bytes + 1
    try:
        with eventlet.Timeout(BODY_TIMEOUT_S, late):
            sizes = (min(PIECE_BYTES, wanted - at) for at in range(0, wanted, PIECE_BYTES))
            pieces = takewhile(bool, map(stream.read, sizes))
            body = b"".join(paced(pieces) if wanted > PIECE_BYTES else pieces)
    except (OSError, ChunkReadError):
        raise _broken_off() from None
    if len(body) < (request.content_length or 0):
        raise _broken_off()
    if len(body) > most_bytes:
        raise _too_large(most_bytes)
    return body


def _is_chunked(request: Request) -> bool:
    return "HTTP_TRANSFER_ENCODING" in request.environ


def _broken_off() -> HttpProblem:
    return HttpProblem(400, "malformed", "the body broke off")


def _too_large(most_bytes: int) -> HttpProblem:
    return HttpProblem(413, "too-large", f"the body may hold at most {most_bytes} bytes")
