"""Which connections have no path, or no room on their backup, while given links are down.

This is quick arithmetic for going through many thousands of failures. A backup gets its bandwidth
if what is free or held for backups still has room for it; what a broken path holds is not reused.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from math import inf

from ryu_qosrestore.control.connection import Connection, Leg
from ryu_qosrestore.control.what_if.snapshot import Snapshot
from ryu_qosrestore.model.htb import HtbClass
from ryu_qosrestore.model.htb_load import HtbLoads
from ryu_qosrestore.model.paths import backup_classes, backup_needs

Links = int  # a set, with one bit for each link
Amount = int  # a rate, and above it the sums of HTB classes, so that one addition adds both
_RATE_BITS = 400
_RATE = (1 << _RATE_BITS) - 1


@dataclass(eq=False, slots=True)
class Way:
    """A direction of a connection, or both if they are co-routed and so fail over together."""

    owner: int  # its connection's place in `Contention.connections`
    service: Links
    backup: Links  # none if it has no backup
    needs: dict[int, Amount]  # by arc, of those that some failures could fill

    def is_cut(self, failed: Links) -> bool:
        return bool(self.service & failed and (self.backup & failed or not self.backup))


@dataclass(eq=False, slots=True)
class Cut:
    """Links that fail together."""

    links: Links
    hit: list[Way]  # those whose service path it breaks, in order of their claim to bandwidth
    rivals: list[Way] = field(default_factory=list)  # of those, the ones that may find no room
    load: Counter[int] = field(default_factory=Counter)  # what the rivals need, by arc


class Contention:
    def __init__(self, snapshot: Snapshot) -> None:
        """It leaves out connections that have yet to start, or have no path."""
        self._ledger = ledger = snapshot.bookings.ledger
        self._room = [
            free + held for free, held in zip(ledger.headroom, ledger.shared, strict=True)
        ]
        running = (c for c in snapshot.connections if all(leg.service for leg in c.plan.legs))
        self.connections = sorted(running, key=Connection.standing)
        self.ways = [
            [self._way(owner, each.plan.legs_with(lead)) for lead in each.plan.leads()]
            for owner, each in enumerate(self.connections)
        ]
        every_way, total = [way for ways in self.ways for way in ways], Counter[int]()
        for way in every_way:
            total.update(way.needs)
        tight = {arc for arc, amount in total.items() if not self._fits(arc, amount)}
        self._on_link: list[list[tuple[int, Way]]] = [[] for _ in snapshot.network.links]
        for place, way in enumerate(every_way):
            way.needs = {arc: amount for arc, amount in way.needs.items() if arc in tight}
            for link in members(way.service):
                self._on_link[link].append((place, way))

    def cut(self, links: Collection[int]) -> Cut:
        hit = dict(each for link in links for each in self._on_link[link])
        cut = Cut(as_bits(links), [hit[place] for place in sorted(hit)])
        cut.rivals = [way for way in cut.hit if way.needs and not way.backup & cut.links]
        for way in cut.rivals:
            cut.load.update(way.needs)
        return cut

    def without_path(self, cuts: Sequence[Cut]) -> set[int]:
        failed = _union(cuts)
        return {way.owner for cut in cuts for way in cut.hit if way.is_cut(failed)}

    def full_arcs(self, cuts: Sequence[Cut]) -> set[int]:
        """The arcs that could not take every backup that these cuts might bring onto them."""
        load = dict(cuts[0].load)
        for cut in cuts[1:]:
            for arc, amount in cut.load.items():
                load[arc] = load.get(arc, 0) + amount
        return {arc for arc, amount in load.items() if not self._fits(arc, amount)}

    def without_room(self, cuts: Sequence[Cut], full_arcs: set[int]) -> set[int]:
        """Those that have a whole path in each direction, but not its bandwidth.

        The cuts are in the order in which they happened, and the first to need room gets it.
        """
        failed, earlier, used, refused = _union(cuts), 0, dict.fromkeys(full_arcs, 0), set[int]()
        fits = self._fits
        for cut in cuts:
            for way in cut.rivals:
                if way.backup & failed or way.service & earlier:
                    continue
                needs = way.needs
                arcs = full_arcs.intersection(needs)
                if all(fits(arc, used[arc] + needs[arc]) for arc in arcs):
                    for arc in arcs:
                        used[arc] += needs[arc]
                else:
                    refused.add(way.owner)
            earlier |= cut.links
        return {n for n in refused if not any(way.is_cut(failed) for way in self.ways[n])}

    def _fits(self, arc: int, amount: Amount) -> bool:
        if amount <= self._room[arc]:
            return True
        if amount & _RATE > self._room[arc]:
            return False
        load = self._ledger.htb.load(arc)
        return load.wait_s(load.steady + (amount >> _RATE_BITS)) < inf

    def _way(self, owner: int, legs: list[Leg]) -> Way:
        pairs = [pair for leg in legs if (pair := leg.pair)]
        service, backup = pairs[0].service, pairs[0].backup
        needs = Counter[int]()
        for pair in pairs:
            if pair.shared and pair.backup:
                needs.update(backup_needs(pair))
                for arc, served in zip(pair.backup.arcs, backup_classes(pair), strict=False):
                    needs[arc] += self._sums(arc, served) << _RATE_BITS
        return Way(owner, as_bits(service.links), as_bits(backup.links if backup else ()), +needs)

    def _sums(self, arc: int, served: HtbClass | None) -> int:
        alone = HtbLoads(self._ledger.network)
        alone.add((arc,), (served,), (), 1)
        return alone.load(arc).steady


def as_bits(numbers: Iterable[int]) -> int:
    return sum(1 << number for number in set(numbers))


def members(bits: int) -> Iterable[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest


def _union(cuts: Sequence[Cut]) -> Links:
    links = 0
    for cut in cuts:
        links |= cut.links
    return links
