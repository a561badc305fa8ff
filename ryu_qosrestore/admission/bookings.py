"""Who holds which bandwidth. A reservation says nothing of what the switches carry."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass

from ryu_qosrestore.model.excess import Excess, excess
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.pickling import quickly_pickled

Pairs = tuple[Pair, ...]


@quickly_pickled
@dataclass(frozen=True, slots=True)
class Reservation:
    """One connection's bandwidth. Where its three sets of paths overlap, they share it."""

    pairs: Pairs = ()  # in use
    held: Pairs = ()  # the other side of a make-before-break move
    claimed: Pairs = ()  # those that it will revert to, which a repair may borrow meanwhile


NOTHING = Reservation()


class Bookings:
    """The reservations on one network, and their sums.

    `ledger` counts what is in use or held. `with_claims` also counts what is claimed.
    """

    def __init__(self, network: Network) -> None:
        self.reservations: dict[Hashable, Reservation] = {}
        self._books = _Books(Ledger(network))
        self._claimants: set[Hashable] = set()
        # Brought up to date only when asked for, so that it costs a failover nothing.
        self._claim_books: _Books | None = None
        self._outdated: set[Hashable] = set()

    @property
    def ledger(self) -> Ledger:
        return self._books.ledger

    def get(self, key: Hashable) -> Reservation:
        return self.reservations.get(key, NOTHING)

    def put(self, key: Hashable, reservation: Reservation) -> None:
        """Replace the key's reservation. It checks nothing."""
        if reservation is self.get(key):
            return
        if reservation == NOTHING:
            self.reservations.pop(key, None)
        else:
            self.reservations[key] = reservation
        self._books.put(key, reservation.pairs, reservation.held)
        (self._claimants.add if reservation.claimed else self._claimants.discard)(key)
        if self._claim_books:
            self._outdated.add(key)
            if len(self._outdated) > len(self.reservations):
                self._claim_books = None

    def release(self, key: Hashable) -> None:
        self.put(key, NOTHING)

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
            return self.ledger
        if self._claim_books is None:
            self._claim_books, self._outdated = self._books.copied(), set(self._claimants)
        while self._outdated:
            wanted = self.get(key := self._outdated.pop())
            self._claim_books.put(key, wanted.pairs, wanted.held, wanted.claimed)
        return self._claim_books.ledger

    def copied(self) -> "Bookings":
        other = copy(self)
        other.reservations, other._books = self.reservations.copy(), self._books.copied()
        other._claimants, other._claim_books, other._outdated = self._claimants.copy(), None, set()
        return other

    def copy_without_holds(self) -> Ledger:
        """A ledger of its own, of what is in use."""
        books = self._books.copied()
        for key, reservation in self.reservations.items():
            if reservation.held:
                books.put(key, reservation.pairs)
        return books.ledger

    def room(self, borrow: bool = False) -> Ledger:
        """What a router may use. It is valid until the next change."""
        return (self.ledger if borrow else self.with_claims()).with_overbooked_arcs_closed()

    def grow(self, network: Network) -> None:
        """Move to a network that has gained nodes or links at its end, or whose links changed."""
        old = self.ledger.network
        if not old.shared_risk_index.keys() <= network.shared_risk_index.keys():
            self._books, self._claim_books = _Books(Ledger(network)), None
            for key, each in self.reservations.items():
                self._books.put(key, each.pairs, each.held)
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
            self._books.put(key, reservation.pairs, reservation.held)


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
