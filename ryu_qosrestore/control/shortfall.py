"""Whether a leg has the paths that its request asks for."""

from dataclasses import replace

from ryu_qosrestore.control.connection import Leg, Plan
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.model.constraints import exposed_risks, forced_risks
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.request import Request


def is_enough(request: Request, pair: Pair | None, topology: Topology) -> bool:
    """`partial` is held against every link that is known, also those that are down or drained."""
    if pair is None:
        return False
    if request.protection != "partial":
        return pair.backup is not None or not request.needs_backup
    exposed = exposed_risks(topology.network, pair)
    return not exposed or exposed <= forced_risks(topology.network, request, topology.forgotten)


def is_complete(leg: Leg, topology: Topology) -> bool:
    if leg.request.needs_backup:
        return leg.protected
    return is_enough(leg.request, leg.pair, topology)


def is_as_good_as_home(leg: Leg, topology: Topology) -> bool:
    """A new backup is, unless the old one was named. So is any path, if home had no backup."""
    if not is_enough(leg.request, leg.home, topology):
        return leg.service is not None and leg.backup_booked
    is_named_elsewhere = strays(leg, topology.network)
    return leg.is_on_home_service and is_complete(leg, topology) and not is_named_elsewhere


def strays(leg: Leg, network: Network) -> list[str]:
    """The keys of the named paths that it is not on."""
    request = leg.request
    if not request.has_named_paths:
        return []
    named = {"service_path": request.service_path, "backup_path": request.backup_path}
    return [
        key
        for (key, ids), lsp in zip(named.items(), (leg.service, leg.backup), strict=True)
        if ids and not (lsp and ids == tuple(network.links[n].id for n in lsp.path.links))
    ]


def without_stale_blame(plan: Plan, topology: Topology) -> Plan:
    """It names who pre-empted it only until it has all its paths back."""
    if not plan.preempted_by:
        return plan
    is_whole = all(is_complete(leg, topology) for leg in plan.routed)
    return replace(plan, preempted_by="") if is_whole else plan
