"""Offline reservations as the state of a controller, so that its own code can fail them over."""

from collections.abc import Hashable
from dataclasses import fields, replace
from math import inf
from typing import Any

from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.admission.returns import pairs_by_direction
from ryu_qosrestore.control.connection import Connection, Expiry, Leg, Lsp, Plan
from ryu_qosrestore.control.policy import Policy
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.storage import Storage
from ryu_qosrestore.control.topology.hosts import Hosts
from ryu_qosrestore.control.topology.state import LinkState, Switch, Topology
from ryu_qosrestore.control.what_if.snapshot import Snapshot
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.ports import Features
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.reservation import Reservation

_POLICY = Policy(durable=False)
_ABLE = Features(meters=True, failover_groups=True, open_vswitch=True)


class _AsBooked(Request):
    """One that is already as links see it, so that the controller's code adds no label."""

    __slots__ = ()

    def labelled(self, label_bytes: int) -> Request:
        return Request(**_fields_of(self))


class _Declared(Topology):
    """The network exactly as it is given, with every switch connected and every link up."""

    def __init__(self, network: Network) -> None:
        super().__init__(_POLICY, network)
        self._network = network
        self.switch_list = [Switch(node, n, _ABLE) for n, node in enumerate(network.nodes)]
        self.switches = {switch.node.dpid: switch for switch in self.switch_list}
        for index, link in enumerate(network.links):
            a, b = (self.switch_named(name).node.dpid for name in (link.a, link.b))
            self.links.append(LinkState(index, ((a, 0), (b, 0)), 0, 0, link.id, link))


def snapshot_of(bookings: Bookings, now: float = -inf) -> Snapshot:
    """Each reservation must have its request. Its key is the connection's id."""
    network, hosts = bookings.ledger.network, Hosts()
    topology = _Declared(network)
    registry = Registry(topology, hosts, _POLICY, Storage(topology, hosts, False), lambda _: None)
    registry.wall = now
    bookings.put_in_order()
    for serial, (key, reservation) in enumerate(bookings.reservations.items(), 1):
        plan = _plan(network, key, reservation)
        connection = Connection(plan.with_legs(), serial=serial, stage="admitted")
        connection.confirmed = plan.legs
        registry.connections[connection.id] = connection
        registry.adopt(connection, plan)
    return Snapshot(registry)


def _plan(network: Network, key: Hashable, reservation: Reservation) -> Plan:
    assert reservation.request
    # There are no ports here for a match to name.
    booked = replace(reservation.request, id=str(key), match=None)
    pairs = pairs_by_direction(network, reservation, booked)
    legs = tuple(_leg(network, *each) for each in zip(booked.directions(), pairs, strict=True))
    plan, span = Plan(booked, _AsBooked(**_fields_of(booked)), legs), reservation.span
    plan = plan if span.window.has_begun else plan.scheduled_on(legs)
    return plan.expiring(Expiry(span.end, span.backups_end))


def _leg(network: Network, request: Request, pair: Pair | None) -> Leg:
    paths = pair.paths() if pair else ()
    nodes = (tuple(network.path_nodes(path.arcs)) for path in paths)
    lsps = (Lsp(path, along, (0,) * len(along)) for path, along in zip(paths, nodes, strict=True))
    service, backup = next(lsps, None), next(lsps, None)
    ingress, is_local = network.node_index[request.source], bool(backup and request.shares_backup)
    return Leg(request, ingress, 0, service, backup, local=is_local)


def _fields_of(request: Request) -> dict[str, Any]:
    return {field.name: getattr(request, field.name) for field in fields(Request)}
