"""Books connections again on links that may have changed: at a start, and when a port's scheduler,
limit or delay becomes known.

A path that has lost its bandwidth is given up, and repaired. One that only misses its bound keeps
carrying traffic, marked `late`, until the controller can move it.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from math import inf

from ryu_qosrestore.control.connection import Connection, Leg, Lsp, Plan
from ryu_qosrestore.control.ids import LAST_TAG, IdsExhausted
from ryu_qosrestore.control.lsps import new_lsp
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.model.check import find_fault, path_fault, queue_fault
from ryu_qosrestore.model.htb import is_sized_for, unpromised
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.paths import Path, with_classes
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.routing.htb_classes import assign_classes


def recount(registry: Registry, plans: Mapping[Connection, Plan]) -> list[Connection]:
    """Returns those whose plan has changed. Their switches have yet to be told."""
    before = {c: plans[c] for c in sorted(plans, key=lambda c: c.serial)}
    for connection, plan in before.items():
        registry.adopt(connection, plan.with_legs())
    # Those that need no change go first, so that the others cannot take what they were promised.
    others = [c for c, plan in before.items() if not _adopt_unchanged(registry, c, plan)]
    for connection in others:
        plan = before[connection]
        for leg in plan.legs:
            refitted = _refitted(registry, connection, leg)
            registry.adopt(connection, plan.with_legs(*connection.plan.legs, refitted))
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
            for lsp in leg.lsps()
            for arc, served in zip(lsp.path.arcs, lsp.path.classes, strict=False)
            if served
        )
        if leg.late or not is_sized or _lacks_tags(leg) or not _is_bookable(registry, leg):
            registry.adopt(connection, plan.with_legs())
            return False
        registry.adopt(connection, plan.with_legs(*connection.plan.legs, leg))
    return True


def _refitted(registry: Registry, connection: Connection, leg: Leg) -> Leg:
    ledger, request = registry.ledger, leg.request

    def refit(lsp: Lsp, risks: Collection[int]) -> Lsp:
        path = reassigned(ledger, request, lsp.path, risks)
        if _lacks_tags(leg):
            return new_lsp(registry, connection, path, tagged=True)
        return lsp if path == lsp.path else replace(lsp, path=path)

    if leg.service:
        with suppress(IdsExhausted):
            risks = ledger.network.path_risks(leg.service.path.arcs) if leg.shared else ()
            backup = refit(leg.backup, risks) if leg.backup else None
            whole = replace(leg, service=refit(leg.service, ()), backup=backup)
            for kept in (whole, replace(whole.without_backup(), home=leg.home)):
                if _is_bookable(registry, kept):
                    return kept
        return replace(leg.without_paths(), home=leg.home)
    return leg


def _lacks_tags(leg: Leg) -> bool:
    """Under schema 1, tagged packets too had MPLS labels, which a VLAN tag may not hold."""
    return leg.tagged and any(max(lsp.ids) > LAST_TAG for lsp in leg.lsps())


def _keeps_its_bound(ledger: Ledger, request: Request, path: Path, risks: Collection[int]) -> bool:
    return not (
        path_fault(ledger.network, request, path, ()) or queue_fault(ledger, request, path, risks)
    )


def _is_bookable(registry: Registry, leg: Leg) -> bool:
    pair, copies, ledger = leg.pair, leg.upstream_copies, registry.ledger
    if pair is None:
        return True
    down = frozenset(registry.topology.down if registry.policy.failover else ())
    late = [lsp.path for lsp in leg.lsps() if lsp.path.late]
    for link in (link for path in late for link in path.links):
        if link in down or not ledger.network.carries(link, leg.request.max_packet_bytes):
            return False
    if copies and any(ledger.headroom[a] < copies.service.rate_bps for a in copies.service.arcs):
        return False
    return not find_fault(ledger, leg.request, pair, down, standing=late)
