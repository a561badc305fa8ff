"""Turns the router's answer into a plan, with an id for each new path at each switch."""

from dataclasses import replace

from ryu_qosrestore.control.connection import Connection, Leg, Plan, Tunnel, leg_requests
from ryu_qosrestore.control.jobs import Job
from ryu_qosrestore.control.planner import Answer
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.request import Request


def still_fits(job: Job, answer: Answer, registry: Registry) -> bool:
    """The network may have changed while the router was searching."""
    plan, routed = job.connection.plan, _routed(job, answer)
    avoid = registry.unusable(job.nodes_to_avoid)
    if job.wanted:
        return registry.fits(routed, plan.bookings(), avoid)
    leg = plan.legs[job.leg]
    if leg.service and leg.service.path == answer.pairs[0].service:
        # A service path that could not be drained may still be given a backup.
        avoid -= {arc >> 1 for arc in leg.service.path.arcs} - registry.topology.down
        if leg.service.path.late:
            return registry.fits(routed, leg.bookings(), avoid, standing=[leg.service.path])
    return registry.fits(routed, leg.bookings(), avoid)


def make_plan(job: Job, answer: Answer, registry: Registry) -> Plan:
    """Raises `IdsExhausted`. The ids that it did take are the connection's until it is cleared."""
    connection = job.connection
    own = connection.plan.bookings()
    if job.wanted is None:
        leg = _rerouted(connection, connection.plan.legs[job.leg], answer.pairs[0], registry)
        if job.kind == "bound":  # there is no going back to a path that is late
            leg = replace(leg, home=connection.plan.legs[job.leg].home)
        plan = replace(connection.plan.with_leg(job.leg, leg), optimal=False)
        return registry.with_local_failover(plan, own, [job.leg])
    legs = tuple(_new_leg(job, request, pair, registry) for request, pair in _routed(job, answer))
    asked, request = job.wanted.asked, job.wanted.request
    plan = Plan(asked, request, legs, answer.cost, answer.optimal, answer.compute_ms)
    return registry.with_local_failover(plan, own, range(len(legs)))


def _routed(job: Job, answer: Answer) -> list[tuple[Request, Pair]]:
    if job.wanted:
        return list(zip(leg_requests(job.wanted.request), answer.pairs, strict=True))
    return [(job.connection.plan.legs[job.leg].request, answer.pairs[0])]


def _new_leg(job: Job, request: Request, pair: Pair, registry: Registry) -> Leg:
    network = registry.topology.network
    ingress = network.node_index[request.source]
    paths = [path for path in (pair.service, pair.backup) if path]
    if job.kind == "preview":
        shown = [Tunnel(path, tuple(network.path_nodes(path.arcs)), ()) for path in paths]
        return Leg(request, ingress, 0, shown[0], shown[1])
    leg = Leg(request, ingress, registry.take_meter(job.connection, ingress))
    service, backup = (registry.tunnel(job.connection, path, leg.tagged) for path in paths)
    return replace(leg, service=service, backup=backup)


def _rerouted(connection: Connection, leg: Leg, pair: Pair, registry: Registry) -> Leg:
    # A path that changes its role gets new labels: in 1+1, old ones would deliver twice.
    service, home = leg.service, leg.home
    if service is None or service.path != pair.service:
        service, home = registry.tunnel(connection, pair.service, leg.tagged), home or leg.pair
    if home and home.service.arcs == pair.service.arcs:
        home = None
    backup = registry.tunnel(connection, pair.backup, leg.tagged) if pair.backup else None
    return replace(leg.without_backup(), service=service, backup=backup, home=home)
