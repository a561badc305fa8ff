"""What each kind of job asks of a worker, and whether the answer still fits when it comes."""

from dataclasses import replace
from math import inf

from ryu_qosrestore.admission.bookings import NOTHING, Reservation
from ryu_qosrestore.admission.outages import NO_OUTAGES
from ryu_qosrestore.control import reversion
from ryu_qosrestore.control.booking_state import booking_fault
from ryu_qosrestore.control.connection import Expiry, Leg
from ryu_qosrestore.control.displacement import taking
from ryu_qosrestore.control.expiry import NEVER, SHORTEST_USE_S, extended, needed_expiry
from ryu_qosrestore.control.following import followed
from ryu_qosrestore.control.jobs import Job
from ryu_qosrestore.control.obstacles import suspects
from ryu_qosrestore.control.path_computation import Answer, Task
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.shortfall import is_complete, strays
from ryu_qosrestore.control.timetable import LAST_CALL_S
from ryu_qosrestore.model.check import backup_fits_in, fits_in
from ryu_qosrestore.model.constraints import exposed_risks, names_all_paths
from ryu_qosrestore.model.paths import Path, arcs_of_pairs
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.reservation import span_of
from ryu_qosrestore.model.service import on_links
from ryu_qosrestore.model.window import Window, format_seconds
from ryu_qosrestore.routing.registry import DEFAULT_ROUTER


def path_request(job: Job, registry: Registry) -> Task | Answer | None:
    """A task for a worker, an answer that needs none, or None if there is nothing to do."""
    task = _request(job, registry)
    if not isinstance(task, Task):
        return task and replace(task, window=job.window)
    if lossy := registry.topology.lossy - task.avoid:
        task = replace(task, lossy=lossy)
        if job.kind == "repair":  # a new pair must not take traffic back there
            task = replace(task, unsettled=task.unsettled | lossy)
    if job.may_displace or task.explain:
        outages = registry.outages(job.nodes_to_avoid)
        task = replace(task, outages=None if outages is NO_OUTAGES else outages)
    return task


def _request(job: Job, registry: Registry) -> Task | Answer | None:
    connection = job.connection
    if job.kind == "follow":
        job.before = connection.plan.asked
        job.wanted = followed(connection.plan, registry.topology, registry.hosts)
        if job.wanted is None:
            return None
    if job.wanted:
        return _for_request(job, job.wanted.request, registry)
    plan = connection.plan
    if job.leg not in plan.leads():  # a change has taken this direction away
        return None
    if plan.booked and job.kind != "rebook":  # the clock has gone back, or its start was put off
        return None
    if job.kind == "rebook" and (longer := extended(registry, connection)) is not plan:
        registry.amend(connection, plan := longer)
    is_needed = job.kind in ("repair", "drain", "loss", "rebook")
    job.window = (replace(plan, expiry=None) if is_needed and plan.expiry else plan).span.window
    legs, avoid = _legs(job), _to_avoid(job, registry)
    leg = legs[0]
    task = Task(
        key=connection.serial,
        request=leg.request if len(legs) == 1 else on_links(plan.request),
        avoid=avoid,
        keep=_other_legs(job, registry),
        unsettled=frozenset(registry.topology.unsettled),
        borrow=job.borrows,
        window=job.window,
        services_until=(plan.expiry or NEVER).of_paths,
        preempt=job.preempts,
    )
    if is_needed and job.kind != "rebook" and registry.scheduled:
        soon = registry.wall + SHORTEST_USE_S
        task = replace(task, shorter=Window(end=soon) if soon < job.window.end else None)
    if leg.request.protection == "partial" and leg.pair and (leg.backup or job.kind == "repair"):
        # A repair must gain something, and no other move may lose anything.
        exposed = len(exposed_risks(registry.topology.network, leg.pair))
        task = replace(task, most_exposed=exposed - (job.kind == "repair"))
    if job.kind == "revert":
        return reversion.way_back(connection, job.leg, task, registry)
    if job.kind == "rebook":
        return _rebook(job, legs, task, registry)
    if job.kind == "repair":
        return _repair(job, legs, replace(task, suspects=suspects(registry, also=avoid)), registry)
    if leg.service is None or (job.kind == "drain" and not leg.crosses(registry.drained())):
        return None
    # A switch that cannot be reached keeps forwarding, and nothing moves because of it.
    _require_connected(registry, *leg.service.nodes)
    if job.kind == "drain":
        return _drain(job, legs, task, registry)
    if job.kind == "loss":
        return _leave_lossy_links(legs, task, registry.topology.lossy)
    if job.kind == "bound":
        return _bound(job, legs, task)
    # One that is away from its home is to return there, and does not settle elsewhere.
    new_pair = job.moves_service and not (leg.request.has_named_paths or leg.home)
    services = _services(legs) if leg.backup and not leg.request.backup_path else ()
    saving = replace(task, services=services, new_pair=new_pair, only_to_save=True)
    return saving if services or new_pair else None


