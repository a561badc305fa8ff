"""Keeps the store in step with the controller, and brings the controller back from it."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace

from ryu_qosrestore.control.connection import Connection, Plan
from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.registry import Drain
from ryu_qosrestore.control.topology.hosts import Host
from ryu_qosrestore.control.topology.state import Cable, Switch
from ryu_qosrestore.engine.records import connection_record, read_connection
from ryu_qosrestore.model.network import Scheduler
from ryu_qosrestore.model.ports import Features, PortFacts
from ryu_qosrestore.store.protocol import Record, Store, StoreError

Change = tuple[str, str, Record | None]


class StoreJournal:
    """Every write carries all that is still unsaved, so the file is always one moment's state.

    With no store, nothing is kept.
    """

    def __init__(self, store: Store | None) -> None:
        self.store = store
        self.switches: set[Switch] = set()  # changed and not yet written, like the two below
        self.cables: set[Cable] = set()
        self.hosts: set[bytes] = set()

    def restore(self, controller: Controller) -> None:
        """Fill a new controller from the store, and keep that controller's state from now on."""
        self._controller = controller
        if self.store is None:
            return
        read, topology = self.store.read, controller.topology
        for record in sorted(read("switch"), key=_order):
            switch = topology.add_switch(record["dpid"])
            switch.features = Features(**record["features"])
            switch.echoes = record.get("echoes", False)
        cables = sorted(read("link"), key=_order)
        for record in cables:
            one, other = map(tuple, record["ends"])
            topology.unplug(topology.add_cable(one, other, record["speed_bps"]))
        for record, cable in zip(cables, topology.cables, strict=True):
            if record["plugged"]:
                topology.plug(cable, *cable.ends)
            cable.bfd = record["bfd"] and bool(controller.policy.bfd_interval_s)
            cable.bfd_address = bytes.fromhex(record.get("bfd_address", ""))
            cable.bfd_guarded = cable.bfd and record.get("bfd_guarded", False)
            if "facts" in record:
                at_a, at_b = (_read_facts(record["facts"][str(dpid)]) for dpid, _ in cable.ends)
                topology.learn_facts(cable, (at_a, at_b))
            if record["up"]:
                cable.up, cable.heard = True, [True, True]
                topology.down.remove(cable.index)
        for record in read("host"):
            for address in record["addresses"] or [None]:
                end = (record["dpid"], record["port"])
                controller.hosts.learn(bytes.fromhex(record["mac"]), end, address, 0.0)
        for record in read("drains"):
            controller.registry.drains = {(kind, name) for kind, name in record["drains"]}
        records = sorted(read("connection"), key=lambda record: record["serial"])
        controller.restore([read_connection(record, topology) for record in records])

    def save(self, connection: Connection, plan: Plan) -> None:
        if self.store:
            record = connection_record(connection, plan, self._controller.topology.network)
            self._write(("connection", connection.id, record))

    def forget(self, connection_id: str) -> None:
        self._write(("connection", connection_id, None))

    def save_drains(self, drains: Iterable[Drain]) -> None:
        self._write(("drains", "", {"drains": sorted(drains)}))

    def catch_up(self) -> None:
        if self.switches or self.cables or self.hosts or self._controller.registry.unsaved:
            self._write()

    def close(self) -> None:
        if self.store:
            self.store.close()

    def _write(self, *changes: Change) -> None:
        if self.store:
            encoded = [
                (kind, key, None if record is None else json.dumps(record, separators=(",", ":")))
                for kind, key, record in (*self._unsaved(), *changes)
            ]
            try:
                self.store.write(encoded)
            except StoreError as error:
                raise Refusal("storage", "storage-failed", str(error)) from None
        for written in (self.switches, self.cables, self.hosts, self._controller.registry.unsaved):
            written.clear()

    def _unsaved(self) -> Iterator[Change]:
        controller = self._controller
        for switch in self.switches:
            dpid = switch.node.dpid
            about = {"features": asdict(switch.features), "echoes": switch.echoes}
            yield "switch", str(dpid), {"order": switch.index, "dpid": dpid, **about}
        for cable in self.cables:
            yield "link", str(cable.index), self._cable_record(cable)
        for mac in self.hosts:
            host = controller.hosts.by_mac.get(mac)
            yield "host", mac.hex(), _host_record(host) if host else None
        for changed in controller.registry.unsaved:
            connection = controller.registry.connections.get(changed.id)
            record = None
            if connection and connection.plan.legs:
                record = connection_record(connection, connection.plan, controller.topology.network)
            yield "connection", changed.id, record

    def _cable_record(self, cable: Cable) -> Record:
        return {
            "order": cable.index,
            "ends": cable.ends,
            "speed_bps": cable.speed_bps,
            "plugged": self._controller.topology.is_plugged(cable),
            "up": cable.up,
            "bfd": cable.bfd,
            "bfd_address": cable.bfd_address.hex(),
            "bfd_guarded": cable.bfd_guarded,
            "facts": {
                str(dpid): asdict(facts)
                for (dpid, _), facts in zip(cable.ends, cable.facts, strict=True)
            },
        }


def _read_facts(record: Record) -> PortFacts:
    scheduler = record["scheduler"] and Scheduler(**record["scheduler"])
    return replace(PortFacts(**record), scheduler=scheduler)


def _host_record(host: Host) -> Record:
    return {
        "mac": host.mac.hex(),
        "dpid": host.dpid,
        "port": host.port,
        "addresses": host.addresses,
    }


def _order(record: Record) -> int:
    return int(record["order"])
