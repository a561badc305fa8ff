"""What each kind of job asks the router, given the network as it is now."""

from dataclasses import replace

from ryu_qosrestore.control.connection import Leg
from ryu_qosrestore.control.jobs import Job
from ryu_qosrestore.control.planner import Answer, Task
from ryu_qosrestore.control.recount import reassigned
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.model.paths import Pair, Path
from ryu_qosrestore.model.service import LABEL_BYTES


def question(job: Job, registry: Registry) -> Task | Answer | None:
    """A task for the router, an answer that needs none, or None if there is nothing to do."""
    connection = job.connection
    avoid = registry.unusable(job.nodes_to_avoid)
    if job.wanted:
        request = job.wanted.request
        if job.before and job.before != connection.plan.asked:
            raise Refusal("conflict", "being-changed", "someone else changed it first")
        ends = (registry.topology.network.find_node(n) for n in (request.source, request.target))
        _require_connected(registry, *ends)
        registry.check_overlap(request, connection)
        own = tuple(connection.plan.bookings())
        return Task(request=request.labelled(LABEL_BYTES), avoid=avoid, own=own, for_user=True)

    if job.leg >= len(connection.plan.legs):  # a change has taken this direction away
        return None
    leg, unsettled = connection.plan.legs[job.leg], frozenset(registry.topology.unsettled)
    task = Task(request=leg.request, avoid=avoid, own=tuple(leg.bookings()), unsettled=unsettled)
    if leg.service is None:
        # One path for now: its backup must not take the room that another needs to come back.
        return replace(task, new_pair=False, single_path=True) if job.kind == "repair" else None
    drained = registry.drained_links()
    if job.kind == "drain" and not any(_crosses(t.path, drained) for t in leg.tunnels()):
        return None
    # A switch that cannot be reached keeps forwarding, and nothing moves because of it.
    _require_connected(registry, *leg.service.nodes)
    task = replace(task, keep=leg.service.path)
    if job.kind == "repair":
        if leg.backup:
            return None
        return task if job.nodes_to_avoid.isdisjoint(leg.service.nodes) else _moving(task)
    if job.kind == "revert":
        return _way_home(leg, task, registry)
    if job.kind == "bound":
        if leg.service.path.late:
            return replace(_moving(task), single_path=leg.backup is None)
        return task if leg.late else None
    if job.kind == "optimise":
        return replace(task, new_pair=False, only_to_save=True) if leg.backup else None
    if _crosses(leg.service.path, drained):
        return replace(_moving(task), single_path=leg.backup is None)
    return task


def _way_home(leg: Leg, task: Task, registry: Registry) -> Task | Answer | None:
    home, own = leg.home, list(task.own)
    if home is None or _crosses(home.service, task.avoid | task.unsettled):
        return None
    ledger = registry.ledger
    with ledger.without(own):
        service = reassigned(ledger, leg.request, home.service, ())
        risks = ledger.network.path_risks(service.arcs) if leg.shared else ()
        backup = home.backup and reassigned(ledger, leg.request, home.backup, risks)
    pair = Pair(service, backup, leg.shared)
    if backup and registry.fits([(leg.request, pair)], own, task.avoid):
        return Answer((pair,))
    if registry.fits([(leg.request, replace(pair, backup=None))], own, task.avoid):
        return replace(task, keep=service, new_pair=False)
    return None


def _moving(task: Task) -> Task:
    return replace(task, keep=None)


def _crosses(path: Path, links: set[int] | frozenset[int]) -> bool:
    return any(arc >> 1 in links for arc in path.arcs)


def _require_connected(registry: Registry, *nodes: int) -> None:
    for node in nodes:
        if node in registry.topology.unready:
            name = registry.topology.switch_list[node].node.name
            raise Refusal("conflict", "switch-unreachable", f"switch {name} is not connected")
