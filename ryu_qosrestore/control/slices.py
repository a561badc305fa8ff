"""Long work, done a few steps at each event so that a failure never waits long for its turn."""

from collections.abc import Callable, Iterator

Steps = Iterator[bool]  # after each step, it says whether it could go on at once
GO_ON, WAIT = True, False
MOST_STEPS_AN_EVENT = 32


class Slices:
    def __init__(self) -> None:
        self.under_way: list[Steps] = []

    def advance(self) -> None:
        for steps in tuple(self.under_way):
            for _ in range(MOST_STEPS_AN_EVENT):
                if (goes_on := next(steps, None)) is None:
                    self.under_way.remove(steps)
                if not goes_on:
                    break


def until(condition: Callable[[], bool]) -> Steps:
    while not condition():
        yield WAIT
