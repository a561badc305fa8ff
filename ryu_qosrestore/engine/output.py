"""Sends the switches, and their OVSDB, what is waiting for them."""

from collections.abc import Callable
from dataclasses import dataclass

from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.dataplane.authority import Authority
from ryu_qosrestore.engine.devices import Devices
from ryu_qosrestore.engine.roles import Roles
from ryu_qosrestore.engine.transport import Transport

# In a burst of requests, output waits a little, so that several share each switch's barrier.
BURST_FROM, WAIT_A_CHANGE_S, LONGEST_WAIT_S = 4, 0.0015, 0.08
# An OVSDB transaction costs as much as twenty queues, so those wait longer, while more are found.
QUEUE_WAIT_A_CHANGE_S, LONGEST_QUEUE_WAIT_S = 0.01, 1.5


@dataclass
class Output:
    controller: Controller
    authority: Authority
    devices: Devices
    transport: Transport
    clock: Callable[[], float]
    roles: Roles | None = None
    flushed_at: float = 0.0
    _configured_at: float = 0.0

    def flush(self, even_in_burst: bool = False) -> None:
        if self.authority.stage != "standby" and not self.authority.may_write:
            return
        now, changes = self.clock(), self.controller.burst
        wait_s = min(changes * WAIT_A_CHANGE_S, LONGEST_WAIT_S)
        if even_in_burst or changes < BURST_FROM or now - self.flushed_at >= wait_s:
            self.flushed_at = now
            for dpid, output in self.devices.take_output():
                mark = self.roles.before_rules(dpid) if self.roles else b""
                self.transport.send(dpid, mark + output)
        wait_s = min(changes * QUEUE_WAIT_A_CHANGE_S, LONGEST_QUEUE_WAIT_S)
        more_follow = changes >= BURST_FROM and self.controller.is_searching
        if not more_follow or now - self._configured_at >= wait_s:
            self._configured_at = now
            for database in self.devices.take_unconfigured():
                self.transport.configure(database)
