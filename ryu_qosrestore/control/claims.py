"""Keeps legs' claims on their homes true when the links change, and ends them."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from ryu_qosrestore.control.connection import Connection, Leg, bookings_of
from ryu_qosrestore.control.recount import is_valid, refitted_pair
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.shortfall import is_as_good_as_home
from ryu_qosrestore.model.check import find_fault
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, arcs_of_pairs

LegKey = tuple[Connection, int]  # a leg, which stands for one that is co-routed with it too


def valid_homes(legs: list[Leg], network: Network) -> tuple[Pair, ...]:
    """None unless each leg has a home that holds, as it is, on the links as they are now."""
    are_valid = all(leg.home and is_valid(network, leg.request, leg.home) for leg in legs)
    return tuple(_homes(legs)) if are_valid else ()


def set_homes(key: LegKey, homes: Sequence[Pair], registry: Registry) -> None:
    """With none, its claim ends."""
    connection, plan = key[0], key[0].plan
    for nth, index in enumerate(plan.together(key[1])):
        plan = plan.with_leg(index, replace(plan.legs[index], home=homes[nth] if homes else None))
    registry.adopt(connection, plan)
    registry.save(connection)
    registry.is_worth_a_retry |= not homes


def renew_claims(registry: Registry, gone: Collection[int] = ()) -> None:
    """Fit each home to its links. End a claim that cannot be, or is on a link that is `gone`.

    Its leg then stays where it is for good, perhaps on what it had borrowed. So further claims
    end, the youngest first, until all homes fit together again.
    """
    if not (claims := _claims(registry)):
        return
    at_home = _all_at_home(claims, registry)

    def end(claim: LegKey) -> None:
        claims.remove(claim)
        _exchange(at_home, _homes(_legs(claim)), bookings_of(_legs(claim)))
        set_homes(claim, (), registry)

    for claim in claims[::-1]:
        legs = _legs(claim)
        if any(path.crosses(gone) for home in _homes(legs) for path in home.paths()):
            end(claim)
        elif not valid_homes(legs, at_home.network):
            if homes := _refit(legs, at_home):
                set_homes(claim, homes, registry)
            else:
                end(claim)
    while lost := next((c for c in claims if _is_crowded(at_home, _homes(_legs(c)))), None):
        end(lost)


def end_needless_claims(registry: Registry, busy: Collection[Connection]) -> None:
    """Of legs that are as well off as at home, where all other homes fit beside them.

    Two such legs can each seem to borrow from the other, or really do, so those that cannot stay
    alone are tried together.
    """
    claims, topology = _claims(registry), registry.topology
    content = [c for c in claims if c[0] not in busy and is_as_good_as_home(_legs(c)[0], topology)]
    if not content:
        return
    at_home = _all_at_home(claims, registry)

    def let_stay(group: list[LegKey]) -> None:
        for legs in map(_legs, group):
            _exchange(at_home, _homes(legs), bookings_of(legs))
        while crowded := {c for c in group if _is_crowded(at_home, bookings_of(_legs(c)))}:
            for legs in map(_legs, crowded):
                _exchange(at_home, bookings_of(legs), _homes(legs))
            group = [claim for claim in group if claim not in crowded]
        for claim in group:
            set_homes(claim, (), registry)

    for claim in content:
        let_stay([claim])
    let_stay([claim for claim in content if _homes(_legs(claim))])


def _claims(registry: Registry) -> list[LegKey]:
    """The least important first, and the youngest."""
    return [
        (connection, index)
        for connection in sorted(registry.needs_reroute, key=Connection.standing, reverse=True)
        for index in connection.plan.leads()
        if connection.plan.legs[index].home
    ]


def _all_at_home(claims: list[LegKey], registry: Registry) -> Ledger:
    ledger = registry.bookings.copy_without_holds()
    for legs in map(_legs, claims):
        _exchange(ledger, bookings_of(legs), _homes(legs))
    return ledger


def _is_crowded(ledger: Ledger, pairs: Iterable[Pair]) -> bool:
    return any(map(ledger.is_overbooked, arcs_of_pairs(pairs)))


def _refit(legs: list[Leg], at_home: Ledger) -> list[Pair]:
    """Homes that take the place of the old ones in the ledger. None leaves it as it was."""
    old = _homes(legs)
    _exchange(at_home, old, ())
    new = [refitted_pair(at_home, leg.request, home) for leg, home in zip(legs, old, strict=True)]
    if any(find_fault(at_home, leg.request, home) for leg, home in zip(legs, new, strict=True)):
        new = []
    _exchange(at_home, (), new or old)
    return new


def _legs(claim: LegKey) -> list[Leg]:
    return claim[0].plan.legs_with(claim[1])


def _homes(legs: list[Leg]) -> list[Pair]:
    return [leg.home for leg in legs if leg.home]


def _exchange(ledger: Ledger, old: Sequence[Pair], new: Sequence[Pair]) -> None:
    for pair in old:
        ledger.release(pair)
    for pair in new:
        ledger.book(pair)
