"""What each kind of job asks of a worker, and whether the answer still fits when it comes."""

from dataclasses import replace

from ryu_qosrestore.admission.bookings import NOTHING, Reservation
from ryu_qosrestore.control import reversion
from ryu_qosrestore.control.connection import Leg, on_links
from ryu_qosrestore.control.jobs import Job
from ryu_qosrestore.control.obstacles import suspects
from ryu_qosrestore.control.path_computation import Answer, Task
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.model.check import find_fault


def path_request(job: Job, registry: Registry) -> Task | Answer | None:
    """A task for a worker, an answer that needs none, or None if there is nothing to do."""
    connection, avoid = job.connection, registry.unusable(job.nodes_to_avoid)
    if job.wanted:
        request = job.wanted.request
        check_still_wanted(job, registry)
        ends = (registry.topology.network.find_node(n) for n in (request.source, request.target))
        _require_connected(registry, *ends)
        return Task(
            key=connection.serial,
            request=on_links(request),
            avoid=avoid,
            router=request.router or registry.policy.router,
            explain=True,
            suspects=suspects(registry),
        )
    if job.leg >= len(connection.plan.legs):  # a change has taken this direction away
        return None
    leg = connection.plan.legs[job.leg]
    task = Task(
        key=connection.serial,
        request=leg.request,
        avoid=avoid,
        keep=_other_legs(job, registry),
        unsettled=frozenset(registry.topology.unsettled),
        borrow=job.borrows,
    )
    if job.kind == "revert":
        return reversion.way_back(connection, job.leg, task, registry)
    if job.kind == "repair":
        return _repair(job, leg, replace(task, suspects=suspects(registry, also=avoid)), registry)
    drained = registry.drained()
    if leg.service is None or (job.kind == "drain" and not leg.crosses(drained)):
        return None
    # A switch that cannot be reached keeps forwarding, and nothing moves because of it.
    _require_connected(registry, *leg.service.nodes)
    service = leg.service.path
    if job.kind == "optimise":
        saving = replace(task, service=service, new_pair=False, only_to_save=True)
        return saving if leg.backup else None
    if job.batch:
        own = drained.intersection(link for lsp in leg.lsps() for link in lsp.path.links)
        others = tuple(filter(None, (links - own for links in suspects(registry))))
        task = replace(task, explain=True, suspects=others)
    if service.late if job.kind == "bound" else service.crosses(drained):
        return replace(task, single_path=leg.backup is None)
    return replace(task, service=service) if job.kind == "drain" or leg.late else None


def check_still_wanted(job: Job, registry: Registry) -> None:
    if job.before and job.before != job.connection.plan.asked:
        raise Refusal("conflict", "being-changed", "someone else changed it first")
    if job.wanted:
        registry.matches.check(job.wanted.request, job.connection)


def still_fits(job: Job, answer: Answer, registry: Registry) -> bool:
    """The network may have changed while the worker was searching, and no router is trusted."""
    bookings, avoid = registry.bookings, registry.unusable(job.nodes_to_avoid)
    standing, kept = [], NOTHING
    if job.wanted:
        requests = on_links(job.wanted.request).directions()
    else:
        leg, kept = job.connection.plan.legs[job.leg], _other_legs(job, registry)
        requests = (leg.request,)
        if leg.service and leg.service.path == answer.pairs[0].service:
            # A service path that could not be drained may still be given a backup.
            avoid -= set(leg.service.path.links) - registry.topology.down
            standing = [leg.service.path] if leg.service.path.late else []
    for request, pair in zip(requests, answer.pairs, strict=True):
        with bookings.supposing(job.connection.serial, kept):
            if find_fault(bookings.room(job.borrows), request, pair, avoid, standing):
                return False
        kept = replace(kept, pairs=(*kept.pairs, pair))
    return True


def _repair(job: Job, leg: Leg, task: Task, registry: Registry) -> Task | None:
    if leg.backup:
        return None
    if leg.service is None:
        network = registry.topology.network
        _require_connected(registry, leg.ingress, network.node_index[leg.request.target])
        # One path for now: its backup must not take the room that another needs to come back.
        return replace(task, new_pair=False, single_path=True)
    _require_connected(registry, *leg.service.nodes)
    may_stay = job.nodes_to_avoid.isdisjoint(leg.service.nodes)
    return replace(task, service=leg.service.path) if may_stay else task


def _other_legs(job: Job, registry: Registry) -> Reservation:
    legs = job.connection.plan.legs
    return registry.reservation(legs[: job.leg] + legs[job.leg + 1 :])


def _require_connected(registry: Registry, *nodes: int) -> None:
    for node in nodes:
        if node in registry.topology.unready:
            name = registry.topology.switch_list[node].node.name
            raise Refusal("conflict", "switch-unreachable", f"switch {name} is not connected")
