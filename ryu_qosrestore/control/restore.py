"""Takes in what is stored: everything at a start, and on a standby each write of the active.

Nothing is decided until `finish`, which holds it all against the network as it is now.
"""

from collections.abc import Callable
from dataclasses import replace
from operator import attrgetter

from ryu_qosrestore.control import records, topology_records
from ryu_qosrestore.control.claims import renew_claims
from ryu_qosrestore.control.connection import Connection, Plan
from ryu_qosrestore.control.directions import direction_field, direction_of
from ryu_qosrestore.control.effects import (
    Adopt,
    Effect,
    Notice,
    PortsChanged,
    SwitchForgotten,
)
from ryu_qosrestore.control.events import RulesSighted, Stored
from ryu_qosrestore.control.records import Record
from ryu_qosrestore.control.recount import adopt_unchanged, recount
from ryu_qosrestore.control.registry import Registry, install_of
from ryu_qosrestore.control.renames import Renames
from ryu_qosrestore.control.storage import Storage
from ryu_qosrestore.control.topology.discovery import Discovery
from ryu_qosrestore.model.network import Network, link_of

_by_serial = attrgetter("serial")


class Restore:
    def __init__(
        self,
        registry: Registry,
        storage: Storage,
        discovery: Discovery,
        emit: Callable[[Effect], None],
    ) -> None:
        self._registry, self._topology, self._hosts = registry, registry.topology, registry.hosts
        self._storage, self._discovery, self._emit = storage, discovery, emit
        self._switches: dict[str, Record] = {}
        self._links: dict[str, Record] = {}
        self._drains: Record = {"drains": ()}
        self._renames = Renames()
        self._misfits: set[Connection] = set()  # they did not fit, when they were last looked at
        self._is_in_order = True
        self.last_serial = 0

    def take_in(self, event: Stored) -> None:
        kinds: dict[str, dict[str, Record | None]] = {kind: {} for kind in records.KINDS}
        for kind, key, record in event.changes:
            kinds.setdefault(kind, {})[key] = record
            self._storage.supersede(kind, key)
        connections = kinds["connection"]
        if kinds["switch"] or kinds["link"]:
            self._read_topology(kinds["switch"], kinds["link"], event)
        # All let go before any takes, since a label or an address may pass from one to another.
        for mac in kinds["host"]:
            self._hosts.forget_mac(bytes.fromhex(mac))
        for host in filter(None, kinds["host"].values()):
            records.read_host(host, self._hosts)
        self._drains = kinds["drains"].get("") or self._drains
        registry, drains = self._registry, records.read_drains(self._drains)
        registry.drains, registry.planned_drains = self._renames.drains(*drains)
        for name in connections:
            self._let_go(name)
        for name, record in connections.items():
            if record:
                self._read_connection(record, is_news=not event.is_initial)
            elif name in self._registry.connections:
                self._remove(self._registry.connections[name])
        if not event.is_initial:
            self._put_in_order()

    def sighted(self, event: RulesSighted) -> None:
        if connection := self._registry.connections.get(event.id):
            if event.sighting == "seen":
                connection.at_best = None
            elif event.sighting == "missing" or connection.state == "down":
                connection.at_best = "down"
            else:
                connection.at_best = "unprotected"
            self._registry.refresh(connection)

    def _put_in_order(self) -> None:
        """Oldest first, as they were booked."""
        if not self._is_in_order:
            self._is_in_order, connections = True, self._registry.connections
            for connection in sorted(connections.values(), key=_by_serial):
                connections[connection.id] = connections.pop(connection.id)

    def finish(self) -> set[int]:
        """Returns the links that have failed since they were stored."""
        registry, topology = self._registry, self._topology
        self._put_in_order()
        # With today's names, and without overrides that the file has ended.
        self._storage.save_topology()
        if self._renames:
            registry.set_drains(registry.drains, registry.planned_drains)
            for connection in registry.connections.values():
                self._storage.save_connection(connection)
        failed = topology.down & self._discovery.stored_up
        topology.down -= failed  # their connections fail over, and lose no path here
        misfits = {each: each.plan for each in sorted(self._misfits, key=_by_serial)}
        for connection, plan in misfits.items():
            registry.adopt(connection, plan.with_legs())
        for connection, plan in misfits.items():
            self._book(connection, plan)
        rivals = registry.on_links({link for each in self._misfits for link in each.plan.links()})
        moving = [each for each in registry.connections.values() if each.retired]
        changed = recount(registry, {each: each.plan for each in rivals}).changed
        for connection in changed:
            registry.save(connection)
        topology.down |= failed
        renew_claims(registry)
        for connection in dict.fromkeys([*moving, *changed]):
            if connection.retired:  # its ingress may still use the old LSPs
                self._emit(Adopt(connection.retired, staged=connection.plan))
                self._emit(replace(install_of(connection), egress_first=False))
            else:  # a new plan or a lost claim has ended its move
                registry.cleared(connection)
                self._adopt(connection)
        self._misfits.clear()
        registry.bookings.catch_up()
        return failed

    def _read_topology(
        self, switches: dict[str, Record | None], links: dict[str, Record | None], event: Stored
    ) -> None:
        topology, known = self._topology, {*self._topology.switches}
        dpids = {record["dpid"] for record in _update(self._switches, switches)}
        changed = [record["order"] for record in _update(self._links, links, ignoring="up")]
        if dpids or changed:
            before, stored = topology.network, (self._switches.values(), self._links.values())
            topology_records.read(*stored, topology, bool(self._registry.policy.bfd_interval_s))
            self._renames = topology_records.renames(*stored, topology)
            self._follow_links(before)
        for record in filter(None, links.values()):
            link = topology.links[record["order"]]
            self._discovery.read_stored(link, record["up"], event.now, event.is_initial)
        for link in (topology.links[index] for index in sorted(changed)):
            dpids.update(dpid for dpid, _ in link.ends)
            if not (event.is_initial and link.index in topology.forgotten):
                self._discovery.configure(link)
        for dpid in sorted(known - topology.switches.keys()):
            self._emit(SwitchForgotten(dpid))
        for dpid in sorted(dpids & topology.switches.keys()):
            if topology.switches[dpid].ports:
                self._emit(PortsChanged(dpid))

    def _follow_links(self, before: Network) -> None:
        """The active stores a connection again only if its paths change, and not for a bound."""
        registry, network = self._registry, self._topology.network
        links = list(enumerate(zip(before.links, network.links, strict=False)))
        ids = {old.id: new.id for n, (old, new) in links if n not in self._topology.forgotten}
        registry.rename(Renames(links={old: new for old, new in ids.items() if old != new}))
        schedulers = enumerate(zip(before.schedulers, network.schedulers, strict=False))
        resized = {index for index, (old, new) in links if old != new}
        resized.update(link_of(arc) for arc, (old, new) in schedulers if old != new)
        for connection in registry.on_links(resized):
            plan = records.on_network(connection.plan, network)
            registry.adopt(connection, plan.with_legs())
            self._book(connection, plan)
            self._adopt(connection)
        for connection in registry.partial:
            registry.review(connection)
            registry.refresh(connection)

    def _let_go(self, name: str) -> None:
        registry = self._registry
        if connection := registry.connections.get(name):
            self._misfits.discard(connection)
            connection.retired = None
            registry.adopt(connection, connection.plan.with_legs())
            registry.cleared(connection)
            registry.matches.replace(connection, ())

    def _remove(self, connection: Connection) -> None:
        connection.stage = "closing"
        self._registry.remove(connection)
        self._emit(Adopt(connection.plan))
        self._notice("deleted", connection)

    def _read_connection(self, record: Record, is_news: bool) -> None:
        registry = self._registry
        connection = records.read_connection(record, self._topology, self._hosts, self._renames)
        plan, known = connection.plan, registry.connections.get(connection.id)
        if known and known.serial == connection.serial:
            if known.plan.asked != plan.asked:
                self._notice("modified", connection)
            known.plan, known.retired = plan, connection.retired
            known.failovers, connection = connection.failovers, known
        else:
            if known:
                self._remove(known)
            self._is_in_order &= connection.serial > self.last_serial
            self.last_serial = max(self.last_serial, connection.serial)
            if is_news:
                self._notice("admitted", connection, compute_ms=plan.compute_ms)
        connection.revision = 1
        registry.add(connection)
        self._book(connection, plan)
        self._adopt(connection)

    def _notice(self, kind: str, connection: Connection, **fields: object) -> None:
        fields |= direction_field(direction_of(connection))
        self._emit(Notice(kind, {"id": connection.id, **fields}))

    def _book(self, connection: Connection, plan: Plan) -> None:
        """It has no paths so far. It gets these even if they do not fit."""
        connection.confirmed = plan.legs
        if adopt_unchanged(self._registry, connection, plan):
            self._misfits.discard(connection)
        else:
            self._misfits.add(connection)
            self._registry.adopt(connection, plan)

    def _adopt(self, connection: Connection) -> None:
        connection.at_best = "down" if connection.state == "down" else "unprotected"
        self._emit(Adopt(connection.plan, staged=connection.retired))


def _update(
    held: dict[str, Record], news: dict[str, Record | None], ignoring: str = ""
) -> list[Record]:
    """Returns the records that differ from those that they replace."""
    blank, found = {ignoring: None}, {key: new for key, new in news.items() if new}
    changed = [new for key, new in found.items() if new | blank != held.get(key, {}) | blank]
    held |= found
    return changed
