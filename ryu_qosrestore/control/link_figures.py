"""A link's size and what is booked on it, ready for JSON."""

from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.model.network import arcs_of


def link_figures(registry: Registry, index: int) -> dict[str, object]:
    ledger, with_claims = registry.ledger, registry.bookings.with_claims()
    link, arcs = ledger.network.links[index], arcs_of(index)
    overrides = registry.topology.links[index].overrides
    return {
        "capacity_bps": link.capacity_bps,
        "delay_ms": round(1000 * link.delay_s, 6),
        "mtu": link.mtu,
        "framing": link.framing,
        "risks": list(link.risks),
        "changed": sorted(key.partition("_")[0] for key in overrides),
        "reserved_bps": [ledger.network.bookable_bps[arc] - ledger.headroom[arc] for arc in arcs],
        "service_bps": [ledger.service[arc] for arc in arcs],
        "backup_bps": [ledger.dedicated[arc] + ledger.shared[arc] for arc in arcs],
        "free_bps": [max(ledger.headroom[arc], 0) for arc in arcs],
        "claimed_bps": [ledger.headroom[arc] - with_claims.headroom[arc] for arc in arcs],
    }
