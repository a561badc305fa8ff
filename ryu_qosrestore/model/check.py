"""The one check that every pair passes before it is booked. It trusts no router."""

from collections.abc import Collection

from ryu_qosrestore.model.constraints import avoided_links
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network, link_of
from ryu_qosrestore.model.paths import Pair, Path, path_delay_s
from ryu_qosrestore.model.request import Request

DELAY_TOLERANCE = 1e-9


def find_fault(
    ledger: Ledger,
    request: Request,
    pair: Pair,
    avoid: Collection[int] = (),
    standing: Collection[Path] = (),
) -> str | None:
    """Why the pair must not be booked for this one-way request, or None if it may be.

    The paths in `standing` are already in use, so all that they need is bandwidth. A damaged
    network may leave a pair less than was asked for, so it need not have a backup, be on its named
    paths, or, if `partial`, share only the forced risks.
    """
    network = ledger.network
    if pair.shared != request.shares_backup:
        return "the pair has the wrong kind of protection"
    for role, path in (("service", pair.service), ("backup", pair.backup)):
        if path and path not in standing and (fault := path_fault(network, request, path, avoid)):
            return f"the {role} path {fault}"
    for arc in pair.service.arcs:
        if pair.service.rate_bps > ledger.headroom[arc]:
            return f"the service path does not fit on {network.links[link_of(arc)].id}"
    if pair.service not in standing and (fault := queue_fault(ledger, request, pair.service, ())):
        return f"the service path {fault}"
    return _backup_fault(ledger, request, pair, standing)


def _backup_fault(
    ledger: Ledger, request: Request, pair: Pair, standing: Collection[Path]
) -> str | None:
    if pair.backup is None:
        return None
    network = ledger.network
    risks = network.path_risks(pair.service.arcs)
    if common := risks & network.path_risks(pair.backup.arcs):
        if request.protection != "partial":
            return f"both paths depend on {network.risk_name(min(common))}"
        if not (risks := risks - common):
            return "the backup path is the service path"
    # On an arc that both paths use, the service path's own rate is still part of the headroom.
    for arc in pair.backup.arcs:
        lacking = pair.backup.rate_bps - ledger.headroom[arc]
        if lacking > 0 and not (pair.shared and ledger.sharable(arc, risks, lacking) >= lacking):
            return f"the backup path does not fit on {network.links[link_of(arc)].id}"
    if pair.backup in standing:
        return None
    beside = pair.service if common else None
    fault = queue_fault(ledger, request, pair.backup, risks if pair.shared else (), beside)
    return fault and f"the backup path {fault}"


def fits_in(
    ledger: Ledger,
    request: Request,
    pair: Pair,
    avoid: Collection[int],
    standing: Collection[Path] = (),
) -> bool:
    """For a ledger that may be overbooked. What such an arc holds for backups is not all there."""
    return not (_is_overbooked(ledger, pair) or find_fault(ledger, request, pair, avoid, standing))


def backup_fits_in(ledger: Ledger, request: Request, pair: Pair) -> bool:
    """For a pair that has passed `fits_in` on another ledger."""
    return not (_is_overbooked(ledger, pair) or _backup_fault(ledger, request, pair, ()))


def _is_overbooked(ledger: Ledger, pair: Pair) -> bool:
    return pair.backup is not None and any(ledger.headroom[arc] < 0 for arc in pair.backup.arcs)


def queue_fault(
    ledger: Ledger,
    request: Request,
    path: Path,
    risks: Collection[int],
    beside: Path | None = None,
) -> str | None:
    """What the real links have against a path.

    A shared backup names its `backup_risks`, and is `beside` its service path, which is not booked.
    """
    network = ledger.network
    if network.is_ideal:
        return None
    burst_packets = request.burst_packets
    for arc, served in zip(path.arcs, path.classes or [None] * len(path.arcs), strict=True):
        link, scheduler = network.links[arc >> 1], network.schedulers[arc]
        if network.framing[arc >> 1] > path.framing:
            return f"does not allow for the framing of {link.id}"
        if scheduler and burst_packets > scheduler.most_packets:
            return f"has a burst that no queue of {link.id} holds"
        if (served is not None) != network.is_htb(arc):
            return f"was not planned for the scheduler of {link.id}"
        own = beside.class_on(arc) if beside else None
        if served and not ledger.htb.admits(arc, served, risks, own):
            return f"would break a delay bound on {link.id}"
    return None


def path_fault(
    network: Network, request: Request, path: Path, avoid: Collection[int]
) -> str | None:
    arcs, tail, head = path.arcs or (), network.tail, network.head
    if {*map(type, arcs)} != {int} or min(arcs) < 0 or max(arcs) >= len(tail):
        return "is empty or names an arc that does not exist"
    start = node = tail[arcs[0]]
    visited = {node}
    for arc in arcs:
        if tail[arc] != node:
            return "has a gap"
        visited.add(node := head[arc])
    if network.nodes[start].name != request.source or network.nodes[node].name != request.target:
        return "does not join the source to the target"
    if len(visited) <= len(arcs):
        return "has a loop"
    links, payload = network.links, network.payload(request.max_packet_bytes)
    avoided = avoided_links(network, request) if request.avoid else ()
    for arc in arcs:
        if (link := arc >> 1) in avoid or links[link].mtu < payload:
            return f"cannot use {links[link].id}"
        if link in avoided:
            return f"crosses {links[link].id}, which avoid rules out"
    framed = request.labelled(path.framing)
    limit = framed.rate_limit_bps or path.rate_bps
    if type(path.rate_bps) is not int or not framed.rate_bps <= path.rate_bps <= limit:
        return "has a rate that the request does not allow"
    delay_s = path_delay_s(network, request, path)
    if delay_s > request.max_delay_s * (1 + DELAY_TOLERANCE):
        return "misses the delay bound"
    if not abs(delay_s - path.delay_s) <= delay_s * DELAY_TOLERANCE:
        return "misstates its delay"
    return None
