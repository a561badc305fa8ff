"""A user who books and releases without a pause, while the controllers change places."""

import secrets
import threading
import time
from collections import deque
from typing import Any

from mininet_scenarios.errors import LabError
from ryu_qosrestore.client.rest import Client, ClientError, Refused, segment
from ryu_qosrestore.model.network import Link

PATIENCE_S = 60
_HELD = 2  # connections at a time


def small_request(link: Link) -> dict[str, Any]:
    """It has no id and no match, so nothing but the client keeps a retry from booking twice."""
    size = {"rate": "16kbit/s", "max_packet": "64B", "max_delay": "10s"}
    return {"source": link.a, "target": link.b, "protection": "none", **size}


class Writer:
    """It writes until a controller other than the one that it began with has taken a booking."""

    def __init__(self, api: Client, link: Link) -> None:
        self._api = api
        self._mark = f"drill-writer-{secrets.token_hex(4)}"
        self._request = small_request(link) | {"description": self._mark}
        self._held: deque[str] = deque()
        self._vanished: list[str] = []
        self._refusal: ClientError | None = None
        self._is_under_way, self._is_over = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._write, daemon=True)
        self.acknowledged = 0
        self.first_url: str | None = None
        self.taken_over_at: float | None = None

    def start(self) -> None:
        self._thread.start()
        if not self._is_under_way.wait(PATIENCE_S):
            self.stop()
            raise LabError(f"the drill could not book its small connections: {self._refusal}")

    def finish(self) -> float:
        """When the successor first acknowledged a booking."""
        self._thread.join(PATIENCE_S)
        self.stop()
        if self.taken_over_at is None:
            why = f": {self._refusal}" if self._refusal else ""
            raise LabError(f"no controller took over within {PATIENCE_S} s{why}")
        return self.taken_over_at

    def stop(self) -> None:
        self._is_over.set()

    def compare(self) -> tuple[list[str], list[str]]:
        """The acknowledged connections that are missing, and those that should not be there."""
        present = self._present()
        return [*self._vanished, *set(self._held) - present], sorted(present - set(self._held))

    def release(self) -> None:
        for name in self._present():
            self._api.call("DELETE", f"/connections/{segment(name)}")

    def _present(self) -> set[str]:
        return {c["id"] for c in self._api.get("/connections", search=self._mark)["connections"]}

    def _write(self) -> None:
        while not (self._is_over.is_set() or self.taken_over_at):
            try:
                if len(self._held) > _HELD:
                    self._release_oldest()
                    self._is_under_way.set()  # so that the fault most likely meets a booking
                else:
                    self._book()
                self.acknowledged += 1
            except ClientError as refusal:
                self._refusal = refusal
                time.sleep(0.02)

    def _book(self) -> None:
        self._held.append(self._api.call("POST", "/connections", self._request)["id"])
        if not self._is_under_way.is_set():
            self.first_url = self._api.url
        elif self._api.url != self.first_url:
            self.taken_over_at = time.time()

    def _release_oldest(self) -> None:
        try:
            self._api.call("DELETE", f"/connections/{segment(self._held[0])}")
        except Refused as refusal:
            if refusal.status != 404:
                raise
            self._vanished.append(self._held[0])
        self._held.popleft()
