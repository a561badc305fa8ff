"""One controller's address, and single requests to it."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode, urlsplit

from ryu_qosrestore.client.errors import ClientError, Invalid, NoAnswer, Refused
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.loopback import is_loopback

if TYPE_CHECKING:
    from http.client import HTTPResponse
    from urllib.request import OpenerDirector

DEFAULT_URL = "http://127.0.0.1:8080"
_LONGEST_PROBLEM = 32 << 20  # that of an atomic batch has a result for each entry


class Endpoint:
    def __init__(self, url: str, token: str | None, ca_file: Path | None) -> None:
        self.url = _base_url(url)
        self._opener = _opener(self.url, ca_file)
        self._headers = {"Content-Type": "application/json"}
        if token:
            if not (token.isascii() and token.isprintable()):
                raise InputError("--token: a token is one line of ASCII")
            self._headers["Authorization"] = f"Bearer {token}"

    def call(
        self, method: str, path: str, body: object, query: Mapping[str, object], timeout_s: float
    ) -> Any:
        with self._open(method, path, body, query, timeout_s) as response:
            data = response.read()
        try:
            return json.loads(data) if response.status != 204 else None
        except ValueError:
            raise ClientError(f"{self.url} is not a qosrestore controller") from None

    def events(self, history: int, timeout_s: float) -> Iterator[dict[str, Any] | None]:
        """Events until the controller hangs up, with None for each of its heartbeats."""
        with self._open("GET", "/events", None, {"history": history}, timeout_s) as response:
            for line in response:
                if line.startswith(b"data:") and line.endswith(b"\n"):
                    yield json.loads(line[5:])
                elif line.startswith(b": alive"):
                    yield None

    @contextmanager
    def _open(
        self, method: str, path: str, body: object, query: Mapping[str, object], timeout_s: float
    ) -> Iterator["HTTPResponse"]:
        from http.client import HTTPException
        from urllib.request import Request

        given = {key: _word(value) for key, value in query.items() if value is not None}
        url = f"{self.url}/api/v1{path}?{urlencode(given, True, errors='replace')}".removesuffix(
            "?"
        )
        data = None if body is None else json.dumps(body).encode()
        request = Request(url, data, self._headers, method=method)
        try:
            with self._opener.open(request, timeout=timeout_s) as response:
                if response.status >= 300:
                    raise self._refusal(response)
                yield response
        except (OSError, HTTPException) as error:
            raise _failure(self.url, error) from None

    def _refusal(self, response: "HTTPResponse") -> Exception:
        try:
            problem = json.loads(response.read(_LONGEST_PROBLEM))
            if response.status in (400, 413, 422):
                return Invalid(problem)
            return Refused(response.status, problem)
        except (ValueError, KeyError, TypeError):
            answer = f"{response.status} {response.reason}"
            return ClientError(f"{self.url} answered {answer}; is it a qosrestore controller?")


def _word(value: object) -> str | list[str]:
    """A list is a parameter that is repeated."""
    if isinstance(value, list):
        return value
    return str(value).lower() if isinstance(value, bool) else str(value)


def _base_url(url: str) -> str:
    url = url.strip() if "://" in url else f"http://{url.strip()}"
    try:
        parts = urlsplit(url)
        is_plain = url.isascii() and url.isprintable() and not set(url) & set(" ?#@")
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and is_plain:
            parts.hostname.encode("idna")
            return url.rstrip("/").removesuffix("/api/v1")
    except ValueError:
        pass
    raise InputError(f"--url: expected an address such as {DEFAULT_URL}")


def _opener(url: str, ca_file: Path | None) -> "OpenerDirector":
    """An opener that follows no redirect, since that would send the token to another host."""
    import ssl
    import urllib.request

    opener = urllib.request.OpenerDirector()
    opener.add_handler(urllib.request.HTTPHandler())
    if not is_loopback(urlsplit(url).hostname or ""):
        opener.add_handler(urllib.request.ProxyHandler())
    if url.lower().startswith("https"):
        try:
            context = ssl.create_default_context(cafile=ca_file)
        except OSError as error:
            raise InputError(f"--ca-file: {ca_file}: {error.strerror or error}") from None
        opener.add_handler(urllib.request.HTTPSHandler(context=context))
    return opener


def _failure(url: str, error: Exception) -> ClientError:
    reason = getattr(error, "reason", None)
    cause = reason if isinstance(reason, Exception) else error
    if isinstance(cause, ConnectionRefusedError):
        hint = "is the controller running? (--url or QOSRESTORE_URL says where)"
        return NoAnswer(url, f"connection refused; {hint}", was_refused=True)
    if untrusted := getattr(cause, "verify_message", None):
        why = f"its certificate is not trusted: {untrusted} (see --ca-file)"
        return NoAnswer(url, why, was_refused=True)
    return NoAnswer(url, getattr(cause, "strerror", None) or str(cause) or type(cause).__name__)
