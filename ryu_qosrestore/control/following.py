"""Where a connection that is booked by address should be, now that its host has moved."""

from dataclasses import replace

from ryu_qosrestore.control.connection import Plan
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.topology.hosts import Hosts
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.service import named_ports


def new_places(plan: Plan, topology: Topology, hosts: Hosts) -> dict[str, str]:
    """The switch where each of its addresses is now, for those that are at another."""
    found = (
        (address, switch, hosts.by_address.get(address)) for address, switch in plan.addresses()
    )
    now_at = (
        (a, switch, topology.switches[host.dpid].node.name) for a, switch, host in found if host
    )
    return {address: name for address, switch, name in now_at if name != switch}


def followed(plan: Plan, topology: Topology, hosts: Hosts) -> Plan | None:
    """The plan to ask for, still without legs. None if no host has moved."""
    request, places = plan.request, new_places(plan, topology, hosts)
    if not places:
        return None
    for address in places:
        if (mac := hosts.by_address[address].mac) != dict(plan.macs).get(address):
            raise _refusal(f"{mac.hex(':')} is not the MAC that it was booked for")
    moves = {switch: places[address] for address, switch in plan.addresses() if address in places}
    if request.has_named_paths:
        raise _refusal("it names its paths")
    if any(port.node in moves for port in named_ports(request)):
        raise _refusal("its match names the host's port")
    source, target = (moves.get(name, name) for name in (request.source, request.target))
    if source == target:
        raise _refusal(f"both of its ends are at {source}")
    try:
        return Plan(plan.asked, replace(request, source=source, target=target), macs=plan.macs)
    except InputError as error:
        raise _refusal(str(error)) from None


def _refusal(detail: str) -> Refusal:
    return Refusal("conflict", "cannot-follow", detail)
