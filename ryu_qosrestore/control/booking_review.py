"""Takes from scheduled connections the paths that the network can no longer give them.

They are then planned again, as a running connection is repaired. A path over a link that is only
down or drained is kept until there is a better one, since the link may be back in time.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from ryu_qosrestore.control import records
from ryu_qosrestore.control.connection import Connection, Leg
from ryu_qosrestore.control.recount import is_valid
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.model.network import arcs_of, link_of
from ryu_qosrestore.model.window import ALWAYS, Window


class BookingReview:
    """Each step is short, and leaves the books whole."""

    def __init__(self, registry: Registry, interrupt: Callable[[Connection], None]) -> None:
        self._registry, self._interrupt = registry, interrupt

    def of_changed_links(self, links: Iterable[int]) -> Iterator[None]:
        registry = self._registry
        for connection in registry.scheduled_on_links(links):
            self._interrupt(connection)
            if connection.plan.booked:
                plan = records.on_network(connection.plan, registry.topology.network)
                self._rebook(connection, [self._what_holds(leg) for leg in plan.booked])
            yield

    def of_load(self, link: int) -> Iterator[None]:
        """Backups go first, and the least important and youngest connections."""
        for arc in arcs_of(link):
            for backups_only in (True, False):
                if self._is_overbooked(arc, ALWAYS):
                    yield from self._relieve(arc, backups_only)
            yield

    def _relieve(self, arc: int, backups_only: bool) -> Iterator[None]:
        registry = self._registry
        overbooked = registry.bookings.overbooked(arc)
        on_it = registry.scheduled_on[link_of(arc)]
        for connection in sorted(on_it, key=Connection.standing, reverse=True):
            window = connection.plan.span.window
            overlaps = (window.within(each) for each in overbooked if each.overlaps(window))
            if connection in on_it and any(self._is_overbooked(arc, each) for each in overlaps):
                self._interrupt(connection)
                self._rebook(
                    connection, [_off(leg, arc, backups_only) for leg in connection.plan.booked]
                )
                yield

    def _is_overbooked(self, arc: int, window: Window) -> bool:
        return self._registry.bookings.during(window, True, (arc,)).is_overbooked(arc)

    def _what_holds(self, leg: Leg) -> Leg:
        topology = self._registry.topology
        for left in (leg, leg.without_backup()):
            is_there = not left.crosses(topology.forgotten)
            if left.pair and is_there and is_valid(topology.network, leg.request, left.pair):
                return left
        return leg.without_paths()

    def _rebook(self, connection: Connection, legs: list[Leg]) -> None:
        plan = connection.plan
        if tuple(legs) != plan.booked:
            in_step = plan.started().with_legs(*legs).in_step().legs
            rebooked = plan.scheduled_on(replace(leg, home=None) for leg in in_step)
            self._registry.alter(connection, rebooked)


def _off(leg: Leg, arc: int, backups_only: bool) -> Leg:
    if leg.service and arc in leg.service.path.arcs:
        return leg if backups_only else leg.without_paths()
    is_on_it = any(arc in path.arcs for pair in leg.bookings() for path in pair.paths())
    return leg.without_backup() if is_on_it else leg