def check_still_wanted(job: Job, registry: Registry) -> None:
    if job.before and job.before != job.connection.plan.asked:
        raise Refusal("conflict", "being-changed", "someone else changed it first")
    if job.wanted:
        registry.check(job.wanted.request, job.connection)


def still_fits(job: Job, answer: Answer, registry: Registry) -> bool:
    """The network may have changed while the worker was searching, and no router is trusted."""
    if not job.steps:
        return _fits(job, answer, registry)
    with taking(job, registry) as are_sound:
        return are_sound and _fits(job, answer, registry)


def _fits(job: Job, answer: Answer, registry: Registry) -> bool:
    bookings, avoid, window = registry.bookings, _to_avoid(job, registry), answer.window
    standing, settled, kept = [], [], NOTHING
    if job.wanted:
        requests = job.directions
    else:
        legs, kept = _legs(job), _other_legs(job, registry)
        requests = tuple(leg.request for leg in legs)
        for service, pair in zip(_services(legs), answer.pairs, strict=False):
            if service == pair.service:
                # A service path that could not be drained may still be given a backup.
                avoid -= set(service.links) - registry.topology.down
                standing += [service] if service.late else []
                settled += [service] if _is_for_good(job) else []
    for request, pair in zip(requests, answer.pairs, strict=True):
        with bookings.supposing(job.connection.serial, kept):
            # Claims and their borrowers together can overbook a path that it already has.
            arcs, is_settled = arcs_of_pairs([pair]), pair.service in settled
            ledger = bookings.during(window, job.borrows or is_settled, arcs)
            if not fits_in(ledger, request, pair, avoid, standing):
                return False
            if is_settled and not backup_fits_in(
                bookings.during(window, False, arcs), request, pair
            ):
                return False
        kept = Reservation((*kept.pairs, pair), kept.held, kept.claimed, span_of(window))
    return True


def _is_for_good(job: Job) -> bool:
    """Whether it repairs a leg that holds its service path for all its time, and borrows none."""
    return job.kind == "repair" and not (job.borrows or job.connection.plan.expiry)


