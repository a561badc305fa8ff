"""When each connection with a start, an end or an expiry next needs attention, by the calendar."""

import heapq
from itertools import count
from math import inf

from ryu_qosrestore.control.connection import Connection, Plan

EARLY_S = 5.0  # before its start, a connection's LSPs go into the switches
LAST_CALL_S = 20.0  # before an expiry, the connection tries all that it may to keep a path


class Timetable:
    def __init__(self) -> None:
        self.due: dict[Connection, float] = {}
        self._heap: list[tuple[float, bool, int, Connection]] = []
        self._order = count()

    def follow(self, connection: Connection, wall: float) -> None:
        """Its plan has changed, or the clock has gone back."""
        plan = connection.plan
        self.set(connection, -inf if is_early(plan, wall) else first_due(plan))

    def set(self, connection: Connection, wall: float) -> None:
        if wall == inf:
            self.due.pop(connection, None)
        else:
            self.due[connection] = wall
            self._push(connection)
        if len(self._heap) > 64 + 2 * len(self.due):
            self._heap.clear()
            for each in self.due:
                self._push(each)

    def is_due(self, wall: float) -> bool:
        while self._heap and self._is_outdated(*self._heap[0]):
            heapq.heappop(self._heap)
        return bool(self._heap) and self._heap[0][0] <= wall

    def take(self) -> Connection:
        """The one that `is_due` found."""
        connection = heapq.heappop(self._heap)[-1]
        del self.due[connection]
        return connection

    def _push(self, connection: Connection) -> None:
        """At one instant, those that give bandwidth up go before those that start."""
        starts = bool(connection.plan.booked)
        heapq.heappush(self._heap, (self.due[connection], starts, next(self._order), connection))

    def _is_outdated(self, wall: float, starts: bool, _: int, connection: Connection) -> bool:
        return self.due.get(connection) != wall or starts != bool(connection.plan.booked)


def is_early(plan: Plan, wall: float) -> bool:
    """Whether it was started or prepared by a clock that has since gone back."""
    if not (plan.request.start and plan.installed):
        return False
    return -inf < wall < plan.request.window.start - EARLY_S


def first_due(plan: Plan) -> float:
    if not plan.legs:
        return inf
    start, end = plan.request.window
    if plan.booked:
        return start if plan.is_prepared else start - EARLY_S
    return min(end, min(plan.expiry) - LAST_CALL_S) if plan.expiry else end
