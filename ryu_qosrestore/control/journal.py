"""Turns what one event did to each connection into one entry for its history.

An entry holds only while the same controller goes on watching. So a controller that starts or takes
over states every connection afresh, as soon as the switches have shown how it stands.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from ryu_qosrestore.control.connection import Connection, Lsp, Verdict
from ryu_qosrestore.control.directions import direction_of, direction_of_state
from ryu_qosrestore.control.effects import Entry, EntryKind
from ryu_qosrestore.control.state import is_confirmed
from ryu_qosrestore.control.topology.state import Topology

MOST_A_TICK = 500
# After a start, latches are read and links are probed before anything is called protected.
SETTLING_S = 1.0


class Cause(NamedTuple):
    text: str = ""
    since: float = inf  # the earliest that it can have happened, if that was before it was noticed
    is_news: bool = False  # it is worth an entry even if the state stays as it was


class Move(NamedTuple):
    """A failover that the switches have yet to confirm."""

    backups: dict[int, Lsp]  # by leg
    is_cut: bool  # no packet passes until the switches have done as the controller says
    reported_at: float


@dataclass(slots=True)
class _Note:
    was: Verdict
    cause: Cause
    kind: EntryKind = "changed"
    failed_over: str | None = None  # in this direction


NO_CAUSE = Cause()


class Journal:
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self.is_kept = False  # not by a standby, nor for a dry run
        self.cause = NO_CAUSE  # of whatever changes while it is set
        self.notes: dict[Connection, _Note] = {}
        # Those whose state the history does not know, each with when it was first seen again.
        self.unstated: dict[Connection, float] = {}
        self._to_state: deque[Connection] = deque()
        self._why_unstated = ""
        self._is_starting = False
        self._moving: dict[Connection, Cause] = {}
        self._failovers: dict[Connection, Move] = {}

    def restate(self, connections: Iterable[Connection], why: str) -> None:
        self._is_starting, self.is_kept, self._why_unstated = not self.is_kept, True, why
        self.unstated = dict.fromkeys(connections, inf)
        self._to_state = deque(self.unstated)

    def is_initial(self, connection: Connection) -> bool:
        """Whether its verdict only improves because a new controller is reading the switches."""
        return self._is_starting and connection in self.unstated and connection.state != "down"

    def tick(self) -> None:
        for _ in range(min(MOST_A_TICK, len(self._to_state))):
            if (connection := self._to_state.popleft()) in self.unstated:
                self._note(connection)

    def judged(self, connection: Connection, was: Verdict) -> None:
        """It has a new verdict, which may be the same as before."""
        if _differs(was, connection.verdict):
            self._note(connection, was)
        elif connection in self.unstated or self._unwatched_link(connection):
            self._note(connection)

    def explain(self, connection: Connection, cause: Cause) -> None:
        self._note(connection).cause = cause

    def booked(self, connection: Connection) -> None:
        note = self._note(connection)
        note.kind, note.cause = "booked", Cause("booked")

    def released(self, connection: Connection, why: str) -> None:
        note = self._note(connection)
        note.kind, note.cause = "released", Cause(why)
        for each in (self._moving, self._failovers, self.unstated):
            each.pop(connection, None)

    def moving(self, connection: Connection, cause: Cause) -> None:
        """This explains its changes until the switches have confirmed its new plan."""
        self._moving[connection] = cause

    def rolled_back(self, connection: Connection) -> None:
        self._moving.pop(connection, None)

    def failed_over(self, connection: Connection, move: Move) -> None:
        self._note(connection).failed_over = direction_of(connection, move.backups)
        if earlier := self._failovers.get(connection):
            move = move._replace(
                backups=earlier.backups | move.backups, is_cut=earlier.is_cut or move.is_cut
            )
        self._failovers[connection] = move

    def stalled(self, connection: Connection) -> None:
        """Traffic does not wait for a switch that is away, unless it is the one that selects."""
        move, legs = self._failovers.get(connection), connection.plan.legs
        if move and move.is_cut and legs:
            selectors = (lsp.nodes[0 if legs[n].shared else -1] for n, lsp in move.backups.items())
            if self._topology.unready.isdisjoint(selectors):
                self._failovers[connection] = move._replace(is_cut=False)
                self._note(connection).kind = "confirmed"

    def installed(self, connection: Connection) -> list[int]:
        """Returns the legs that have failed over, and are now confirmed on what was the backup."""
        if connection in self._moving:
            self._note(connection)
            del self._moving[connection]
        if not (move := self._failovers.pop(connection, None)):
            return []
        if move.is_cut:
            self._note(connection).kind = "confirmed"
        services = dict(enumerate(leg.service for leg in connection.plan.legs))
        return [
            index
            for index, lsp in move.backups.items()
            if services.get(index) is lsp and not lsp.path.crosses(self._topology.down)
        ]

    def take(self, now: float) -> tuple[Entry, ...]:
        """At the end of an event."""
        notes, self.notes = self.notes, {}
        entries = (self._entry(*each, now) for each in notes.items()) if self.is_kept else ()
        return tuple(filter(None, entries))

    def _note(self, connection: Connection, was: Verdict | None = None) -> _Note:
        if (note := self.notes.get(connection)) is None:
            cause = self.cause if self.cause.text else self._moving.get(connection, NO_CAUSE)
            note = self.notes[connection] = _Note(was or connection.verdict, cause)
        return note

    def _entry(self, connection: Connection, note: _Note, now: float) -> Entry | None:
        kind, (text, since, is_news), verdict = note.kind, note.cause, connection.verdict
        if kind == "released":
            return Entry(connection.id, kind, "released", text, direction=direction_of(connection))
        if connection.stage != "admitted":
            return None
        is_failover = note.failed_over is not None
        is_changed = _differs(note.was, verdict)
        unwatched = self._unwatched_link(connection)
        if connection in self.unstated:
            if unwatched or not self._may_state(connection, now):
                if is_failover or is_news:
                    return Entry(connection.id, "resumed", "unknown", text, failover=is_failover)
                return None
            del self.unstated[connection]
            kind = "resumed"
            text = text if is_failover or is_news or since < inf else self._why_unstated
        elif unwatched:
            self.unstated[connection] = inf
            self._is_starting, self._why_unstated = False, "its switches are connected again"
            text = f"neither end of {unwatched} is connected"
            return Entry(connection.id, kind, "unknown", text, failover=is_failover)
        elif kind == "confirmed" and (is_changed or is_news):
            kind = "changed"
        elif kind == "changed" and not (is_changed or is_news or is_failover):
            return None
        if is_news and connection in self._moving:  # once is enough
            self._moving[connection] = note.cause._replace(is_news=False)
        move = self._failovers.get(connection)
        is_over = is_failover and move and not move.is_cut and verdict.state != "down"
        return Entry(
            *(connection.id, kind, verdict.state, text or _cause_from(note.was, verdict)),
            detail=verdict.detail,
            degraded=verdict.degraded,
            direction=note.failed_over or direction_of_state(connection, self._topology),
            since=since,
            until=move.reported_at if move and is_over else inf,
            failover=is_failover,
            is_cut=bool(move and move.is_cut),
            starts=connection.plan.request.window.start if verdict.state == "scheduled" else 0.0,
        )

    def _may_state(self, connection: Connection, now: float) -> bool:
        verdict = connection.verdict
        if not is_confirmed(connection.plan, self._topology):
            return False
        if not verdict.degraded or (verdict.state == "down" and not connection.at_best):
            return True
        seen_at = self.unstated[connection] = min(self.unstated[connection], now)
        self._to_state.append(connection)
        return now >= seen_at + SETTLING_S

    def _unwatched_link(self, connection: Connection) -> str:
        """One on its service path whose failure no switch could report."""
        topology = self._topology
        if not topology.unwatched or connection.state == "down":
            return ""
        paths = (leg.service.path for leg in connection.plan.legs if leg.service)
        links = (link for path in paths for link in path.links if link in topology.unwatched)
        return next((topology.network.links[link].id for link in links), "")


def _differs(was: Verdict, now: Verdict) -> bool:
    return (was.state, was.degraded, was.suspects) != (now.state, now.degraded, now.suspects)


def _cause_from(was: Verdict, now: Verdict) -> str:
    """Where nothing else explains it, the verdict does: it names the host, or the place of loss."""
    if was.state == "scheduled" != now.state:
        return "it started"
    if now.detail and now.degraded:
        return ""
    return f"no longer so: {was.detail}" if was.detail else "the switches confirmed its rules"
