"""Best effort that overfills the links under test."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

from mininet_scenarios.drills.spec import MOST_PACKETS_A_SECOND
from mininet_scenarios.lab.client import Lab
from mininet_scenarios.probe import Flow
from ryu_qosrestore.model.network import Network

_LOAD = 2  # times the link's capacity
_TRAIN = 8  # frames at a time, which costs the switches less CPU than one by one


def flood_flows(
    lab: Lab, network: Network, connections: Iterable[dict[str, Any]], ports: list[int]
) -> list[Flow]:
    """Flows between neighbouring hosts, one for each hop of the connections' two paths."""
    hops = {
        ends: network.links[network.link_index[link]]
        for connection in connections
        for role in ("service", "backup")
        if (path := connection[role])
        for ends, link in zip(pairwise(path["nodes"]), path["links"], strict=True)
    }
    flows = []
    for port, ((source, target), link) in zip(ports, hops.items(), strict=False):
        frame_bytes = min(lab.hosts[end].mtu for end in (source, target))
        interval_s = 8 * frame_bytes / (_LOAD * link.capacity_bps)
        flows.append(
            Flow(
                source=source,
                target=target,
                port=port,
                frame_bytes=frame_bytes,
                interval_s=max(interval_s, len(hops) / MOST_PACKETS_A_SECOND),
                burst=_TRAIN,
            )
        )
    return flows
