"""What may truthfully be said of a connection: never more than the switches have confirmed."""

from math import inf

from ryu_qosrestore.control.connection import Connection, Leg, Lsp, Plan, State, Verdict
from ryu_qosrestore.control.shortfall import is_enough
from ryu_qosrestore.control.topology.hosts import Hosts
from ryu_qosrestore.control.topology.state import Switch, Topology
from ryu_qosrestore.model.constraints import exposed_risks
from ryu_qosrestore.model.paths import Pair

_SEARCHING = "the controller is looking for one"
_WORST_FIRST = ("down", "unprotected", "protected")
_PROTECTED, _LATE = Verdict("protected", "", False), Verdict("protected", "")
_MOST_NAMED = 3


def judge(connection: Connection, topology: Topology, hosts: Hosts, failover: bool) -> Verdict:
    """The state of the connection's worse direction, and why it is no better."""
    plan = connection.leaving or connection.plan
    legs = plan.legs
    if not legs or len(legs) != len(connection.confirmed):
        return Verdict("down", "its rules are not confirmed")
    doubt = _doubt_of_hosts(connection, legs, topology) if connection.uninformed else None
    if connection.at_best == "down" or (connection.at_best and not doubt):
        doubt = connection.at_best, "its rules have yet to be seen in the switches"
    if not (failover or doubt):
        doubt = "unprotected", "failover is switched off"
    verdicts = []
    for leg, confirmed, obstacle in zip(
        legs, connection.confirmed, connection.obstacles, strict=False
    ):
        found = _judge_leg(leg, confirmed, obstacle, topology)
        if doubt and found[0] != "down" and (doubt[0] == "down" or found[0] == "protected"):
            found = doubt
        verdicts.append(_against_request(leg, *found, topology))
    # But a path that the move takes away may be gone long before the last switch has confirmed.
    for leg in connection.plan.legs if connection.leaving else ():
        if leg.service is None:
            detail = "it is giving its path up to another connection"
            verdicts.append(Verdict("down", detail))
        elif not (leg.backup and leg.request.needs_backup):
            state: State = "protected" if leg.backup else "unprotected"
            verdicts.append(_against_request(leg, state, "it is giving up its backup", topology))
    worst = min(
        verdicts, key=lambda verdict: (_WORST_FIRST.index(verdict[0]), not verdict.degraded)
    )
    if worst.state != "down" and (fault := _fault_at_an_end(plan, topology, hosts)):
        why = connection.why_not_followed
        worst = Verdict("down", f"{fault}, and it cannot follow: {why}" if why else fault)
    if worst.state == "protected":
        return _LATE if any(leg.late for leg in legs) else worst
    counted = tuple(pair for verdict in verdicts for pair in verdict.counted)
    return Verdict(*worst[:2], worst.degraded or any(leg.late for leg in legs), counted)


def _against_request(leg: Leg, state: State, detail: str, topology: Topology) -> Verdict:
    """`protected` has so far meant only that the backup would take over."""
    if state == "protected" and leg.request.needs_backup:
        return _PROTECTED
    pair = leg.pair
    if pair is None:
        return Verdict(state, detail)
    if state == "down" or leg.request.needs_backup or (leg.backup and state != "protected"):
        return Verdict(state, detail, counted=(Pair(pair.service, None, pair.shared),))
    if leg.request.protection == "none":
        return Verdict("unprotected", "it has one path", False, (pair,))
    network, is_short = topology.network, not is_enough(leg.request, pair, topology)
    exposed = sorted(exposed_risks(network, pair))
    if not exposed:
        return _PROTECTED
    if pair.backup or not is_short:
        names = ", ".join(map(network.risk_name, exposed[:_MOST_NAMED]))
        names += f" and {len(exposed) - _MOST_NAMED} more" * (len(exposed) > _MOST_NAMED)
        detail = f"{'both of its paths depend' if is_short else 'every path depends'} on {names}"
    return Verdict("unprotected", detail, is_short, (pair,))


def _doubt_of_hosts(
    connection: Connection, legs: tuple[Leg, ...], topology: Topology
) -> tuple[State, str] | None:
    doubt: tuple[State, str] | None = None
    for node, host_moved in sorted(connection.uninformed):
        away = f"{topology.switch_list[node].node.name} is not connected"
        if host_moved and any(node == leg.ingress for leg in legs):
            return "down", f"{away}, and has not heard where its host is now"
        if not doubt and any(node in lsp.nodes for leg in legs for lsp in leg.lsps()):
            doubt = "unprotected", f"{away}, and lacks its rules for ARP"
    return doubt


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
        host, match = hosts.by_address[address], plan.request.match
        if topology.is_private((host.dpid, host.port), match.vlan if match else None):
            return (
                f"host {address} is on port {host.port} of {switch}, where a circuit has its VLAN"
            )
    request = plan.request
    if request.match and (request.match.in_port or request.match.out_port):
        ends = ((request.source, request.match.in_port), (request.target, request.match.out_port))
        for name, port in ends:
            at = topology.switch_named(name)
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
    """Whether this direction, taken alone, has a backup that would take over."""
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
        has_moved = confirmed.local and _switches_saw_it_fail(confirmed.service, topology)
        if leg.service is confirmed.backup and (has_moved or topology.is_ready(selector)):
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


def _switches_saw_it_fail(lsp: Lsp | None, topology: Topology) -> bool:
    """A failure that only probes have shown moves no fast-failover group."""
    failed = [topology.links[n] for n in (lsp.path.links if lsp else ()) if n in topology.down]
    ends = (end for link in failed for end in link.ends if end[0] in topology.switches)
    ports = (topology.switches[dpid].ports.get(number) for dpid, number in ends)
    is_shown = any(not (port and port.carrier) for port in ports)
    return not failed or is_shown or any(link.bfd for link in failed)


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
