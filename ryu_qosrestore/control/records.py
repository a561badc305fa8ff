"""Hosts and connections as records, and back. The ledger is rebuilt from them, and never stored.

A record is ready for JSON, but for the `Request`s in it.
"""

from dataclasses import replace
from math import inf, isfinite
from typing import Any

from ryu_qosrestore.control.connection import Connection, Expiry, Leg, Lsp, Plan
from ryu_qosrestore.control.drains import Drain, Planned
from ryu_qosrestore.control.renames import Renames
from ryu_qosrestore.control.topology.hosts import Hosts
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.model.htb import HtbClass, shared_class
from ryu_qosrestore.model.network import Network, arcs_of
from ryu_qosrestore.model.paths import Pair, Path, with_classes
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.service import on_links
from ryu_qosrestore.model.window import Window

Record = dict[str, Any]
KINDS = ("switch", "link", "host", "drains", "connection")


def host_record(mac: bytes, hosts: Hosts) -> Record | None:
    if host := hosts.by_mac.get(mac):
        place = {"dpid": host.dpid, "port": host.port}
        return {"mac": mac.hex(), **place, "addresses": list(host.addresses)}
    return None


def read_host(record: Record, into: Hosts) -> None:
    for address in record["addresses"] or [None]:
        into.learn(bytes.fromhex(record["mac"]), (record["dpid"], record["port"]), address, 0.0)


def drains_record(drains: frozenset[Drain], planned: Planned) -> Record:
    windows = [[*drain, *_times(window)] for drain, window in sorted(planned)]
    return {"drains": sorted(drains), "planned": windows}


def read_drains(record: Record) -> tuple[frozenset[Drain], Planned]:
    planned = (
        ((kind, name), Window(start or -inf, end or inf))
        for kind, name, start, end in record.get("planned", ())
    )
    return frozenset((kind, name) for kind, name in record["drains"]), frozenset(planned)


def _times(times: tuple[float, ...]) -> list[float | None]:
    """JSON has no infinity."""
    return [at if isfinite(at) else None for at in times]


def connection_record(
    connection: Connection, plan: Plan, retired: Plan | None, network: Network
) -> Record:
    """`retired` is the plan that it is moving from, whose LSPs a restart must leave for a while."""
    record = _plan_record(plan, network)
    record.update(
        serial=connection.serial, origin=connection.origin, failovers=connection.failovers
    )
    if retired and retired.legs:
        record["retired"] = _plan_record(retired, network)
    return record


def read_connection(
    record: Record, topology: Topology, hosts: Hosts, renames: Renames
) -> Connection:
    plan = _read_plan(record, topology, renames)
    if "macs" not in record:  # it is from before schema 4
        found = ((a, at, hosts.by_address.get(a)) for a, at in plan.addresses())
        macs = (
            (a, h.mac) for a, at, h in found if h and h.dpid == topology.switch_named(at).node.dpid
        )
        plan = replace(plan, macs=tuple(macs))
    connection = Connection(plan, record["origin"], record["serial"], "admitted")
    connection.confirmed, connection.failovers = plan.legs, record["failovers"]
    if "retired" in record:
        connection.retired = _read_plan(record["retired"], topology, renames)
    return connection


def on_network(plan: Plan, network: Network) -> Plan:
    """With the bounds that its paths have on these links."""
    legs = [_read_leg(_leg_record(leg), leg.request, network) for leg in plan.routed]
    return plan.scheduled_on(legs) if plan.booked else plan.with_legs(*legs)


def _plan_record(plan: Plan, network: Network) -> Record:
    ends = (plan.request.source, plan.request.target)
    record: Record = {
        "asked": plan.asked,
        "resolved": None if plan.request == plan.asked else plan.request,
        "dpids": [network.nodes[network.node_index[name]].dpid for name in ends],
        "cost": plan.cost,
        "optimal": plan.optimal,
        "compute_ms": plan.compute_ms,
        "macs": {address: mac.hex() for address, mac in plan.macs},
        "legs": [_leg_record(leg) for leg in plan.routed],
    }
    if plan.booked:
        record["scheduled"] = True
    if plan.expiry:
        record["expiry"] = _times(plan.expiry)
    takers = {"preempted_by": plan.preempted_by, "expires_for": plan.expires_for}
    return record | {key: name for key, name in takers.items() if name}


