"""What a switch's OVSDB should hold."""

from collections.abc import Callable

from ryu_qosrestore.dataplane.authority import Authority
from ryu_qosrestore.dataplane.device import Device
from ryu_qosrestore.dataplane.rules import layout, port_rules
from ryu_qosrestore.dataplane.rules.port_rules import PortSettings


class Database(Device):
    """A switch's port rules. An agent copies those that change to OVSDB, and calls `confirm`."""

    def __init__(
        self, dpid: int, on_change: Callable[["Database"], None], authority: Authority
    ) -> None:
        super().__init__(dpid)
        self.authority = authority
        self._on_change = on_change
        self.ports: dict[int, PortSettings] = {}  # replaced, and never changed in place
        self.changed: dict[bytes, int] = {}  # queues yet to be written, with their change's number
        self.in_doubt = False  # the agent should read the database again, not trust its copy
        # Ports on which the switch finds no queue, and those of them where it never has.
        self.unseen: frozenset[int] = frozenset()
        self.never_seen: frozenset[int] = frozenset()
        self._ports_changed_at = 0
        self._had_queues: set[int] = set()
        self._had_bfd: set[int] = set()

    def audit(self) -> None:
        self.in_doubt = True
        self._on_change(self)

    @property
    def optional(self) -> bool:
        return True

    @property
    def is_standby(self) -> bool:
        return self.authority.stage == "standby"

    @property
    def keeps_unknown(self) -> bool:
        return self.authority.keeps_unknown_at(self.dpid)

    def take_changes(self, up_to: int) -> list[bytes]:
        changed, self.changed = self.changed, {k: n for k, n in self.changed.items() if n > up_to}
        return [key for key, number in changed.items() if number <= up_to]

    def may_delete(self, key: bytes) -> bool:
        if not self.keeps_unknown or key in self.changed or key in self.rules:
            return True
        port, queue = port_rules.read_key(key)
        return queue <= layout.RETURN_QUEUE and port in self._had_queues

    def may_end_bfd(self, port: int) -> bool:
        return not self.keeps_unknown or port in self._had_bfd

    def confirm(self, number: int) -> None:
        """A standby has no queue to wait for. Its agent looks at them later."""
        is_complete = self.is_standby and number >= self._ports_changed_at
        super().confirm(self.issued if is_complete else number)

    def _changed(self, key: bytes, body: bytes | None, before: bytes | None) -> None:
        if key[0] == port_rules.PORT:
            self._set_port(port_rules.read_key(key)[0], body)
        else:
            self.changed[key] = self.issued
            if self.is_standby:
                self.confirmed += self.confirmed == self.issued - 1
                return
        self._on_change(self)

    def _set_port(self, port: int, body: bytes | None) -> None:
        self._ports_changed_at = self.issued
        self.ports = {number: each for number, each in self.ports.items() if number != port}
        if body:
            self.ports[port] = settings = port_rules.read_port(body)
            self._had_queues |= {port} if settings.capacity_bps else set()
            self._had_bfd |= {port} if settings.bfd_ms else set()
