"""The part of the harness that keeps and reads the history."""

from functools import partial

from ryu_qosrestore.engine.history import archive
from ryu_qosrestore.engine.history.report import report
from ryu_qosrestore.engine.history.timeline import timeline
from ryu_qosrestore.model.window import Window
from ryu_qosrestore.store.protocol import StoreError

HISTORY = ("history", 0)  # its lane


class _FullDisk:
    def __init__(self, store):
        self.read, self.after, self.around = store.read, store.after, store.around

    def write(self, rows, deleted=()):
        raise StoreError("the disk is full")


class WithHistory:
    def consult(self, task):
        def carry_out():
            result = archive.carry_out(task, _FullDisk(store) if self.store_fails else store)
            self._queue(HISTORY, partial(self._event, engine.consulted, result))

        engine, store = self.engine, self.history_store
        self._queue(HISTORY, carry_out)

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
