"""Books connections again on links that may have changed.

Service paths get their bandwidth first, and backups get what is left. A path that has lost its
bandwidth is given up, and repaired. One that only misses its bound keeps carrying traffic, marked
`late`, until the controller can move it.
"""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from math import inf

from ryu_qosrestore.control.connection import Connection, Leg, Lsp, Plan
from ryu_qosrestore.control.ids import LAST_TAG, IdsExhausted
from ryu_qosrestore.control.lsps import new_lsp
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.model.check import find_fault, path_fault, queue_fault
from ryu_qosrestore.model.constraints import avoided_links, backup_risks
from ryu_qosrestore.model.htb import is_sized_for, unpromised
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, Path, with_classes
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.routing.htb_classes import assign_classes


@dataclass(frozen=True, slots=True)
class Recounted:
    changed: list[Connection]  # their switches have yet to be told
    displaced: list[Connection]


def recount(
    registry: Registry, plans: Mapping[Connection, Plan], *, with_grace: bool = False
) -> Recounted:
    """`with_grace`, a service path that may not stay is kept too, as `late`, and is `displaced`.

    That can overbook a link, so the caller must move those connections, and recount them again.
    """
    in_order = sorted(plans, key=lambda c: (c.plan.request.seniority, _is_free(plans[c]), c.serial))
    before = {c: plans[c] for c in in_order}
    _empty(registry, before)
    if all(adopt_unchanged(registry, connection, plan) for connection, plan in before.items()):
        return Recounted([], [])
    _empty(registry, before)
    for connection, plan in before.items():
        registry.adopt(connection, plan.with_legs(*(_bare(leg, None) for leg in plan.legs)))
    # What needs no change goes first, so that the rest cannot take what it was promised.
    _offer(registry, before, _same_service)
    _offer(registry, before, _refitted_service)
    displaced = [c for c, plan in before.items() if _has_lost_a_service(plan, c.plan)]
    _offer(registry, before, _same_backup)
    _offer(registry, before, _refitted_backup)
    for connection in displaced if with_grace else ():
        _keep_services(registry, connection, before[connection])
    for connection, plan in before.items():
        legs = connection.plan.legs
        if with_grace and displaced:  # such a backup would have no room, were it needed now
            legs = tuple(
                _bare(leg, leg.service) if _is_crowded(registry, leg) else leg for leg in legs
            )
        registry.adopt(connection, plan.with_legs(*legs).in_step())
        if connection.confirmed == plan.legs:  # the same labels still carry its packets
            connection.confirmed = connection.plan.legs
    return Recounted([c for c, plan in before.items() if c.plan != plan], displaced)


def refitted_pair(ledger: Ledger, request: Request, pair: Pair) -> Pair:
    """The same paths, with classes for their links as they are now. The ledger holds neither."""
    pair = replace(pair, service=reassigned(ledger, request, pair.service))
    return replace(pair, backup=_reassigned_backup(ledger, request, pair))


def _reassigned_backup(ledger: Ledger, request: Request, pair: Pair) -> Path | None:
    risks = backup_risks(ledger.network, pair)
    return pair.backup and reassigned(ledger, request, pair.backup, risks, pair.service)


def reassigned(
    ledger: Ledger,
    request: Request,
    path: Path,
    risks: Collection[int] = (),
    beside: Path | None = None,
) -> Path:
    """The path with classes for its links as they are now, and `late` if it misses its bound."""
    network, path = ledger.network, replace(path, late=False)
    assigned = assign_classes(ledger, request, path, risks, request.max_delay_s, beside)
    if assigned and not (
        path_fault(network, request, assigned, ())
        or queue_fault(ledger, request, assigned, risks, beside)
    ):
        return assigned
    if assigned := assigned or assign_classes(ledger, request, path, risks, inf, beside):
        return replace(assigned, late=True)
    packet_bytes = request.max_packet_bytes + path.framing
    classes = [unpromised(network, arc, path.rate_bps, packet_bytes) for arc in path.arcs]
    return replace(with_classes(network, request, path, classes), late=True)


def is_valid(network: Network, request: Request, pair: Pair) -> bool:
    """Whether it holds, as it is, on the links as they are now, if nothing else is booked."""
    is_whole = not find_fault(_empty_ledger(network), request, pair)
    return is_whole and all(is_sized(network, path) for path in pair.paths())


@lru_cache(maxsize=1)
def _empty_ledger(network: Network) -> Ledger:
    return Ledger(network)


def is_sized(network: Network, path: Path) -> bool:
    hops = zip(path.arcs, path.classes, strict=False)
    return all(is_sized_for(network, arc, served) for arc, served in hops if served)


def _is_free(plan: Plan) -> bool:
    """Whether any path will do for it, so that it is the likelier to find another."""
    return not (plan.request.has_named_paths or plan.request.avoid)


