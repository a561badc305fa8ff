"""Counts a search down against its `Limit`."""

from math import inf

from ryu_qosrestore.routing.protocol import Limit, Rejected

TIMEOUT = Rejected("timeout", "the search reached its limit before it found a route")

_LEAST_S = 1e-6  # to some routers, a limit of zero is no limit


class OutOfBudget(Exception):
    """The limit is reached. Whatever was not proved by then stays unproved."""


class Budget:
    """The steps and time that a search has left. One step is one shortest-path search."""

    __slots__ = ("_clock", "_deadline", "_limit", "_started", "_steps")

    def __init__(self, limit: Limit) -> None:
        self._steps = inf if limit.steps is None else limit.steps
        self._limit, self._clock = limit, limit.clock
        self._started = limit.clock() if limit.clock else 0.0
        self._deadline = inf if limit.seconds is None else self._started + limit.seconds

    def settle(self) -> None:
        """Note that a pair has been found, so that the limit's `settle_s` applies from now on."""
        if self._limit.settle_s is not None:
            self._deadline = min(self._deadline, self._started + self._limit.settle_s)

    @property
    def is_spent(self) -> bool:
        return self._steps <= 0 or (self._clock is not None and self._clock() > self._deadline)

    def part(self, steps: int | None = None, settle_s: float | None = None) -> Limit:
        """The limit of one search within this budget, whose steps count against it.

        Making it takes a step, since not every router counts its own.
        """
        self.spend()
        left_s = None
        if self._clock and self._deadline < inf:
            left_s = max(_LEAST_S, self._deadline - self._clock())
        most = min(self._steps, inf if steps is None else steps)
        return Limit(left_s, self._clock, None if most == inf else int(most), settle_s, self.spend)

    def spend(self) -> None:
        self._steps -= 1
        if self._limit.on_step:
            self._limit.on_step()
        if self._steps < 0 or (self._clock and self._clock() > self._deadline):
            raise OutOfBudget
