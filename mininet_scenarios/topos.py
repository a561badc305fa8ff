"""Topologies for your own Mininet: `mn --custom "$(qosrestore lab topos)" --topo isp18`.

`mn` runs this file in its own Python, which may not have this package. So the file imports
nothing of it, and reads only the JSON that `qosrestore topology --output` writes.
"""

import json
from itertools import count
from pathlib import Path
from typing import Any

from mininet.node import Host
from mininet.topo import Topo

_LABEL_BYTES = 4


class ChecksummingHost(Host):  # type: ignore[misc]
    """The userspace datapath would forward frames whose checksums were left to a network card."""

    def config(self, **settings: Any) -> Any:
        self.cmd("ethtool -K", self.defaultIntf(), "tx off")
        return super().config(**settings)


def from_file(path: str | Path) -> Topo:
    """Switch `s7` has dpid 7, and its host `h7` is at 10.0.0.7."""
    document = json.loads(Path(path).read_text(encoding="utf-8"))
    nodes, links = document["nodes"], document["links"]
    dpids = [node["dpid"] for node in nodes]
    if 0 in dpids:
        raise ValueError(f"{nodes[dpids.index(0)]['name']} has dpid 0, which no switch can have")
    # Long dpids fit neither an address nor the name of an interface.
    numbers = dpids if max(dpids) < 255 else range(1, len(nodes) + 1)
    switches = {node["name"]: f"s{number}" for node, number in zip(nodes, numbers, strict=True)}
    taken = {(link[end], link.get(f"{end}_port")) for link in links for end in "ab"}

    def free_port(name: str) -> int:
        port = next(port for port in count(1) if (name, port) not in taken)
        taken.add((name, port))
        return port

    topo = Topo()
    for (name, switch), dpid, number in zip(switches.items(), dpids, numbers, strict=True):
        address = f"10.0.{number // 255}.{number % 255}/8"
        topo.addSwitch(switch, dpid=f"{dpid:016x}", protocols="OpenFlow13")
        topo.addHost(f"h{number}", cls=ChecksummingHost, ip=address)
        topo.addLink(f"h{number}", switch, 0, free_port(name))
    for link in links:
        ports = (link.get(f"{end}_port") or free_port(link[end]) for end in "ab")
        roomy = {"ifconfig": f"mtu {link.get('mtu', 1500) + _LABEL_BYTES}"}
        topo.addLink(
            switches[link["a"]], switches[link["b"]], *ports, params1=roomy, params2=roomy.copy()
        )
    return topo


# `mn` does not set `__file__`.
_PACKAGES = Path(from_file.__code__.co_filename).resolve().parents[1]

topos = {
    "isp18": lambda: from_file(_PACKAGES / "ryu_qosrestore" / "formats" / "isp18.json"),
    "file": from_file,
}
