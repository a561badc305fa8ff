"""Ends the claims that a changed network can no longer honour."""

from collections.abc import Collection

from ryu_qosrestore.control.connection import Leg
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.reversion import LegKey, end_claim
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.paths import Pair, Path


def end_lost_claims(registry: Registry, gone: Collection[int] = ()) -> None:
    """Those on links that are `gone`, and then the youngest until all homes fit together again.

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

    def is_lost(claim: LegKey) -> bool:
        return any(
            path.crosses(gone) or any(map(at_home.is_overbooked, path.arcs))
            for leg in _legs(claim)
            for path in _paths(leg.home)
        )

    claims.sort(key=lambda claim: not any(p.crosses(gone) for p in _paths(_legs(claim)[0].home)))
    while lost := next(filter(is_lost, claims), None):
        claims.remove(lost)
        _suppose(at_home, _legs(lost), -1)
        end_claim(lost, registry)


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
