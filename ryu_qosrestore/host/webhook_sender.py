"""The process that posts to the webhook, so that no name, handshake or answer can delay the loop.

It reads lines of JSON from the controller: its settings, and then batches of ids and events. It
answers each event with a line, and leaves the rest of a batch after the first that fails.
"""

import hmac
import json
import os
import re
import signal
import socket
import ssl
import sys
import time
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.client import HTTPException
from typing import Any
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

import urllib3
from urllib3.exceptions import HTTPError, ProxyError

from ryu_qosrestore.model.loopback import is_loopback

# An answer's body means nothing to us. It is read only so that the connection can be used again.
MOST_BODY_BYTES, BODY_WITHIN_S = 1 << 16, 0.1

Outcome = dict[str, Any] | None  # the fields of a `Failure`


class _Overdue(BaseException):
    """Not an `Exception`, so that no library takes it for its own."""


def signature(key: bytes, message_id: str, timestamp: int, body: bytes) -> str:
    """As Standard Webhooks specifies."""
    signed = f"{message_id}.{timestamp}.".encode() + body
    return "v1," + b64encode(hmac.digest(key, signed, "sha256")).decode()


class Sender:
    def __init__(
        self,
        origin: str,
        path: str,
        headers: dict[str, str],
        key: str,
        ca: str | None,
        timeout_s: float,
    ) -> None:
        self._origin, self._path, self._headers, self._ca = origin, path, headers, ca
        self._key, self._timeout_s = bytes.fromhex(key), timeout_s
        self._pool: urllib3.PoolManager | None = None

    def post(self, message_id: str, event: object) -> Outcome:
        body, timestamp = json.dumps(event, separators=(",", ":")).encode(), int(time.time())
        headers = self._headers | {
            "Content-Type": "application/json",
            "webhook-id": message_id,
            "webhook-timestamp": str(timestamp),
            "webhook-signature": signature(self._key, message_id, timestamp, body),
        }
        try:
            self._pool = self._pool or _pool_for(self._origin, self._ca)
            with _within(self._timeout_s):
                answer = self._pool.urlopen(
                    *("POST", self._origin + self._path),
                    body=body,
                    headers=headers,
                    redirect=False,  # it could take the events, and the password, anywhere
                    retries=False,
                    preload_content=False,
                    decode_content=False,
                )
        except _Overdue:
            self._pool = None
            return {"cause": f"no answer within {self._timeout_s:g} s"}
        except (HTTPError, OSError, ValueError) as error:
            return {"cause": _cause(error)}
        self._finish(answer)
        return None if 200 <= answer.status < 300 else _refusal(answer)

    def _finish(self, answer: urllib3.BaseHTTPResponse) -> None:
        with suppress(_Overdue, HTTPError, OSError), _within(BODY_WITHIN_S):
            if len(answer.read(MOST_BODY_BYTES)) < MOST_BODY_BYTES:
                answer.release_conn()
                return
        answer.close()
        if self._pool:
            self._pool.clear()


def _pool_for(origin: str, ca: str | None) -> urllib3.PoolManager:
    """Through the environment's proxy, on the same terms as the commands."""
    url = urlsplit(origin)
    tls = ssl.create_default_context(cafile=ca) if url.scheme == "https" else None
    proxy = getproxies().get(url.scheme)
    if not proxy or is_loopback(url.hostname or "") or proxy_bypass(url.netloc):
        return urllib3.PoolManager(ssl_context=tls)
    try:
        parts = urllib3.util.parse_url(proxy if "://" in proxy else f"http://{proxy}")
        headers = urllib3.make_headers(proxy_basic_auth=parts.auth and unquote(parts.auth))
        place = parts._replace(auth=None).url
        return urllib3.ProxyManager(place, proxy_headers=headers, ssl_context=tls)
    except (HTTPError, ValueError):
        raise OSError(0, f"{url.scheme}_proxy in the environment is no HTTP proxy's URL") from None


@contextmanager
def _within(seconds: float) -> Iterator[None]:
    """A socket's own time-out would begin again with each byte of an answer that drips."""
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def _give_up(*_: object) -> None:
    raise _Overdue


def _refusal(answer: urllib3.BaseHTTPResponse) -> Outcome:
    cause, wait = f"it answered {answer.status}", answer.headers.get("Retry-After", "").strip()
    with suppress(ValueError):
        cause += f" {HTTPStatus(answer.status).phrase}"
    if 300 <= answer.status < 400:
        cause += ", and redirects are not followed"
    wait_s = int(wait[:9]) if wait.isascii() and wait.isdecimal() else 0
    return {"cause": cause, "status": answer.status, "retry_after_s": wait_s}


def _cause(error: BaseException) -> str:
    """In our words or the system's. A library's may quote the URL, or what the receiver sent."""
    through = "its proxy: " if isinstance(error, ProxyError) else ""
    inner: BaseException | None = error
    while inner:
        if isinstance(inner, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted: {inner.verify_message} (see webhook_ca)"
        if isinstance(inner, ssl.SSLError):
            return f"TLS failed: {(inner.reason or 'no reason').lower().replace('_', ' ')}"
        if isinstance(inner, socket.gaierror):
            return f"{through}its name is not found: {inner.strerror}"
        if tunnel := re.match(r"Tunnel connection failed: (\d{3})", str(inner)):
            return f"its proxy answered {tunnel[1]}"
        if isinstance(inner, OSError):
            return through + (inner.strerror or "it closed the connection")
        if isinstance(inner, HTTPException):
            return f"{through}its answer is not HTTP"
        wrapped = (each for each in inner.args if isinstance(each, BaseException))
        inner = inner.__cause__ or next(wrapped, None)
    return through + type(error).__name__


def main(descriptor: int) -> None:
    # It ends when the controller's socket closes, so that the last events can still be sent.
    for number in (signal.SIGINT, signal.SIGHUP, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGALRM, _give_up)
    os.nice(5)
    controller = socket.socket(fileno=descriptor)
    controller.setblocking(True)
    with suppress(ConnectionError, StopIteration):
        lines = (json.loads(line) for line in controller.makefile("rb") if line.endswith(b"\n"))
        sender = Sender(**next(lines))
        for batch in lines:
            for message_id, event in batch:
                failure = sender.post(message_id, event)
                controller.sendall(json.dumps(failure).encode() + b"\n")
                if failure:
                    break


if __name__ == "__main__":
    main(int(sys.argv[1]))
