"""What each link's ports really have: queues, an MTU and a speed. `enforced` rests on this.

A switch's OVSDB counts as confirmed only once its queues have been seen: by the queue keeper in
the kernel, or else in the switch's own answer to an OpenFlow request for their counters.
"""

import logging
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.control.effects import Equip
from ryu_qosrestore.control.topology.state import Cable, Switch
from ryu_qosrestore.dataplane.channel import Channel, QueueDrops
from ryu_qosrestore.dataplane.device import Database
from ryu_qosrestore.dataplane.rules.layout import RETURN_QUEUE
from ryu_qosrestore.dataplane.rules.port_rules import PortReport, port_key, queue_key
from ryu_qosrestore.engine.traffic import Traffic
from ryu_qosrestore.engine.warnings import link_warnings, port_name
from ryu_qosrestore.model.ports import PortFacts

log = logging.getLogger("qosrestore")

_NOT_SEEN = (
    "has queues in OVSDB that the switch does not find on it. Something has replaced its qdisc, "
    "or the kernel refuses it; `qosrestore queue-keeper` would make it again, or say why not"
)
_LOCAL_GROUP_ADDRESS = b"\x03"  # best effort carries no multicast over a link


@dataclass(slots=True)
class _Watch:
    number: int = 0
    report: PortReport | None = None
    lacking: set[int] = field(default_factory=set)  # ports, at the last look
    ever_seen: set[int] = field(default_factory=set)
    logged: set[str] = field(default_factory=set)


class LinkPorts:
    def __init__(
        self,
        controller: Controller,
        traffic: Traffic,
        devices: Callable[[int], tuple[Channel, Database]],
        changed: Callable[[Cable], None],
    ) -> None:
        self._controller, self._topology = controller, controller.topology
        self._traffic = traffic
        self._devices = devices
        self._changed = changed  # the cable should be stored again
        self._watches: dict[int, _Watch] = {}

    def configured(self, dpid: int, number: int, report: PortReport | None, now: float) -> None:
        """OVSDB holds the changes up to `number` or, with no report, cannot be reached."""
        watch, (channel, database) = self._watches.setdefault(dpid, _Watch()), self._devices(dpid)
        watch.number, watch.report = number, report
        if report is None:
            switch = self._topology.switches[dpid]
            switch.ovsdb, switch.facts = False, {}
            database.go_offline()
            self._controller.discovery.ovsdb_changed(switch, now)
        elif report.to_verify and channel.connected:
            self.look(dpid, now)
        else:
            self._conclude(dpid, number, report, now)

    def look(self, dpid: int, now: float) -> None:
        watch, (channel, _) = self._watches.get(dpid), self._devices(dpid)
        if watch and watch.report and watch.report.to_verify and channel.connected:
            channel.read_queues(partial(self._seen, dpid, watch.number, watch.report, now))

    def channel_lost(self, dpid: int, now: float) -> None:
        """No answer will come, so the last look stands."""
        if (watch := self._watches.get(dpid)) and watch.report:
            self._conclude(dpid, watch.number, watch.report, now)

    def prepare_bfd(self, cable: Cable) -> None:
        """A session that is already running gets its address first, and its guard afterwards."""
        if cable.bfd and not cable.bfd_address:
            cable.bfd_address = _LOCAL_GROUP_ADDRESS + secrets.token_bytes(5)
        cable.bfd_guarded |= cable.bfd_starting

    def review(self, cable: Cable) -> None:
        before, cable.warnings = cable.warnings, tuple(link_warnings(cable, self._topology))
        for warning in cable.warnings:
            if warning not in before:
                log.warning("%s", warning)

    def _seen(
        self, dpid: int, number: int, report: PortReport, now: float, seen: QueueDrops
    ) -> None:
        watch, (_, database) = self._watches[dpid], self._devices(dpid)
        if watch.report is None:
            return

        def is_still_wanted(port: int, queue: int) -> bool:
            key = port_key(port) if queue <= RETURN_QUEUE else queue_key(port, queue)
            return key in database.rules

        watch.lacking = {
            port
            for port, queues in report.to_verify.items()
            if any((port, queue) not in seen and is_still_wanted(port, queue) for queue in queues)
        }
        with_queues = {port for port, _ in seen}
        watch.ever_seen |= with_queues & report.to_verify.keys()
        self._count(dpid, seen)
        if unseen := watch.lacking - with_queues - database.unseen:
            # The agent tries HTB, or finds other shaping there. Its next report settles it.
            database.unseen |= unseen
            database.never_seen |= unseen - watch.ever_seen
            database.audit()
            return
        database.unseen -= with_queues
        self._conclude(dpid, number, report, now)

    def _conclude(self, dpid: int, number: int, report: PortReport, now: float) -> None:
        watch, (_, database) = self._watches[dpid], self._devices(dpid)
        switch = self._topology.switches[dpid]
        facts = {port: PortFacts(unqueued="is not in OVSDB") for port in report.missing}
        for port, said in report.facts.items():
            is_lacking = port in watch.lacking or port not in watch.ever_seen
            if port in report.to_verify and is_lacking and not said.unqueued:
                scheduler = said.scheduler if port in watch.ever_seen else None
                said = replace(said, scheduler=scheduler, unqueued=_NOT_SEEN)
            facts[port] = said
        has_changed = (switch.ovsdb, switch.facts) != (True, facts)
        switch.ovsdb, switch.facts = True, facts
        self._count(dpid, report.drops)
        if has_changed or not watch.logged.issuperset(report.notes):
            self._take_in(switch, report, watch)
        database.online = True
        database.confirm(number)
        if has_changed:
            self._controller.discovery.ovsdb_changed(switch, now)
        self._guard_bfd(switch)

    def _take_in(self, switch: Switch, report: PortReport, watch: _Watch) -> None:
        notes = {f"switch {switch.node.name}: {note}" for note in report.notes}
        for port, facts in switch.facts.items():
            cable = self._topology.cable_at.get(end := (switch.node.dpid, port))
            if cable is None or port in report.missing:
                continue
            if facts.unqueued:
                notes.add(f"{port_name(end, facts, self._topology)} {facts.unqueued}")
            both = list(cable.facts)
            both[cable.ends.index(end)] = replace(facts, unqueued="")
            if tuple(both) != cable.facts:
                self._controller.facts_learnt(cable, (both[0], both[1]))
                self._changed(cable)
            self.review(cable)
        for note in sorted(notes - watch.logged):
            log.warning("%s", note)
        watch.logged = notes | set(report.notes)

    def _count(self, dpid: int, drops: QueueDrops) -> None:
        """The shaper's drops are the policer's. In 1+1 the backup's would count them twice."""
        _, database = self._devices(dpid)
        for (port, queue), count in drops.items():
            owner = database.owners.get(key := queue_key(port, queue)) if count else None
            for leg in owner.plan.legs if isinstance(owner, Connection) else ():
                for tunnel in leg.tunnels():
                    first_hop = self._topology.exit_of(tunnel.path.arcs[0]), tunnel.ids[1]
                    if first_hop == ((dpid, port), queue) and isinstance(owner, Connection):
                        self._traffic.record_shaper(owner, dpid, key, count, tunnel is leg.service)

    def _guard_bfd(self, switch: Switch) -> None:
        for port in switch.facts:
            cable = self._topology.cable_at.get((switch.node.dpid, port))
            if cable and cable.bfd and not cable.bfd_guarded:
                databases = [self._devices(dpid)[1] for dpid, _ in cable.ends]
                if all(each.online and each.confirmed == each.issued for each in databases):
                    cable.bfd_guarded = True
                    self._controller.effects.append(Equip(cable))
