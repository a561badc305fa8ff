"""Answers a what-if in the caller's green thread, on a copy, with its searches in a worker."""

from collections.abc import Callable, Sequence
from functools import partial

from ryu_qosrestore.control import events
from ryu_qosrestore.control.path_computation import Answer, Task, Update
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.what_if.forecast import Forecast
from ryu_qosrestore.control.what_if.snapshot import Snapshot
from ryu_qosrestore.engine.engine import Engine
from ryu_qosrestore.engine.loop import Loop
from ryu_qosrestore.engine.views import Document

LONGEST_REPAIR_S = 60.0  # for working one out, with the wait for its turn
MORE_ORDERS_FOR_S = 15.0  # after this, it begins no further run of the repair
MOST_WAITING = 4  # each holds a copy of the books
POLL_S = 0.02


class _NoForecast(Exception):
    """Says why the repair could not be worked out."""


class Forecasts:
    """They share one worker, whose copy is of one forecast's books, so repairs take turns."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._in_line: list[Forecast] = []

    def make(
        self,
        engine: Engine,
        failures: Sequence[tuple[str, str]],
        repair: bool,
        pause: Callable[[], None],
    ) -> Document:
        forecast, warnings = Forecast(Snapshot(engine.controller.registry, pause), failures), []
        try:
            if repair:
                self._repair(forecast, engine)
        except _NoForecast as cause:
            what = "worked out only in part" if forecast.has_repair else "not known"
            warnings.append(f"the state after repair is {what}: {cause}")
        document = forecast.document()
        return document | {"warnings": document["warnings"] + warnings}

    def _repair(self, forecast: Forecast, engine: Engine) -> None:
        if len(self._in_line) > MOST_WAITING:
            raise _NoForecast("too many other what-ifs are under way")
        deadline = engine.now + LONGEST_REPAIR_S
        self._in_line.append(forecast)
        try:
            while self._in_line[0] is not forecast:
                self._check(deadline)
                self._loop.future().wait(POLL_S)
            enough_at = engine.now + MORE_ORDERS_FOR_S
            forecast.repair(partial(self._search, deadline), lambda: engine.now < enough_at)
        finally:
            self._in_line.remove(forecast)

    def _search(self, deadline: float, update: Update, task: Task) -> Answer:
        self._check(deadline)
        future = self._loop.future()
        asked = partial(events.SearchRequested, update=update, task=task)
        self._loop.post(lambda engine: engine.tell(asked(engine.ticket_for(future.send))))
        result, _ = future.wait()
        if isinstance(result, Refusal):
            raise _NoForecast(result.detail)
        answer: Answer = result["answer"]
        if answer.error:
            raise _NoForecast(answer.error)
        return answer

    def _check(self, deadline: float) -> None:
        if self._loop.engine.now >= deadline:
            raise _NoForecast(f"it would take more than {LONGEST_REPAIR_S:.0f} s to work out")
