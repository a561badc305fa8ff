"""Compares the switches with what they should hold, on request and periodically.

It reads one switch at a time, so that an audit never holds up a failover for long.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from ryu_qosrestore.control.effects import Effect, Notice, Reply
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.topology.state import Topology
from ryu_qosrestore.dataplane.channel import Channel
from ryu_qosrestore.dataplane.comparison import Drift
from ryu_qosrestore.engine.devices import Devices
from ryu_qosrestore.engine.settings import Settings

MOST_WAITING = 16


@dataclass(slots=True)
class _Audit:
    tickets: list[int]
    waiting: deque[int]
    current: Channel | None = None
    checked: int = 0
    repaired: list[dict[str, object]] = field(default_factory=list)
    unreachable: list[str] = field(default_factory=list)


class Audits:
    def __init__(
        self,
        settings: Settings,
        topology: Topology,
        devices: Devices,
        emit: Callable[[Effect], None],
        now: float,
    ) -> None:
        self._settings, self._topology, self._devices = settings, topology, devices
        self._emit = emit
        self._now = self._ended_at = now
        self._audit: _Audit | None = None
        self._tickets: list[int] = []

    def request(self, ticket: int) -> None:
        if len(self._tickets) >= MOST_WAITING:
            self._emit(Reply(ticket, Refusal("busy", "busy", "too many audits are waiting")))
        else:
            self._tickets.append(ticket)
            self._go_on()

    def tick(self, now: float) -> None:
        self._now = now
        self._go_on()

    def aligned(self, channel: Channel, drift: Drift) -> None:
        switch, audit = self._topology.switches[channel.dpid], self._audit
        counts = {"missing": drift.missing, "wrong": drift.wrong, "stale": drift.stale}
        found = {"node": switch.node.name, **counts}
        if audit and audit.current is channel:
            if drift and self._topology.is_ready(switch):
                self._emit(Notice("audit", found))
            audit.current = None
            audit.checked += 1
            audit.repaired += [found] if drift else []
            self._go_on()

    def _go_on(self) -> None:
        interval = self._settings.audit_interval
        if self._audit is None:
            if not (self._tickets or (interval and self._now >= self._ended_at + interval)):
                return
            self._audit, self._tickets = _Audit(self._tickets, deque(self._topology.switches)), []
        audit = self._audit
        while not (audit.current and audit.current.online):
            if audit.current and (away := self._topology.switches.get(audit.current.dpid)):
                audit.unreachable.append(away.node.name)
            if not audit.waiting:
                self._audit, self._ended_at = None, self._now
                lists = {"repaired": audit.repaired, "unreachable": audit.unreachable}
                for ticket in audit.tickets:
                    self._emit(Reply(ticket, {"switches": audit.checked, **lists}))
                return
            audit.current = self._devices.channels[audit.waiting.popleft()]
            audit.current.audit()
            if self._settings.ovsdb:
                self._devices.databases[audit.current.dpid].audit()
