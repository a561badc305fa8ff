"""Records what the controller reports as down or as losing packets, across its restarts."""

import threading
import time
from contextlib import suppress
from typing import Self

from ryu_qosrestore.client.rest import Client, ClientError


class LinkWatch:
    def __init__(self, api: Client) -> None:
        self._api = api
        self._downs: set[tuple[float, str]] = set()
        self._accused: set[tuple[float, str]] = set()
        self._over = threading.Event()

    def __enter__(self) -> Self:
        threading.Thread(target=self._listen, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._over.set()

    def during(self, start: float, end: float) -> list[tuple[float, str]]:
        return sorted(down for down in self._downs.copy() if start <= down[0] <= end)

    def accused(self, start: float, end: float) -> list[tuple[float, str]]:
        return sorted(each for each in self._accused.copy() if start <= each[0] <= end)

    def _listen(self) -> None:
        while not self._over.is_set():
            with suppress(ClientError):
                for event in self._api.events(history=1000):
                    if self._over.is_set():
                        return
                    if event["type"] == "link" and not event["up"]:
                        self._downs.add((event["time"], event["link"]))
                    elif event["type"] == "loss" and event["stage"] != "cleared":
                        self._accused.add((event["time"], event["name"]))
            time.sleep(0.2)
