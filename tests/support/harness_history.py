"""The part of the harness that keeps and reads the history."""

from ryu_qosrestore.engine.history import archive
from ryu_qosrestore.engine.history.report import report
from ryu_qosrestore.engine.history.timeline import timeline
from ryu_qosrestore.model.window import Window
from ryu_qosrestore.store.protocol import StoreError

HISTORY = ("history", 0)  # to put among the lanes that are paused


class _FullDisk:
    def __init__(self, store):
        self.read, self.after, self.around = store.read, store.after, store.around

    def write(self, rows, deleted=()):
        raise StoreError("the disk is full")


class WithHistory:
    """Nothing waits for the history, so it has no steps of its own: `run` serves it last."""

    _consulted = None  # the engine that asks, and its task

    def consult(self, task):
        self._consulted = self.engine, task

    def serve_history(self):
        """False if nothing was asked."""
        if not self._consulted or HISTORY in self.paused:
            return False
        (engine, task), self._consulted, store = self._consulted, None, self.history_store
        result = archive.carry_out(task, _FullDisk(store) if self.store_fails else store)
        if engine is self.engine:
            self._event(engine.consulted, result)
        return True

    def history(self, connection_id, **paging):
        return self._read(timeline, connection_id, **paging)

    def report(self, *period, only=None):
        """By id. The period is in seconds since 1970."""

        def by_id(reader):
            return {row["id"]: row for row in report(reader, Window(*period), only)["connections"]}

        return self._read(by_id)

    def _read(self, read, *arguments, **options):
        """With the clock standing still."""
        call = self.ask(lambda: read(self.engine.history_reader(), *arguments, **options))
        self.run()
        assert call.done
        if call.refused:
            raise call.result
        return call.result
