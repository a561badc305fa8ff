"""A shared store in memory, on a clock that the test moves. It passes PostgreSQL's test suite."""

import json
from dataclasses import replace

from ryu_qosrestore.store.history import all_pages
from ryu_qosrestore.store.protocol import StoreError
from ryu_qosrestore.store.shared import (
    LEASE_S,
    Lease,
    LeaseLost,
    News,
    Unreachable,
    epoch_of,
    first_revision,
)
from ryu_qosrestore.store.sqlite_history import history_in_memory


class ModelServer:
    """`clock` is a function that returns seconds."""

    def __init__(self, clock):
        self.clock = clock
        self.is_up = True
        self.loses_answers = False  # a change takes effect, but its caller gets OSError
        self.records = {}  # (kind, key): (text or None, revision), oldest write first
        self.purged = 0  # deletions up to this revision are forgotten
        self._lease, self._expires = Lease("", "", True, 0, 0, 0, 0), 0.0
        self._holders = 0
        self.history = history_in_memory()

    @property
    def lease(self):
        has_expired = not self._lease.holder or self._expires <= self.clock()
        return replace(self._lease, has_expired=has_expired)

    def snapshot(self):
        history = [row for page in all_pages(self.history) for row in page]
        return dict(self.records), self.purged, self._lease, self._expires, history

    def restore(self, snapshot):
        records, self.purged, self._lease, self._expires, history = snapshot
        self.history = history_in_memory()
        self.history.write(history)
        self.records = dict(records)

    def purge(self):
        for key, (text, revision) in list(self.records.items()):
            if text is None:
                self.purged = max(self.purged, revision)
                del self.records[key]

    def rows(self):
        return [(*key, text) for key, (text, _) in self.records.items() if text is not None]

    def new_holder(self):
        self._holders += 1
        return f"holder{self._holders}"

    def change_lease(self, **fields):
        self._lease = replace(self._lease, renewals=self._lease.renewals + 1, **fields)
        self._expires = self.clock() + LEASE_S

    def next_epoch(self, seen_elsewhere):
        """As its first revision."""
        highest = max(self._lease.revision, seen_elsewhere)
        return max(first_revision(epoch_of(highest) + 1), self._lease.found_behind)

    def release(self, seen_elsewhere):
        behind = self.next_epoch(seen_elsewhere) if seen_elsewhere else self._lease.found_behind
        self.change_lease(holder="", url="", found_behind=behind)


class ModelStore:
    def __init__(self, server):
        self.server = server
        self.is_cut_off = False
        self.revision = 0
        self._holder = None
        self._last_tried = 0

    def read(self, kind):
        return [json.loads(text) for its_kind, _, text in self.rows() if its_kind == kind]

    def rows(self):
        self._reach()
        return self.server.rows()

    def follow(self, after):
        self._reach()
        server, lease = self.server, self.server.lease
        if after is None or after < server.purged or not _is_in_the_past(after, lease):
            return News(lease, server.rows(), True)
        changes = []
        for key, (text, revision) in reversed(server.records.items()):
            if revision <= after:
                break
            changes.append((*key, text))
        return News(lease, changes, False)

    def take(self, seen, url, seen_elsewhere):
        self._reach()
        server, lease = self.server, self.server.lease
        if not lease.has_expired or replace(seen, has_expired=True) != lease:
            return None
        revision = server.next_epoch(seen_elsewhere)
        server.change_lease(
            holder=server.new_holder(),
            url=url,
            revision=revision,
            began_after=lease.revision,
            found_behind=revision if seen_elsewhere > lease.revision else lease.found_behind,
        )
        self._answer()
        self._holder = server.lease.holder
        self.revision = self._last_tried = revision
        return server.lease

    def renew(self):
        self._check_lease()
        self.server.change_lease()
        self._answer()

    def write(self, changes):
        if any(
            "\0" in key or key.encode(errors="replace").decode() != key for _, key, _ in changes
        ):
            raise StoreError("cannot write a key that is not text; nothing was changed")
        self._check_lease()
        self._last_tried += 1
        for kind, key, text in changes:
            self.server.records.pop((kind, key), None)
            self.server.records[kind, key] = text, self._last_tried
        self.server.change_lease(revision=self._last_tried)
        self._answer()
        self.revision = self._last_tried

    def release(self, seen_elsewhere=0):
        if self._holder is None:
            return
        self._reach()
        if self.server.lease.holder == self._holder:
            self.server.release(seen_elsewhere)
        self._answer()

    def history(self):
        return _ModelHistory(self)

    def close(self):
        pass

    def _check_lease(self):
        self._reach()
        lease = self.server.lease
        if lease.holder != self._holder:
            raise LeaseLost
        if lease.revision < self.revision:
            self.server.release(self.revision)
            raise LeaseLost

    def _reach(self):
        if self.is_cut_off or not self.server.is_up:
            raise Unreachable("the model database does not answer")

    def _answer(self):
        if self.server.loses_answers:
            raise OSError("the model database's answer was lost")


class _ModelHistory:
    def __init__(self, store):
        self._store, self._server = store, store.server

    def __getattr__(self, name):
        if self._store.is_cut_off or not self._server.is_up:
            raise StoreError("the model database does not answer")
        return getattr(self._server.history, name)

    def write(self, rows, deleted=()):
        write = self.__getattr__("write")
        if self._server.lease.holder != self._store._holder:
            raise StoreError("this controller does not hold the lease")
        write(rows, deleted)
        if self._server.loses_answers:
            raise StoreError("the model database's answer was lost")


def _is_in_the_past(after, lease):
    ends = lease.revision, lease.began_after
    return any(epoch_of(after) == epoch_of(end) and after <= end for end in ends)
