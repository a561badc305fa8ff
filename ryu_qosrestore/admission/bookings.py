"""Who holds which bandwidth. A reservation says nothing of what the switches carry."""

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from functools import cache
from typing import TYPE_CHECKING, Any

from ryu_qosrestore.model.excess import Excess, excess
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.reservation import FOR_GOOD, Pairs
from ryu_qosrestore.model.reservation import NOTHING as NOTHING
from ryu_qosrestore.model.reservation import Reservation as Reservation
from ryu_qosrestore.model.window import ALWAYS, Window

if TYPE_CHECKING:
    from ryu_qosrestore.admission.calendar.follower import Follower
    from ryu_qosrestore.admission.calendar.loads import Calendar
    from ryu_qosrestore.admission.calendar.vacancies import Vacancies


class Bookings:
    """The reservations on one network, and their sums.

    `ledger` counts what is in use or held now. `with_claims` also counts what is claimed. There is
    no clock here: when a reservation begins or ends, its owner puts it again or releases it.
    """

    def __init__(self, network: Network, serial_of: Callable[[Any], int] | None = None) -> None:
        """`serial_of` numbers the keys in the order of their admission."""
        self.reservations: dict[Hashable, Reservation] = {}
        self._serial_of = serial_of
        self._books = _Books(Ledger(network))
        self._claimants: set[Hashable] = set()
        self._timed: dict[Hashable, None] = {}
        # Brought up to date only when asked for, so that it costs a failover nothing.
        self._claim_books: _Books | None = None
        self._outdated: set[Hashable] = set()
        self._calendars: dict[bool, Follower] = {}  # by whether it counts claims

    @property
    def ledger(self) -> Ledger:
        return self._books.ledger

    def get(self, key: Hashable) -> Reservation:
        return self.reservations.get(key, NOTHING)

    def put(self, key: Hashable, reservation: Reservation) -> None:
        """Replace the key's reservation. It checks nothing."""
        was = self.reservations.get(key, NOTHING)
        if reservation is was:
            return
        pairs, held, claimed = reservation.pairs, reservation.held, reservation.claimed
        if pairs or held or claimed:
            self.reservations[key] = reservation
        else:
            self.reservations.pop(key, None)
        if reservation.span == reservation.held_span == FOR_GOOD or reservation.is_empty:
            self._timed.pop(key, None)
        else:
            self._timed[key] = None
            pairs, held, _ = _now(reservation)
        self._books.put(key, pairs, held)
        (self._claimants.add if claimed else self._claimants.discard)(key)
        if self._claim_books:
            self._outdated.add(key)
            if len(self._outdated) > len(self.reservations):
                self._claim_books = None
        if self._calendars:
            most = len(self._timed) + len(self.ledger.headroom)  # with more, it starts afresh
            for claims, calendar in list(self._calendars.items()):
                if calendar.note(key, was) > most:
                    del self._calendars[claims]

    def release(self, key: Hashable) -> None:
        self.put(key, NOTHING)

    def put_in_order(self) -> None:
        """Trials reorder the reservations, and a search breaks ties by their order."""
        if self._serial_of:
            keys = sorted(self.reservations, key=self._serial_of)
            self.reservations = {key: self.reservations[key] for key in keys}

    @contextmanager
    def supposing(self, key: Hashable, reservation: Reservation = NOTHING) -> Iterator[None]:
        """For a trial, or so that a connection does not compete with itself."""
        real = self.get(key)
        self.put(key, reservation)
        try:
            yield
        finally:
            self.put(key, real)

    def freed_bps(self, key: Hashable, reservation: Reservation) -> int:
        """How much would come free, over all arcs, if the key had this reservation instead."""
        free = sum(self.ledger.headroom)
        with self.supposing(key, reservation):
            return sum(self.ledger.headroom) - free

    def with_claims(self) -> Ledger:
        """An arc is overbooked here if a repair has borrowed a claim on it."""
        if not self._claimants:
            self._claim_books = None
            self._calendars.pop(True, None)
            return self.ledger
        if self._claim_books is None:
            self._claim_books, self._outdated = self._books.copied(), set(self._claimants)
        while self._outdated:
            wanted = self.get(key := self._outdated.pop())
            self._claim_books.put(key, *_now(wanted))
        return self._claim_books.ledger

    def copied(self) -> "Bookings":
        other = copy(self)
        other.reservations, other._books = self.reservations.copy(), self._books.copied()
        other._claimants, other._claim_books, other._outdated = self._claimants.copy(), None, set()
        other._timed = self._timed.copy()
        other._calendars = {claims: one.copied() for claims, one in self._calendars.items()}
        return other

    def copy_without_holds(self) -> Ledger:
        """A ledger of its own, of what is in use."""
        books = self._books.copied()
        for key, reservation in self.reservations.items():
            if reservation.held:
                books.put(key, _now(reservation)[0])
        return books.ledger

    @property
    def has_calendar(self) -> bool:
        """Whether any reservation has a start or an end."""
        return bool(self._timed)

    def room(self, borrow: bool = False, window: Window = ALWAYS) -> Ledger:
        """What a router may use throughout the window. It is valid until the next change."""
        return self.during(window, borrow).with_overbooked_arcs_closed()

    def during(
        self, window: Window, borrow: bool = False, arcs: Collection[int] | None = None
    ) -> Ledger:
        """A ledger in which a pair fits if it fits at every instant of the window.

        It is valid until the next change, and with `arcs`, only for those.
        """
        present = self.ledger if borrow else self.with_claims()
        if not self._timed:
            if window != ALWAYS:
                _follower_class()  # now, and not within the time limit of a search for room
            return present
        return self._calendar(present).during(window, present, arcs)

    def catch_up(self) -> None:
        """Do now the calendar's work that the next reader would have to wait for."""
        self.during(ALWAYS, True, ())

    def overbooked(self, arc: int) -> list[Window]:
        """Exactly when the arc is, in order of time. Claims do not count."""
        if not self._timed:
            return [ALWAYS] if self.ledger.is_overbooked(arc) else []
        return self._calendar(self.ledger).overbooked(arc, self.ledger)

    def ends(self) -> set[float]:
        """Every instant at which bandwidth may come free, infinity among them."""
        timed = [*map(self.reservations.__getitem__, self._timed)]
        spans = {one.span for one in timed} | {one.held_span for one in timed if one.held}
        return {span.end for span in spans} | {span.backups_end for span in spans}

    def vacancies(
        self, bps: int, starts: Sequence[float], length_s: float, borrow: bool = False
    ) -> "Vacancies | None":
        """For many windows at once, where there is room. None if nothing starts or ends."""
        if not self._timed:
            return None
        present = self.ledger if borrow else self.with_claims()
        return self._calendar(present).vacancies(bps, starts, length_s)

    def _calendar(self, present: Ledger) -> "Calendar":
        claims = present is not self.ledger
        if claims not in self._calendars:
            if claims and False in self._calendars:
                self._calendars[True] = self._calendars[False].with_claims(
                    self._claimants, self.get
                )
            else:
                timed = map(self.get, self._timed)
                self._calendars[claims] = _follower_class()(present, timed, claims)
        return self._calendars[claims].up_to_date(self.get)

    def grow(self, network: Network) -> None:
        """Move to a network that has gained nodes or links at its end, or whose links changed."""
        old, self._calendars = self.ledger.network, {}
        if not old.shared_risk_index.keys() <= network.shared_risk_index.keys():
            self._books, self._claim_books = _Books(Ledger(network)), None
            for key, each in self.reservations.items():
                self._books.put(key, *_now(each)[:2])
            return
        at_other_risks = {
            index
            for index, (was, link) in enumerate(zip(old.links, network.links, strict=False))
            if was.risks != link.risks or old.protect != network.protect
        }
        # An excess names risks by number, and those numbers change.
        moving = {
            key: each
            for key, each in self.reservations.items()
            if each.held
            or (at_other_risks and any(_crosses(pair, at_other_risks) for pair in each.pairs))
        }
        for key in moving:
            self._books.put(key, ())
        self._books.ledger, self._claim_books = self.ledger.grown(network), None
        for key, reservation in moving.items():
            self._books.put(key, *_now(reservation)[:2])


