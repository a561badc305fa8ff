"""Makes one controller's calls to a shared store, one at a time. The host gives it a thread.

The engine sends orders and gets reports. Only renewals need no order, so that a loop that is busy
for a few seconds keeps its lease.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.store.protocol import Change, StoreError
from ryu_qosrestore.store.shared import LEASE_S, Lease, LeaseLost, News, SharedStore, Unreachable

RENEW_S = LEASE_S / 5


@dataclass(frozen=True, slots=True)
class Follow:
    after: int | None


@dataclass(frozen=True, slots=True)
class Take:
    seen: Lease
    in_switches: int  # the highest generation


@dataclass(frozen=True, slots=True)
class Write:
    changes: Sequence[Change]


@dataclass(frozen=True, slots=True)
class Resign:
    in_switches: int = 0  # a generation that the database may never have had


Order = Follow | Take | Write | Resign


@dataclass(frozen=True, slots=True)
class Followed:
    news: News


@dataclass(frozen=True, slots=True)
class Taken:
    lease: Lease | None  # None if another was quicker
    until: float


@dataclass(frozen=True, slots=True)
class Renewed:
    until: float
    revision: int
    has_written: bool


@dataclass(frozen=True, slots=True)
class Failed:
    order: Order | None  # None for a renewal
    cause: str
    kind: Literal["refused", "unreachable", "in-doubt", "misconfigured"]


@dataclass(frozen=True, slots=True)
class Lost:
    cause: str


Report = Followed | Taken | Renewed | Failed | Lost


class Elector:
    def __init__(self, store: SharedStore, url: str, clock: Callable[[], float]) -> None:
        self._store, self._url, self._clock = store, url, clock
        self._is_holding = False
        self._highest_revision = 0  # seen anywhere: the database is behind if it has less

    def carry_out(self, order: Order | None) -> Report | None:
        """With no order, it renews the lease if it has one."""
        try:
            return self._call(order)
        except LeaseLost as error:
            self._is_holding = False
            return Lost(str(error) or "another controller has the lease")
        except InputError as error:
            return Failed(order, str(error), "misconfigured")
        except StoreError as error:
            return Failed(order, str(error), "refused")
        except OSError as error:
            return Failed(order, str(error), "in-doubt")
        except Unreachable as error:
            return Failed(order, str(error), "unreachable")

    def _call(self, order: Order | None) -> Report | None:
        store, until = self._store, self._clock() + LEASE_S  # the database starts counting later
        match order:
            case Follow(after):
                news = store.follow(after)
                self._note(news.lease.revision)
                return Followed(news)
            case Take(seen, in_switches):
                self._note(in_switches)
                lease = store.take(seen, self._url, self._highest_revision)
                self._is_holding = lease is not None
                return Taken(lease, until)
            case Resign(in_switches):
                self._note(in_switches)
                was_holding, self._is_holding = self._is_holding, False
                if was_holding:
                    with suppress(InputError, StoreError, OSError, Unreachable):  # then it expires
                        store.release(in_switches)
                return None
            case _ if not self._is_holding:
                return None
            case Write(changes):
                store.write(changes)
            case None:
                store.renew()
        self._note(store.revision)
        return Renewed(until, store.revision, order is not None)

    def _note(self, revision: int) -> None:
        self._highest_revision = max(self._highest_revision, revision)
