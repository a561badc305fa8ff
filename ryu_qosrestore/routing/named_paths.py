"""What rules out a `service_path` or `backup_path` before any search."""

from collections.abc import Collection, Sequence

from ryu_qosrestore.model.constraints import avoided_links
from ryu_qosrestore.model.delay import required_rate
from ryu_qosrestore.model.network import link_of
from ryu_qosrestore.model.paths import way_back
from ryu_qosrestore.model.quantities import format_rate, format_time
from ryu_qosrestore.routing.protocol import Problem, Rejected

# The hint that lists the request's fields that are in the way.
CONSTRAINTS = "constraints"


def named_path_rejection(search: Problem) -> Rejected | None:
    network, terms = search.ledger.network, search.terms
    named = {"service_path": terms.service, "backup_path": terms.backup}
    named = {key: arcs for key, arcs in named.items() if arcs}
    for key, arcs in named.items():
        if rejected := _unusable(search, key, arcs):
            return rejected
    if terms.backup and terms.is_single:
        detail = "backup_path: only one path joins the two ends, so there can be no backup"
        return Rejected("no-disjoint-paths", detail, {CONSTRAINTS: ["backup_path"]})
    risks = network.path_risks(terms.service) - terms.forced
    if common := risks & network.path_risks(terms.backup):
        names = ", ".join(map(network.risk_name, sorted(common)))
        detail = f"service_path and backup_path both depend on {names}"
        if search.request.protection == "partial":
            detail += ", which the topology does not force on them"
        return Rejected("no-disjoint-paths", detail, {CONSTRAINTS: [*named]})
    for key, arcs in named.items():
        shares = key == "backup_path" and search.request.shares_backup
        if rejected := _too_slow_or_full(search, key, arcs, risks if shares else None):
            return rejected
    return None


def _unusable(search: Problem, key: str, arcs: Sequence[int]) -> Rejected | None:
    network, request = search.ledger.network, search.request
    for link in map(link_of, arcs):
        name = network.links[link].id
        hints: dict[str, object] = {CONSTRAINTS: [key]}
        if link in avoided_links(network, request):
            cause, hints[CONSTRAINTS] = f"avoid rules out {name}", [key, "avoid"]
        elif link in search.avoid:
            cause, hints["unavailable_links"] = f"{name} is down or drained", [name]
        elif not network.carries(link, request.max_packet_bytes):
            cause, hints["narrow_links"] = f"max_packet exceeds the MTU of {name}", [name]
        else:
            continue
        return Rejected("no-disjoint-paths", f"{key}: {cause}", hints)
    return None


def _too_slow_or_full(
    search: Problem, key: str, arcs: Sequence[int], risks: Collection[int] | None
) -> Rejected | None:
    """`risks` are those that are known to put a 1:1 backup to use; None for any other path."""
    ledger, network = search.ledger, search.ledger.network
    request = search.request.labelled(max(network.framing[link_of(arc)] for arc in arcs))
    rate = required_rate(request, len(arcs), network.path_latency_s(arcs))
    if rate is None:
        detail = f"{key}: it misses the delay bound of {format_time(request.max_delay_s)}"
        return Rejected("delay-unreachable", f"{detail} at any rate", {CONSTRAINTS: [key]})
    full = {
        network.links[link_of(arc)].id: None
        for arc in ((*arcs, *way_back(arcs)) if search.terms.both_ways else arcs)
        if rate > ledger.headroom[arc] + (0 if risks is None else ledger.sharable(arc, risks))
    }
    if not full:
        return None
    detail = f"{key}: no room for {format_rate(rate)} on {', '.join(full)}"
    return Rejected("no-capacity", detail, {CONSTRAINTS: [key], "full_links": [*full]})