def _empty(registry: Registry, plans: Mapping[Connection, Plan]) -> None:
    for connection, plan in plans.items():
        registry.adopt(connection, plan.with_legs())


def adopt_unchanged(registry: Registry, connection: Connection, plan: Plan) -> bool:
    for leg in plan.legs:
        if not (_is_up_to_date(registry, leg) and _is_bookable(registry, leg)):
            return False
        registry.adopt(connection, plan.with_legs(*connection.plan.legs, leg))
    return True


def _offer(
    registry: Registry,
    before: Mapping[Connection, Plan],
    better: Callable[[Registry, Connection, Leg, Leg], Leg | None],
) -> None:
    """Give each leg what `better` makes of what it had and what it has, if that fits."""
    for connection, plan in before.items():
        for index, old in enumerate(plan.legs):
            present = connection.plan
            if len(present.legs[index].lsps()) == len(old.lsps()):
                continue
            registry.adopt(connection, present.with_leg(index, _bare(old, None)))
            with suppress(IdsExhausted):
                leg = better(registry, connection, old, present.legs[index])
                if leg and _is_bookable(registry, leg):
                    present = present.with_leg(index, leg)
            registry.adopt(connection, present)


def _bare(leg: Leg, service: Lsp | None) -> Leg:
    """What a changed link has taken away, the leg does not claim."""
    return replace(leg.left_with(service), home=leg.home)


def _same_service(registry: Registry, _: Connection, old: Leg, __: Leg) -> Leg | None:
    leg = _bare(old, old.service)
    return leg if _is_up_to_date(registry, leg) else None


def _same_backup(registry: Registry, _: Connection, old: Leg, now: Leg) -> Leg | None:
    return old if now.service is old.service and _is_up_to_date(registry, old) else None


def _refitted_service(registry: Registry, connection: Connection, old: Leg, now: Leg) -> Leg | None:
    if now.service or not old.service:
        return None
    path = reassigned(registry.ledger, old.request, old.service.path)
    return _bare(old, _on(registry, connection, old, old.service, path))


def _refitted_backup(registry: Registry, connection: Connection, old: Leg, now: Leg) -> Leg | None:
    if not (now.service and old.backup):
        return None
    pair = Pair(now.service.path, old.backup.path, old.shared)
    path = _reassigned_backup(registry.ledger, old.request, pair)
    assert path
    return replace(
        old, service=now.service, backup=_on(registry, connection, old, old.backup, path)
    )


def _on(registry: Registry, connection: Connection, leg: Leg, lsp: Lsp, path: Path) -> Lsp:
    if _lacks_tags(leg):
        return new_lsp(registry, connection, path, tagged=True)
    return lsp if path == lsp.path else replace(lsp, path=path)


def _has_lost_a_service(before: Plan, after: Plan) -> bool:
    return any(
        old.service and not new.service for old, new in zip(before.legs, after.legs, strict=True)
    )


def _keep_services(registry: Registry, connection: Connection, before: Plan) -> None:
    for index, old in enumerate(before.legs):
        if old.service and not connection.plan.legs[index].service:
            path = reassigned(registry.ledger, old.request, old.service.path)
            late = replace(old.service, path=replace(path, late=True))
            registry.adopt(connection, connection.plan.with_leg(index, _bare(old, late)))


def _is_crowded(registry: Registry, leg: Leg) -> bool:
    arcs = leg.backup.path.arcs if leg.backup and leg.shared else ()
    return any(map(registry.ledger.is_overbooked, arcs))


def _is_up_to_date(registry: Registry, leg: Leg) -> bool:
    sized = (is_sized(registry.topology.network, lsp.path) for lsp in leg.lsps())
    return all(sized) and not leg.late and not _lacks_tags(leg)


def _lacks_tags(leg: Leg) -> bool:
    """Under schema 1, tagged packets too had MPLS labels, which a VLAN tag may not hold."""
    return leg.tagged and any(max(lsp.ids) > LAST_TAG for lsp in leg.lsps())


def _is_bookable(registry: Registry, leg: Leg) -> bool:
    pair, copies, ledger = leg.pair, leg.upstream_copies, registry.ledger
    if pair is None:
        return True
    down = frozenset(registry.topology.down if registry.policy.failover else ())
    late = [lsp.path for lsp in leg.lsps() if lsp.path.late]
    forbidden = down | avoided_links(ledger.network, leg.request) if late else ()
    for link in (link for path in late for link in path.links):
        if link in forbidden or not ledger.network.carries(link, leg.request.max_packet_bytes):
            return False
    if copies and any(ledger.headroom[a] < copies.service.rate_bps for a in copies.service.arcs):
        return False
    return not find_fault(ledger, leg.request, pair, down, standing=late)