def _for_request(job: Job, request: Request, registry: Registry) -> Task:
    check_still_wanted(job, registry)
    wall = (job.trial.real if job.trial else registry).wall
    job.window, job.on_links = request.window.seen_at(wall), on_links(request)
    job.directions = job.on_links.directions()
    if job.window.end <= wall:
        raise Refusal("conflict", "ended", f"end: {format_seconds(job.window.end)} has passed")
    ends = (registry.topology.network.find_node(n) for n in (request.source, request.target))
    _require_connected(registry, *ends)
    # Where no path is left to choose, another router could only reserve more than a plan counts.
    usual = DEFAULT_ROUTER if names_all_paths(request) else registry.policy.router
    return Task(
        key=job.connection.serial,
        request=job.on_links,
        avoid=_to_avoid(job, registry),
        named=request.has_named_paths,
        new_pair=not request.has_named_paths,
        single_path=job.kind == "follow",
        router=DEFAULT_ROUTER if job.is_upkeep else request.router or usual,
        explain=not job.is_upkeep,
        suspects=_suspects(job, registry),
        window=job.window,
        now=wall,
        preempt=job.preempts,
        make_room=job.makes_room,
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


def _rebook(job: Job, legs: list[Leg], task: Task, registry: Registry) -> Task | None:
    connection, leg, topology = job.connection, legs[0], registry.topology
    plan, services = connection.plan, _services(legs)
    task = replace(task, named=leg.request.has_named_paths, suspects=_suspects(job, registry))
    if plan.booked and plan.request.window.start <= registry.wall:
        return None  # it starts as it is, once its ingress has an id for it, and is then repaired
    if plan.booked and booking_fault(leg, topology, drained := registry.drained_during(plan)):
        if not leg.pair:
            return replace(task, single_path=True)
        if leg.crosses(drained | topology.down):
            if services[0].crosses(task.avoid):
                return replace(task, single_path=leg.backup is None, most_exposed=None)
            return replace(task, services=services, most_exposed=None)
        if leg.late:
            return _bound(job, legs, task)
        exposed = len(exposed_risks(topology.network, leg.pair))
        return replace(task, services=services, most_exposed=exposed - 1)
    expiry = plan.expiry and needed_expiry(registry, connection, plan, plan.together(job.leg))
    if leg.service and expiry and expiry != NEVER:
        if _expires_anyway(job, expiry, registry):
            return None
        _require_connected(registry, *(() if plan.booked else leg.service.nodes))
        # One that has a home may well be back there in time, and then nobody need be harmed.
        may_revert = leg.home and registry.policy.reverts
        is_urgent = not may_revert or min(expiry) <= registry.wall + LAST_CALL_S
        task = replace(task, preempt=task.preempt and is_urgent)
        if expiry.of_paths == inf:
            return replace(task, services=services)
        return replace(task, single_path=leg.backup is None)
    if plan.booked and strays(leg, topology.network):
        return replace(task, new_pair=False, preempt=False)
    return None


def _expires_anyway(job: Job, needed: Expiry, registry: Registry) -> bool:
    """Both directions expire together. So if the other must, whoever this one displaced would
    take the same room again, and be displaced again.
    """
    plan, stuck = job.connection.plan, job.connection.stuck_leg
    if stuck is None or stuck == job.leg or stuck not in plan.leads():
        return False
    other = needed_expiry(registry, job.connection, plan, plan.together(stuck))
    return other.of_paths <= needed.of_paths if needed.of_paths < inf else min(other) <= min(needed)


def _drain(job: Job, legs: list[Leg], task: Task, registry: Registry) -> Task:
    drained, services = registry.drained(), _services(legs)
    if job.batch:
        own = drained.intersection(link for lsp in legs[0].lsps() for link in lsp.path.links)
        others = tuple(filter(None, (links - own for links in suspects(registry))))
        task = replace(task, explain=True, suspects=others)
    if services[0].crosses(drained):
        return replace(task, single_path=legs[0].backup is None)
    return replace(task, services=services)


def _leave_lossy_links(legs: list[Leg], task: Task, lossy: frozenset[int]) -> Task | None:
    """Traffic leaves even at the cost of its backup, which a repair may then put on such a link."""
    services = _services(legs)
    if services[0].crosses(lossy):
        return replace(task, single_path=True, most_exposed=None)
    return replace(task, services=services) if legs[0].crosses(lossy) else None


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


def _to_avoid(job: Job, registry: Registry) -> frozenset[int]:
    if job.wanted or job.kind == "rebook":
        return registry.outages(job.nodes_to_avoid).during(job.window)
    may_stay = job.kind in ("loss", "revert", "optimise")
    return registry.unusable(job.nodes_to_avoid).union(registry.topology.lossy if may_stay else ())


def _suspects(job: Job, registry: Registry) -> tuple[frozenset[int], ...]:
    down = frozenset(() if job.wanted else registry.topology.down)
    return suspects(registry, down, registry.drain_outages().during(job.window))


def _legs(job: Job) -> list[Leg]:
    plan = job.connection.plan
    return [plan.routed[index] for index in plan.together(job.leg)]


def _services(legs: list[Leg]) -> tuple[Path, ...]:
    return tuple(leg.service.path for leg in legs if leg.service)


def _other_legs(job: Job, registry: Registry) -> Reservation:
    plan = job.connection.plan
    moving = plan.together(job.leg)
    if len(moving) == len(plan.legs):
        return NOTHING
    others = [leg for n, leg in enumerate(plan.routed) if n not in moving]
    return registry.reservation(
        plan.scheduled_on(others) if plan.booked else plan.with_legs(*others)
    )


def _require_connected(registry: Registry, *nodes: int) -> None:
    for node in nodes:
        if node in registry.topology.unready:
            name = registry.topology.switch_list[node].node.name
            raise Refusal("conflict", "switch-unreachable", f"switch {name} is not connected")
