"""What follows when a switch says what it is, or OVSDB says what its ports have."""

from dataclasses import dataclass, replace

from ryu_qosrestore.control import events
from ryu_qosrestore.control.change_set import ChangeSets
from ryu_qosrestore.control.forgetting import Forgetting
from ryu_qosrestore.control.link_changes import LinkChanges
from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.control.storage import Storage
from ryu_qosrestore.control.topology.discovery import Discovery


@dataclass
class SwitchReports:
    registry: Registry
    changes: ChangeSets
    storage: Storage
    discovery: Discovery
    forgetting: Forgetting
    link_changes: LinkChanges

    def __post_init__(self) -> None:
        self._topology = self.registry.topology
        self._as_standby: dict[int, events.PortsReported] = {}

    def promoted(self, now: float) -> None:
        for report in self._as_standby.values():  # the last active may not have stored these
            if report.dpid in self._topology.switches:
                self.ports_reported(replace(report, now=now), is_active=True)

    def described(self, event: events.SwitchDescribed, is_active: bool) -> None:
        known = self._topology.switches.get(event.dpid)
        # A standby keeps to what is stored. It has each switch described again at its takeover.
        features = known.features if known and not is_active else event.features
        is_another = known is not None and known.features != features
        switch = self.discovery.describe(event.dpid, features, event.ports, event.now)
        switch.foreign_meters = event.foreign_meters
        self.forgetting.review_ports(switch)
        if event.awaits_ovsdb:
            switch.ovsdb = None
        self.storage.save_switch(switch)
        for connection in self.registry.through(switch.index) if is_another else ():
            self.changes.interrupt(connection)
            legs = connection.plan.legs
            if not switch.features.failover_groups:
                legs = tuple(replace(leg, local=False) for leg in legs)
            self.registry.alter(connection, connection.plan.with_legs(*legs))

    def ports_reported(self, event: events.PortsReported, is_active: bool) -> None:
        topology = self._topology
        if not is_active:
            self._as_standby[event.dpid] = event
        for port, said in (event.facts or {}).items() if is_active else ():
            link = topology.link_at.get((event.dpid, port))
            if link and port not in event.missing:
                facts = list(link.facts)
                facts[link.ends.index((event.dpid, port))] = replace(said, unqueued="")
                if tuple(facts) != link.facts:
                    self.storage.save_link(link)
                    before = topology.network
                    if topology.learn_facts(link, (facts[0], facts[1])):
                        self.link_changes.observe(link.index, before)
                        self.discovery.configure(link)
        self.discovery.ports_reported(topology.switches[event.dpid], event.facts, event.now)
