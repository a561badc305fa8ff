"""Writes to the store in a real thread, so that the loop never waits for a disk."""

import os
from collections.abc import Callable, Sequence
from functools import partial

import eventlet
from eventlet import hubs, patcher

from ryu_qosrestore.engine.engine import Call, Engine
from ryu_qosrestore.store.protocol import Change, Store, StoreError

# Ryu has replaced these modules with green ones.
_threading, _queue, _os = map(patcher.original, ("threading", "queue", "os"))


class StoreAgent:
    def __init__(self, store: Store, post: Callable[[Call], None]) -> None:
        self._store, self._post = store, post
        self._writes, self._results = _queue.SimpleQueue(), _queue.SimpleQueue()
        self._wakes, self._wake = os.pipe()
        self._thread = _threading.Thread(target=self._write_all, name="store", daemon=True)
        self._thread.start()
        eventlet.spawn_n(self._report_all)

    def write(self, changes: Sequence[Change]) -> None:
        self._writes.put(changes)

    def stop(self) -> None:
        """Let the write that is under way end first."""
        self._writes.put(None)
        self._thread.join()
        self._store.close()

    def _write_all(self) -> None:
        for changes in iter(self._writes.get, None):
            try:
                self._store.write(changes)
            except Exception as error:
                self._results.put(error)
            else:
                self._results.put(None)
            _os.write(self._wake, b".")

    def _report_all(self) -> None:
        while True:
            hubs.trampoline(self._wakes, read=True)
            _os.read(self._wakes, 1)
            self._post(partial(_report, self._results.get()))


def _report(error: Exception | None, engine: Engine) -> None:
    if error and not isinstance(error, StoreError):
        raise error  # nobody knows what the store holds, so the controller must start again
    engine.written(str(error) if error else None)