def _read_plan(record: Record, topology: Topology, renames: Renames) -> Plan:
    ends = [topology.switches[dpid].node.name for dpid in record["dpids"]]
    asked, request = record["asked"], record["resolved"] or record["asked"]
    if [request.source, request.target] != ends:  # older records of switches have no names
        own = dict(zip((request.source, request.target), ends, strict=True))
        renames = replace(renames, nodes={**renames.nodes, **own})
    asked, request = renames.request(asked), renames.request(request)
    legs = tuple(
        _read_leg(leg, direction, topology.network)
        for leg, direction in zip(record["legs"], on_links(request).directions(), strict=True)
    )
    macs = tuple((address, bytes.fromhex(mac)) for address, mac in record.get("macs", {}).items())
    figures = record["cost"], record["optimal"], record["compute_ms"]
    expiry = Expiry(*(at or inf for at in record["expiry"])) if "expiry" in record else None
    takers = record.get("preempted_by", ""), record.get("expires_for", "")
    plan = Plan(asked, request, legs, *figures, macs, (), expiry, *takers)
    return plan.scheduled_on(legs) if record.get("scheduled") else plan


def _leg_record(leg: Leg) -> Record:
    booked = leg if leg.backup_booked else leg.without_backup()
    home = [path for path in (leg.home.service, leg.home.backup) if path] if leg.home else []
    return {
        "meter": leg.meter,
        "precedence": leg.precedence,
        "local": booked.local,
        "paths": [{**_path_record(t.path), "ids": t.ids} for t in booked.lsps()],
        "home": [_path_record(path) for path in home],
    }


def _path_record(path: Path) -> Record:
    record: Record = {"links": path.links, "rate_bps": path.rate_bps}
    if path.framing:
        record["framing"] = path.framing
    if path.late:
        record["late"] = True
    if path.classes:
        record["classes"] = [served and _class_record(served) for served in path.classes]
    return record


def _class_record(served: HtbClass) -> list[float]:
    return [
        *(served.priority, served.wait_s, served.round_s, served.rate_bps),
        *(served.packet_bytes, served.bucket_bytes, served.turn_bytes),
    ]


def _read_leg(record: Record, request: Request, network: Network) -> Leg:
    # Before schema 4 no match lay inside another, so any number that is unique will do.
    precedence = record["precedence" if "precedence" in record else "meter"]
    leg = Leg(request, network.node_index[request.source], record["meter"], precedence=precedence)
    home, home_backup, *_ = (*(_read_path(p, request, network) for p in record["home"]), None, None)
    if home:
        leg = replace(leg, home=Pair(home, home_backup, leg.shared))
    service, backup, *_ = (
        *(_read_lsp(p, request, network) for p in record["paths"]),
        None,
        None,
    )
    if service is None:
        return leg
    return replace(leg, service=service, backup=backup, local=record["local"] and bool(backup))


def _read_lsp(record: Record, request: Request, network: Network) -> Lsp:
    path = _read_path(record, request, network)
    return Lsp(path, tuple(network.path_nodes(path.arcs)), tuple(record["ids"]))


def _read_path(record: Record, request: Request, network: Network) -> Path:
    """With its bound on the links as they are now, which the topology file may have changed."""
    node, arcs = network.node_index[request.source], []
    for link in record["links"]:
        arcs.append(next(arc for arc in arcs_of(link) if network.tail[arc] == node))
        node = network.head[arcs[-1]]
    path = Path(tuple(arcs), record["rate_bps"], 0.0, record.get("framing", 0))
    classes = [served and shared_class(*served) for served in record.get("classes", ())]
    path = with_classes(network, request, path, classes)
    return replace(path, late=True) if record.get("late") else path
