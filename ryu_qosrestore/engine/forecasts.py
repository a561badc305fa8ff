"""Answers a what-if in the caller's green thread, on a copy, with its searches in a worker."""

from collections.abc import Callable, Sequence
from functools import partial

from ryu_qosrestore.control import events
from ryu_qosrestore.control.effects import Solve
from ryu_qosrestore.control.path_computation import Answer
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.control.what_if.forecast import Forecast
from ryu_qosrestore.control.what_if.snapshot import finished, take
from ryu_qosrestore.engine.engine import Engine
from ryu_qosrestore.engine.loop import Loop
from ryu_qosrestore.engine.views import Document

LONGEST_REPAIR_S = 60.0  # for working one out, with the wait for its turn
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
        forecast = Forecast(finished(take(engine.controller.registry), pause), failures)
        finished(forecast.fail_over(), pause)
        warnings = []
        self._in_line.append(forecast)
        try:
            if repair:
                self._repair(forecast, engine, pause)
        except _NoForecast as cause:
            warnings.append(f"the state after repair is not known: {cause}")
        finally:
            self._in_line.remove(forecast)
        document = forecast.document()
        return document | {"warnings": document["warnings"] + warnings}

    def _repair(self, forecast: Forecast, engine: Engine, pause: Callable[[], None]) -> None:
        if len(self._in_line) > 1 + MOST_WAITING:
            raise _NoForecast("too many other what-ifs are under way")
        deadline, steps, answer = engine.now + LONGEST_REPAIR_S, forecast.repair(), None
        while engine.now < deadline:
            if self._in_line[0] is not forecast:
                self._loop.future().wait(POLL_S)
                continue
            try:
                solve = steps.send(answer)
            except StopIteration:
                return
            answer = self._search(solve) if solve else None
            pause()
        raise _NoForecast(f"it would take more than {LONGEST_REPAIR_S:.0f} s to work out")

    def _search(self, solve: Solve) -> Answer:
        assert solve.task
        future = self._loop.future()
        asked = partial(events.SearchRequested, update=solve.update, task=solve.task)
        self._loop.post(lambda engine: engine.tell(asked(engine.ticket_for(future.send))))
        result, _ = future.wait()
        if isinstance(result, Refusal):
            raise _NoForecast(result.detail)
        answer: Answer = result["answer"]
        if answer.error:
            raise _NoForecast(answer.error)
        return answer
