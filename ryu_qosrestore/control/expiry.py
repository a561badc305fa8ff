"""How long paths can be kept that take bandwidth which is booked for another connection later.

A repair takes such paths where there are no others, since a booking for next week must not keep a
connection down today.
"""

from collections.abc import Iterable
from dataclasses import replace
from math import inf

from ryu_qosrestore.control.connection import Connection, Expiry, Plan, bookings_of
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.model.paths import arcs_of_pairs
from ryu_qosrestore.model.reservation import Pairs, Reservation, Span, without_backups
from ryu_qosrestore.model.window import Window

NEVER = Expiry()
SHORTEST_USE_S = 10.0  # for which such paths are worth taking


def needed_expiry(
    registry: Registry, connection: Connection, plan: Plan, legs: Iterable[int]
) -> Expiry:
    """When these legs of the plan would first be in another's way."""
    window = replace(plan, expiry=None).span.window
    if not registry.bookings.has_calendar:
        return NEVER
    routed = [plan.routed[index] for index in legs]
    services = without_backups(tuple(pair for leg in routed if (pair := leg.pair)))
    of_paths = _first_overbooked(registry, connection, services, window)
    of_backups = _first_overbooked(registry, connection, bookings_of(routed), window)
    return Expiry(of_paths, of_backups if of_backups < of_paths else inf)


def with_expiry(registry: Registry, connection: Connection, plan: Plan) -> Plan:
    """For new paths, which are known to fit for now. Those that stay lose nothing by it."""
    before, not_before = connection.plan, registry.wall + SHORTEST_USE_S
    needed = needed_expiry(registry, connection, plan, range(len(plan.legs)))
    of_paths, of_backups = (max(at, not_before) for at in needed)
    services = [[leg.service and leg.service.path for leg in p.routed] for p in (before, plan)]
    if services[0] == services[1]:
        of_paths = max(of_paths, (before.expiry or NEVER).of_paths)
    # What it was to give up sooner may be another leg's, and is still needed by then.
    kept = [max(old, new) for old, new in zip(before.expiry or NEVER, needed, strict=True)]
    return plan.expiring(Expiry(min(of_paths, kept[0]), min(of_backups, kept[1])))


def extended(registry: Registry, connection: Connection) -> Plan:
    """Its plan, with a later expiry or none if what was in the way has gone."""
    plan = connection.plan
    if plan.expiry is None:
        return plan
    needed = needed_expiry(registry, connection, plan, range(len(plan.legs)))
    backups_until = max(min(plan.expiry), min(needed))
    later = Expiry(max(plan.expiry.of_paths, needed.of_paths), backups_until)
    return plan if (longer := plan.expiring(later)).expiry == plan.expiry else longer


def _first_overbooked(
    registry: Registry, connection: Connection, pairs: Pairs, window: Window
) -> float:
    """A booking may be in the books after its end, if the clock has jumped over its window."""
    bookings, arcs, first = registry.bookings, sorted(set(arcs_of_pairs(pairs))), inf
    ahead = window.within(Window(registry.wall))
    with bookings.supposing(connection.serial, Reservation(pairs, span=Span(*window))):
        at_worst = bookings.during(window, True, arcs)
        for arc in [arc for arc in arcs if at_worst.is_overbooked(arc)]:
            during = (each for each in bookings.overbooked(arc) if each.overlaps(ahead))
            first = min(first, next((each.start for each in during), inf))
    return first
