"""Checks a request against the live network, and turns hosts' addresses into switches."""

from dataclasses import astuple, replace
from ipaddress import ip_address, ip_network

from ryu_qosrestore.control.connection import Plan
from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.renames import Renames
from ryu_qosrestore.dataplane.frames import Address
from ryu_qosrestore.model.constraints import check_names
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.match import Match, Prefix
from ryu_qosrestore.model.network import Network, unknown_name
from ryu_qosrestore.model.port_ranges import MOST_PORT_RULES
from ryu_qosrestore.model.request import Avoid, Request
from ryu_qosrestore.routing.registry import router_names


class HostUnknown(Refusal):
    def __init__(self, address: Address) -> None:
        super().__init__("conflict", "host-unknown", f"no host answers to {address}")
        self.address = address


def resolve(asked: Request, controller: Controller, before: Request | None = None) -> Plan:
    """`before` is the request that it is to replace."""
    if asked.router and asked.router not in router_names():
        raise InputError(f"router: {unknown_name('router', asked.router, router_names())}")
    source, src_ip = _endpoint("source", asked.source, controller)
    target, dst_ip = _endpoint("target", asked.target, controller)
    request = asked
    if asked.type == "ethernet":
        if src_ip or dst_ip:
            raise InputError("a circuit's source and target are switches, not hosts' addresses")
        if asked.match is None:
            raise InputError("match: a circuit needs both in_port and out_port")
    if src_ip or dst_ip:
        if source == target:
            raise InputError(f"source and target are both at switch {source}")
        match = asked.match or Match()
        match = replace(match, src_ip=match.src_ip or src_ip, dst_ip=match.dst_ip or dst_ip)
        request = replace(asked, source=source, target=target, match=match)
    if request.match:
        _check_port("in_port", request.match.in_port, source, controller)
        _check_port("out_port", request.match.out_port, target, controller)
        _check_port_rules(request, controller)
    network = controller.topology.network
    check_names(network, replace(request, avoid=_newly_avoided(request, before)))
    if request.avoid or request.has_named_paths:
        asked, request = _with_own_ids(asked, network), _with_own_ids(request, network)
    plan = Plan(asked, request)
    hosts = controller.hosts.by_address
    return replace(plan, macs=tuple((each, hosts[each].mac) for each, _ in plan.addresses()))


def _newly_avoided(request: Request, before: Request | None) -> Avoid | None:
    """What it avoided already may have been forgotten since."""
    if not (request.avoid and before and before.avoid):
        return request.avoid
    kinds = zip(astuple(request.avoid), astuple(before.avoid), strict=True)
    return Avoid(*(tuple(name for name in new if name not in old) for new, old in kinds))


def _with_own_ids(request: Request, network: Network) -> Request:
    """A user may write `b--a` for the link `a--b`."""
    aliases = {f"{link.b}--{link.a}": link.id for link in reversed(network.links)}
    links = {alias: own for alias, own in aliases.items() if alias not in network.link_index}
    return Renames(links=links).request(request)


def _check_port_rules(request: Request, controller: Controller) -> None:
    rules = request.match.port_rules(masks=False) if request.match else 0
    for one_way in request.directions() if rules > MOST_PORT_RULES else ():
        if not controller.topology.switch_named(one_way.source).features.open_vswitch:
            raise InputError(
                f"match: {one_way.source} is not Open vSwitch, so it needs a rule for each port. "
                f"That makes {rules:,}, and the limit is {MOST_PORT_RULES}"
            )


def _endpoint(role: str, name: str, controller: Controller) -> tuple[str, Prefix | None]:
    known = controller.topology.network.node_index
    if name in known:
        return name, None
    try:
        address = ip_address(name)
    except ValueError:
        if controller.topology.is_declared(name):
            detail = f"switch {name} is not connected"
            raise Refusal("conflict", "switch-unreachable", detail) from None
        raise InputError(f"{role}: {unknown_name('switch', name, known)}") from None
    host = controller.hosts.by_address.get(str(address))
    if host is None:
        raise HostUnknown(address)
    return controller.topology.switches[host.dpid].node.name, ip_network(address)


def _check_port(key: str, port: int | None, name: str, controller: Controller) -> None:
    topology = controller.topology
    switch = topology.switch_named(name)
    ports = sorted(topology.edge_ports(switch))
    if port is not None and topology.is_ready(switch) and port not in ports:
        link = topology.link_on(name, port)
        fault = f"{name}'s ports for hosts are {ports}, not {port}"
        raise InputError(f"match: {key}: {fault}" + (f", which is link {link}" if link else ""))
