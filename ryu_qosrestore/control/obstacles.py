"""Names what is in the way when a search finds nothing: a drain, a switch, a link or a claim."""

from collections.abc import Collection

from ryu_qosrestore.control.drains import drained_links
from ryu_qosrestore.control.jobs import Job
from ryu_qosrestore.control.path_computation import Answer
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Registry

NO_ROOM = "no path that is left has room and meets the bound"
_MOST_NAMED = 2


def suspects(
    registry: Registry, also: frozenset[int] = frozenset(), drained: frozenset[int] | None = None
) -> tuple[frozenset[int], ...]:
    """Growing sets of links that no path may take, what an operator can most easily undo first."""
    topology, drained = registry.topology, registry.drained() if drained is None else drained
    also -= topology.forgotten
    if not (drained or topology.unready):
        return (also,) if also else ()
    beside_off = frozenset[int]().union(*map(topology.network.links_at, topology.unready))
    growing = (drained - beside_off - topology.down, (drained | beside_off) - topology.forgotten)
    return tuple(filter(None, dict.fromkeys((*growing, growing[-1] | also))))


def rejection(job: Job, answer: Answer, registry: Registry) -> Refusal:
    if answer.error:
        return Refusal("unavailable", "router-failed", answer.error)
    obstacle = _describe(answer, registry, job.nodes_to_avoid)
    rejected = answer.rejected
    if rejected is None or job.is_upkeep or job.kind in ("repair", "rebook"):
        return Refusal("conflict", "no-capacity", obstacle or NO_ROOM)
    return Refusal(
        "conflict",
        rejected.reason,
        f"{obstacle}: {rejected.detail}" if obstacle else rejected.detail,
        id=job.connection.id,
        admitted=False,
        hints=rejected.hints,
        compute_ms=answer.compute_ms,
    )


def _describe(answer: Answer, registry: Registry, excluded_nodes: Collection[int]) -> str:
    """Empty if the answer shows no obstacle."""
    if answer.blocked_by_claims:
        return "connections that a failure or a drain has moved still claim the bandwidth"
    causes = (_cause(link, registry, excluded_nodes) for link in sorted(answer.blocked_by))
    return "; ".join(list(dict.fromkeys(filter(None, causes)))[:_MOST_NAMED])


def _cause(link: int, registry: Registry, excluded_nodes: Collection[int]) -> str:
    topology, network = registry.topology, registry.topology.network
    ends = (network.links[link].a, network.links[link].b)
    for name in ends:
        if network.node_index[name] in topology.unready:
            return f"switch {name} is not connected"
    if link in topology.down:
        return f"link {network.links[link].id} is down, and no other path fits"
    for kind, name in (*sorted(registry.drains), *sorted(d for d, _ in registry.planned_drains)):
        if link in drained_links([(kind, name)], network):
            return f"the drain of {'switch' if kind == 'node' else kind} {name} is in the way"
    for name in ends:
        if network.node_index[name] in excluded_nodes:
            return f"switch {name} has refused its rules"
    return ""
