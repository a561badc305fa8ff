"""Turns what the switches' channels report into events, and checks the channels periodically."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import Protocol

from ryu_qosrestore.control import events
from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.control.ids import switch_meters
from ryu_qosrestore.control.topology.state import Switch
from ryu_qosrestore.dataplane.channel import Channel
from ryu_qosrestore.dataplane.comparison import Counts, Drift
from ryu_qosrestore.dataplane.device import Owner
from ryu_qosrestore.dataplane.rules import layout
from ryu_qosrestore.dataplane.rules.unknown_rules import ids_used_by
from ryu_qosrestore.engine.audits import Audits
from ryu_qosrestore.engine.classes import TrafficClasses
from ryu_qosrestore.engine.devices import Devices
from ryu_qosrestore.engine.host_checks import HostChecks
from ryu_qosrestore.engine.installer import Installer
from ryu_qosrestore.engine.link_ports import LinkPorts
from ryu_qosrestore.engine.loss.monitor import LossMonitor
from ryu_qosrestore.engine.loss.sampling import Sampler
from ryu_qosrestore.engine.punts import Punts
from ryu_qosrestore.engine.settings import Settings
from ryu_qosrestore.engine.traffic import Traffic, growth
from ryu_qosrestore.model.ports import End, Features, Port
from ryu_qosrestore.openflow import wire

log = logging.getLogger("qosrestore")

# A stall of our own is not the switch's silence, so one tick counts for this much at most.
LONGEST_TICK_S = 0.2
MOST_RULES_IN_READING = 50_000
MOST_COUNTED_A_SECOND = 1000  # connections, so that the counters' cost does not grow with them
FIRST_RETRY_S, LONGEST_RETRY_S = 0.25, 15.0  # of a switch that refuses its basic rules


class Dispatcher(Protocol):
    """What this module needs of the engine."""

    @property
    def now(self) -> float: ...

    def tell(self, event: events.Event) -> None: ...

    def settle(self) -> None: ...

    def disconnect(self, dpid: int) -> None: ...


@dataclass
class Switches:
    """The `Listener` of every channel."""

    settings: Settings
    controller: Controller
    devices: Devices
    installer: Installer
    link_ports: LinkPorts
    punts: Punts
    traffic: Traffic
    classes: TrafficClasses
    audits: Audits
    host_checks: HostChecks
    engine: Dispatcher
    kept: dict[int, int] = field(default_factory=dict)  # how many unknown rules each switch has
    _unread: dict[Channel, Callable[[], None]] = field(default_factory=dict)
    _next_count: dict[int, float] = field(default_factory=dict)
    _counted_at: dict[int, float] = field(default_factory=dict)
    _retry_at: dict[int, float] = field(default_factory=dict)
    _refusals: dict[int, tuple[str, float]] = field(default_factory=dict)  # last cause and pause

    def __post_init__(self) -> None:
        self.devices.listener = self
        self._topology = self.controller.topology
        self._last_tick = self.engine.now
        sampler = Sampler(self._topology, self.devices, self.link_ports.kept_drops)
        self.loss = LossMonitor(
            *(self.settings, self.controller, self.devices, sampler),
            *(self.engine.tell, lambda: self.engine.now),
        )

    def watch(self, dpid: int, tables: int) -> None:
        is_fit = dpid in self._topology.switches and tables >= layout.TABLES
        if is_fit and not (channel := self.devices.channel(dpid)).connected:
            self._read_in_turn(channel, channel.watch)

    def stop_watching(self) -> None:
        self._unread.clear()
        for channel in self.devices.channels.values():
            channel.stop_watching()

    def command(self, dpid: int, tables: int) -> None:
        if tables >= layout.TABLES:
            (channel := self.devices.channel(dpid)).command()
            self._read_in_turn(channel, channel.connect)
            return
        # Its channel stays open, or it would connect again every few seconds.
        log.error(
            "switch %x cannot be used: it has %d flow tables, and the controller needs %d",
            *(dpid, tables, layout.TABLES),
        )

    def lose(self, dpid: int) -> None:
        if dpid in self._topology.switches:
            self.engine.tell(events.SwitchReady(dpid, False, self.engine.now))
        self.devices.channel(dpid).disconnect()
        self._retry_at.pop(dpid, None)
        self._unread.pop(self.devices.channel(dpid), None)
        self.host_checks.channel_lost(dpid)
        if dpid in self._topology.switches:
            self.link_ports.channel_lost(dpid, self.engine.now)

    def forget(self, dpid: int) -> None:
        channel = self.devices.channel(dpid)
        if channel.connected or dpid in self._retry_at or channel in self._unread:
            self.drop(channel, "it was forgotten while it was connecting")
        self.devices.databases[dpid].go_offline()
        self.link_ports.forget(dpid)
        self.punts.links_changed()
        self.installer.best_effort.links_changed()

    def drop(self, channel: Channel, why: str) -> None:
        """Close the channel. The switch keeps forwarding, reconnects, and is read afresh."""
        log.warning("closing the channel to switch %x: %s", channel.dpid, why)
        self.lose(channel.dpid)
        self.engine.disconnect(channel.dpid)

    def read_latches(self, dpid: int) -> None:
        read = events.LatchesRead(dpid, asked_at=self.engine.now)
        self.devices.channels[dpid].read_latches(partial(self.engine.tell, read))

    def tick(self, now: float) -> None:
        settings = self.settings
        counting_s = len(self.controller.registry.connections) / MOST_COUNTED_A_SECOND
        self._read_some()
        elapsed, self._last_tick = min(now - self._last_tick, LONGEST_TICK_S), now
        for order, channel in enumerate(self.devices.channels.values()):
            if channel.awaits_answer:
                channel.silent_for_s += elapsed
                if channel.silent_for_s > settings.switch_timeout:
                    self.drop(channel, f"no answer for {settings.switch_timeout:g} s")
            spread = order * 0.618 % 1 * settings.stats_interval  # not all switches at once
            if now >= self._next_count.setdefault(channel.dpid, now + spread):
                self._next_count[channel.dpid] = now + settings.stats_interval
                if now >= self._counted_at.get(channel.dpid, -inf) + counting_s:
                    self._counted_at[channel.dpid] = now
                    channel.count()
                self.read_latches(channel.dpid)
                self.link_ports.look(channel.dpid, now)
        for dpid in [dpid for dpid, due in self._retry_at.items() if due <= now]:
            del self._retry_at[dpid]
            self.devices.channels[dpid].connect()
        self.loss.tick(now)

    def described(
        self,
        channel: Channel,
        features: Features,
        ports: list[Port],
        foreign_meters: frozenset[int],
    ) -> None:
        dpid, database = channel.dpid, self.devices.databases[channel.dpid]
        is_new = dpid not in self._topology.switches
        awaits_ovsdb = bool(self.settings.ovsdb) and not database.online
        self.engine.tell(
            events.SwitchDescribed(
                dpid, features, tuple(ports), foreign_meters, awaits_ovsdb, self.engine.now
            )
        )
        if is_new:
            self.installer.best_effort.links_changed()
            name = self._switch(channel).node.name
            if self.settings.topology and not self._topology.is_declared(name):
                log.warning("dpid %x is not in the topology file; it is called %s", dpid, name)
        if self.settings.ovsdb:
            database.audit()
        self.engine.settle()  # its rules must be known before they are compared with what it holds
        for port in ports:
            self._review_link_at((dpid, port.number))

    def aligned(self, channel: Channel, drift: Drift) -> None:
        self.audits.aligned(channel, drift)
        self._refusals.pop(channel.dpid, None)
        if self.kept.pop(channel.dpid, 0) or drift.kept:
            self.kept |= {channel.dpid: len(drift.kept)} if drift.kept else {}
            ids = ids_used_by(drift.kept, self._switch(channel))
            self.engine.tell(events.UnknownRulesKept(channel.dpid, ids))
        self.engine.settle()  # what it lacks must be known before it counts as read
        self.engine.tell(events.SwitchReady(channel.dpid, True, self.engine.now))

    def port_changed(self, channel: Channel, number: int, port: Port | None) -> None:
        end = (channel.dpid, number)
        if port and number not in self._switch(channel).ports and self.settings.ovsdb:
            self.devices.databases[channel.dpid].audit()
        self.engine.tell(events.PortChanged(end, port, self.engine.now))
        self._review_link_at(end)

    def packet_in(self, channel: Channel, table: int, port: int, frame: bytes) -> None:
        self.punts.handle(self._switch(channel), table, port, frame, self.engine.now)

    def probes_confirmed(self, channel: Channel) -> None:
        self.engine.tell(events.ProbesConfirmed(channel.dpid))

    def refused(
        self, channel: Channel, owner: Owner, rule: tuple[bytes, bytes], cause: str
    ) -> None:
        if isinstance(owner, Switch):
            self._set_aside(channel, cause)
        else:
            log.warning("switch %s %s", self._switch(channel).node.name, cause)
            self.installer.refused(owner, (channel, rule[0]), rule[1], cause)

    def latched(self, channel: Channel, owner: Owner, lsp_id: int) -> None:
        if isinstance(owner, str):
            self.engine.tell(events.Latched(owner, channel.dpid, lsp_id, self.engine.now))

    def counted(self, channel: Channel, octets: Counts, drops: Counts) -> None:
        switch, connections = self._switch(channel), self.controller.registry.connections
        for meter in switch_meters(switch)[:1]:
            total = drops.get(switch, {}).get(wire.meter_key(meter), 0)
            self.punts.dropped += growth(self.traffic.punt_drops.get(channel.dpid, 0), total)
            self.traffic.punt_drops[channel.dpid] = total
        sending: dict[Connection, float] = {}
        for owner, count in octets.items():
            connection = connections.get(owner) if isinstance(owner, str) else None
            if connection and connection.stage == "admitted":
                reading = (count, drops.get(owner, {}), self.engine.now)
                quiet_s = self.traffic.record(connection.id, channel.dpid, *reading)
                if count and not quiet_s:
                    sending[connection] = self.traffic.rate_bps(connection.id)
                self.classes.release_if_idle(connection, quiet_s)
        self.loss.sending(channel.dpid, sending)

    def _review_link_at(self, end: End) -> None:
        link = self._topology.link_at.get(end)
        if link and self._topology.is_up(link):
            self.link_ports.review(link)

    def _read_in_turn(self, channel: Channel, begin: Callable[[], None]) -> None:
        self._unread[channel] = begin
        self._read_some()

    def _read_some(self) -> None:
        """A listing is held until it is whole, and those of a large network would fill memory."""
        if self._unread:
            channels = self.devices.channels.values()
            room = MOST_RULES_IN_READING - sum(len(c.rules) for c in channels if c.is_reading)
            # First those for which a change is waiting.
            for channel in sorted(self._unread, key=lambda c: c.confirmed >= c.issued):
                if room > 0:
                    self._unread.pop(channel)()
                    room -= len(channel.rules)

    def _set_aside(self, channel: Channel, cause: str) -> None:
        """Read it afresh after a pause, on the same channel."""
        last_cause, pause_s = self._refusals.get(channel.dpid, ("", FIRST_RETRY_S / 2))
        if cause != last_cause:
            name = self._switch(channel).node.name
            log.error("switch %s cannot be used: it %s that every connection needs", name, cause)
        self.lose(channel.dpid)
        pause_s = min(2 * pause_s, LONGEST_RETRY_S)
        self._refusals[channel.dpid] = cause, pause_s
        self._retry_at[channel.dpid] = self.engine.now + pause_s

    def _switch(self, channel: Channel) -> Switch:
        return self._topology.switches[channel.dpid]
