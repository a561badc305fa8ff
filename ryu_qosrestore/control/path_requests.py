"""What each kind of job asks of a worker, and whether the answer still fits when it comes."""

from dataclasses import replace

from ryu_qosrestore.admission.bookings import NOTHING, Reservation
from ryu_qosrestore.control import reversion
from ryu_qosrestore.control.connection import Leg, on_links
from ryu_qosrestore.control.following import followed
from ryu_qosrestore.control.jobs import Job
from ryu_qosrestore.control.obstacles import suspects
from ryu_qosrestore.control.path_computation import Answer, Task
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.shortfall import is_complete
from ryu_qosrestore.model.check import find_fault
from ryu_qosrestore.model.constraints import exposed_risks
from ryu_qosrestore.model.paths import Path
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.routing.registry import DEFAULT_ROUTER


def path_request(job: Job, registry: Registry) -> Task | Answer | None:
    """A task for a worker, an answer that needs none, or None if there is nothing to do."""
    connection, avoid = job.connection, registry.unusable(job.nodes_to_avoid)
    if job.kind == "follow":
        job.before = connection.plan.asked
        job.wanted = followed(connection.plan, registry.topology, registry.hosts)
        if job.wanted is None:
            return None
    if job.wanted:
        return _for_request(job, job.wanted.request, avoid, registry)
    plan = connection.plan
    if job.leg not in plan.leads():  # a change has taken this direction away
        return None
    legs = plan.legs_with(job.leg)
    leg = legs[0]
    task = Task(
        key=connection.serial,
        request=leg.request if len(legs) == 1 else on_links(plan.request),
        avoid=avoid,
        keep=_other_legs(job, registry),
        unsettled=frozenset(registry.topology.unsettled),
        borrow=job.borrows,
    )
    if leg.request.protection == "partial" and leg.pair and (leg.backup or job.kind == "repair"):
        # A repair must gain something, and no other move may lose anything.
        exposed = len(exposed_risks(registry.topology.network, leg.pair))
        task = replace(task, most_exposed=exposed - (job.kind == "repair"))
    if job.kind == "revert":
        return reversion.way_back(connection, job.leg, task, registry)
    if job.kind == "repair":
        return _repair(job, legs, replace(task, suspects=suspects(registry, also=avoid)), registry)
    if leg.service is None or (job.kind == "drain" and not leg.crosses(registry.drained())):
        return None
    # A switch that cannot be reached keeps forwarding, and nothing moves because of it.
    _require_connected(registry, *leg.service.nodes)
    if job.kind == "drain":
        return _drain(job, legs, task, registry)
    if job.kind == "bound":
        return _bound(job, legs, task)
    saving = replace(task, services=_services(legs), new_pair=False, only_to_save=True)
    return saving if leg.backup and not leg.request.backup_path else None


def check_still_wanted(job: Job, registry: Registry) -> None:
    if job.before and job.before != job.connection.plan.asked:
        raise Refusal("conflict", "being-changed", "someone else changed it first")
    if job.wanted:
        registry.check(job.wanted.request, job.connection)


def still_fits(job: Job, answer: Answer, registry: Registry) -> bool:
    """The network may have changed while the worker was searching, and no router is trusted."""
    bookings, avoid = registry.bookings, registry.unusable(job.nodes_to_avoid)
    standing, kept = [], NOTHING
    if job.wanted:
        requests = job.directions
    else:
        legs, kept = job.connection.plan.legs_with(job.leg), _other_legs(job, registry)
        requests = tuple(leg.request for leg in legs)
        for service, pair in zip(_services(legs), answer.pairs, strict=False):
            if service == pair.service:
                # A service path that could not be drained may still be given a backup.
                avoid -= set(service.links) - registry.topology.down
                standing += [service] if service.late else []
    for request, pair in zip(requests, answer.pairs, strict=True):
        with bookings.supposing(job.connection.serial, kept):
            ledger = bookings.ledger if job.borrows else bookings.with_claims()
            if find_fault(ledger, request, pair, avoid, standing):
                return False
            # What an overbooked arc holds for backups is not all there, so none of it is shared.
            if pair.backup and any(ledger.headroom[arc] < 0 for arc in pair.backup.arcs):
                return False
        kept = Reservation((*kept.pairs, pair), kept.held, kept.claimed)
    return True


def _for_request(job: Job, request: Request, avoid: frozenset[int], registry: Registry) -> Task:
    check_still_wanted(job, registry)
    on_its_links = on_links(request)
    job.directions = on_its_links.directions()
    ends = (registry.topology.network.find_node(n) for n in (request.source, request.target))
    _require_connected(registry, *ends)
    return Task(
        key=job.connection.serial,
        request=on_its_links,
        avoid=avoid,
        named=request.has_named_paths,
        new_pair=not request.has_named_paths,
        single_path=job.kind == "follow",
        router=DEFAULT_ROUTER if job.is_upkeep else request.router or registry.policy.router,
        explain=not job.is_upkeep,
        suspects=suspects(registry),
    )


def _repair(job: Job, legs: list[Leg], task: Task, registry: Registry) -> Task | None:
    leg = legs[0]
    if not leg.backup_booked or is_complete(leg, registry.topology):
        return None
    if leg.service is None:
        network = registry.topology.network
        _require_connected(registry, leg.ingress, network.node_index[leg.request.target])
        # One path for now: its backup must not take the room that another needs to come back.
        return replace(task, new_pair=False, single_path=True)
    _require_connected(registry, *leg.service.nodes)
    may_stay = job.nodes_to_avoid.isdisjoint(leg.service.nodes)
    return replace(task, services=_services(legs)) if may_stay else task


def _drain(job: Job, legs: list[Leg], task: Task, registry: Registry) -> Task:
    drained, services = registry.drained(), _services(legs)
    if job.batch:
        own = drained.intersection(link for lsp in legs[0].lsps() for link in lsp.path.links)
        others = tuple(filter(None, (links - own for links in suspects(registry))))
        task = replace(task, explain=True, suspects=others)
    if services[0].crosses(drained):
        return replace(task, single_path=legs[0].backup is None)
    return replace(task, services=services)


def _bound(job: Job, legs: list[Leg], task: Task) -> Task | None:
    if not any(leg.late for leg in legs):
        return None
    services = _services(legs)
    task = replace(task, named=task.request.has_named_paths)
    if any(service.late for service in services):
        is_bare = job.must_move or legs[0].backup is None
        most_exposed = None if job.must_move else task.most_exposed
        return replace(task, single_path=is_bare, most_exposed=most_exposed)
    return replace(task, services=services)


def _services(legs: list[Leg]) -> tuple[Path, ...]:
    return tuple(leg.service.path for leg in legs if leg.service)


def _other_legs(job: Job, registry: Registry) -> Reservation:
    plan = job.connection.plan
    moving = plan.together(job.leg)
    return registry.reservation([leg for n, leg in enumerate(plan.legs) if n not in moving])


def _require_connected(registry: Registry, *nodes: int) -> None:
    for node in nodes:
        if node in registry.topology.unready:
            name = registry.topology.switch_list[node].node.name
            raise Refusal("conflict", "switch-unreachable", f"switch {name} is not connected")
