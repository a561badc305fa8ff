"""The loss that a round causes: when the controller locates it, and when traffic leaves it."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from mininet_scenarios.drills.spec import Promises
from mininet_scenarios.drills.stalls import Span
from mininet_scenarios.drills.targets import Target
from mininet_scenarios.probe import Trace
from ryu_qosrestore.client.rest import Client, ClientError, segment

_POLL_S = 0.2


@dataclass(frozen=True, kw_only=True)
class LossOutcome:
    """Of one lossy place, for the connections under test whose service paths crossed the place."""

    place: str
    share: float
    connections: list[str]
    awaited: list[str]  # of `location` and `move`
    located_s: float | None  # until the last of them named the place, and no other
    moved_s: float | None
    sent_before: int  # from the start of the loss until each had moved
    lost_before: int
    sent_after: int  # from then until the next cut or loss
    lost_after: int


@dataclass
class _Episode:
    place: Target
    share: float
    start: float
    crossing: list[str]
    end: float = math.inf
    awaited: list[str] = field(default_factory=list)
    reached: dict[str, dict[str, float]] = field(  # when each connection did
        default_factory=lambda: {"location": {}, "move": {}}
    )

    def took_s(self, stage: str) -> float | None:
        moments = self.reached[stage]
        if not moments or len(moments) < len(self.crossing):
            return None
        return round(max(moments.values()) - self.start, 1)


class Losses:
    """`bounds` are the round's: for each connection, since when which delay bound holds."""

    def __init__(
        self, api: Client, promises: Promises, bounds: Mapping[str, list[tuple[float, float]]]
    ) -> None:
        self._api, self._promises, self._bounds = api, promises, bounds
        self._episodes: list[_Episode] = []
        # When each connection had a path over a lossy link, by the path's role.
        self._exposed = defaultdict[tuple[str, str], list[Span]](list)
        self._looked_at = 0.0
        self._lock = threading.Lock()
        self._over = threading.Event()

    @property
    def places(self) -> list[Target]:
        return [episode.place for episode in self._episodes]

    def begin(
        self, place: Target, share: float, connections: Mapping[str, Any], tested: Collection[str]
    ) -> None:
        """Call this just before the links start to lose packets."""
        for episode in self._open():
            if episode.place == place:  # its times go on counting from the first share
                episode.share = share
                return
        crossing = [name for name in tested if _crosses(connections[name]["service"], place.links)]
        with self._lock:
            self._episodes.append(_Episode(place, share, now := time.time(), crossing))
            self._looked_at = now
            self._note_paths(connections, now)
        if len(self._episodes) == 1:
            threading.Thread(target=self._watch, daemon=True).start()

    def mend(self, place: Target) -> None:
        with self._lock:
            for episode in self._open():
                if set(place.links).issuperset(episode.place.links):
                    episode.end = time.time()

    def wait_for(self, stage: str) -> None:
        """Give up when the promised time is over."""
        most_s = self._promises.locate_s if stage == "location" else self._promises.leave_s
        for episode in self._open():
            episode.awaited.append(stage)
            while episode.crossing and episode.took_s(stage) is None:
                if time.time() > episode.start + most_s:
                    break
                time.sleep(_POLL_S / 4)

    def end(self) -> None:
        with self._lock:
            self._over.set()

    def excused(self, name: str, *, was_hit: bool) -> list[Span]:
        """When its packets may have crossed a lossy link. A failure may put them on the backup."""
        roles = ("service", "backup") if was_hit else ("service",)
        return [span for role in roles for span in self._exposed.get((name, role), ())]

    def outcomes(self, traces: Mapping[str, Trace], cuts: Collection[float]) -> list[LossOutcome]:
        faults = [*cuts, *(episode.start for episode in self._episodes)]
        return [self._outcome(episode, traces, faults) for episode in self._episodes]

    def _outcome(
        self, episode: _Episode, traces: Mapping[str, Trace], faults: list[float]
    ) -> LossOutcome:
        before: list[bool] = []  # whether each packet arrived
        after: list[bool] = []
        for name in filter(traces.__contains__, episode.crossing):
            trace, moved = traces[name], episode.reached["move"].get(name, math.inf)
            safe_from = moved + self._promises.on_time_s
            next_fault = min((at for at in faults if at > episode.start), default=math.inf)
            safe_until, arrived = next_fault - self._bound_s(name), set(trace.numbers)
            for number, sent in enumerate(trace.sent_at):
                if episode.start <= sent < min(safe_from, episode.end):
                    before.append(number in arrived)
                elif safe_from <= sent < safe_until:
                    after.append(number in arrived)
        return LossOutcome(
            place=episode.place.name,
            share=episode.share,
            connections=episode.crossing,
            awaited=episode.awaited,
            located_s=episode.took_s("location"),
            moved_s=episode.took_s("move"),
            sent_before=len(before),
            lost_before=before.count(False),
            sent_after=len(after),
            lost_after=after.count(False),
        )

    def _open(self) -> list[_Episode]:
        return [episode for episode in self._episodes if episode.end == math.inf]

    def _lossy_links(self) -> set[str]:
        return {link for episode in self._open() for link in episode.place.links}

    def _watch(self) -> None:
        while not self._over.wait(_POLL_S):
            with suppress(ClientError):  # the controller is away, and nobody is moved
                self._look()

    def _look(self) -> None:
        began, connections = time.time(), dict[str, Any]()
        for link in self._lossy_links():
            listed = self._api.get("/connections", link=link)["connections"]
            connections |= {connection["id"]: connection for connection in listed}
        exposed = {name for name, role in list(self._exposed) if self._is_exposed(name, role)}
        for name in exposed - connections.keys():
            with suppress(ClientError):  # it was released
                connections[name] = self._api.get(f"/connections/{segment(name)}")
        with self._lock:
            if self._over.is_set() or began < self._episodes[-1].start:
                return
            now = time.time()
            self._note_paths(connections, now)
            for episode in self._open():
                for name in filter(connections.__contains__, episode.crossing):
                    self._note_progress(episode, connections[name], now)
            self._looked_at = began

    def _is_exposed(self, name: str, role: str) -> bool:
        spans = self._exposed.get((name, role))
        return bool(spans and spans[-1][1] == math.inf)

    def _note_paths(self, connections: Mapping[str, Any], now: float) -> None:
        """A path may have changed at any time since the last look."""
        lossy = self._lossy_links()
        for name, connection in connections.items():
            if not self._bounds.get(name):
                continue
            service = connection["service"]
            if service and service["delay_ms"] / 1000 > self._bound_s(name):
                self._bounds[name].append((self._looked_at, service["delay_ms"] / 1000))
            for role in ("service", "backup"):
                is_exposed, spans = _crosses(connection[role], lossy), self._exposed[name, role]
                if is_exposed and not self._is_exposed(name, role):
                    spans.append((self._looked_at - self._bound_s(name), math.inf))
                elif not is_exposed and self._is_exposed(name, role):
                    spans[-1] = spans[-1][0], now + self._promises.on_time_s

    def _note_progress(self, episode: _Episode, connection: Any, now: float) -> None:
        name, suspects = connection["id"], set(connection.get("suspects", ()))
        guilty = {each for place in self.places for each in (place.name, *place.links)}
        is_named = not suspects.isdisjoint((episode.place.name, *episode.place.links))
        if connection["degraded"] and is_named and suspects <= guilty:
            episode.reached["location"].setdefault(name, now)
        if connection["service"] and not _crosses(connection["service"], episode.place.links):
            episode.reached["move"].setdefault(name, now)

    def _bound_s(self, name: str) -> float:
        return self._bounds[name][-1][1]


def _crosses(path: dict[str, Any] | None, links: Collection[str]) -> bool:
    return path is not None and any(link in links for link in path["links"])
