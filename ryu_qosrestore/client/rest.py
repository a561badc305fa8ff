"""A small client of the REST API, on the standard library so that commands start fast."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlencode, urlsplit

from ryu_qosrestore.model.errors import InputError

if TYPE_CHECKING:
    from http.client import HTTPResponse
    from urllib.request import OpenerDirector

DEFAULT_URL = "http://127.0.0.1:8080"
TIMEOUT_S = 300  # a drain re-routes every connection on the link before it answers


class ClientError(Exception):
    """A call failed. The message names the cause, and is fit to show to a user."""


class Refused(ClientError):
    """The controller refused a well-formed request. `problem` is its RFC 9457 document."""

    def __init__(self, status: int, problem: dict[str, Any]) -> None:
        hint = " (see --token)" if status == 401 else ""
        super().__init__(f"{problem['reason']}: {problem['detail']}{hint}")
        self.status = status
        self.problem = problem


class Client:
    """Paths are those under /api/v1. Malformed input raises `InputError`, as it does offline."""

    def __init__(
        self,
        url: str = DEFAULT_URL,
        token: str | None = None,
        ca_file: Path | None = None,
        timeout_s: float = TIMEOUT_S,
    ) -> None:
        self.url = _base_url(url)
        self._timeout_s = timeout_s
        self._opener = _opener(self.url, ca_file)
        self._headers = {"Content-Type": "application/json"}
        if token := (token or "").strip():
            if not (token.isascii() and token.isprintable()):
                raise InputError("--token: a token is one line of ASCII")
            self._headers["Authorization"] = f"Bearer {token}"

    def get(self, path: str, **query: object) -> Any:
        return self.call("GET", path, **query)

    def call(self, method: str, path: str, body: object = None, **query: object) -> Any:
        """The answer's JSON, or None if it has none."""
        with self._open(method, path, body, query) as response:
            data = response.read()
        try:
            return json.loads(data) if response.status != 204 else None
        except ValueError:
            raise ClientError(f"{self.url} is not a qosrestore controller") from None

    def events(self, history: int = 0) -> Iterator[dict[str, Any]]:
        """Events as they happen, until the controller hangs up."""
        with self._open("GET", "/events", None, {"history": history}) as response:
            for line in response:
                if line.startswith(b"data:") and line.endswith(b"\n"):
                    yield json.loads(line[5:])

    @contextmanager
    def _open(
        self, method: str, path: str, body: object, query: Mapping[str, object]
    ) -> Iterator["HTTPResponse"]:
        from http.client import HTTPException
        from urllib.request import Request

        given = {key: _word(value) for key, value in query.items() if value is not None}
        url = f"{self.url}/api/v1{path}?{urlencode(given, errors='replace')}".removesuffix("?")
        data = None if body is None else json.dumps(body).encode()
        request = Request(url, data, self._headers, method=method)
        try:
            with self._opener.open(request, timeout=self._timeout_s) as response:
                if response.status >= 300:
                    raise self._refusal(response)
                yield response
        except (OSError, HTTPException) as error:
            raise ClientError(f"no answer from {self.url}: {_cause(error)}") from None

    def _refusal(self, response: "HTTPResponse") -> Exception:
        try:
            problem = json.loads(response.read(2**20))
            if response.status in (400, 413, 422):
                return InputError(problem["detail"])
            return Refused(response.status, problem)
        except (ValueError, KeyError, TypeError):
            answer = f"{response.status} {response.reason}"
            return ClientError(f"{self.url} answered {answer}; is it a qosrestore controller?")


def segment(name: str) -> str:
    """An id or a name as one part of a path."""
    if name in ("", ".", ".."):
        raise InputError(f"{name!r} is not an id or a name")
    return quote(name, safe="", errors="replace")


def _word(value: object) -> str:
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
    if not _is_loopback(urlsplit(url).hostname or ""):
        opener.add_handler(urllib.request.ProxyHandler())
    if url.lower().startswith("https"):
        try:
            context = ssl.create_default_context(cafile=ca_file)
        except OSError as error:
            raise InputError(f"--ca-file: {ca_file}: {_cause(error)}") from None
        opener.add_handler(urllib.request.HTTPSHandler(context=context))
    return opener


def _is_loopback(host: str) -> bool:
    from ipaddress import ip_address

    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _cause(error: Exception) -> str:
    reason = getattr(error, "reason", None)
    cause = reason if isinstance(reason, Exception) else error
    if isinstance(cause, ConnectionRefusedError):
        return "connection refused; is the controller running? (--url or QOSRESTORE_URL says where)"
    if untrusted := getattr(cause, "verify_message", None):
        return f"its certificate is not trusted: {untrusted} (see --ca-file)"
    return getattr(cause, "strerror", None) or str(cause) or type(cause).__name__
