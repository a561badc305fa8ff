"""The bandwidth and the ids that a connection's plans reserve."""

from ryu_qosrestore.control.connection import Connection, Plan, bookings_of
from ryu_qosrestore.control.ids import token
from ryu_qosrestore.model.reservation import FOR_GOOD, NOTHING, Pairs, Reservation
from ryu_qosrestore.model.service import on_links


def reservation_of(plan: Plan, held: Plan | None, reverts: bool) -> Reservation:
    """`held` is the other side of a move."""
    if held and not (plan.legs and held.legs):
        plan, held = plan if plan.legs else held, None
    pairs, also = bookings_of(plan.routed), bookings_of(held.routed) if held else ()
    claimed = (_claims(plan) or (_claims(held) if held else ())) if reverts else ()
    if not (pairs or also or claimed):
        return NOTHING
    # A one-way connection's leg has that request already, which saves the memory of a copy.
    request = on_links(plan.request) if plan.request.bidirectional else plan.legs[0].request
    return Reservation(pairs, also, claimed, plan.span, held.span if held else FOR_GOOD, request)


def ids_in_use(connection: Connection) -> set[int]:
    legs = (leg for plan in connection.plans() for leg in plan.installed)
    return {token(*held) for leg in legs for held in leg.ids()}


def unshared_backup_bps(plan: Plan) -> int:
    backups = (leg.backup for leg in plan.legs if leg.shared and leg.backup_booked)
    return sum(lsp.path.rate_bps * len(lsp.path.arcs) for lsp in backups if lsp)


def _claims(plan: Plan) -> Pairs:
    if not any(leg.home for leg in plan.legs):
        return ()
    return tuple(pair for leg in plan.legs for pair in ([leg.home] if leg.home else leg.bookings()))
