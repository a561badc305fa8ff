"""Paths and routing decisions, ready for JSON."""

from typing import TYPE_CHECKING, Any

from ryu_qosrestore.model.constraints import exposed_names
from ryu_qosrestore.model.delay import delay_bound
from ryu_qosrestore.model.htb import extra_wait_s
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, Path
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.standing import Standing
from ryu_qosrestore.model.window import Instant, format_instant

if TYPE_CHECKING:
    from ryu_qosrestore.routing.decision import Decision


def path_document(network: Network, path: Path) -> dict[str, Any]:
    return {
        "nodes": [network.nodes[node].name for node in network.path_nodes(path.arcs)],
        "links": [network.links[link].id for link in path.links],
        "rate_bps": path.rate_bps,
        "delay_ms": _milliseconds(path.delay_s),
    }


def delay_breakdown(network: Network, request: Request, path: Path) -> dict[str, float]:
    """The four terms of the path's bound. `request` is the one that was routed."""
    request = request.labelled(path.framing)
    propagation_s = sum(network.links[link].delay_s for link in path.links)
    latency_s = sum(network.latency_s[arc] for arc in path.arcs)
    hops = zip(path.arcs, path.classes, strict=False)
    latency_s += sum(extra_wait_s(network, arc, served) for arc, served in hops if served)
    packets_s = 8 * len(path.arcs) * request.max_packet_bytes / path.rate_bps
    return {
        "burst_ms": _milliseconds(delay_bound(request, 0, 0.0, path.rate_bps)),
        "packets_ms": _milliseconds(packets_s),
        "transmission_ms": _milliseconds(latency_s - propagation_s),
        "propagation_ms": _milliseconds(propagation_s),
    }


def decision_document(network: Network, request: Request, decision: "Decision") -> dict[str, Any]:
    compute_ms = round(decision.compute_ms, 4)
    asked: dict[str, object] = {"type": request.type, "protection": request.protection}
    if request.priority is not None:
        asked["priority"] = request.priority
    asked |= _times(start=request.start, end=request.end)
    if rejected := decision.rejected:
        return {
            "id": request.id,
            "admitted": False,
            **asked,
            "reason": rejected.reason,
            "detail": rejected.detail,
            "hints": rejected.hints,
            "compute_ms": compute_ms,
        }
    forward, *reverse = decision.found
    cost = sum(found.cost for found in decision.found)
    document = {
        "id": request.id,
        "admitted": True,
        **asked,
        "optimal": all(found.optimal for found in decision.found),
        "cost": int(cost) if cost == int(cost) else cost,
        "compute_ms": compute_ms,
        **_pair_document(network, forward.pair),
        "exposed": exposed_names(network, (found.pair for found in decision.found)),
        "preempted": [step.key for step in decision.steps if step.is_loss],
        "moved": [step.key for step in decision.steps if not step.is_loss],
    }
    if reverse:
        document["reverse"] = _pair_document(network, reverse[0].pair)
    return document


def standing_document(network: Network, decision: "Decision", standing: Standing) -> dict[str, Any]:
    """What has become of an admitted connection, to put over its `decision_document`."""
    document = {
        "state": standing.state,
        "degraded": standing.preempted_by is not None,
        "preempted_by": standing.preempted_by,
        **_times(paths_until=standing.paths_until, backup_until=standing.backup_until),
    }
    if standing.pairs != [found.pair for found in decision.found]:
        forward, *reverse = (_pair_document(network, pair) for pair in standing.pairs)
        document |= {**forward, "exposed": standing.exposed, "optimal": False}
        if reverse:
            document["reverse"] = reverse[0]
    return document


def _times(**instants: Instant | None) -> dict[str, Any]:
    return {key: format_instant(instant) for key, instant in instants.items() if instant}


def _pair_document(network: Network, pair: Pair | None) -> dict[str, Any]:
    if pair is None:
        return {"service": None, "backup": None}
    backup = pair.backup and path_document(network, pair.backup)
    return {"service": path_document(network, pair.service), "backup": backup}


def _milliseconds(seconds: float) -> float:
    return round(seconds * 1000, 9)
