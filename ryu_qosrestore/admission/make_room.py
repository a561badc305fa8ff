"""Moves other connections, make-before-break, so that a request fits. Nobody loses anything."""

from contextlib import suppress
from dataclasses import replace

from ryu_qosrestore.admission.contest import Contest
from ryu_qosrestore.admission.rerouting import is_movable, rerouted
from ryu_qosrestore.model.reservation import Reservation, span_of
from ryu_qosrestore.routing.budget import OutOfBudget
from ryu_qosrestore.routing.decision import Decision


def by_moving(contest: Contest) -> Decision | None:
    bookings, window = contest.bookings, contest.window
    kept = bookings.get(contest.key).pairs
    with suppress(OutOfBudget):
        for key in [key for key in bookings.reservations if is_movable(contest, key)]:
            limit = contest.budget.part()
            with bookings.supposing(key):
                room = bookings.room(contest.borrow, window)
                decision = contest.search(replace(contest.problem, ledger=room, limit=limit))
            if decision.found:
                pairs = (*kept, *(found.pair for found in decision.found))
                with bookings.supposing(contest.key, Reservation(pairs, span=span_of(window))):
                    if step := rerouted(contest, key):
                        return replace(decision, steps=(step,))
    return None
