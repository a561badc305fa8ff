"""What controllers need of a store that they share: a lease, and each other's writes.

Every write has a revision: the epoch of the lease in the high bits, and a count in the low ones.
Revisions only grow, unless the database is restored from a backup or from a lagging replica.
The active gives its revision to the switches as `generation_id`, so they show when that is so.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from ryu_qosrestore.store.protocol import Change, Store

LEASE_S = 2.0
COUNT_BITS = 40


def epoch_of(revision: int) -> int:
    return revision >> COUNT_BITS


def first_revision(epoch: int) -> int:
    return epoch << COUNT_BITS


class Unreachable(Exception):
    """The server does not answer, and was asked to change nothing. The message is fit for users."""


class LeaseLost(Exception):
    """The lease is no longer this controller's, and nothing was written."""


@dataclass(frozen=True, slots=True)
class Lease:
    """A new database has one that nobody holds, with every number 0."""

    holder: str  # drawn anew for each epoch; empty once it is released
    url: str  # of the holder's API
    has_expired: bool  # by the database's clock
    renewals: int  # raised by every `take`, `renew`, `write` and `release`
    revision: int  # of the last write, or the first of the epoch if it has none
    began_after: int  # the revision that the database had when this epoch began
    found_behind: int  # the revision at which the switches were last found to be ahead, or 0


@dataclass(frozen=True, slots=True)
class News:
    """One moment of the database."""

    lease: Lease
    changes: list[Change]  # each key at most once, in no particular order
    is_whole: bool  # these are all the records, and none is a deletion


class SharedStore(Store, Protocol):
    """It connects when it must, also after a failure. No call waits long for a silent server.

    Any call may raise `Unreachable`. One that changes something raises OSError in its place if
    nobody can tell whether it did, and the store stays usable.
    """

    revision: int  # of this controller's last `take` or `write` that was acknowledged

    def follow(self, after: int | None) -> News:
        """What was written after this revision. It costs little when nothing was.

        The news is whole if `after` is None, or if the difference cannot be given: `after` is so
        old that deletions have been purged, or the database no longer has that revision's past.
        """

    def take(self, seen: Lease, url: str, seen_elsewhere: int) -> Lease | None:
        """Begin an epoch, if the lease is as it was seen, and released or expired. Else None.

        `seen_elsewhere` is the highest revision that a switch or an earlier answer has shown. The
        new epoch is above that one's too. If it is above `seen.revision`, `found_behind` is set.
        """

    def renew(self) -> None:
        """For `LEASE_S`, even if it has expired, unless another has taken it: `LeaseLost`.

        If the database has lost a write that it acknowledged to this holder, the lease is released
        and `found_behind` is set, and that is `LeaseLost` too.
        """

    def write(self, changes: Sequence[Change]) -> None:
        """As for any store. It also renews the lease, and raises as `renew` does.

        A write that was in doubt never takes effect after a later one.
        """

    def release(self, seen_elsewhere: int = 0) -> None:
        """Let another take the lease at once. It does nothing unless this controller holds it.

        A revision is one that a switch has shown and that this database never had. `found_behind`
        is then set, and the next epoch is above that revision's.
        """