@cache
def _follower_class() -> "type[Follower]":
    """NumPy takes long to load, and only a calendar needs it."""
    from ryu_qosrestore.admission.calendar.follower import Follower

    return Follower


def _now(reservation: Reservation) -> tuple[Pairs, Pairs, Pairs]:
    """What it has in use, holds and claims at present."""
    if reservation.is_for_good:
        return reservation.pairs, reservation.held, reservation.claimed
    span, now = reservation.span, ALWAYS.start
    held = reservation.held_span.left_of(reservation.held, now)
    return span.left_of(reservation.pairs, now), held, span.left_of(reservation.claimed, now)


def _crosses(pair: Pair, links: set[int]) -> bool:
    return any(path.crosses(links) for path in pair.paths())


class _Books:
    """A ledger that remembers each key's part in it."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._pairs: dict[Hashable, Pairs] = {}
        self._excesses: dict[Hashable, Excess] = {}

    def copied(self) -> "_Books":
        other = _Books(self.ledger.grown(self.ledger.network))
        other._pairs, other._excesses = self._pairs.copy(), self._excesses.copy()
        return other

    def put(self, key: Hashable, pairs: Pairs, *alternatives: Pairs) -> None:
        ledger, new = self.ledger, list(pairs)
        if key in self._excesses:
            ledger.add_excess(self._excesses.pop(key), -1)
        for pair in self._pairs.pop(key, ()):
            (new.remove if pair in new else ledger.release)(pair)
        for pair in new:
            ledger.book(pair)
        if pairs:
            self._pairs[key] = pairs
        if any(alternatives):
            self._excesses[key] = excess(ledger.network, pairs, alternatives)
            ledger.add_excess(self._excesses[key], 1)
