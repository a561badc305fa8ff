"""The one check that every pair passes before it is booked. It trusts no router."""

from collections.abc import Collection
from itertools import pairwise

from ryu_qosrestore.model.delay import delay_bound
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, Path
from ryu_qosrestore.model.request import Request

DELAY_TOLERANCE = 1e-9


def find_fault(
    ledger: Ledger, request: Request, pair: Pair, avoid: Collection[int] = ()
) -> str | None:
    """Why the pair must not be booked for this one-way request, or None if it may be."""
    network = ledger.network
    if pair.shared != (request.protection == "shared"):
        return "the pair has the wrong kind of protection"
    for role, path in (("service", pair.service), ("backup", pair.backup)):
        if path and (fault := _path_fault(network, request, path, avoid)):
            return f"the {role} path {fault}"
    for arc in pair.service.arcs:
        if pair.service.rate_bps > ledger.headroom[arc]:
            return f"the service path does not fit on {network.links[arc >> 1].id}"
    if pair.backup is None:
        return None
    risks = network.path_risks(pair.service.arcs)
    if common := risks & network.path_risks(pair.backup.arcs):
        return f"both paths depend on {network.risk_name(min(common))}"
    for arc in pair.backup.arcs:
        free = ledger.sharable(arc, risks) if pair.shared else 0
        if pair.backup.rate_bps > ledger.headroom[arc] + free:
            return f"the backup path does not fit on {network.links[arc >> 1].id}"
    return None


def _path_fault(
    network: Network, request: Request, path: Path, avoid: Collection[int]
) -> str | None:
    arcs = path.arcs
    if not arcs or not all(type(arc) is int and 0 <= arc < len(network.tail) for arc in arcs):
        return "is empty or names an arc that does not exist"
    if any(network.head[a] != network.tail[b] for a, b in pairwise(arcs)):
        return "has a gap"
    nodes = [network.nodes[node].name for node in network.path_nodes(arcs)]
    if (nodes[0], nodes[-1]) != (request.source, request.target):
        return "does not join the source to the target"
    if len(set(nodes)) != len(nodes):
        return "has a loop"
    for arc in arcs:
        if arc >> 1 in avoid or not network.carries(arc >> 1, request.max_packet_bytes):
            return f"cannot use {network.links[arc >> 1].id}"
    limit = request.rate_limit_bps or path.rate_bps
    if type(path.rate_bps) is not int or not request.rate_bps <= path.rate_bps <= limit:
        return "has a rate that the request does not allow"
    latency_s = network.path_latency_s(arcs)
    delay_s = delay_bound(request, len(arcs), latency_s, path.rate_bps)
    if delay_s > request.max_delay_s * (1 + DELAY_TOLERANCE):
        return "misses the delay bound"
    if not abs(delay_s - path.delay_s) <= delay_s * DELAY_TOLERANCE:
        return "misstates its delay"
    return None
