"""Checks a request against the live network, and turns hosts' addresses into switches."""

from dataclasses import replace
from ipaddress import ip_address, ip_network

from ryu_qosrestore.control.connection import Plan
from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.dataplane.frames import Address
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.match import Match, Prefix
from ryu_qosrestore.model.network import unknown_name
from ryu_qosrestore.model.port_ranges import MOST_PORT_RULES
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.routing.registry import router_names


class HostUnknown(Refusal):
    def __init__(self, address: Address) -> None:
        super().__init__("conflict", "host-unknown", f"no host answers to {address}")
        self.address = address


def resolve(asked: Request, controller: Controller) -> Plan:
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
    return Plan(asked, request)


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
