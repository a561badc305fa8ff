"""Connections as records. Switches go by dpid and links by order of discovery, so a record
outlives a topology file that renames them. The ledger is rebuilt from these, and never stored.
"""

from dataclasses import replace

from ryu_qosrestore.control.connection import Connection, Leg, Plan, Tunnel, leg_requests
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.formats.request import parse_request, request_document
from ryu_qosrestore.model.htb import HtbClass
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair, Path, with_classes
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.store.protocol import Record


def connection_record(connection: Connection, plan: Plan, network: Network) -> Record:
    ends = (plan.request.source, plan.request.target)
    return {
        "asked": request_document(plan.asked),
        "resolved": None if plan.request == plan.asked else request_document(plan.request),
        "dpids": [network.nodes[network.node_index[name]].dpid for name in ends],
        "serial": connection.serial,
        "origin": connection.origin,
        "failovers": connection.failovers,
        "cost": plan.cost,
        "optimal": plan.optimal,
        "compute_ms": plan.compute_ms,
        "legs": [_leg_record(leg) for leg in plan.legs],
    }


def read_connection(record: Record, topology: Topology) -> Connection:
    source, target = (topology.switches[dpid].node.name for dpid in record["dpids"])
    asked = parse_request(record["asked"], saved=True)
    request = parse_request(record["resolved"], saved=True) if record["resolved"] else asked
    if (request.source, request.target) != (source, target):
        renamed = {request.source: source, request.target: target}
        request = replace(request, source=source, target=target)
        source, target = (renamed.get(name, name) for name in (asked.source, asked.target))
        asked = replace(asked, source=source, target=target)
    legs = tuple(
        _read_leg(leg, direction, topology.network)
        for leg, direction in zip(record["legs"], leg_requests(request), strict=True)
    )
    plan = Plan(asked, request, legs, record["cost"], record["optimal"], record["compute_ms"])
    return Connection(plan, record["origin"], record["serial"], failovers=record["failovers"])


def _leg_record(leg: Leg) -> Record:
    booked = leg if leg.backup_booked else leg.without_backup()
    home = [path for path in (leg.home.service, leg.home.backup) if path] if leg.home else []
    return {
        "meter": leg.meter,
        "local": booked.local,
        "paths": [{**_path_record(t.path), "ids": t.ids} for t in booked.tunnels()],
        "home": [_path_record(path) for path in home],
    }


def _path_record(path: Path) -> Record:
    record: Record = {"links": [arc >> 1 for arc in path.arcs], "rate_bps": path.rate_bps}
    if path.framing:
        record["framing"] = path.framing
    if path.classes:
        record["classes"] = [served and _class_record(served) for served in path.classes]
    return record


def _class_record(served: HtbClass) -> list[float]:
    return [
        *(served.priority, served.wait_s, served.round_s, served.rate_bps),
        *(served.packet_bytes, served.bucket_bytes, served.turn_bytes),
    ]


def _read_leg(record: Record, request: Request, network: Network) -> Leg:
    leg = Leg(request, network.node_index[request.source], record["meter"])
    home, home_backup, *_ = (*(_read_path(p, request, network) for p in record["home"]), None, None)
    if home:
        leg = replace(leg, home=Pair(home, home_backup, leg.shared))
    service, backup, *_ = (
        *(_read_tunnel(p, request, network) for p in record["paths"]),
        None,
        None,
    )
    if service is None:
        return leg
    return replace(leg, service=service, backup=backup, local=record["local"] and bool(backup))


def _read_tunnel(record: Record, request: Request, network: Network) -> Tunnel:
    path = _read_path(record, request, network)
    return Tunnel(path, tuple(network.path_nodes(path.arcs)), tuple(record["ids"]))


def _read_path(record: Record, request: Request, network: Network) -> Path:
    """With its bound on the links as they are now, which the topology file may have changed."""
    node, arcs = network.node_index[request.source], []
    for link in record["links"]:
        arcs.append(2 * link + (network.tail[2 * link] != node))
        node = network.head[arcs[-1]]
    path = Path(tuple(arcs), record["rate_bps"], 0.0, record.get("framing", 0))
    classes = [served and HtbClass(*served) for served in record.get("classes", ())]
    return with_classes(network, request, path, classes)
