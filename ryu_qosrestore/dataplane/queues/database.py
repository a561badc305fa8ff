"""What a switch's OVSDB should hold."""

from collections.abc import Callable

from ryu_qosrestore.dataplane.authority import Authority
from ryu_qosrestore.dataplane.device import Device


class Database(Device):
    """A switch's port rules. An agent copies `rules` to OVSDB, and calls `confirm`."""

    def __init__(
        self, dpid: int, on_change: Callable[["Database"], None], authority: Authority
    ) -> None:
        super().__init__(dpid)
        self.authority = authority
        self._on_change = on_change
        self.in_doubt = False  # the agent should read the database again, not trust its copy
        # Ports on which the switch finds no queue, and those of them where it never has.
        self.unseen: frozenset[int] = frozenset()
        self.never_seen: frozenset[int] = frozenset()

    def audit(self) -> None:
        self.in_doubt = True
        self._on_change(self)

    @property
    def optional(self) -> bool:
        return True

    def _changed(self, key: bytes, body: bytes | None, before: bytes | None) -> None:
        self._on_change(self)
