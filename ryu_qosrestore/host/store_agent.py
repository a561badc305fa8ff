"""Calls the store in a real thread, so that the loop never waits for a disk or a server."""

import os
import time
from collections.abc import Callable, Sequence
from functools import partial

import eventlet
from eventlet import hubs, patcher

from ryu_qosrestore.engine.elector import RENEW_S, Elector, Order, Resign
from ryu_qosrestore.engine.engine import Call, Engine
from ryu_qosrestore.engine.history import archive
from ryu_qosrestore.store.history import HistoryStore
from ryu_qosrestore.store.history import Task as HistoryTask
from ryu_qosrestore.store.protocol import Change, Store, StoreError
from ryu_qosrestore.store.shared import SharedStore

# Ryu has replaced these modules with green ones.
_threading, _queue, _os = map(patcher.original, ("threading", "queue", "os"))

HUNG_AFTER_S = 60.0  # a loop that has not ticked for so long loses its lease

Task = Callable[[], Call | None]


class _Thread:
    """Does its tasks in order, and posts what each returns. A task that raises ends the process."""

    def __init__(self, post: Callable[[Call], None], when_idle: Task | None = None) -> None:
        self._post, self._when_idle = post, when_idle
        self._tasks, self._results = _queue.SimpleQueue(), _queue.SimpleQueue()
        self._wakes, self._wake = os.pipe()
        self._thread = _threading.Thread(target=self._work, name="store", daemon=True)
        self._thread.start()
        eventlet.spawn_n(self._report_all)

    def begin(self, task: Task) -> None:
        self._tasks.put(task)

    def stop(self) -> None:
        """Let the tasks that it has end first."""
        self._tasks.put(None)
        self._thread.join()

    def _next(self) -> Task | None:
        try:
            task: Task | None = self._tasks.get(timeout=RENEW_S if self._when_idle else None)
        except _queue.Empty:
            return self._when_idle
        return task

    def _work(self) -> None:
        for task in iter(self._next, None):
            try:
                result = task()
            except Exception as error:
                result = partial(_raise, error)
            if result:
                self._results.put(result)
                _os.write(self._wake, b".")

    def _report_all(self) -> None:
        while True:
            hubs.trampoline(self._wakes, read=True)
            _os.read(self._wakes, 1)
            self._post(self._results.get())


def _raise(error: Exception, _: Engine) -> None:
    raise error


class StoreAgent:
    """For a store that this controller has to itself."""

    def __init__(self, store: Store, post: Callable[[Call], None]) -> None:
        self._store, self.thread = store, _Thread(post)

    def write(self, changes: Sequence[Change]) -> None:
        self.thread.begin(partial(self._write, changes))

    def stop(self) -> None:
        self.thread.stop()
        self._store.close()

    def _write(self, changes: Sequence[Change]) -> Call:
        """After any other error nobody knows what it holds, so the controller must start again."""
        try:
            self._store.write(changes)
        except StoreError as error:
            return partial(Engine.written, failure=str(error))
        return partial(Engine.written, failure=None)


class HistoryAgent:
    """An SQLite file has one connection, and so one thread. Any other store gets its own."""

    def __init__(
        self, store: HistoryStore, post: Callable[[Call], None], beside: StoreAgent | None = None
    ) -> None:
        self._store, self._thread = store, beside.thread if beside else _Thread(post)

    def consult(self, task: HistoryTask, asker: Callable[[Call], Call]) -> None:
        """`asker` keeps the answer from any engine but the one that asked."""

        def carry_out() -> Call:
            return asker(partial(Engine.consulted, result=archive.carry_out(task, self._store)))

        self._thread.begin(carry_out)

    def stop(self, last_writes: Sequence[HistoryTask]) -> None:
        def write() -> None:
            all(archive.carry_out(task, self._store) is True for task in last_writes)

        self._thread.begin(write)
        self._thread.stop()


class ElectorAgent:
    """For a store that controllers share."""

    def __init__(self, store: SharedStore, url: str, post: Callable[[Call], None]) -> None:
        self._store, self._elector = store, Elector(store, url, time.monotonic)
        self.ticked_at = time.monotonic()
        self._thread = _Thread(post, self._renew)

    def order(self, order: Order) -> None:
        self._thread.begin(partial(self._carry_out, order))

    def stop(self) -> None:
        self.order(Resign())
        self._thread.stop()
        self._store.close()

    def _renew(self) -> Call | None:
        return self._carry_out(None) if time.monotonic() < self.ticked_at + HUNG_AFTER_S else None

    def _carry_out(self, order: Order | None) -> Call | None:
        report = self._elector.carry_out(order)
        return partial(Engine.hear, report=report) if report else None
