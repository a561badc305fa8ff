"""Joins the switches' channels to the controller: what they report, and their periodic checks."""

import logging
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.control.effects import Notice, Reply
from ryu_qosrestore.control.ids import switch_meters
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.topology.state import Switch
from ryu_qosrestore.dataplane.channel import Channel, Counts, Drift
from ryu_qosrestore.dataplane.device import Database, Device, Owner
from ryu_qosrestore.dataplane.rules import layout, port_rules
from ryu_qosrestore.engine.resolution import Resolution
from ryu_qosrestore.engine.traffic import growth
from ryu_qosrestore.model.ports import Features, Port
from ryu_qosrestore.openflow import wire

if TYPE_CHECKING:
    from ryu_qosrestore.engine.engine import Engine

log = logging.getLogger("qosrestore")

# A stall of our own is not the switch's silence, so one tick counts for this much at most.
LONGEST_TICK_S = 0.2
MOST_AUDITS_WAITING = 16
FIRST_RETRY_S, LONGEST_RETRY_S = 0.25, 15.0  # of a switch that refuses its basic rules


class Switches:
    """The `Listener` of every channel."""

    def __init__(self, engine: "Engine", on_ovsdb_change: Callable[[Database], None]) -> None:
        self._engine = engine
        self._controller = engine.controller
        self._on_ovsdb_change = on_ovsdb_change
        self.channels: dict[int, Channel] = {}
        self.databases: dict[int, Database] = {}
        self.with_output: list[Channel] = []
        self._last_tick = engine.now
        self._next_count: dict[int, float] = {}
        self._next_audit = engine.now + (engine.settings.audit_interval or 0)
        self._audit: _Audit | None = None
        self._audit_tickets: list[int] = []
        self._retry_at: dict[int, float] = {}
        self._refusals: dict[int, tuple[str, float]] = {}  # the last cause, and the last pause
        self._punt_drops: dict[int, int] = {}

    def channel(self, dpid: int) -> Channel:
        if dpid not in self.channels:
            self.channels[dpid] = Channel(dpid, self)
            self.databases[dpid] = Database(dpid, self._on_ovsdb_change)
        return self.channels[dpid]

    def devices(self, dpid: int) -> tuple[Channel, Database]:
        return self.channels[dpid], self.databases[dpid]

    def greet(self, dpid: int, tables: int) -> None:
        if tables >= layout.TABLES:
            self.channel(dpid).connect()
            return
        # Its channel stays open, or it would connect again every few seconds.
        log.error(
            "switch %x cannot be used: it has %d flow tables, and the controller needs %d",
            *(dpid, tables, layout.TABLES),
        )

    def device_for(self, dpid: int, key: bytes) -> Device:
        return (self.databases if key[0] in port_rules.KINDS else self.channels)[dpid]

    def send_frame(self, dpid: int, ports: list[int], frame: bytes) -> None:
        self.channels[dpid].send_frame(ports, frame)

    def lose(self, dpid: int) -> None:
        if switch := self._controller.topology.switches.get(dpid):
            self._controller.switch_ready(switch, False)
        self.channel(dpid).disconnect()
        self._retry_at.pop(dpid, None)
        self._engine.link_ports.channel_lost(dpid, self._engine.now)

    def drop(self, channel: Channel, why: str) -> None:
        """Close the channel. The switch keeps forwarding, reconnects, and is read afresh."""
        log.warning("closing the channel to switch %x: %s", channel.dpid, why)
        self.lose(channel.dpid)
        self._engine.outlet.disconnect(channel.dpid)

    def _set_aside(self, channel: Channel, cause: str) -> None:
        """Read it afresh after a pause, on the same channel."""
        last_cause, pause_s = self._refusals.get(channel.dpid, ("", FIRST_RETRY_S / 2))
        if cause != last_cause:
            name = self._switch(channel).node.name
            log.error("switch %s cannot be used: it %s that every connection needs", name, cause)
        self.lose(channel.dpid)
        pause_s = min(2 * pause_s, LONGEST_RETRY_S)
        self._refusals[channel.dpid] = cause, pause_s
        self._retry_at[channel.dpid] = self._engine.now + pause_s

    def request_audit(self, ticket: int) -> None:
        if len(self._audit_tickets) >= MOST_AUDITS_WAITING:
            raise Refusal("busy", "busy", "too many audits are waiting")
        self._audit_tickets.append(ticket)
        self._continue_audit()

    def tick(self, now: float) -> None:
        settings = self._engine.settings
        elapsed, self._last_tick = min(now - self._last_tick, LONGEST_TICK_S), now
        for order, channel in enumerate(self.channels.values()):
            if channel.awaits_answer:
                channel.silent_for_s += elapsed
                if channel.silent_for_s > settings.switch_timeout:
                    self.drop(channel, f"no answer for {settings.switch_timeout:g} s")
            spread = order * 0.618 % 1 * settings.stats_interval  # not all switches at once
            if now >= self._next_count.setdefault(channel.dpid, now + spread):
                self._next_count[channel.dpid] = now + settings.stats_interval
                channel.count()
                self._engine.link_ports.look(channel.dpid, now)
        for dpid in [dpid for dpid, due in self._retry_at.items() if due <= now]:
            del self._retry_at[dpid]
            self.channels[dpid].connect()
        self._continue_audit()

    def has_output(self, channel: Channel) -> None:
        self.with_output.append(channel)

    def described(
        self,
        channel: Channel,
        features: Features,
        ports: list[Port],
        foreign_meters: frozenset[int],
    ) -> None:
        engine, topology = self._engine, self._controller.topology
        known = topology.switches.get(channel.dpid)
        has_changed = known is not None and known.features != features
        switch = self._controller.discovery.describe(channel.dpid, features, ports, engine.now)
        switch.foreign_meters = foreign_meters
        engine.journal.switches.add(switch)
        if known is None:
            engine.best_effort.links_changed()
            if engine.settings.topology and not topology.is_declared(switch.node.name):
                log.warning(
                    "dpid %x is not in the topology file; it is called %s",
                    channel.dpid,
                    switch.node.name,
                )
        if engine.settings.ovsdb:
            if not self.databases[channel.dpid].online:
                switch.ovsdb = None
            self.databases[channel.dpid].audit()
        if has_changed:
            self._controller.features_changed(switch)
        engine.settle()  # its rules must be known before they are compared with what it holds

    def aligned(self, channel: Channel, drift: Drift) -> None:
        switch = self._switch(channel)
        counts = {"missing": drift.missing, "wrong": drift.wrong, "stale": drift.stale}
        found = {"node": switch.node.name, **counts}
        if drift and switch.ready:
            self._controller.effects.append(Notice("audit", found))
        if self._audit and self._audit.current is channel:
            self._audit.current = None
            self._audit.checked += 1
            self._audit.repaired += [found] if drift else []
            self._continue_audit()
        self._refusals.pop(channel.dpid, None)
        if not switch.echoes:
            switch.echoes = True
            self._engine.journal.switches.add(switch)
        self._controller.switch_ready(switch, True)

    def port_changed(self, channel: Channel, number: int, port: Port | None) -> None:
        switch = self._switch(channel)
        if port and number not in switch.ports and self._engine.settings.ovsdb:
            self.databases[channel.dpid].audit()
        self._controller.discovery.port_changed(switch, number, port, self._engine.now)
        cable = self._controller.topology.cable_at.get((channel.dpid, number))
        if cable and cable.up:
            self._engine.link_ports.review(cable)

    def packet_in(self, channel: Channel, table: int, port: int, frame: bytes) -> None:
        self._engine.punts.handle(self._switch(channel), table, port, frame, self._engine.now)

    def probes_confirmed(self, channel: Channel) -> None:
        self._controller.discovery.answered(self._switch(channel))

    def refused(
        self, channel: Channel, owner: Owner, rule: tuple[bytes, bytes], cause: str
    ) -> None:
        switch = self._switch(channel)
        if isinstance(owner, Switch):
            self._set_aside(channel, cause)
            return
        log.warning("switch %s %s", switch.node.name, cause)
        if isinstance(owner, Resolution):
            self._controller.refused(owner.connection, switch, cause, lost=False)
        elif not isinstance(owner, Connection):
            self._engine.best_effort.refused(self._engine.now)
        elif self._engine.reconciler.refused(owner, (channel, rule[0]), rule[1]):
            self._controller.refused(owner, switch, cause, lost=False)

    def latched(self, channel: Channel, owner: Owner, tunnel_id: int) -> None:
        if isinstance(owner, Connection):
            node, now = self._switch(channel).index, self._engine.now
            self._engine.defer(partial(self._controller.latched, owner, node, tunnel_id, now))

    def counted(self, channel: Channel, octets: Counts, drops: Counts) -> None:
        engine, switch = self._engine, self._switch(channel)
        for meter in switch_meters(switch)[:1]:
            total = drops.get(switch, {}).get(wire.meter_key(meter), 0)
            engine.punts.dropped += growth(self._punt_drops.get(channel.dpid, 0), total)
            self._punt_drops[channel.dpid] = total
        for owner, count in octets.items():
            if isinstance(owner, Connection) and owner.stage == "admitted":
                dropped = drops.get(owner, {})
                quiet_s = engine.traffic.record(owner, channel.dpid, count, dropped, engine.now)
                engine.classes.release_if_idle(owner, quiet_s)

    def _switch(self, channel: Channel) -> Switch:
        return self._controller.topology.switches[channel.dpid]

    def _continue_audit(self) -> None:
        """One switch at a time, so that an audit never holds up a failover for long."""
        engine, topology = self._engine, self._controller.topology
        interval = engine.settings.audit_interval
        if self._audit is None:
            if not (self._audit_tickets or (interval and engine.now >= self._next_audit)):
                return
            self._audit = _Audit(self._audit_tickets, deque(topology.switches))
            self._audit_tickets = []
        audit = self._audit
        while not (audit.current and audit.current.online):
            if audit.current:
                audit.unreachable.append(self._switch(audit.current).node.name)
            if not audit.waiting:
                self._audit, self._next_audit = None, engine.now + (interval or 0)
                self._controller.effects.extend(Reply(t, audit.result()) for t in audit.tickets)
                return
            audit.current = self.channels[audit.waiting.popleft()]
            audit.current.audit()
            if engine.settings.ovsdb:
                self.databases[audit.current.dpid].audit()


class _Audit:
    def __init__(self, tickets: list[int], waiting: deque[int]) -> None:
        self.tickets = tickets
        self.waiting = waiting
        self.current: Channel | None = None
        self.checked = 0
        self.repaired: list[dict[str, object]] = []
        self.unreachable: list[str] = []

    def result(self) -> dict[str, object]:
        return {
            "switches": self.checked,
            "repaired": self.repaired,
            "unreachable": self.unreachable,
        }
