"""The controllers that share a database, and which of them to ask."""

import re
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from enum import IntEnum
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, TypeVar
from urllib.parse import urlsplit

from ryu_qosrestore.client.endpoint import Endpoint
from ryu_qosrestore.client.errors import ClientError, NoAnswer
from ryu_qosrestore.model.errors import InputError

T = TypeVar("T")

STATUS_WITHIN_S = 1.0
FRESH_S = 2.0  # for this long, a controller that said it was the active is believed
_ASK_OTHERS_EVERY_S = 0.25


class Standing(IntEnum):
    """What a controller's status says of it. The higher, the better it is to ask."""

    SILENT = 0
    REFUSING = 1  # it answers, but not with a status: the token may be wrong
    STANDBY = 2
    WITHOUT_DATABASE = 3  # active, but it may have a successor
    ACTIVE = 4


def split_urls(urls: str | Iterable[str]) -> list[str]:
    text = urls if isinstance(urls, str) else ",".join(urls)
    return re.findall(r"[^\s,]+", text)


class Controllers:
    def __init__(self, urls: str | Iterable[str], token: str | None, ca_file: Path | None) -> None:
        self._token = (token or "").strip()
        self._endpoint = partial(Endpoint, token=self._token, ca_file=ca_file)
        self._known = {each.url: each for each in map(self._endpoint, split_urls(urls) or [""])}
        self._named = [urlsplit(url) for url in self._known]
        self.current = next(iter(self._known.values()))
        self._active_until = 0.0

    @property
    def urls(self) -> list[str]:
        return list(self._known)

    @property
    def are_several(self) -> bool:
        return len(self._known) > 1

    def choose(self) -> Endpoint:
        """The active, or else the best that answers."""
        if self.are_several and time.monotonic() > self._active_until:
            self._use(*self._best([*self._known.values()]))
        return self.current

    def doubt(self) -> None:
        """The current one may no longer be the active."""
        self._active_until = 0.0

    def turn_to(self, url: object) -> bool:
        """Take a standby's word for the active's address, if it is safe to send requests there."""
        if not isinstance(url, str):
            return False
        try:
            endpoint = self._endpoint(url)
        except InputError:
            return False
        place = urlsplit(endpoint.url)
        # The token goes only to a host that the user named, and TLS is never given up.
        is_safe = any(
            place.scheme in (named.scheme, "https")
            and (place.hostname == named.hostname or not self._token)
            for named in self._named
        )
        if is_safe:
            endpoint = self._known.get(endpoint.url, endpoint)
            self._known = self._known | {endpoint.url: endpoint}  # another thread may be reading it
            self._use(endpoint, Standing.ACTIVE)
        return is_safe

    def unless_replaced(self, endpoint: Endpoint, ask: Callable[[], T], is_read: bool) -> T:
        """Wait for `ask`, but no longer than until another controller is the one to ask.

        A frozen controller accepts connections, and a drain may take minutes. So no time-out can
        tell the two apart, but the other controllers can.
        """
        if not self.are_several:
            return ask()
        outcomes: SimpleQueue[T | Exception] = SimpleQueue()
        _in_background(ask, outcomes.put)
        others = [each for each in self._known.values() if each is not endpoint]
        wait_s = STATUS_WITHIN_S
        while True:
            try:
                outcome = outcomes.get(timeout=wait_s)
            except Empty:
                wait_s = _ASK_OTHERS_EVERY_S
            else:
                if isinstance(outcome, Exception):
                    raise outcome
                return outcome
            best, standing = self._best([endpoint, *others] if is_read else others)
            enough = Standing.STANDBY if is_read else Standing.ACTIVE
            if best is not endpoint and standing >= enough and outcomes.empty():
                self._use(best, standing)
                raise NoAnswer(endpoint.url, "it has stopped answering")

    def _use(self, endpoint: Endpoint, standing: Standing) -> None:
        self.current = endpoint
        self._active_until = time.monotonic() + FRESH_S if standing is Standing.ACTIVE else 0.0

    def _best(self, endpoints: Sequence[Endpoint]) -> tuple[Endpoint, Standing]:
        """Ask all at once. Of equals, the earliest in the list wins."""
        answers: SimpleQueue[Any] = SimpleQueue()
        for endpoint in endpoints:
            _in_background(partial(_standing, endpoint), answers.put)
        standings = dict.fromkeys(endpoints, Standing.SILENT)
        deadline = time.monotonic() + STATUS_WITHIN_S
        with suppress(Empty):
            for _ in endpoints:
                endpoint, standing = answers.get(timeout=max(0, deadline - time.monotonic()))
                standings[endpoint] = standing
                if standing is Standing.ACTIVE:
                    break
        return max(standings.items(), key=lambda item: item[1])


def _standing(endpoint: Endpoint) -> tuple[Endpoint, Standing]:
    try:
        status = endpoint.call("GET", "/status", None, {}, STATUS_WITHIN_S)
        if status.get("role") == "standby":
            return endpoint, Standing.STANDBY
    except NoAnswer:
        return endpoint, Standing.SILENT
    except (ClientError, InputError, AttributeError):
        return endpoint, Standing.REFUSING
    is_cut_off = status.get("database") == "unreachable"
    return endpoint, Standing.WITHOUT_DATABASE if is_cut_off else Standing.ACTIVE


def _in_background(work: Callable[[], T], deliver: Callable[[T | Exception], None]) -> None:
    def run() -> None:
        try:
            deliver(work())
        except Exception as error:
            deliver(error)

    # Not a pool's thread: one that waits for a frozen controller must not delay the exit.
    threading.Thread(target=run, daemon=True).start()
