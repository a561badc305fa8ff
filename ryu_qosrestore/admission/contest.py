"""A request that does not fit, and what may be done to other connections so that it does."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.admission.outages import Outages
from ryu_qosrestore.model.paths import Path
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.reservation import NOTHING, Pairs, Reservation, span_of
from ryu_qosrestore.model.window import Window
from ryu_qosrestore.routing.budget import Budget
from ryu_qosrestore.routing.decision import Decision
from ryu_qosrestore.routing.protocol import Problem, Router


@dataclass(frozen=True, slots=True, kw_only=True)
class Contest:
    """A search may try changes on `bookings`, and must leave them as it found them."""

    bookings: Bookings
    key: Hashable  # the request's own reservation, which is left alone
    problem: Problem  # of the request. Its ledger is outdated by any change
    search: Callable[[Problem], Decision]  # for a pair, or in a repair for the path that it lacks
    window: Window
    borrow: bool
    outages: Outages
    router: Router  # for the connections that move
    budget: Budget  # for all of it
    preempts: bool
    makes_room: bool
    old: Reservation = NOTHING  # the request's own, which carries its traffic until the last step
    services: tuple[Path, ...] = ()  # those that `search` keeps, if it looks only for backups
    moves_backups_alone: bool = True  # which takes our own search, whatever the router

    def beside_old(self, pairs: Pairs) -> Reservation:
        """What to book under `key` while others move out of the way of the request's new pairs."""
        old, span = self.old, span_of(self.window)
        pairs = (*self.bookings.get(self.key).pairs, *pairs)
        return Reservation(pairs, old.pairs + old.held, old.claimed, span, old.span)

    def may_preempt(self, key: Hashable) -> bool:
        other = self._request_of(key)
        return self.preempts and other is not None and self.problem.request.outranks(other)

    def may_move(self, key: Hashable) -> bool:
        other = self._request_of(key)
        is_free = other is not None and not other.has_named_paths
        return (self.makes_room and is_free) or self.may_preempt(key)

    def _request_of(self, key: Hashable) -> Request | None:
        """None if its paths must stay as they are."""
        reservation, unreachable = self.bookings.get(key), self.outages.unreachable
        is_cut_off = unreachable and any(p.service.crosses(unreachable) for p in reservation.pairs)
        return None if key == self.key or is_cut_off else reservation.request
