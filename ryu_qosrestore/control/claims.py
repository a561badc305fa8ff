"""Ends legs' claims on their homes, and finds those that a changed network cannot honour."""

from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache

from ryu_qosrestore.control.connection import Connection, Leg
from ryu_qosrestore.control.recount import refitted_pair
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.model.check import find_fault
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, Path

LegKey = tuple[Connection, int]  # a leg, which stands for one that is co-routed with it too


def end_claim(key: LegKey, registry: Registry) -> None:
    connection, plan = key[0], key[0].plan
    for index in plan.together(key[1]):
        plan = plan.with_leg(index, replace(plan.legs[index], home=None))
    registry.adopt(connection, plan)
    registry.save(connection)


def end_lost_claims(registry: Registry, gone: Collection[int] = ()) -> None:
    """Those on links that are `gone` or too much changed, then the youngest until all homes fit.

    A leg whose claim ends stays where it is for good, so it may end the claim that it borrows from.
    """
    claims = [
        (connection, index)
        for connection in sorted(registry.needs_reroute, key=lambda c: -c.serial)
        for index in connection.plan.leads()
        if connection.plan.legs[index].home
    ]
    if not claims:
        return
    at_home = registry.bookings.copy_without_holds()
    for claim in claims:
        _suppose(at_home, _legs(claim), 1)

    def is_void(claim: LegKey) -> bool:
        is_cut = any(path.crosses(gone) for path in _paths(_legs(claim)[0].home))
        return is_cut or not renewed_homes(_legs(claim), at_home.network)

    def is_crowded(claim: LegKey) -> bool:
        arcs = (arc for leg in _legs(claim) for path in _paths(leg.home) for arc in path.arcs)
        return any(map(at_home.is_overbooked, arcs))

    void = list(filter(is_void, claims))
    while lost := void.pop() if void else next(filter(is_crowded, claims), None):
        claims.remove(lost)
        _suppose(at_home, _legs(lost), -1)
        end_claim(lost, registry)


def renewed_homes(legs: list[Leg], network: Network) -> tuple[Pair, ...]:
    """The legs' homes on the links as they are now. None if they no longer allow them."""
    empty, homes = _empty_ledger(network), []
    for leg in legs:
        home = leg.home
        if home and find_fault(empty, leg.request, home):
            home = refitted_pair(empty, leg.request, home)
            home = None if find_fault(empty, leg.request, home) else home
        if home is None:
            return ()
        homes.append(home)
    return tuple(homes)


@lru_cache(maxsize=1)
def _empty_ledger(network: Network) -> Ledger:
    return Ledger(network)


def _legs(claim: LegKey) -> list[Leg]:
    return claim[0].plan.legs_with(claim[1])


def _paths(pair: Pair | None) -> list[Path]:
    return [path for path in (pair.service, pair.backup) if path] if pair else []


def _suppose(ledger: Ledger, legs: list[Leg], sign: int) -> None:
    """Move the legs to their homes, or back (-1)."""
    homes = [leg.home for leg in legs if leg.home]
    leaves, takes = ([pair for leg in legs for pair in leg.bookings()], homes)[::sign]
    for pair in leaves:
        ledger.release(pair)
    for pair in takes:
        ledger.book(pair)
