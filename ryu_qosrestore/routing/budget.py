"""Counts a search down against its `Limit`."""

from math import inf

from ryu_qosrestore.routing.protocol import Limit, Rejected

TIMEOUT = Rejected("timeout", "the search reached its limit before it found a pair")


class OutOfBudget(Exception):
    """The limit is reached. Whatever was not proved by then stays unproved."""


class Budget:
    """One step is one shortest-path search."""

    __slots__ = ("_clock", "_deadline", "_steps")

    def __init__(self, limit: Limit) -> None:
        self._steps = inf if limit.steps is None else limit.steps
        self._clock = None
        if limit.clock and limit.seconds is not None:
            self._clock = limit.clock
            self._deadline = limit.clock() + limit.seconds

    def spend(self) -> None:
        self._steps -= 1
        if self._steps < 0 or (self._clock and self._clock() > self._deadline):
            raise OutOfBudget
