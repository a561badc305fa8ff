"""A small client of the REST API, on the standard library so that commands start fast."""

import time
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ryu_qosrestore.client import retries
from ryu_qosrestore.client.controllers import Controllers
from ryu_qosrestore.client.endpoint import DEFAULT_URL
from ryu_qosrestore.client.errors import ClientError, Invalid, NoAnswer, Refused
from ryu_qosrestore.model.errors import InputError

__all__ = ["DEFAULT_URL", "Client", "ClientError", "Invalid", "Refused", "segment"]

TIMEOUT_S = 300  # a drain re-routes every connection on the link before it answers
TAKEOVER_S = 15.0
_PAUSE_S = 0.05
_HEARTBEAT_S = 1.0  # of a quiet stream of events
_SILENCE_S = 3 * _HEARTBEAT_S
_CATCH_UP = 1000  # events


class Client:
    """Paths are those under /api/v1. Malformed input raises `InputError`, as it does offline.

    `url` may name several controllers that share a database, as a list or with commas. A call goes
    to the active, and is tried again for `takeover_s` while there is none. With 0, it is sent once.
    """

    def __init__(
        self,
        url: str | Iterable[str] | None = DEFAULT_URL,
        token: str | None = None,
        ca_file: Path | None = None,
        timeout_s: float = TIMEOUT_S,
        takeover_s: float = TAKEOVER_S,
    ) -> None:
        self._controllers = Controllers(DEFAULT_URL if url is None else url, token, ca_file)
        self._token, self._ca_file = token, ca_file
        self._timeout_s, self._takeover_s = timeout_s, takeover_s

    @property
    def url(self) -> str:
        """The controller that was asked last."""
        return self._controllers.current.url

    def at(self, url: str | Iterable[str], takeover_s: float = TAKEOVER_S) -> "Client":
        """Another client, with the same credentials."""
        return Client(url, self._token, self._ca_file, self._timeout_s, takeover_s)

    def get(self, path: str, **query: object) -> Any:
        return self.call("GET", path, **query)

    def call(self, method: str, path: str, body: object = None, **query: object) -> Any:
        """The answer's JSON, or None if it has none."""
        controllers, body = self._controllers, retries.with_ids(method, path, body)
        is_read, is_in_doubt, deadline = method == "GET", False, None
        while True:
            endpoint, began = controllers.choose(), time.monotonic()
            ask = partial(endpoint.call, method, path, body, query, self._timeout_s)
            try:
                return controllers.unless_replaced(endpoint, ask, is_read)
            except ClientError as error:
                if is_in_doubt and retries.was_done_before(method, error):
                    return None
                if not retries.may_pass(error, controllers.are_several, is_in_doubt):
                    raise
                is_in_doubt |= not (is_read or query.get("dry_run")) and retries.leaves_doubt(error)
                now = time.monotonic()
                deadline = deadline or now + self._takeover_s
                controllers.doubt()
                if now >= deadline or now - began >= self._timeout_s or not self._follows(error):
                    raise self._last_word(error, is_in_doubt, body) from None
            time.sleep(_PAUSE_S)

    def events(self, history: int = 0) -> Iterator[dict[str, Any]]:
        """Events as they happen, until the controller hangs up and no other takes its place.

        An event of type `gap` marks each change of controller.
        """
        if self._controllers.are_several:
            yield from self._events_of_the_active(history)
        else:
            yield from filter(None, self._controllers.current.events(history, self._timeout_s))

    def _events_of_the_active(self, history: int) -> Iterator[dict[str, Any]]:
        controllers, followed = self._controllers, None
        heard_at, known_until = time.monotonic(), time.time()
        while True:
            endpoint = controllers.choose()
            # The next controller's history covers the takeover, and also what was seen already.
            history, seen_until = (_CATCH_UP, known_until) if followed else (history, 0.0)
            try:
                for event in endpoint.events(history, _SILENCE_S):
                    if followed not in (None, endpoint):
                        yield {"type": "gap", "time": known_until}
                    followed = endpoint
                    if event is None:
                        known_until, seen_until = known_until + _HEARTBEAT_S, 0.0
                    elif event["time"] > seen_until:
                        known_until, seen_until = event["time"], 0.0
                        yield event
                    heard_at = time.monotonic()
                    if controllers.choose() is not endpoint:
                        break
            except NoAnswer:
                if time.monotonic() - heard_at >= self._takeover_s:
                    if followed:
                        return
                    raise
            controllers.doubt()
            time.sleep(_PAUSE_S)

    def _follows(self, error: ClientError) -> bool:
        """Whether there is a controller to turn to."""
        if isinstance(error, Refused) and error.problem["reason"] == "standby":
            is_safe = self._controllers.turn_to(error.problem.get("active_url"))
            return is_safe or self._controllers.are_several
        return True

    def _last_word(self, error: ClientError, is_in_doubt: bool, body: object) -> ClientError:
        advice = ""
        if is_in_doubt:
            name = f" to {body['id']!r}" if isinstance(body, dict) and "id" in body else ""
            advice = f". The change{name} may have been made"
        if not isinstance(error, Refused):
            others = ", ".join(url for url in self._controllers.urls if url != self.url)
            return ClientError(f"{error}; no active at {others} either{advice}")
        detail = error.problem["detail"]
        active = error.problem.get("active_url")
        if error.problem["reason"] == "standby" and active not in self._controllers.urls:
            detail = f"{self.url} is a standby, and the active is {active}; add that to --url"
        return Refused(error.status, error.problem | {"detail": detail + advice})


def segment(name: str) -> str:
    """An id or a name as one part of a path."""
    if name in ("", ".", ".."):
        raise InputError(f"{name!r} is not an id or a name")
    return quote(name, safe="", errors="replace")
