"""Forgets a link or a switch that has been taken out of the network for good."""

from collections.abc import Callable, Collection

from ryu_qosrestore.control import events
from ryu_qosrestore.control.change_set import ChangeSets
from ryu_qosrestore.control.claims import renew_claims
from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.control.effects import (
    ConfigureLink,
    Effect,
    Notice,
    PortsChanged,
    Reply,
    SwitchForgotten,
)
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.storage import Storage
from ryu_qosrestore.control.topology.state import LinkState, Switch
from ryu_qosrestore.control.upkeep import Upkeep

_MOST_NAMED = 5


class Forgetting:
    def __init__(
        self,
        registry: Registry,
        changes: ChangeSets,
        storage: Storage,
        upkeep: Upkeep,
        emit: Callable[[Effect], None],
    ) -> None:
        self._registry, self._topology = registry, registry.topology
        self._changes, self._storage, self._upkeep, self._emit = changes, storage, upkeep, emit

    def handle(self, event: events.ForgetRequested) -> None:
        """It takes effect at once, so that nothing can come to need it while the store writes."""

        def written(failure: Refusal | None) -> None:
            if failure:
                detail = (
                    f"it is forgotten, but a restart may still know it, because {failure.detail}"
                )
                failure = Refusal("unavailable", "outcome-unknown", detail)
            self._emit(Reply(event.ticket, failure))

        try:
            switch, links = self._check(event.kind, event.name)
        except Refusal as refusal:
            self._emit(Reply(event.ticket, refusal))
            return
        self._forget(switch, links)
        self._emit(Notice("forgotten", {"kind": event.kind, "name": event.name}))
        self._storage.then(written)

    def review_ports(self, switch: Switch) -> None:
        """A forgotten link's port is free for hosts once its cable has been pulled."""
        own = (end for end in self._topology.still_cabled if end[0] == switch.node.dpid)
        pulled = {end for end in own if not ((port := switch.ports.get(end[1])) and port.carrier)}
        if pulled:
            self._topology.still_cabled -= pulled
            self._storage.save_switch(switch)
            self._emit(PortsChanged(switch.node.dpid))

    def _check(self, kind: str, name: str) -> tuple[Switch | None, list[LinkState]]:
        topology, network = self._topology, self._topology.network
        if name not in (network.link_index if kind == "link" else network.node_index):
            raise Refusal("missing", "not-known", f"there is no {kind} {name!r}")
        if kind == "link":
            switch, indices = None, [network.link_index[name]]
            link = topology.links[indices[0]]
            is_watched = any(topology.is_ready(topology.switches[dpid]) for dpid, _ in link.ends)
            there = f"link {name} is still up" if topology.is_up(link) and is_watched else ""
        else:
            switch = topology.switch_named(name)
            indices = [n for n in network.links_at(switch.index) if n not in topology.forgotten]
            there = f"switch {name} is still connected" if topology.is_ready(switch) else ""
        ids = {network.links[index].id for index in indices}
        needed_by = [
            connection.id
            for connection in self._registry.connections.values()
            if _needs(connection, name if switch else None, indices, ids)
        ]
        if there or needed_by:
            named = ", ".join(map(repr, needed_by[:_MOST_NAMED]))
            named += f" and {len(needed_by) - _MOST_NAMED} more" * (len(needed_by) > _MOST_NAMED)
            causes = (there, named and f"{name} is still needed by {named}")
            raise Refusal(
                "conflict", "in-use", ", and ".join(filter(None, causes)), needed_by=needed_by
            )
        if self._storage.is_failing:
            raise Refusal("storage", "storage-failed", "the database cannot be written")
        return switch, [topology.links[index] for index in indices]

    def _forget(self, switch: Switch | None, links: list[LinkState]) -> None:
        registry, topology = self._registry, self._topology
        gone = {("link", link.id) for link in links}
        for connection in list(self._changes.of):  # a claim of its old plan could come back
            if any(leg.home for plan in connection.plans() for leg in plan.legs):
                self._changes.interrupt(connection)
        renew_claims(registry, {link.index for link in links})
        neighbours = {dpid for link in links for dpid, _ in link.ends}
        for link in links:
            topology.forget_link(link)
            self._storage.save_link(link)
            self._emit(ConfigureLink(link.index))
        if switch:
            dpid = switch.node.dpid
            gone.add(("node", switch.node.name))
            neighbours.discard(dpid)
            registry.hosts.forget(lambda host: host.dpid == dpid)
            topology.forget_switch(switch)
            self._storage.save_switch(switch)
            self._emit(SwitchForgotten(dpid))
        for neighbour in sorted(neighbours):
            self._storage.save_switch(topology.switches[neighbour])
            if topology.switches[neighbour].ports:
                self._emit(PortsChanged(neighbour))
        planned = frozenset(each for each in registry.planned_drains if each[0] not in gone)
        registry.set_drains(registry.drains - gone, planned)
        self._upkeep.review_partial()


def _needs(
    connection: Connection, node: str | None, links: Collection[int], ids: Collection[str]
) -> bool:
    return any(
        node in (plan.request.source, plan.request.target)
        or not plan.links().isdisjoint(links)
        or any(name in ids for name in (*plan.request.service_path, *plan.request.backup_path))
        for plan in connection.plans()
    )
