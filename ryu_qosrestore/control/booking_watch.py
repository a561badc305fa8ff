"""Notices what has changed under the scheduled connections, and has them reviewed."""

from itertools import islice

from ryu_qosrestore.control.booking_review import BookingReview
from ryu_qosrestore.control.change_set import ChangeSets
from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.control.pipeline import Pipeline
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.slices import GO_ON, Steps, until
from ryu_qosrestore.control.upkeep import Upkeep
from ryu_qosrestore.model.network import Network, arcs_of
from ryu_qosrestore.model.window import Window

MOST_FLAGS_A_TICK = 128  # so that a second failure never waits long for its turn


class BookingWatch:
    def __init__(
        self, registry: Registry, changes: ChangeSets, pipeline: Pipeline, upkeep: Upkeep
    ) -> None:
        self._registry, self._changes = registry, changes
        self._pipeline, self._upkeep = pipeline, upkeep
        self._network: Network | None = None  # on which they were last reviewed
        self._outages: set[tuple[int, Window | None]] = set()
        self._to_flag: dict[Connection, None] = {}
        self._is_reviewing = False

    @property
    def idle(self) -> bool:
        return not (self._to_flag or (self._has_news and self._registry.scheduled))

    @property
    def _has_news(self) -> bool:
        return bool(self._registry.reloaded) or self._network is not self._registry.topology.network

    def follow_outages(self, also: int | None = None) -> None:
        """Flag those over a link that is down or drained. A standby does this too.

        `also` is a link that may have gone and come back since the last call.
        """
        registry = self._registry
        outages: set[tuple[int, Window | None]] = set()
        if registry.scheduled:
            drains = registry.drain_outages()
            outages.update((link, None) for link in registry.topology.down)
            outages.update((link, Window()) for link in drains.open_ended)
            outages.update((link, window) for window, links in drains.planned for link in links)
        changed, self._outages = outages ^ self._outages, outages
        links = {link for link, _ in changed}.union(() if also is None else (also,))
        self._to_flag |= dict.fromkeys(registry.scheduled_on_links(links))
        for connection in list(islice(self._to_flag, MOST_FLAGS_A_TICK)):
            del self._to_flag[connection]
            if not connection.plan.booked:
                continue
            connection.obstacles = ("", "")
            registry.review(connection)
            registry.refresh(connection)
            self._upkeep.try_again()

    def tick(self) -> None:
        self.follow_outages()
        if not self._registry.scheduled:
            self._network = self._registry.topology.network
            self._registry.reloaded.clear()
        elif self._has_news and not self._is_reviewing:
            self._is_reviewing = True
            self._pipeline.slices.under_way.append(self._review())

    def _review(self) -> Steps:
        registry, network = self._registry, self._registry.topology.network
        review = BookingReview(registry, self._changes.interrupt)
        changed = _changed_links(self._network, network)
        loaded, registry.reloaded, self._network = registry.reloaded | changed, set(), network
        for steps in (review.of_changed_links(changed), *map(review.of_load, sorted(loaded))):
            yield from until(self._is_steady)
            for _ in steps:
                yield GO_ON
                yield from until(self._is_steady)
        self._is_reviewing = False
        if any(connection.plan.booked for connection in registry.needs_reroute):
            self._upkeep.try_again()

    def _is_steady(self) -> bool:
        """A change of several connections, or of a link, overbooks the books while it lasts."""
        is_replanning = any(batch.cause == "link-change" for batch in self._pipeline.batches)
        return not (is_replanning or any(len(c.plans) > 1 for c in self._changes.of.values()))


def _changed_links(old: Network | None, new: Network) -> set[int]:
    def facts(network: Network, link: int) -> tuple[object, ...]:
        schedulers = [network.schedulers[arc] for arc in arcs_of(link)]
        return network.links[link], schedulers, network.protect

    if old is None:
        return set(range(len(new.links)))
    return {link for link in range(len(old.links)) if facts(old, link) != facts(new, link)}
