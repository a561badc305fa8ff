"""The events that users have yet to be told."""

from collections.abc import Callable
from math import inf

from ryu_qosrestore.control.effects import CarrierLost, Notice
from ryu_qosrestore.control.topology.silence import CARRIER_FOLLOWS_S
from ryu_qosrestore.engine.views import Document


class Notices:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._events: list[Document] = []
        self._in_doubt: dict[object, Document] = {}  # by link: BFD, unless the carrier follows
        self._doubt_ends = -inf

    @property
    def may_be_revised(self) -> bool:
        return bool(self._in_doubt) and self._clock() < self._doubt_ends

    def add(self, notice: Notice) -> None:
        self._events.append(event := {"type": notice.type, **notice.fields})
        if event.get("noticed_by") == "bfd":
            if not self._in_doubt:
                self._doubt_ends = self._clock() + CARRIER_FOLLOWS_S
            self._in_doubt[event["link"]] = event

    def revise(self, lost: CarrierLost) -> None:
        if event := self._in_doubt.pop(lost.link, None):
            silent_ms = round(event["silent_for_ms"] - 1000 * lost.later_by_s, 1)
            event |= {"noticed_by": "carrier", "silent_for_ms": silent_ms}

    def take(self) -> list[Document]:
        held_s = self._clock() - (self._doubt_ends - CARRIER_FOLLOWS_S)
        for event in self._in_doubt.values():  # it counts back from the event's time
            event["silent_for_ms"] = round(event["silent_for_ms"] + 1000 * held_s, 1)
        events, self._events, self._in_doubt = self._events, [], {}
        return events
