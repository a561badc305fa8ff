"""The drop counters, as rows and back.

Each is stored with the readings of the switches' counters that it includes. So the next controller
adds only what those have grown by, whether it reads them before it has the rows or after.
"""

import json
from collections import deque
from collections.abc import Iterable
from itertools import islice

from ryu_qosrestore.control.registry import Registry
from ryu_qosrestore.engine.history.rows import DROPS, encode
from ryu_qosrestore.engine.punts import Punts
from ryu_qosrestore.engine.traffic import Traffic
from ryu_qosrestore.store.history import Range, Row, is_intact, row_of

BEST_EFFORT = ""
MOST_AT_ONCE = 500


class Drops:
    def __init__(self, registry: Registry, traffic: Traffic, punts: Punts) -> None:
        self._registry, self._traffic, self._punts = registry, traffic, punts
        self._recalled: deque[Row] = deque()
        self._stored_best_effort = 0

    @property
    def have_changed(self) -> bool:
        return bool(self._traffic.changed) or self._punts.dropped != self._stored_best_effort

    def recall(self, rows: Iterable[Row]) -> None:
        self._recalled.extend(filter(is_intact, rows))
        self.tick()

    def tick(self) -> None:
        for _ in range(min(MOST_AT_ONCE, len(self._recalled))):
            _, name, _, text, _ = self._recalled.popleft()
            serial, total, readings = json.loads(text)
            connection = self._registry.connections.get(name)
            if name == BEST_EFFORT:
                self._recall_best_effort(total, dict(readings))
            elif connection and connection.serial == serial:
                counts = {(dpid, bytes.fromhex(key)): count for dpid, key, count in readings}
                self._traffic.recall(name, total, counts)
            else:
                self._traffic.changed[name] = None  # it has gone, so its row goes too

    def take(self) -> tuple[list[Row], list[Range]]:
        """Some of what has changed. Nothing, until all that was stored has been taken in."""
        rows, gone, traffic = [], [], self._traffic
        if self._recalled:
            return [], []
        if self._punts.dropped != self._stored_best_effort:
            self._stored_best_effort = self._punts.dropped
            record = (0, self._punts.dropped, list(traffic.punt_drops.items()))
            rows.append(row_of(DROPS, BEST_EFFORT, 0, encode(record)))
        for name in list(islice(traffic.changed, MOST_AT_ONCE)):
            del traffic.changed[name]
            total, counts = traffic.drops_of(name)
            if total and (connection := self._registry.connections.get(name)):
                readings = [(dpid, key.hex(), count) for (dpid, key), count in counts.items()]
                rows.append(row_of(DROPS, name, 0, encode((connection.serial, total, readings))))
            else:
                gone.append(Range(DROPS, name))
        return rows, gone

    def _recall_best_effort(self, total: int, stored: dict[int, int]) -> None:
        read = self._traffic.punt_drops
        # A lower reading may only be older. The next one shows whether the meter has begun again.
        read.update({dpid: max(count, read.get(dpid, 0)) for dpid, count in stored.items()})
        self._punts.dropped = total + sum(n - stored.get(dpid, 0) for dpid, n in read.items())
        self._stored_best_effort = total
