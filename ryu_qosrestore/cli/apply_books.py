"""The controller's network and reservations, as `apply` reads them through the API."""

from collections.abc import Iterable
from dataclasses import replace

from ryu_qosrestore.admission.outages import Outages
from ryu_qosrestore.cli.reports import Document
from ryu_qosrestore.formats.request import parse_request
from ryu_qosrestore.model.network import Link, Network, Node, arcs_of
from ryu_qosrestore.model.overhead import controller_overhead
from ryu_qosrestore.model.paths import Pair, Path, way_back
from ryu_qosrestore.planning.migration.books import Books, Placement

# The API rounds delays. One that is too long could make a plan seem not to fit by a few bit/s.
_ROUNDING_S = 0.5e-9


def live_books(topology: Document, connections: Iterable[Document], now: float) -> Books:
    network, connections = _network(topology), list(connections)
    switch_of = {c["request"][end]: c[end] for c in connections for end in ("source", "target")}
    unusable = frozenset(map(network.find_link, unusable_links(topology)))
    books = Books(network, Outages(unusable), switch_of, now)
    for shown in connections:
        request = parse_request(shown["request"], saved=True)
        pairs = _pairs(network, shown, request.shares_backup)
        books.put(Placement(request, pairs, request.window.seen_at(now)))
    return books


def unusable_links(topology: Document) -> set[str]:
    away = {node["name"] for node in topology["nodes"] if not node["connected"]}
    return {
        link["id"]
        for link in topology["links"]
        if link["drained"] or not link["up"] or link["a"] in away or link["b"] in away
    }


def _network(topology: Document) -> Network:
    links = (
        Link(
            *(link["id"], link["a"], link["b"], link["capacity_bps"]),
            delay_s=max(0.0, link["delay_ms"] / 1000 - _ROUNDING_S),
            mtu=link["mtu"],
            risks=tuple(link["risks"]),
            framing=link["framing"],
        )
        for link in topology["links"]
    )
    kept_back = (
        link["capacity_bps"] - reserved - free
        for link in topology["links"]
        for reserved, free in zip(link["reserved_bps"], link["free_bps"], strict=True)
    )
    return Network(
        (Node(node["name"], node["dpid"]) for node in topology["nodes"]),
        links,
        protect=topology["protect"],
        overhead=replace(controller_overhead(None), control_bps=max(kept_back, default=0)),
    )


def _pairs(network: Network, shown: Document, is_shared: bool) -> tuple[Pair, ...]:
    pairs, copies = [], []
    for way in filter(None, (shown, shown.get("reverse"))):
        if way["service"]:
            service = _path(network, way["service"])
            backup = _path(network, way["backup"]) if way["backup"] else None
            pairs.append(Pair(service, backup, is_shared))
            # 1+1 that fails over in the switches sends copies back up its service path.
            if backup and not is_shared and shown["failover"] == "switch" and service.arcs[1:]:
                copies.append(Pair(replace(service, arcs=way_back(service.arcs[1:])), None, False))
    return (*pairs, *copies)


def _path(network: Network, shown: Document) -> Path:
    hops = zip(map(network.find_link, shown["links"]), shown["nodes"], strict=False)
    arcs = tuple(arcs_of(link)[network.links[link].a != tail] for link, tail in hops)
    return Path(arcs, shown["rate_bps"], shown["delay_ms"] / 1000)
