"""What may truthfully be said of a connection: never more than the switches have confirmed."""

from ryu_qosrestore.control.connection import Connection, Leg, State, Tunnel
from ryu_qosrestore.control.topology import Topology

_WORST_FIRST = ("down", "unprotected", "protected")


def judge(connection: Connection, topology: Topology) -> tuple[State, str]:
    """The state of the connection's worse direction, and why it is no better."""
    # Until the ingress confirms a move, the plan before it is the one that counts.
    legs = (connection.previous or connection.plan).legs
    if not legs or len(legs) != len(connection.confirmed):
        return "down", "its rules are not confirmed"
    verdicts = [
        _judge_leg(leg, confirmed, topology)
        for leg, confirmed in zip(legs, connection.confirmed, strict=True)
    ]
    return min(verdicts, key=lambda verdict: _WORST_FIRST.index(verdict[0]))


def would_survive(connection: Connection, leg: int, topology: Topology) -> bool:
    """Whether this direction, taken alone, is protected."""
    if leg >= min(len(connection.plan.legs), len(connection.confirmed)):
        return False
    state, _ = _judge_leg(connection.plan.legs[leg], connection.confirmed[leg], topology)
    return state == "protected"


def _judge_leg(leg: Leg, confirmed: Leg, topology: Topology) -> tuple[State, str]:
    if leg.service is None:
        return "down", "no path that is left has room and meets the bound"
    if doubt := _doubt(leg.service, topology):
        return "down", f"service path: {doubt}"
    # In 1:1 the ingress picks the path, and in 1+1 the egress.
    selector = topology.switch_list[leg.service.nodes[0 if leg.shared else -1]]
    if leg.service is not confirmed.service:
        if leg.service is confirmed.backup and (confirmed.local or selector.ready):
            return "unprotected", "it has just moved to its backup"
        return "down", "its new path is not confirmed"
    if leg.backup is None:
        return "unprotected", "it has no backup"
    if not leg.backup_booked:
        return "unprotected", "its backup's bandwidth is in use"
    if leg.backup is not confirmed.backup:
        return "unprotected", "its new backup is not confirmed"
    if doubt := _doubt(leg.backup, topology):
        return "unprotected", f"backup path: {doubt}"
    if not leg.local and not selector.ready:
        return "unprotected", f"failover needs {selector.node.name}, which is not connected"
    return "protected", ""


def _doubt(tunnel: Tunnel, topology: Topology) -> str:
    if topology.down:
        for arc in tunnel.path.arcs:
            if arc >> 1 in topology.down:
                return f"{topology.network.links[arc >> 1].id} is down"
    if topology.unseen:
        for node in tunnel.nodes:
            if node in topology.unseen:
                return f"{topology.switch_list[node].node.name} has not connected since the start"
    return ""
