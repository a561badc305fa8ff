"""What a set of booked pairs asks of the network: loads, savings and the worst failure."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.paths import Pair

Booking = tuple[str, Pair]  # a connection's id, and one of its directions


def link_loads(ledger: Ledger) -> list[dict[str, Any]]:
    """Each amount is a pair: a→b, then b→a."""
    loads = []
    for number, link in enumerate(ledger.network.links):
        arcs = 2 * number, 2 * number + 1
        backup = [ledger.dedicated[arc] + ledger.shared[arc] for arc in arcs]
        reserved = [_reserved(ledger, arc) for arc in arcs]
        loads.append(
            {
                "id": link.id,
                "a": link.a,
                "b": link.b,
                "capacity_bps": link.capacity_bps,
                "service_bps": [ledger.service[arc] for arc in arcs],
                "backup_bps": backup,
                "reserved_bps": reserved,
                "utilisation": [amount / link.capacity_bps for amount in reserved],
            }
        )
    return loads


def _reserved(ledger: Ledger, arc: int) -> int:
    return ledger.service[arc] + ledger.dedicated[arc] + ledger.shared[arc]


def bandwidth(ledger: Ledger, bookings: Sequence[Booking]) -> dict[str, int]:
    """Sums over all arcs. The saving is against giving each backup its own bandwidth."""
    held = sum(ledger.dedicated) + sum(ledger.shared)
    unshared = sum(p.backup.rate_bps * len(p.backup.arcs) for _, p in bookings if p.backup)
    return {
        "service_bps": sum(ledger.service),
        "backup_bps": held,
        "saved_by_sharing_bps": unshared - held,
    }


def worst_failure(ledger: Ledger, bookings: Sequence[Booking]) -> dict[str, Any] | None:
    """The risk that breaks most service bandwidth, and the fullest link while it lasts.

    Only what a service path crosses counts as a risk. A switch also takes down what ends there.
    """
    network = ledger.network
    moved: defaultdict[int, list[Booking]] = defaultdict(list)
    lost: defaultdict[int, list[Booking]] = defaultdict(list)
    for booking in bookings:
        arcs = booking[1].service.arcs
        for risk in network.path_risks(arcs):
            moved[risk].append(booking)
        for end in (network.tail[arcs[0]], network.head[arcs[-1]]):
            lost[network.node_risk(end)].append(booking)
    if not moved:
        return None
    risk = max(sorted(moved), key=lambda risk: _service_bps(moved[risk] + lost[risk]))

    # A broken service path keeps its bandwidth: its traffic flows as far as the failure.
    def share(arc: int) -> float:
        load = ledger.service[arc] + ledger.dedicated[arc] + ledger.demand[arc].get(risk, 0)
        return load / network.links[arc >> 1].capacity_bps

    failed = set(network.risk_links(risk))
    fullest = max((arc for arc in range(len(network.tail)) if arc >> 1 not in failed), key=share)
    node = risk - len(network.links)
    return {
        "kind": "link" if node < 0 else "node" if node < len(network.nodes) else "risk",
        "name": network.risk_name(risk),
        "connections": list(dict.fromkeys(name for name, _ in moved[risk])),
        "lost": list(dict.fromkeys(name for name, _ in lost[risk])),
        "moved_bps": _service_bps(moved[risk]),
        "fullest_link": network.links[fullest >> 1].id,
        "fullest_utilisation": share(fullest),
    }


def _service_bps(bookings: Sequence[Booking]) -> int:
    return sum(pair.service.rate_bps for _, pair in bookings)
