"""A worker for the searches of a what-if, so that they delay none of the controller's own."""

from collections import deque
from collections.abc import Callable

from ryu_qosrestore.control import events
from ryu_qosrestore.control.effects import Effect, Reply, Solve
from ryu_qosrestore.control.refusal import Refusal

FOR_WHAT_IF = 6  # after those of `Workers`
_LOST = Refusal("unavailable", "router-failed", "the router died")


class LentWorker:
    def __init__(self, emit: Callable[[Effect], None]) -> None:
        self._emit = emit
        self._tickets: deque[int] = deque()
        self._has_network = False  # without which an update would mean nothing to it

    def handle(self, event: events.SearchRequested | events.Solved | events.WorkerLost) -> None:
        if isinstance(event, events.Solved):
            self._emit(Reply(self._tickets.popleft(), {"answer": event.answer}))
        elif isinstance(event, events.WorkerLost):
            self._has_network = False
            while self._tickets:
                self._emit(Reply(self._tickets.popleft(), _LOST))
        elif self._has_network or event.update.network:
            self._has_network = True
            self._tickets.append(event.ticket)
            self._emit(Solve(FOR_WHAT_IF, event.update, event.task))
        else:
            self._emit(Reply(event.ticket, _LOST))
