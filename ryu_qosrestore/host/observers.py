"""Hands the controller's events to other apps, as Ryu events.

Ryu makes a sender wait while the receiver's queue is full. So each observer has a queue and a
thread here, and one that is slow holds up neither the loop nor the other observers.
"""

import time
from copy import deepcopy
from typing import Any

import eventlet
from eventlet.queue import LightQueue

from ryu_qosrestore.host import framework

BACKLOG = 5000


class EventQosRestore(framework.EventBase):  # type: ignore[misc]
    """One event of `/api/v1/events`. `fields` holds all but its `type` and `time`."""

    def __init__(self, document: dict[str, Any]) -> None:
        super().__init__()
        self.fields = deepcopy(document)
        self.type: str = self.fields.pop("type")
        self.time: float = self.fields.pop("time")

    def __repr__(self) -> str:
        return f"EventQosRestore({self.type!r}, {self.fields!r})"


class Observers:
    def __init__(self, app: Any) -> None:
        self._app = app
        self._queues: dict[str, LightQueue] = {}

    def publish(self, document: dict[str, Any]) -> None:
        """Never waits. An observer that is too far behind gets a `gap` in place of the event."""
        for name in self._app.observers.get(EventQosRestore, ()):
            if name not in self._queues:
                self._queues[name] = LightQueue()
                eventlet.spawn_n(self._deliver, name)
            queue = self._queues[name]
            if queue.qsize() < BACKLOG:
                queue.put(document)
            elif queue.queue[-1]["type"] != "gap":
                queue.put({"type": "gap", "time": time.time()})

    def _deliver(self, name: str) -> None:
        while True:
            self._app.send_event(name, EventQosRestore(self._queues[name].get()))
            eventlet.sleep(0)
