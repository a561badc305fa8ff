"""What may truthfully be said of a connection: never more than the switches have confirmed."""

from math import inf

from ryu_qosrestore.control.connection import Connection, Leg, Lsp, Plan, State
from ryu_qosrestore.control.topology.hosts import Hosts
from ryu_qosrestore.control.topology.state import Switch, Topology

_SEARCHING = "the controller is looking for one"
_WORST_FIRST = ("down", "unprotected", "protected")


def judge(connection: Connection, topology: Topology, hosts: Hosts) -> tuple[State, str]:
    """The state of the connection's worse direction, and why it is no better."""
    # Until the ingress confirms a move, the plan before it is the one that counts.
    plan = connection.previous or connection.plan
    legs = plan.legs
    if not legs or len(legs) != len(connection.confirmed):
        return "down", "its rules are not confirmed"
    verdicts = [
        _judge_leg(leg, confirmed, obstacle, topology)
        for leg, confirmed, obstacle in zip(
            legs, connection.confirmed, connection.obstacles, strict=False
        )
    ]
    # But a path that the move takes away may be gone long before the last switch has confirmed.
    for leg in connection.plan.legs if connection.previous else ():
        if leg.service is None:
            verdicts.append(("down", "it is giving its path back to the connection that claims it"))
        elif leg.backup is None:
            verdicts.append(("unprotected", "it is giving up its backup"))
    worst = min(verdicts, key=lambda verdict: _WORST_FIRST.index(verdict[0]))
    if worst[0] != "down" and (fault := _fault_at_an_end(plan, topology, hosts)):
        return "down", fault
    for node, host_moved in sorted(connection.uninformed) if worst[0] != "down" else ():
        away = f"{topology.switch_list[node].node.name} is not connected"
        if host_moved and any(node == leg.ingress for leg in legs):
            return "down", f"{away}, and has not heard where its host is now"
        if worst[0] == "protected" and any(node in p.nodes for leg in legs for p in leg.lsps()):
            worst = "unprotected", f"{away}, and lacks its rules for ARP"
    return worst


def host_fault(address: str, switch: str, topology: Topology, hosts: Hosts) -> str:
    """Why the host cannot be reached at the switch where it was booked; empty if it can."""
    host = hosts.by_address.get(address)
    if host is None:
        return f"host {address} has left {switch}, and has not been seen since"
    found_at = topology.switches[host.dpid]
    if found_at.node.name != switch:
        return f"host {address} has moved from {switch} to {found_at.node.name}"
    fault = _port_fault(found_at, host.port)
    return fault and f"host {address} has left {switch}: {fault}"


def _fault_at_an_end(plan: Plan, topology: Topology, hosts: Hosts) -> str:
    for address, switch in plan.addresses():
        if fault := host_fault(address, switch, topology, hosts):
            return fault
    request = plan.request
    if request.match and (request.match.in_port or request.match.out_port):
        ends = ((request.source, request.match.in_port), (request.target, request.match.out_port))
        for name, port in ends:
            at = topology.switch_list[topology.network.node_index[name]]
            if port and (fault := _port_fault(at, port)):
                return fault
            if (at.node.dpid, port) in topology.link_at:
                return f"port {port} of {name} has become a link"
    return ""


def _port_fault(switch: Switch, number: int) -> str:
    port = switch.ports.get(number)
    if port and port.carrier:
        return ""
    return f"port {number} of {switch.node.name} is {'down' if port else 'gone'}"


def would_survive(connection: Connection, leg: int, topology: Topology) -> bool:
    """Whether this direction, taken alone, is protected."""
    if leg >= min(len(connection.plan.legs), len(connection.confirmed)):
        return False
    state, _ = _judge_leg(connection.plan.legs[leg], connection.confirmed[leg], "", topology)
    return state == "protected"


def is_confirmed(plan: Plan, topology: Topology) -> bool:
    """Whether every switch on its paths has been read since the start."""
    lsps = (lsp for leg in plan.legs for lsp in leg.lsps())
    return not topology.unseen or all(topology.unseen.isdisjoint(lsp.nodes) for lsp in lsps)


def _judge_leg(leg: Leg, confirmed: Leg, obstacle: str, topology: Topology) -> tuple[State, str]:
    if leg.service is None:
        return (
            "down",
            f"it has no path: {_end_that_is_off(leg, topology) or obstacle or _SEARCHING}",
        )
    if doubt := _doubt(leg.service, topology):
        return "down", f"service path: {doubt}"
    # In 1:1 the ingress picks the path, and in 1+1 the egress.
    selector = topology.switch_list[leg.service.nodes[0 if leg.shared else -1]]
    if leg.service is not confirmed.service:
        if leg.service is confirmed.backup and (confirmed.local or topology.is_ready(selector)):
            return "unprotected", "it has just moved to its backup"
        return "down", "its new path is not confirmed"
    if leg.backup is None:
        return "unprotected", f"it has no backup: {obstacle}" if obstacle else "it has no backup"
    if not leg.backup_booked:
        return "unprotected", "its backup's bandwidth is in use"
    if leg.backup is not confirmed.backup:
        return "unprotected", "its new backup is not confirmed"
    if doubt := _doubt(leg.backup, topology):
        return "unprotected", f"backup path: {doubt}"
    if not leg.local and not topology.is_ready(selector):
        return "unprotected", f"failover needs {selector.node.name}, which is not connected"
    if topology.unwatched and (link := _unwatched_link(leg, topology)):
        return "unprotected", f"nothing shows that {link} works: neither of its ends is connected"
    if (topology.unwatched or topology.watched_since) and (
        link := _link_that_may_have_flapped(leg, topology)
    ):
        return "unprotected", f"{link} may have failed unseen, and moved it to its backup for good"
    return "protected", ""


def _end_that_is_off(leg: Leg, topology: Topology) -> str:
    for name in (leg.request.source, leg.request.target):
        if topology.network.node_index[name] in topology.unready:
            return f"switch {name} is not connected"
    return ""


def _link_that_may_have_flapped(leg: Leg, topology: Topology) -> str:
    """A flap that neither end could report shows only as a latch in the ingress."""
    ingress = topology.switch_list[leg.ingress]
    if not (leg.service and leg.shared and leg.local and ingress.features.open_vswitch):
        return ""
    read_at = inf if topology.is_ready(ingress) else ingress.latches_read_at
    for link in leg.service.path.links:
        if link in topology.unwatched or topology.watched_since.get(link, -inf) > read_at:
            return topology.network.links[link].id
    return ""


def _unwatched_link(leg: Leg, topology: Topology) -> str:
    """BFD needs no controller, but only switches that fail over alone can act on it."""
    for link in (link for lsp in leg.lsps() for link in lsp.path.links):
        if link in topology.unwatched and not (leg.local and topology.links[link].bfd):
            return topology.network.links[link].id
    return ""


def _doubt(lsp: Lsp, topology: Topology) -> str:
    if topology.down:
        for link in lsp.path.links:
            if link in topology.down:
                return f"{topology.network.links[link].id} is down"
    if topology.unseen:
        for node in lsp.nodes:
            if node in topology.unseen:
                return f"{topology.switch_list[node].node.name} has not connected since the start"
    return ""
