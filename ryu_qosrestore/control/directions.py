"""Which direction of a two-way connection something is about."""

from collections.abc import Collection

from ryu_qosrestore.control.connection import Connection, Leg
from ryu_qosrestore.control.state import would_survive
from ryu_qosrestore.control.topology.state import Topology


def direction_of(connection: Connection, legs: Collection[int] = ()) -> str:
    """Empty for a one-way connection. With no legs, it is about all of it."""
    if not connection.plan.request.bidirectional:
        return ""
    return "both" if len(legs) != 1 else "forward" if 0 in legs else "reverse"


def direction_of_state(connection: Connection, topology: Topology) -> str:
    """The one that is as badly off as the connection's state says."""
    plan, state = connection.plan, connection.state
    if not plan.request.bidirectional or state == "protected":
        return direction_of(connection)
    if state == "scheduled":
        lacking = (
            not leg.service or (leg.request.needs_backup and not leg.backup) for leg in plan.routed
        )
    elif state == "down":
        pairs = zip(plan.legs, connection.confirmed, strict=False)
        lacking = (_is_down(leg, confirmed, topology) for leg, confirmed in pairs)
    else:
        lacking = (not would_survive(connection, n, topology) for n in range(len(plan.legs)))
    return direction_of(connection, [index for index, lacks in enumerate(lacking) if lacks])


def direction_field(direction: str) -> dict[str, object]:
    """For an event."""
    return {"direction": direction} if direction else {}


def _is_down(leg: Leg, confirmed: Leg, topology: Topology) -> bool:
    service = leg.service
    if service is None or service.path.crosses(topology.down):
        return True
    return service is not confirmed.service and service is not confirmed.backup
