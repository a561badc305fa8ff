"""Takes legs back to the paths that they claim: their `home`.

Admissions leave claimed bandwidth alone, so all homes fit together. But repairs borrow it, and two
legs can each be on the other's home. Then neither can return alone, and `reclaim` moves both.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import zip_longest

from ryu_qosrestore.control.claims import LegKey, renew_claims, set_homes, valid_homes
from ryu_qosrestore.control.connection import Connection, Leg, bookings_of
from ryu_qosrestore.control.lsps import Moves
from ryu_qosrestore.control.path_computation import Answer, Task
from ryu_qosrestore.control.recount import refitted_pair
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.shortfall import is_as_good_as_home, is_complete, is_enough, strays
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.model.check import find_fault
from ryu_qosrestore.model.network import link_of
from ryu_qosrestore.model.paths import Pair, arcs_of_pairs

Pairs = tuple[Pair, ...]  # for a leg and any that is co-routed with it; none takes their paths away
Ways = Iterator[tuple[LegKey, Pairs]]


def way_back(
    connection: Connection, index: int, task: Task, registry: Registry
) -> Task | Answer | None:
    """For one leg alone, and only if it loses no protection by it. It may end the claim instead.

    A leg that has no claim returns to its named paths, if it can be admitted there.
    """
    legs, topology = connection.plan.legs_with(index), registry.topology
    leg = legs[0]
    homes = valid_homes(legs, topology.network)
    if leg.home and not homes:  # it was late when it left
        renew_claims(registry)
        return None
    if leg.home and _may_stay(connection, index, registry):
        set_homes((connection, index), (), registry)
        return None
    if leg.service is None or not _can_move(connection, registry):
        return None
    if not homes:
        return replace(task, named=True, new_pair=False) if strays(leg, topology.network) else None
    if homes[0].service.crosses(task.avoid | task.unsettled):
        return None
    with registry.bookings.supposing(task.key, task.keep):
        room = registry.bookings.room(True, task.window)

        def fit(pairs: Pairs) -> bool:
            each = zip(legs, pairs, strict=True)
            return not any(find_fault(room, leg.request, pair, task.avoid) for leg, pair in each)

        both = zip(legs, homes, strict=True)
        refitted = tuple(refitted_pair(room, leg.request, home) for leg, home in both)
        is_nearly_home = leg.is_on_home_service and is_complete(leg, topology)
        is_nearly_home &= not strays(leg, topology.network)
        for pairs in (homes,) if is_nearly_home else (homes, refitted):
            if _is_no_loss(leg, pairs[0], topology) and pairs != _pairs(legs) and fit(pairs):
                return Answer(pairs)
        if leg.is_on_home_service or not fit(_without_backups(refitted)):
            return None
    services = tuple(pair.service for pair in refitted)
    is_alone = leg.request.protection == "none"
    return None if is_alone else replace(task, services=services, new_pair=False)


def reclaim(seed: LegKey, registry: Registry, busy: Collection[Connection]) -> Moves | None:
    """What returns a leg to a home that others have borrowed. None if nothing does.

    They return to their own homes too, if all can. Otherwise a leg that is unprotected takes the
    room of their backups, and one that is down takes that of their service paths as well.
    """
    topology, legs = registry.topology, seed[0].plan.legs_with(seed[1])
    avoid = registry.unusable(seed[0].excluded_nodes) | topology.lossy

    def usable_homes(legs: list[Leg], whole: bool = True) -> Pairs:
        if legs[0].home is None or legs[0].home.service.crosses(avoid | topology.unsettled):
            return ()
        homes = valid_homes(legs, topology.network)
        if not (homes and whole):
            return _without_backups(homes)
        return () if homes[0].backup and homes[0].backup.crosses(avoid) else homes

    def borrowers(arc: int) -> Iterator[tuple[LegKey, list[Leg]]]:
        for other in sorted(registry.on_link[link_of(arc)], key=Connection.standing, reverse=True):
            if other in busy or not _can_move(other, registry):
                continue
            for index in other.plan.leads():
                rivals = other.plan.legs_with(index)
                if (
                    rivals[0].home
                    and (other, index) != seed
                    and arc in arcs_of_pairs(bookings_of(rivals))
                ):
                    yield (other, index), rivals

    def returns(arc: int) -> Ways:
        return ((key, homes) for key, rivals in borrowers(arc) if (homes := usable_homes(rivals)))

    def evictable(arc: int) -> Iterator[tuple[LegKey, list[Leg]]]:
        """One that outranks it would only pre-empt it again."""
        own = legs[0].request
        return (each for each in borrowers(arc) if not each[1][0].request.outranks(own))

    def evictions(arc: int) -> Ways:
        for key, rivals in evictable(arc):
            if arc not in arcs_of_pairs(services := _without_backups(_pairs(rivals))):
                yield key, services
        for key, rivals in evictable(arc) if legs[0].service is None else ():
            if arc in arcs_of_pairs(_without_backups(_pairs(rivals))) and _is_on_a_detour(
                rivals[0]
            ):
                yield key, ()

    if not _can_move(seed[0], registry):
        return None
    target = usable_homes(legs, whole=legs[0].service is not None)
    if target and not _is_no_loss(legs[0], target[0], topology):
        return None
    for ways in (returns,) if is_complete(legs[0], topology) else (returns, evictions):
        is_elsewhere = target and target != _pairs(legs)
        if is_elsewhere and (moves := _make_room(registry, {seed: target}, ways)):
            return _by_leg(moves)
    return None


def _make_room(
    registry: Registry, moves: dict[LegKey, Pairs], ways: Callable[[int], Ways]
) -> dict[LegKey, Pairs] | None:
    """Add moves until no arc is overbooked, and then drop those that were not needed."""
    bookings, (seed,) = registry.bookings, moves
    with ExitStack() as supposed:

        def suppose(connection: Connection) -> None:
            pairs: list[Pair] = []
            for index in connection.plan.leads():
                staying = bookings_of(connection.plan.legs_with(index))
                pairs += moves.get((connection, index), staying)
            reservation = replace(bookings.get(connection.serial), pairs=tuple(pairs))
            supposed.enter_context(bookings.supposing(connection.serial, reservation))

        def overbooked() -> int | None:
            return next(filter(bookings.ledger.is_overbooked, arcs), None)

        suppose(seed[0])
        arcs = dict.fromkeys(arcs_of_pairs(moves[seed]))
        while (arc := overbooked()) is not None:
            untried = (w for w in ways(arc) if w[0] not in moves or (moves[w[0]] and not w[1]))
            if (way := next(untried, None)) is None:
                return None
            moves[way[0]] = way[1]
            suppose(way[0][0])
            arcs |= dict.fromkeys(arcs_of_pairs(way[1]))
        for key in list(moves)[:0:-1]:
            pairs = moves.pop(key)
            suppose(key[0])
            if overbooked() is not None:
                moves[key] = pairs
                suppose(key[0])
    return moves


def _by_leg(moves: dict[LegKey, Pairs]) -> Moves:
    return {
        (connection, index): pair
        for (connection, lead), pairs in moves.items()
        for index, pair in zip_longest(connection.plan.together(lead), pairs)
    }


def _may_stay(connection: Connection, index: int, registry: Registry) -> bool:
    """Whether its paths are as good as its home, and plainly borrow from nobody."""
    plan, bookings = connection.plan, registry.bookings
    if not is_as_good_as_home(plan.legs[index], registry.topology):
        return False
    together = plan.together(index)
    legs = [replace(each, home=None) if n in together else each for n, each in enumerate(plan.legs)]
    with bookings.supposing(connection.serial, registry.reservation(plan.with_legs(*legs))):
        arcs = arcs_of_pairs(bookings_of(plan.legs_with(index)))
        return not any(map(bookings.with_claims().is_overbooked, arcs))


def _is_no_loss(leg: Leg, home: Pair, topology: Topology) -> bool:
    return leg.backup is None or is_enough(leg.request, home, topology)


def _can_move(connection: Connection, registry: Registry) -> bool:
    """Not while a switch is away that carries its traffic, or that has yet to confirm a change."""
    legs, confirmed = connection.plan.legs, connection.confirmed
    lsps = {leg.service for leg in legs}
    if [leg.lsps() for leg in legs] != [leg.lsps() for leg in confirmed]:
        lsps.update(lsp for leg in (*legs, *confirmed) for lsp in leg.lsps())
    return all(registry.topology.unready.isdisjoint(lsp.nodes) for lsp in lsps if lsp)


def _is_on_a_detour(leg: Leg) -> bool:
    """One that runs on its own backup has what it was promised, and borrows nothing."""
    own = (leg.home.service, leg.home.backup) if leg.home else ()
    return all(leg.service and path.arcs != leg.service.path.arcs for path in own if path)


def _pairs(legs: list[Leg]) -> Pairs:
    return tuple(pair for leg in legs if (pair := leg.pair))


def _without_backups(pairs: Pairs) -> Pairs:
    return tuple(replace(pair, backup=None) for pair in pairs)
