"""Port numbers and addresses of an emulated network: one host on each switch."""

from dataclasses import dataclass, replace
from ipaddress import IPv4Address
from itertools import count

from ryu_qosrestore.model.network import Network

LAST_PLAIN_DPID = 254
HOST_INTERFACE = "eth0"


@dataclass(frozen=True)
class HostSpec:
    name: str
    dpid: int
    port: int
    mtu: int
    ipv4: str
    ipv6: str
    mac: str


def with_ports(network: Network) -> Network:
    """The same network with a port at each end of each link. Port 1 is left for the host."""
    taken = _ports_in_use(network)

    def next_free(node: str) -> int:
        port = next(port for port in count(2) if port not in taken[node])
        taken[node].add(port)
        return port

    links = [
        replace(
            link, a_port=link.a_port or next_free(link.a), b_port=link.b_port or next_free(link.b)
        )
        for link in network.links
    ]
    return Network(network.nodes, links, name=network.name, protect=network.protect)


def host_specs(network: Network) -> dict[str, HostSpec]:
    taken = _ports_in_use(network)
    hosts = {}
    for index, node in enumerate(network.nodes):
        if 0 < node.dpid <= LAST_PLAIN_DPID:
            ipv4, ipv6 = IPv4Address(f"10.0.0.{node.dpid}"), f"fd00::{node.dpid}"
        else:
            ipv4, ipv6 = IPv4Address("10.1.0.1") + index, f"fd00::1:{index + 1:x}"
        hosts[node.name] = HostSpec(
            name=node.name,
            dpid=node.dpid,
            port=next(port for port in count(1) if port not in taken[node.name]),
            mtu=min((network.links[link].mtu for link in network.links_at(index)), default=1500),
            ipv4=str(ipv4),
            ipv6=ipv6,
            mac=(b"\x02\x00" + ipv4.packed).hex(":"),
        )
    return hosts


def _ports_in_use(network: Network) -> dict[str, set[int]]:
    taken: dict[str, set[int]] = {node.name: set() for node in network.nodes}
    for link in network.links:
        for node, port in ((link.a, link.a_port), (link.b, link.b_port)):
            if port:
                taken[node].add(port)
    return taken
