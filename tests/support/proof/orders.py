"""The requests that the state machine makes. No two of them may be refused for their matches."""

from tests.support.model_network import HOST_PORT
from tests.support.proof.arithmetic import Sums
from tests.support.proof.traffic import SOURCE_PORT

SPARE_PORT = 9


def nth(items, pick):
    return items[pick % len(items)]


def order(net, number, ends, both_ways, match, tie):
    """All of a request but for its id, its protection and its figures."""
    nodes = list(net.dpids)
    source = nth(nodes, ends[0])
    target = nth([node for node in nodes if node != source], ends[1])
    body = {"source": source, "target": target, "bidirectional": both_ways}
    body |= _constraint(net, source, target, tie, sum(ends))
    if match == "circuit":
        return body | {"type": "ethernet", "bidirectional": True, "match": _attachments(number)}
    dpid = net.dpids[target]
    extras = {
        "ipv4": {"dst_ip": f"10.0.0.{dpid}"},
        "ipv6": {"dst_ip": f"fd00::{dpid}"},
        "vlan": {"vlan": 7},
        "wide": {"dst_port": f"5000-{5100 + number}"},  # round all the others
        "both": {},
    }
    if match not in extras:  # by address, from or to the host that moves
        version, direction = match
        addresses = (net.address(host, version) for host in (source, "roamer")[::direction])
        body |= zip(("source", "target"), addresses, strict=True)
        match = "vlan" if number % 4 == 0 else "both"
    ports = {"src_port": SOURCE_PORT, "dst_port": 5000 + number}
    return body | {"match": {"protocol": "udp", **ports, **extras[match]}}


def _attachments(number):
    if number == 0:
        return {"in_port": SPARE_PORT, "out_port": SPARE_PORT}
    ports = {"in_port": HOST_PORT, "out_port": HOST_PORT}
    return ports | {"vlan": 100 + number, "out_vlan": 100 * (1 + number % 2) + number}


def _constraint(net, source, target, tie, pick):
    if tie is None:
        return {}
    if tie == "co_routed":
        return {"co_routed": True, "bidirectional": True}
    if tie in ("node", "link", "risk"):
        others = [node for node in net.dpids if node not in (source, target)]
        names = {"node": others, "link": list(net.cables), "risk": ["x", "y"]}[tie]
        return {"avoid": {f"{tie}s": [nth(names, pick)]}}
    links = [{"id": name, "a": c.link.a, "b": c.link.b} for name, c in net.cables.items()]
    paths = sorted((p for _, p in Sums(links, "links").paths(source, target, net.cables)), key=len)
    first = nth(paths[:3], pick)
    named = {"service_path": first, "backup_path": min(paths, key=lambda p: len({*p} & {*first}))}
    return named if tie == "both" else {f"{tie}_path": first}
