"""Takes legs back to the paths that they claim: their `home`.

Admissions leave claimed bandwidth alone, so all homes fit together. But repairs borrow it, and two
legs can each be on the other's home. Then neither can return alone, and `reclaim` moves both.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import lru_cache

from ryu_qosrestore.control.connection import Connection, Leg
from ryu_qosrestore.control.lsps import Moves
from ryu_qosrestore.control.path_computation import Answer, Task
from ryu_qosrestore.control.recount import reassigned
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.model.check import find_fault
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network, link_of
from ryu_qosrestore.model.paths import Pair, Path

LegKey = tuple[Connection, int]
Ways = Iterator[tuple[LegKey, Pair | None]]


def way_back(
    connection: Connection, index: int, task: Task, registry: Registry
) -> Task | Answer | None:
    """For one leg alone, and only if it comes out protected. It may end the claim instead."""
    leg, bookings = connection.plan.legs[index], registry.bookings
    if leg.home is None:
        return None
    home = _renewed(leg, registry.ledger.network)
    if home is None or _may_stay(connection, index, registry):
        registry.adopt(connection, connection.plan.with_leg(index, replace(leg, home=None)))
        registry.save(connection)
        return None
    if leg.service is None or not _can_move(connection, registry):
        return None
    if home.service.crosses(task.avoid | task.unsettled):
        return None
    with bookings.supposing(task.key, task.keep):
        room = bookings.room(borrow=True)
        refitted = _refitted(leg, home, room)
        is_nearly_home = leg.is_on_home_service and leg.protected
        for pair in (home,) if is_nearly_home else (home, refitted):
            if (
                pair.backup
                and pair != leg.pair
                and not find_fault(room, leg.request, pair, task.avoid)
            ):
                return Answer((pair,))
        service = replace(refitted, backup=None)
        if leg.is_on_home_service or find_fault(room, leg.request, service, task.avoid):
            return None
    return replace(task, service=refitted.service, new_pair=False)


def reclaim(seed: LegKey, registry: Registry, busy: Collection[Connection]) -> Moves | None:
    """What returns a leg to a home that others have borrowed. None if nothing does.

    They return to their own homes too, if all can. Otherwise a leg that is unprotected takes the
    room of their backups, and one that is down takes that of their service paths as well.
    """
    leg = seed[0].plan.legs[seed[1]]
    avoid = registry.unusable(seed[0].excluded_nodes)

    def usable_home(leg: Leg, whole: bool = True) -> Pair | None:
        if leg.home is None:
            return None
        if leg.home.service.crosses(avoid | registry.topology.unsettled):
            return None
        home = _renewed(leg, registry.ledger.network)
        if home and not whole:
            return replace(home, backup=None)
        return home if home and home.backup and not home.backup.crosses(avoid) else None

    def borrowers(arc: int) -> Iterator[tuple[LegKey, Leg]]:
        for other in sorted(registry.on_link[link_of(arc)], key=lambda c: -c.serial):
            if other in busy or not _can_move(other, registry):
                continue
            for index, rival in enumerate(other.plan.legs):
                if rival.home and (other, index) != seed and arc in _arcs(rival.bookings()):
                    yield (other, index), rival

    def returns(arc: int) -> Ways:
        return ((key, home) for key, rival in borrowers(arc) if (home := usable_home(rival)))

    def evictions(arc: int) -> Ways:
        for key, rival in borrowers(arc):
            if rival.pair and arc not in rival.pair.service.arcs:
                yield key, replace(rival.pair, backup=None)
        for key, rival in borrowers(arc) if leg.service is None else ():
            if rival.service and arc in rival.service.path.arcs and _is_on_a_detour(rival):
                yield key, None

    if not _can_move(seed[0], registry):
        return None
    target = usable_home(leg, whole=leg.service is not None)
    for ways in (returns,) if leg.protected else (returns, evictions):
        if target and target != leg.pair and (moves := _make_room(registry, {seed: target}, ways)):
            return moves
    return None


def _make_room(registry: Registry, moves: Moves, ways: Callable[[int], Ways]) -> Moves | None:
    """Add moves until no arc is overbooked, and then drop those that were not needed."""
    bookings, (seed,) = registry.bookings, moves
    with ExitStack() as supposed:

        def suppose(connection: Connection) -> None:
            pairs: list[Pair] = []
            for index, leg in enumerate(connection.plan.legs):
                is_moved = (connection, index) in moves
                pairs += filter(None, [moves[connection, index]]) if is_moved else leg.bookings()
            reservation = replace(bookings.get(connection.serial), pairs=tuple(pairs))
            supposed.enter_context(bookings.supposing(connection.serial, reservation))

        def overbooked() -> int | None:
            return next(filter(bookings.ledger.is_overbooked, arcs), None)

        suppose(seed[0])
        arcs = dict.fromkeys(_arcs([moves[seed]]))
        while (arc := overbooked()) is not None:
            untried = (w for w in ways(arc) if w[0] not in moves or (moves[w[0]] and not w[1]))
            if (way := next(untried, None)) is None:
                return None
            moves[way[0]] = way[1]
            suppose(way[0][0])
            arcs |= dict.fromkeys(_arcs([way[1]]))
        for key in list(moves)[:0:-1]:
            pair = moves.pop(key)
            suppose(key[0])
            if overbooked() is not None:
                moves[key] = pair
                suppose(key[0])
    return moves


def _may_stay(connection: Connection, index: int, registry: Registry) -> bool:
    """A new backup that borrows from nobody is as good as the old one."""
    plan, bookings = connection.plan, registry.bookings
    leg = plan.legs[index]
    if not (leg.home and leg.is_on_home_service and (leg.protected or leg.home.backup is None)):
        return False
    staying = registry.reservation(plan.with_leg(index, replace(leg, home=None)).legs)
    with bookings.supposing(connection.serial, staying):
        return not any(map(bookings.with_claims().is_overbooked, _arcs(leg.bookings())))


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


def _renewed(leg: Leg, network: Network) -> Pair | None:
    """The leg's home on the links as they are now. None if they no longer allow it."""
    assert leg.home
    empty = _empty_ledger(network)
    if not find_fault(empty, leg.request, leg.home):
        return leg.home
    refitted = _refitted(leg, leg.home, empty)
    return None if find_fault(empty, leg.request, refitted) else refitted


def _refitted(leg: Leg, pair: Pair, ledger: Ledger) -> Pair:
    risks = ledger.network.path_risks(pair.service.arcs) if leg.shared else ()
    backup = pair.backup and reassigned(ledger, leg.request, pair.backup, risks)
    return Pair(reassigned(ledger, leg.request, pair.service, ()), backup, leg.shared)


@lru_cache(maxsize=1)
def _empty_ledger(network: Network) -> Ledger:
    return Ledger(network)


def _arcs(pairs: Collection[Pair | None]) -> list[int]:
    paths: list[Path | None] = [p for pair in pairs if pair for p in (pair.service, pair.backup)]
    return [arc for path in paths if path for arc in path.arcs]
