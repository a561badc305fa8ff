"""Keeps the connections that are booked by address in step with their hosts."""

from collections.abc import Callable
from dataclasses import dataclass
from ipaddress import ip_address

from ryu_qosrestore.control.connection import Connection
from ryu_qosrestore.control.controller import Controller
from ryu_qosrestore.control.state import host_fault
from ryu_qosrestore.dataplane.frames import Address
from ryu_qosrestore.dataplane.reconciler import Reconciler
from ryu_qosrestore.dataplane.rules.layout import Options
from ryu_qosrestore.dataplane.rules.resolution_rules import resolution_rules

ASK_EVERY_S = 2.0
MOST_ASKED = 10  # at a time: each question goes to every host


@dataclass(frozen=True, slots=True)
class Resolution:
    """Owns a connection's rules for ARP, which are apart so that no failover waits for them."""

    connection: Connection


class Addressed:
    def __init__(
        self,
        controller: Controller,
        reconciler: Reconciler,
        options: Options,
        ask_for: Callable[[Address], None],
    ) -> None:
        self._controller = controller
        self._reconciler = reconciler
        self._options = options
        self._ask_for = ask_for
        self._next_round = 0.0
        self._last_asked = ""

    def update(self, connection: Connection) -> None:
        controller = self._controller
        rules = resolution_rules(
            connection.plan, controller.topology, controller.hosts, self._options
        )
        self._reconciler.want_at_once(Resolution(connection), rules)

    def follow_hosts(self) -> None:
        for connection in self._controller.hosts_moved(self._controller.hosts.take_moved()):
            self.update(connection)

    def tick(self, now: float) -> None:
        """A host that only receives says nothing by itself when it comes back, or moves."""
        if now < self._next_round:
            return
        self._next_round = now + ASK_EVERY_S
        topology, hosts = self._controller.topology, self._controller.hosts
        sought = {
            address
            for booked in self._controller.registry.by_address.values()
            for connection in booked
            if connection.state == "down"
            for address, switch in connection.plan.addresses()
            if host_fault(address, switch, topology, hosts)
        }
        for address in sorted(sought, key=lambda a: (a <= self._last_asked, a))[:MOST_ASKED]:
            self._last_asked = address
            self._ask_for(ip_address(address))
