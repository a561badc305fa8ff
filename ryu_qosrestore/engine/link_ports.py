"""What each link's ports really have: queues, an MTU and a speed. `enforced` rests on this.

A switch's OVSDB counts as confirmed only once its queues have been seen: by the queue keeper in
the kernel, or else in the switch's own answer to an OpenFlow request for their counters.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.control.events import BfdAddressConfirmed, Event, PortsReported
from ryu_qosrestore.control.topology.state import LinkState, Switch
from ryu_qosrestore.dataplane.channel import Channel, QueueDrops
from ryu_qosrestore.dataplane.queues.database import Database
from ryu_qosrestore.dataplane.rules.layout import RETURN_QUEUE
from ryu_qosrestore.dataplane.rules.port_rules import (
    QUEUE,
    QUEUE_NUMBERS,
    PortReport,
    port_key,
    queue_key,
    read_key,
)
from ryu_qosrestore.engine.devices import Devices
from ryu_qosrestore.engine.traffic import Traffic
from ryu_qosrestore.engine.warnings import link_warnings, port_name
from ryu_qosrestore.model.ports import PortFacts

log = logging.getLogger("qosrestore")

_QUEUES_LISTED_A_SECOND = 250  # of one switch
_NOT_SEEN = (
    "has queues in OVSDB that the switch does not find on it. Something has replaced its qdisc, "
    "or the kernel refuses it; `qosrestore queue-keeper` would make it again, or say why not"
)


@dataclass(slots=True)
class _Watch:
    number: int = 0
    report: PortReport | None = None
    has_looked: bool = False
    look_at: float = 0.0
    counted: QueueDrops | None = None  # the keeper's drops that were last taken in
    missing: set[bytes] = field(default_factory=set)  # queues, at the last look
    lacking: set[int] = field(default_factory=set)  # ports, at the last look
    ever_seen: set[int] = field(default_factory=set)
    logged: set[str] = field(default_factory=set)


def _still_wanted(keys: set[bytes], database: Database) -> set[bytes]:
    def is_wanted(key: bytes) -> bool:
        port, queue = read_key(key)
        return (port_key(port) if queue <= RETURN_QUEUE else key) in database.rules

    return {key for key in keys if key[0] == QUEUE and is_wanted(key)} - database.changed.keys()


class LinkPorts:
    def __init__(
        self,
        controller: Controller,
        traffic: Traffic,
        devices: Devices,
        tell: Callable[[Event], None],
    ) -> None:
        self._controller, self._topology = controller, controller.topology
        self._traffic = traffic
        self._all_devices, self._tell = devices, tell
        self.warnings: dict[int, tuple[str, ...]] = {}  # by link
        self._watches: dict[int, _Watch] = {}

    def configured(self, dpid: int, number: int, report: PortReport | None, now: float) -> None:
        """OVSDB holds the changes up to `number` or, with no report, cannot be reached."""
        watch, (channel, database) = self._watches.setdefault(dpid, _Watch()), self._devices(dpid)
        watch.number, watch.report = number, report
        if report is None:
            self._tell(PortsReported(dpid, None, frozenset(), now))
            database.go_offline()
        elif not (report.to_verify and channel.connected):
            self._conclude(dpid, number, report, now)
        elif report.written is None or watch.lacking or not report.to_verify <= watch.ever_seen:
            self._look_at_all(dpid, now)
        else:
            places = [
                place for place in map(read_key, report.written) if place[0] in report.to_verify
            ]
            channel.read_queues(partial(self._seen_new, dpid, number, report, places, now), places)

    def look(self, dpid: int, now: float) -> None:
        """For drops, and for queues that have gone. A switch with many is asked less often."""
        if (watch := self._watches.get(dpid)) and now >= watch.look_at:
            self._look_at_all(dpid, now)

    def channel_lost(self, dpid: int, now: float) -> None:
        """No answer will come, so the last look stands."""
        if (watch := self._watches.get(dpid)) and watch.report:
            self._conclude(dpid, watch.number, watch.report, now)

    def forget(self, dpid: int) -> None:
        self._watches.pop(dpid, None)

    def kept_drops(self, dpid: int, queue: tuple[int, int]) -> int | None:
        """What a path's queue has dropped, if the keeper reports on its port."""
        report = watch.report if (watch := self._watches.get(dpid)) else None
        facts = report.facts.get(queue[0]) if report else None
        is_kept = facts and facts.scheduler and facts.scheduler.kept
        return report.drops.get(queue, 0) if report and is_kept else None

    def review(self, link: LinkState) -> None:
        before = self.warnings.get(link.index, ())
        self.warnings[link.index] = tuple(link_warnings(link, self._topology))
        for warning in self.warnings[link.index]:
            if warning not in before:
                log.warning("%s", warning)

    def _look_at_all(self, dpid: int, now: float) -> None:
        watch, (channel, database) = self._watches[dpid], self._devices(dpid)
        if watch.report and watch.report.to_verify and channel.connected:
            watch.look_at = now + len(database.rules) / _QUEUES_LISTED_A_SECOND
            written = database.rules.keys() - database.changed.keys()
            channel.read_queues(partial(self._seen, dpid, watch.number, watch.report, written, now))

    def _seen_new(
        self,
        dpid: int,
        number: int,
        report: PortReport,
        places: list[tuple[int, int]],
        now: float,
        seen: QueueDrops,
    ) -> None:
        watch, (_, database) = self._watches.get(dpid), self._devices(dpid)
        if watch is None or watch.report is None:
            return
        missing = _still_wanted({queue_key(*p) for p in places if p not in seen}, database)
        if missing:
            watch.lacking |= {read_key(key)[0] for key in missing}
            self._look_at_all(dpid, now)
        else:
            self._conclude(dpid, number, report, now)

    def _seen(
        self,
        dpid: int,
        number: int,
        report: PortReport,
        written: set[bytes],
        now: float,
        seen: QueueDrops,
    ) -> None:
        watch, (_, database) = self._watches[dpid], self._devices(dpid)
        if watch.report is None:
            return
        fixed = {queue_key(port, n) for port in report.to_verify for n in range(RETURN_QUEUE + 1)}
        found = {queue_key(port, n) for port, n in seen if n in QUEUE_NUMBERS}
        before, watch.missing = watch.missing, _still_wanted((written | fixed) - found, database)
        # The active may have deleted a queue just before the standby hears of the change.
        missing = watch.missing & (before | fixed) if database.is_standby else watch.missing
        watch.has_looked = True
        watch.lacking = {read_key(key)[0] for key in missing} & report.to_verify
        with_queues = {port for port, _ in seen}
        watch.ever_seen |= with_queues & report.to_verify
        self._count(dpid, seen)
        unseen = watch.lacking - with_queues - database.unseen
        if unseen and not database.is_standby:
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
                # Before the first look, nothing shows that the bounds were counted wrongly.
                is_absent = watch.has_looked and port not in watch.ever_seen
                scheduler = None if is_absent else said.scheduler
                said = replace(said, scheduler=scheduler, unqueued=_NOT_SEEN)
            facts[port] = said
        has_changed = (switch.ovsdb, switch.facts) != (True, facts)
        if report.drops is not watch.counted:
            watch.counted = report.drops
            self._count(dpid, report.drops)
        if has_changed or not watch.logged.issuperset(report.notes):
            self._tell(PortsReported(dpid, facts, frozenset(report.missing), now))
            self._log_notes(switch, report, watch)
        database.online = True
        database.confirm(number)
        if not database.is_standby:
            self._guard_bfd(switch)

    def _log_notes(self, switch: Switch, report: PortReport, watch: _Watch) -> None:
        notes = {f"switch {switch.node.name}: {note}" for note in report.notes}
        for port, facts in switch.facts.items():
            link = self._topology.link_at.get(end := (switch.node.dpid, port))
            if link is None or port in report.missing:
                continue
            if facts.unqueued:
                notes.add(f"{port_name(end, facts, self._topology)} {facts.unqueued}")
            self.review(link)
        for note in sorted(notes - watch.logged):
            log.warning("%s", note)
        watch.logged = notes | set(report.notes)

    def _count(self, dpid: int, drops: QueueDrops) -> None:
        """The shaper's drops are the policer's. In 1+1 the backup's would count them twice."""
        _, database = self._devices(dpid)
        connections = self._controller.registry.connections
        for (port, queue), count in drops.items():
            owner = database.owners.get(key := queue_key(port, queue)) if count else None
            if not (isinstance(owner, str) and owner in connections):
                continue
            for leg in connections[owner].plan.legs:
                for lsp in leg.lsps():
                    first_hop = self._topology.exit_of(lsp.path.arcs[0]), lsp.ids[1]
                    if first_hop == ((dpid, port), queue):
                        self._traffic.record_shaper(owner, dpid, key, count, lsp is leg.service)

    def _guard_bfd(self, switch: Switch) -> None:
        for port in switch.facts:
            link = self._topology.link_at.get((switch.node.dpid, port))
            if link and link.bfd and not link.bfd_guarded:
                databases = [self._devices(dpid)[1] for dpid, _ in link.ends]
                if all(each.online and each.confirmed == each.issued for each in databases):
                    self._tell(BfdAddressConfirmed(link.index))

    def _devices(self, dpid: int) -> tuple[Channel, Database]:
        return self._all_devices.channels[dpid], self._all_devices.databases[dpid]
