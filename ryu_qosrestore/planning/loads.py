"""What a set of booked pairs asks of the network: loads, savings and the worst failure."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.model.constraints import exposed_risks
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import arcs_of, link_of
from ryu_qosrestore.model.paths import Pair, backup_needs

_Direction = tuple[Hashable, Pair]  # a connection's id, and one of its directions


def link_loads(bookings: Bookings) -> list[dict[str, Any]]:
    """What each link holds. Each amount is given twice: a→b, then b→a."""
    ledger, loads = bookings.ledger, []
    for number, link in enumerate(ledger.network.links):
        arcs = arcs_of(number)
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


def bandwidth(bookings: Bookings) -> dict[str, int]:
    """Sums over all arcs. The saving is against giving each backup its own bandwidth."""
    ledger = bookings.ledger
    held = sum(ledger.dedicated) + sum(ledger.shared)
    unshared = sum(sum(backup_needs(pair).values()) for _, pair in _directions(bookings))
    return {
        "service_bps": sum(ledger.service),
        "backup_bps": held,
        "saved_by_sharing_bps": unshared - held,
    }


def worst_failure(bookings: Bookings) -> dict[str, Any] | None:
    """The risk that breaks most service bandwidth, and the fullest link while it lasts.

    Only what a service path crosses counts as a risk. It takes down what is exposed to it, and a
    switch also what ends there.
    """
    ledger, network = bookings.ledger, bookings.ledger.network
    moved: defaultdict[int, list[_Direction]] = defaultdict(list)
    lost: defaultdict[int, list[_Direction]] = defaultdict(list)
    crossed: set[int] = set()
    for direction in _directions(bookings):
        arcs, exposed = direction[1].service.arcs, exposed_risks(network, direction[1])
        for risk in network.path_risks(arcs):
            crossed.add(risk)
            (lost if risk in exposed else moved)[risk].append(direction)
        for end in (network.tail[arcs[0]], network.head[arcs[-1]]):
            lost[network.node_risk(end)].append(direction)
    if not crossed:
        return None
    risk = max(sorted(crossed), key=lambda risk: _service_bps(moved[risk] + lost[risk]))

    # A broken service path keeps its bandwidth: its traffic flows as far as the failure.
    def share(arc: int) -> float:
        load = ledger.service[arc] + ledger.dedicated[arc] + ledger.demand[arc].get(risk, 0)
        return load / network.links[link_of(arc)].capacity_bps

    failed = set(network.risk_links(risk))
    left = (arc for arc in range(len(network.tail)) if link_of(arc) not in failed)
    fullest = max(left, key=share, default=None)
    node = risk - len(network.links)
    return {
        "kind": "link" if node < 0 else "node" if node < len(network.nodes) else "risk",
        "name": network.risk_name(risk),
        "connections": list(dict.fromkeys(name for name, _ in moved[risk])),
        "lost": list(dict.fromkeys(name for name, _ in lost[risk])),
        "moved_bps": _service_bps(moved[risk]),
        "fullest_link": None if fullest is None else network.links[link_of(fullest)].id,
        "fullest_utilisation": 0.0 if fullest is None else share(fullest),
    }


def _directions(bookings: Bookings) -> Iterator[_Direction]:
    return ((key, pair) for key, held in bookings.reservations.items() for pair in held.pairs)


def _service_bps(directions: Sequence[_Direction]) -> int:
    return sum(pair.service.rate_bps for _, pair in directions)
