"""What may be said of a connection's future: whether it holds all that it asked for."""

from collections.abc import Iterator
from math import inf

from ryu_qosrestore.control.connection import Connection, Leg, Plan, Verdict
from ryu_qosrestore.control.shortfall import is_complete
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.model.window import format_seconds

_UNKNOWN_TAKER = "another booking"


def booking_in(connection: Connection) -> Plan | None:
    """The plan to judge it by, until the switches have confirmed its start."""
    plan, previous = connection.plan, connection.leaving
    if plan.booked or (previous and previous.booked):
        return plan if plan.booked else previous
    is_unconfirmed = connection.state == "scheduled" and connection.confirmed != plan.legs
    return plan if is_unconfirmed and all(leg.service for leg in plan.legs) else None


def judge_booking(
    connection: Connection, plan: Plan, topology: Topology, drained: frozenset[int]
) -> Verdict:
    """`drained` has the links that it should stay off during its window."""
    counted = tuple(pair for leg in plan.routed if (pair := leg.pair))
    for leg, obstacle in zip(plan.routed, connection.obstacles, strict=False):
        if fault := booking_fault(leg, topology, drained):
            detail = f"{fault}: {obstacle}" if obstacle else fault
            return with_losses(Verdict("scheduled", detail, True, counted), plan, topology)
    return with_losses(Verdict("scheduled", "", False, counted), plan, topology)


def booking_fault(leg: Leg, topology: Topology, drained: frozenset[int]) -> str:
    if leg.service is None:
        return "it has no path"
    for link in (link for lsp in leg.lsps() for link in lsp.path.links):
        if link in topology.down or link in drained:
            how = "is down" if link in topology.down else "is drained during its window"
            return f"it is booked over {topology.network.links[link].id}, which {how}"
    if leg.late:  # it was running, until the clock stepped back
        return "it misses its delay bound"
    return "" if is_complete(leg, topology) else "it has no backup"


def with_losses(verdict: Verdict, plan: Plan, topology: Topology) -> Verdict:
    """Says who has pre-empted it, and what it is yet to give up."""
    if not (plan.expiry or plan.preempted_by):
        return verdict
    details = [verdict.detail, *coming_losses(plan)]
    if plan.preempted_by and not all(is_complete(leg, topology) for leg in plan.routed):
        details.insert(0, f"pre-empted by {plan.preempted_by!r}")
    degraded = verdict.degraded or plan.expiry is not None
    return verdict._replace(detail="; ".join(filter(None, details)), degraded=degraded)


def coming_losses(plan: Plan) -> Iterator[str]:
    """Only who takes the first is known."""
    taker = repr(plan.expires_for) if plan.expires_for else _UNKNOWN_TAKER
    for at, what in sorted(zip(plan.expiry or (), ("paths", "backup"), strict=False)):
        if at < inf:
            yield f"it gives up its {what} to {taker} at {format_seconds(at)}"
            taker = _UNKNOWN_TAKER
