"""Books connections again on links that may have changed: at a start, and when a port's scheduler,
limit or delay becomes known.

A path that has lost its bandwidth is given up, and repaired. One that only misses its bound keeps
carrying traffic, marked `late`, until the controller can move it.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from math import inf

from ryu_qosrestore.control.connection import Connection, Leg, Plan, Tunnel
from ryu_qosrestore.control.ids import LAST_TAG, IdsExhausted
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.model.check import path_fault, queue_fault
from ryu_qosrestore.model.htb import is_sized_for, unpromised
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.paths import Path, with_classes
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.routing.htb_classes import assign_classes


def recount(registry: Registry, plans: Mapping[Connection, Plan]) -> list[Connection]:
    """Returns those whose plan has changed. Their switches have yet to be told."""
    before = {c: plans[c] for c in sorted(plans, key=lambda c: c.serial)}
    for connection, plan in before.items():
        registry.adopt(connection, replace(plan, legs=()))
    # Those that need no change go first, so that the others cannot take what they were promised.
    others = [c for c, plan in before.items() if not _adopt_unchanged(registry, c, plan)]
    for connection in others:
        plan = before[connection]
        for leg in plan.legs:
            legs = (*connection.plan.legs, _refitted(registry, connection, leg))
            registry.adopt(connection, replace(plan, legs=legs))
        if connection.confirmed == plan.legs:  # the same labels still carry its packets
            connection.confirmed = connection.plan.legs
    return [connection for connection in others if connection.plan != before[connection]]


def reassigned(ledger: Ledger, request: Request, path: Path, risks: Collection[int]) -> Path:
    """The path with classes for its links as they are now, and `late` if it misses its bound."""
    network, path = ledger.network, replace(path, late=False)
    assigned = assign_classes(ledger, request, path, risks, request.max_delay_s)
    if assigned and _keeps_its_bound(ledger, request, assigned, risks):
        return assigned
    if assigned := assigned or assign_classes(ledger, request, path, risks, inf):
        return replace(assigned, late=True)
    packet_bytes = request.max_packet_bytes + path.framing
    classes = [unpromised(network, arc, path.rate_bps, packet_bytes) for arc in path.arcs]
    return replace(with_classes(network, request, path, classes), late=True)


def _adopt_unchanged(registry: Registry, connection: Connection, plan: Plan) -> bool:
    network = registry.topology.network
    for leg in plan.legs:
        is_sized = all(
            is_sized_for(network, arc, served)
            for tunnel in leg.tunnels()
            for arc, served in zip(tunnel.path.arcs, tunnel.path.classes, strict=False)
            if served
        )
        if leg.late or not is_sized or _lacks_tags(leg) or not _is_bookable(registry, leg):
            registry.adopt(connection, replace(plan, legs=()))
            return False
        registry.adopt(connection, replace(plan, legs=(*connection.plan.legs, leg)))
    return True


def _refitted(registry: Registry, connection: Connection, leg: Leg) -> Leg:
    ledger, request = registry.ledger, leg.request

    def refit(tunnel: Tunnel, risks: Collection[int]) -> Tunnel:
        path = reassigned(ledger, request, tunnel.path, risks)
        if _lacks_tags(leg):
            return registry.tunnel(connection, path, tagged=True)
        return tunnel if path == tunnel.path else replace(tunnel, path=path)

    if leg.service:
        with suppress(IdsExhausted):
            risks = ledger.network.path_risks(leg.service.path.arcs) if leg.shared else ()
            backup = refit(leg.backup, risks) if leg.backup else None
            whole = replace(leg, service=refit(leg.service, ()), backup=backup)
            for kept in (whole, whole.without_backup()):
                if _is_bookable(registry, kept):
                    return kept
        return replace(leg.without_paths(), home=None)
    return leg


def _lacks_tags(leg: Leg) -> bool:
    """Under schema 1, tagged packets too had MPLS labels, which a VLAN tag may not hold."""
    return leg.tagged and any(max(tunnel.ids) > LAST_TAG for tunnel in leg.tunnels())


def _keeps_its_bound(ledger: Ledger, request: Request, path: Path, risks: Collection[int]) -> bool:
    return not (
        path_fault(ledger.network, request, path, ()) or queue_fault(ledger, request, path, risks)
    )


def _is_bookable(registry: Registry, leg: Leg) -> bool:
    pair, copies, ledger = leg.pair, leg.upstream_copies, registry.ledger
    if pair is None:
        return True
    down = frozenset(registry.topology.down if registry.policy.failover else ())
    late = [tunnel.path for tunnel in leg.tunnels() if tunnel.path.late]
    for link in (arc >> 1 for path in late for arc in path.arcs):
        if link in down or not ledger.network.carries(link, leg.request.max_packet_bytes):
            return False
    if copies and any(ledger.headroom[a] < copies.service.rate_bps for a in copies.service.arcs):
        return False
    return registry.fits([(leg.request, pair)], [], down, standing=late)
