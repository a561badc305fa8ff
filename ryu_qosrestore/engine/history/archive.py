"""Gives the history's store one short task at a time, so that no write of records waits long."""

from collections import deque
from collections.abc import Callable
from typing import Any

from ryu_qosrestore.store.history import HistoryStore, Task
from ryu_qosrestore.store.protocol import StoreError

Then = Callable[[Any], None]  # is given the task's result, or its StoreError


def carry_out(task: Task, store: HistoryStore) -> object:
    """For the host, in the store's thread."""
    try:
        return task(store)
    except StoreError as error:
        return error


class Archive:
    def __init__(self, consult: Callable[[Task], None]) -> None:
        self._consult = consult
        self._waiting: deque[tuple[Task, Then]] = deque()
        self._then: Then | None = None

    def ask(self, task: Task, then: Then, is_urgent: bool = False) -> None:
        (self._waiting.appendleft if is_urgent else self._waiting.append)((task, then))
        self._go_on()

    def answered(self, result: object) -> None:
        then, self._then = self._then, None
        assert then
        if isinstance(result, StoreError):  # each of the others would wait as long, in turn
            waiting, self._waiting = self._waiting, deque()
            for _, other in waiting:
                other(result)
        then(result)
        self._go_on()

    def _go_on(self) -> None:
        if self._waiting and not self._then:
            task, self._then = self._waiting.popleft()
            self._consult(task)
