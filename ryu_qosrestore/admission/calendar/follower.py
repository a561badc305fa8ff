"""Keeps a calendar in step with the reservations, but only when it is read.

A failover therefore costs it nothing, and neither does a change that is undone.
"""

from collections.abc import Callable, Hashable, Iterable
from copy import copy
from dataclasses import replace

from ryu_qosrestore.admission.calendar.loads import Calendar
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.reservation import Piece, Reservation

Lookup = Callable[[Hashable], Reservation]


class Follower:
    def __init__(self, present: Ledger, timed: Iterable[Reservation], claims: bool) -> None:
        self._counts_claims = claims
        self._calendar = Calendar(present, (piece for one in timed for piece in self._pieces(one)))
        self._counted: dict[Hashable, Reservation] = {}  # for the keys that have changed since

    def note(self, key: Hashable, was: Reservation) -> int:
        """The key's reservation has changed. It returns how many have."""
        self._counted.setdefault(key, was)
        return len(self._counted)

    def up_to_date(self, current: Lookup) -> Calendar:
        gone: list[Piece] = []
        come: list[Piece] = []
        for key, counted in self._counted.items():
            if counted is not current(key):
                old, new = self._pieces(counted), self._pieces(current(key))
                gone += (piece for piece in old if piece not in new)
                come += (piece for piece in new if piece not in old)
        self._counted = {}
        if gone or come:
            self._calendar.change(gone, come)
        return self._calendar

    def copied(self) -> "Follower":
        other = copy(self)
        other._calendar, other._counted = self._calendar.copied(), self._counted.copy()
        return other

    def with_claims(self, claimants: Iterable[Hashable], current: Lookup) -> "Follower":
        """A copy that counts claims, which this one does not."""
        other = self.copied()
        counted = {key: current(key) for key in claimants} | self._counted
        other._counted = {key: replace(one, claimed=()) for key, one in counted.items()}
        other._counts_claims = True
        return other

    def _pieces(self, reservation: Reservation) -> list[Piece]:
        if reservation.claimed and not self._counts_claims:
            reservation = replace(reservation, claimed=())
        return list(reservation.pieces())
