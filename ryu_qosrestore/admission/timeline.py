"""Connections on a network that never fails, as time passes. The caller says what time it is.

The library, `route` and `simulate` use it. In a controller, `control` does the same for switches.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace
from heapq import heapify, heappop, heappush
from itertools import count
from math import inf

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.admission.returns import Returns, is_as_asked, is_whole, pairs_by_direction
from ryu_qosrestore.model.constraints import exposed_names
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.reservation import Reservation, Span, Step
from ryu_qosrestore.model.standing import Standing, State
from ryu_qosrestore.model.window import ALWAYS, Window, instant_at, require_not_over
from ryu_qosrestore.routing.decision import Decision


@dataclass(slots=True)
class Entry:
    request: Request
    window: Window  # what is left of the one that it was admitted for
    number: int  # in order of admission
    preempted_by: Hashable | None = None  # while it has less than it was admitted with


class Timeline:
    """A displaced connection stays in `entries`, with whatever it has left in `bookings`."""

    def __init__(
        self,
        network: Network,
        admission: Admission,
        now: float = -inf,
        on_step: Callable[[Step], None] | None = None,
    ) -> None:
        """`on_step` is told of all that is done to one connection for another."""
        self.bookings, self.now = Bookings(network, lambda key: self.entries[key].number), now
        self.entries: dict[Hashable, Entry] = {}
        self._admission, self._numbers = admission, count()
        self._on_step = on_step
        self._displaced: set[Hashable] = set()
        self._due: list[tuple[float, int, Hashable]] = []  # a heap, in which some are outdated

    def admit(
        self,
        key: Hashable,
        request: Request,
        *,
        window: Window | None = None,
        dry_run: bool = False,
        explain: bool = True,
        make_room: bool = False,
    ) -> Decision:
        """The key must be new. `window` takes the place of the request's own."""
        if (window := window or request.window) is not ALWAYS:
            require_not_over(window, self.now)
            window = window.seen_at(self.now)
        decision = self._admission.admit(
            self.bookings,
            key,
            request,
            dry_run=dry_run,
            explain=explain,
            now=self.now,
            window=window,
            make_room=make_room,
        )
        if decision.found and not dry_run:
            self.entries[key] = Entry(request, window, next(self._numbers))
            if window is not ALWAYS:
                self._schedule(key)
            if decision.steps:
                self._note(key, decision.steps)
                self._bring_back()
        return decision

    def release(self, key: Hashable) -> None:
        self._forget(key)
        self._bring_back()

    def advance(self, now: float) -> None:
        """Begin and end all that is due by then. Nothing is undone if the time goes back."""
        self.now, has_changed = now, False
        while self._due and self._due[0][0] <= now:
            _, number, key = heappop(self._due)
            if (entry := self.entries.get(key)) is None or entry.number != number:
                continue
            was = self.bookings.get(key)
            if entry.window.end <= now:
                self._forget(key)
            else:
                entry.window = entry.window.seen_at(now)
                self.bookings.put(key, _seen_at(was, now))
            has_changed |= key not in self.entries or self.bookings.get(key).pairs != was.pairs
        if has_changed:
            self._bring_back()

    def standing(self, key: Hashable) -> Standing:
        entry, held = self.entries[key], self.bookings.get(key)
        network, (_, end, backups_end) = self.bookings.ledger.network, held.span
        pairs, exposed = (
            pairs_by_direction(network, held, entry.request),
            exposed_names(network, held.pairs),
        )
        state: State = "unprotected" if exposed else "protected"
        if not entry.window.has_begun:
            state = "scheduled"
        elif None in pairs:
            state = "down"
        return Standing(
            state,
            pairs,
            exposed,
            None if entry.preempted_by is None else str(entry.preempted_by),
            instant_at(end) if end < entry.window.end else None,
            instant_at(backups_end) if backups_end < min(end, entry.window.end) else None,
        )

    def _forget(self, key: Hashable) -> None:
        del self.entries[key]
        self._displaced.discard(key)
        self.bookings.release(key)
        if len(self._due) > 8 * len(self.entries):
            self._due = [*{due for key in self.entries for due in self._times_of(key)}]
            heapify(self._due)

    def _times_of(self, key: Hashable) -> list[tuple[float, int, Hashable]]:
        entry = self.entries[key]
        times = {*entry.window, *self.bookings.get(key).span} - {-inf, inf}
        return [(time, entry.number, key) for time in times]

    def _schedule(self, key: Hashable) -> None:
        for due in self._times_of(key):
            heappush(self._due, due)

    def _note(self, cause: Hashable, steps: Iterable[Step]) -> None:
        for step in steps:
            if self._on_step:
                self._on_step(step)
            entry = self.entries[step.key]
            if step.is_loss:
                entry.preempted_by = cause
                self._schedule(step.key)
            if step.is_loss or entry.request.has_named_paths:
                self._displaced.add(step.key)

    def _bring_back(self) -> None:
        """Each displaces only those that come later in this order, so one pass does for all."""
        if not self._displaced:
            return
        returns = Returns(self._admission, self.bookings)
        waiting, tried = [*map(self._turn, self._displaced)], set[Hashable]()
        heapify(waiting)
        while waiting:
            if (key := heappop(waiting)[-1]) in tried:
                continue
            tried.add(key)
            entry = self.entries[key]
            for steps in returns.improve(key, entry.request, entry.window):
                self._note(key, steps)
                for step in steps:
                    if step.key in self._displaced:
                        heappush(waiting, self._turn(step.key))
            held, network = self.bookings.get(key), self.bookings.ledger.network
            if is_whole(network, held, entry.request, entry.window):
                entry.preempted_by = None
                if is_as_asked(network, held, entry.request):
                    self._displaced.discard(key)

    def _turn(self, key: Hashable) -> tuple[int, bool, int, Hashable]:
        """Within a priority, those that are down go before those that lack a backup."""
        entry = self.entries[key]
        return entry.request.seniority, bool(self.bookings.get(key).pairs), entry.number, key


def _seen_at(reservation: Reservation, now: float) -> Reservation:
    start, end, backups_end = span = reservation.span
    if now < start:
        return reservation
    left = Span(end=end, backups_end=backups_end if now < backups_end else inf)
    return replace(reservation, pairs=span.left_of(reservation.pairs, now), span=left)
