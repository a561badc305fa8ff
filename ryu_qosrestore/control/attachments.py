"""Keeps `Topology.circuits`: a circuit has its ports from its start until its rules are gone."""

from collections import Counter
from collections.abc import Callable

from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.control.effects import Effect, PortsChanged
from ryu_qosrestore.control.topology.hosts import Hosts
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.model.ports import End
from ryu_qosrestore.model.service import service_type

Places = frozenset[tuple[End, int | None]]  # each a port and a VLAN


class Attachments:
    def __init__(self, topology: Topology, hosts: Hosts, emit: Callable[[Effect], None]) -> None:
        self._topology, self._hosts, self._emit = topology, hosts, emit
        self._held: dict[Connection, Places] = {}
        # A change set may give one circuit's place to another, and then both hold it for a while.
        self._holders = Counter[tuple[End, int | None]]()

    def take(self, connection: Connection) -> None:
        if in_use := self._in_use(connection):
            self._hold(connection, in_use.union(self._held.get(connection, ())))

    def release_unused(self, connection: Connection) -> None:
        if connection in self._held:
            self._hold(connection, self._in_use(connection))

    def _in_use(self, connection: Connection) -> Places:
        requests = (plan.request for plan in connection.plans() if plan.legs and not plan.booked)
        return frozenset(
            ((self._topology.switch_named(node).node.dpid, port), vlan)
            for request in requests
            for node, port, vlan in service_type(request).attachments(request)
        )

    def _hold(self, connection: Connection, places: Places) -> None:
        circuits, before = self._topology.circuits, self._held.pop(connection, frozenset())
        self._held |= {connection: places} if places else {}
        self._holders.update(places - before)
        self._holders.subtract(before - places)
        for end, vlan in (place for place in before - places if not self._holders[place]):
            del self._holders[end, vlan]
            circuits[end].remove(vlan)
            if not circuits[end]:
                del circuits[end]
        for end, vlan in places - before:
            circuits.setdefault(end, set()).add(vlan)
            if vlan is None:
                self._hosts.forget_port(end)
        for dpid in sorted({dpid for (dpid, _), _ in places ^ before}):
            if self._topology.switches[dpid].ports:  # or else it has yet to connect
                self._emit(PortsChanged(dpid))
