"""A round's connections that come and go, those that make way for them, and when each is due."""

import math
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from mininet_scenarios.drills.booking import Booked
from mininet_scenarios.drills.spec import Promises
from mininet_scenarios.drills.stalls import Span
from mininet_scenarios.drills.windows import Due, WindowOutcome, measure_windows
from mininet_scenarios.errors import LabError
from mininet_scenarios.probe import Trace
from ryu_qosrestore.client.rest import Client, ClientError, Refused, segment
from ryu_qosrestore.model.window import format_seconds

_POLL_S = 0.02


@dataclass(frozen=True, kw_only=True)
class Displacement:
    """What a `book` step did to others."""

    id: str
    moved: list[str]
    preempted: list[str]
    uninformed: list[str]  # the pre-empted that do not say who displaced them
    # After its release, how long each of the pre-empted took to be whole; None if it was not.
    returns_ms: list[float | None] = field(default_factory=list)


class Turns:
    """`bounds` are the round's: for each connection, since when which delay bound holds."""

    def __init__(
        self,
        api: Client,
        booked: Sequence[Booked],
        promises: Promises,
        bounds: defaultdict[str, list[tuple[float, float]]],
    ) -> None:
        self._api, self._promises, self._bounds = api, promises, bounds
        self._booked = {each.id: each for each in booked}
        self.documents: dict[str, Any] = {}  # of those that it booked, as they were admitted
        self.displacements: list[Displacement] = []
        self._present: dict[str, int] = {}  # each one's place in `displacements`
        self._windows: dict[str, dict[str, Span]] = {}  # by the connection of each
        self._overdue: set[str] = set()
        self._absences: list[Span] = []  # of the controller
        self._idle = defaultdict[str, list[Span]](list)  # when nothing is promised

    def begin(self, started: float) -> None:
        """Book the windows, which count from this moment."""
        for name, booked in self._booked.items():
            if booked.subject.later:
                self._idle[name].append((-math.inf, math.inf))
            for number, (start, end) in enumerate(booked.subject.windows, start=1):
                window = round(started + start, 3), round(started + end, 3)
                times = dict(zip(("start", "end"), map(format_seconds, window), strict=True))
                answer = self._post(booked, {"id": f"{name}.{number}", **times}, started)
                self._windows.setdefault(name, {})[answer["id"]] = window

    def book(self, name: str) -> None:
        since = time.time()
        answer = self._post(self._booked[name], {}, since)
        self._resume(name)
        uninformed = []
        for other in (*answer["preempted"], *answer["moved"]):
            connection = self._note(other, since)
            if other in answer["preempted"] and connection["preempted_by"] != name:
                uninformed.append(other)
        self._present[name] = len(self.displacements)
        displaced = {key: answer[key] for key in ("moved", "preempted")}
        self.displacements.append(Displacement(id=name, uninformed=uninformed, **displaced))

    def release(self, name: str) -> None:
        """It waits for those that the connection pre-empted to return."""
        since, place = time.time(), self._present.pop(name)
        self._suspend(name, since)
        self._api.call("DELETE", f"/connections/{segment(name)}")
        booked = (*self._present, *(n for n, b in self._booked.items() if not b.subject.later))
        victims = [other for other in self.displacements[place].preempted if other in booked]
        returns = [self._await_return(other, since) for other in victims]
        self.displacements[place] = replace(self.displacements[place], returns_ms=returns)

    def note_control(self, action: str, since: float) -> None:
        """A fault of a controller or the database lasts until the step that undoes it is over."""
        is_away = bool(self._absences) and self._absences[-1][1] == math.inf
        if action.startswith(("start", "thaw")):
            if is_away:
                self._absences[-1] = self._absences[-1][0], time.time()
        elif not is_away:
            self._absences.append((since, math.inf))

    def end(self) -> None:
        """Release what is left. A window that is over must be gone already."""
        for name, (_, end) in (w for each in self._windows.values() for w in each.items()):
            is_over = self._due(end).by < time.time()
            if self._delete(name) and is_over:
                self._overdue.add(name)
        for name in self._present:
            self._delete(name)

    def promised(self, name: str, trace: Trace) -> Trace:
        """The packets that were sent while the connection had to carry them."""
        idle = self._idle[name].copy()
        if windows := self._windows.get(name):
            ends = [-math.inf, *(end - self._bound_s(name) for _, end in windows.values())]
            starts = [*(self._due(start).by for start, _ in windows.values()), math.inf]
            idle += zip(ends, starts, strict=True)
        if not idle:
            return trace
        kept = (n for n, at in enumerate(trace.sent_at) if not any(a <= at < b for a, b in idle))
        numbers, rest = {old: new for new, old in enumerate(kept)}, Trace()
        rest.sent_at.extend(trace.sent_at[old] for old in numbers)
        for old, arrived_at in zip(trace.numbers, trace.arrived_at, strict=True):
            if old in numbers:
                rest.numbers.append(numbers[old])
                rest.arrived_at.append(arrived_at)
        return rest

    def windows(self, name: str, trace: Trace) -> list[WindowOutcome]:
        windows = self._windows.get(name, {})
        due = {each: (self._due(start), self._due(end)) for each, (start, end) in windows.items()}
        return measure_windows(trace, due, self._overdue)

    def _due(self, moment: float) -> Due:
        """Only a running controller starts and ends connections."""
        allowed_s, possible = self._promises.on_time_s, moment
        for since, until in self._absences:
            if since <= possible + allowed_s and possible < until:
                possible = until
        return Due(moment, possible, possible + allowed_s)

    def _post(self, booked: Booked, fields: dict[str, str], since: float) -> Any:
        query = {"make_room": True} if booked.subject.make_room else {}
        try:
            answer = self._api.call("POST", "/connections", booked.body | fields, **query)
        except ClientError as refusal:
            raise LabError(f"{booked.id} was not admitted: {refusal}") from None
        self.documents.setdefault(booked.id, answer)
        self._raise_bound(booked.id, answer, since)
        return answer

    def _delete(self, name: str) -> bool:
        try:
            self._api.call("DELETE", f"/connections/{segment(name)}")
        except Refused as refusal:
            if refusal.status != 404:
                raise
            return False
        return True

    def _await_return(self, name: str, since: float) -> float | None:
        while time.time() < since + self._promises.return_s:
            connection = self._note(name, since)
            if not (connection["degraded"] or connection["preempted_by"]):
                return round(1000 * (time.time() - since), 1)
            time.sleep(_POLL_S)
        return None

    def _note(self, name: str, since: float) -> Any:
        """Read a connection whose paths may have changed since then."""
        connection = self._api.get(f"/connections/{segment(name)}")
        if name in self._booked and connection["state"] == "down":
            self._suspend(name, since)
        elif name in self._booked:
            self._resume(name)
            self._raise_bound(name, connection, since)
        return connection

    def _suspend(self, name: str, since: float) -> None:
        idle = self._idle[name]
        if not idle or idle[-1][1] < math.inf:
            idle.append((since - self._bound_s(name), math.inf))

    def _resume(self, name: str) -> None:
        """Open vSwitch confirms a rule a little before its cache follows."""
        idle = self._idle[name]
        if idle and idle[-1][1] == math.inf:
            idle[-1] = idle[-1][0], time.time() + self._promises.on_time_s

    def _raise_bound(self, name: str, connection: Any, since: float) -> None:
        """Nothing tells which of its paths a packet took around a move, so the longer holds."""
        bound_s = connection["service"]["delay_ms"] / 1000
        if bound_s > self._bound_s(name):
            self._bounds[name].append((since, bound_s))

    def _bound_s(self, name: str) -> float:
        return self._bounds[name][-1][1] if self._bounds[name] else 0.0
