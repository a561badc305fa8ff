"""Other people's tc shaping on a bridge's ports, as far as the controller can see it."""

import time
from collections.abc import Collection
from contextlib import suppress

from ryu_qosrestore.ovsdb import marks, qdiscs
from ryu_qosrestore.ovsdb.rows import Port

_STABLE_LASTS_S = 2.0


class Shaping:
    def __init__(self, is_local: bool) -> None:
        self._is_local = is_local
        self._stable_until = 0.0
        self.states: dict[str, qdiscs.QdiscState | None] = {}  # by port's name

    def state(self, port: Port, unseen: Collection[int]) -> qdiscs.QdiscState | None:
        """None where the port is on another machine, or its queues are known to be in place."""
        has_ovs_queues = port.qos and port.qos.row["type"] != marks.NOOP
        if not self._is_local or (has_ovs_queues and port.number("ofport") not in unseen):
            return None
        if port.name not in self.states:
            self.states[port.name] = None
            with suppress(qdiscs.TcError):
                is_new_veth = port.qos is None and port.driver == "veth" and port.device.is_local()
                if is_new_veth and time.monotonic() > self._stable_until:
                    qdiscs.wait_until_stable()
                    self._stable_until = time.monotonic() + _STABLE_LASTS_S
                self.states[port.name] = qdiscs.read_state(port.device)
        return self.states[port.name]
