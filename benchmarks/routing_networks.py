"""The networks that routers are measured on. All links are like isp18's unless told otherwise."""

import topohub

from ryu_qosrestore.formats.topology import load_topology
from ryu_qosrestore.model.network import Link, Network, Node

TOPOHUB_KEYS = {
    "germany50": "sndlib/germany50",
    "gabriel100": "gabriel/100/0",
    "gabriel500": "gabriel/500/0",
}
# Offered loads. isp18's are the paper's; the others reject about as much with `unit` costs.
LOADS = {
    "isp18": {"dedicated": 55, "shared": 85},
    "germany50": {"dedicated": 90, "shared": 165},
    "gabriel100": {"dedicated": 115, "shared": 215},
    "gabriel500": {"dedicated": 250, "shared": 400},
}


def network_named(name, capacity_bps=4_000_000):
    if name == "isp18":
        return load_topology(name)
    graph = topohub.get(TOPOHUB_KEYS[name])
    nodes = [Node(f"n{node['id']}", int(node["id"]) + 1) for node in graph["nodes"]]
    ends = [(f"n{edge['source']}", f"n{edge['target']}") for edge in graph["edges"]]
    links = [Link(f"{a}--{b}", a, b, capacity_bps, 0.001) for a, b in ends]
    return Network(nodes, links, name=name)
