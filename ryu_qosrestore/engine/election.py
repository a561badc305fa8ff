"""One controller's part among those that share a database: it follows, takes over, and steps down.

The lease decides who may become active. Safety does not rest on its timing: the database, the
switches and OVSDB each refuse a controller whose epoch is over.
"""

import logging
from collections.abc import Callable
from math import inf

from ryu_qosrestore.control.effects import Notice
from ryu_qosrestore.control.refusal import Refusal
from ryu_qosrestore.dataplane.authority import STALL_S
from ryu_qosrestore.engine import elector
from ryu_qosrestore.engine.standby import Standby
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.store.shared import LEASE_S, Lease, News

log = logging.getLogger("qosrestore")

FOLLOW_S = 0.08
LONGEST_GAP_S = 1.5  # between two answers: in a longer one, an outage may have passed unseen
LONGEST_READING_S = 2.0  # for which writes wait after a takeover
CHECK_ROLES_S = 0.25  # while the lease has lapsed


class UnusableStore(InputError):
    """No waiting would mend it: a wrong password, say, or the schema of a later release."""


class Election:
    def __init__(
        self,
        standby: Standby,
        order: Callable[[elector.Order], None],
        written: Callable[[Refusal | None], None],
        emit: Callable[[Notice], None],
    ) -> None:
        self.standby, self._order, self._written = standby, order, written
        self._authority, self._emit, self._is_announced = standby.authority, emit, False
        self._roles, self._url = standby.roles, standby.settings.url
        self._lease: Lease | None = None  # as it was last seen
        self.fault = ""  # why the database does not answer
        self._next_follow: float | None = None  # None while an order is under way
        self._roles_checked_at = self._elected_at = self._followed_at = -inf
        # After any trouble, the active gets the time to renew: it may have repairs yet to store.
        self._patient_until = inf
        order(elector.Follow(None))

    @property
    def active_url(self) -> str | None:
        if self._authority.stage != "standby":
            return self._url if self._authority.may_write else None
        lease = self._lease
        return lease.url if lease and lease.holder and not lease.has_expired else None

    @property
    def found_behind(self) -> int:
        return self._lease.found_behind if self._lease else 0

    @property
    def is_taking_over(self) -> bool:
        """It has just been elected, and is still reading the switches."""
        return (
            self._authority.clock() < self._elected_at + LONGEST_READING_S
            and self._roles.is_reading
        )

    def check_may_write(self, dry_run: bool) -> None:
        if self.fault and not (dry_run and self._authority.may_write):
            raise _refusal(elector.Failed(None, self.fault, "unreachable"))
        if self._authority.may_write:
            return
        if (url := self.active_url) and url != self._url:
            detail = f"this controller stands by, and the active one is at {url}"
            raise Refusal("standby", "standby", detail, active_url=url)
        raise Refusal("unavailable", "no-active", "no controller is active yet")

    def wake(self) -> None:
        """Call it whenever the engine begins to run."""
        authority = self._authority
        now = authority.clock()
        has_stalled, authority.awake_at = now - authority.awake_at > STALL_S, now
        if authority.stage != "active" or authority.has_lease:
            return
        if has_stalled or now >= self._roles_checked_at + CHECK_ROLES_S:
            if not has_stalled and self.fault:  # a switch that is silent says nothing either way
                authority.is_in_doubt = False
            authority.is_in_doubt |= has_stalled
            self._roles_checked_at = now
            self._roles.check_all()
        elif self.fault and not self._roles.unanswered:
            authority.is_in_doubt = False

    def tick(self, now: float) -> None:
        if self._authority.stage == "standby":
            self.standby.tick(now)
        elif not (self._is_announced or self.is_taking_over):  # other apps may write from now on
            self._is_announced = True
            self._emit(Notice("role", {"role": "active"}))
        if self._next_follow is not None and now >= self._next_follow:
            self._next_follow = None
            self._order(elector.Follow(self._lease.revision if self._lease else None))

    def hear(self, report: elector.Report) -> None:
        """Reports from before this engine's own election are about an engine that is gone."""
        stage = self._authority.stage
        match report:
            case elector.Followed(news) if stage == "standby":
                self._followed(news)
            case elector.Taken(lease, until) if stage == "standby":
                self._taken(lease, until)
            case elector.Failed(elector.Follow(), cause, "misconfigured") if stage == "standby":
                raise UnusableStore(cause)
            case elector.Failed(elector.Follow() | elector.Take()) if stage == "standby":
                self._note_fault(report.cause)
                self._follow_soon()
            case elector.Renewed() if stage == "active":
                self._renewed(report)
            case elector.Failed() if stage == "active":
                if report.kind != "refused":
                    self._note_fault(report.cause)
                if report.order:
                    self._written(_refusal(report))
            case elector.Lost(cause) if stage == "active":
                log.warning("stepping down: %s", cause)
                self._authority.depose()

    def _followed(self, news: News) -> None:
        now, lease, before = self._authority.clock(), news.lease, self._lease
        has_stalled, self._followed_at = now - self._followed_at > LONGEST_GAP_S, now
        if self.fault or has_stalled:
            self._patient_until = now + LEASE_S
        self._note_fault("")
        if not self.standby.follow(news):
            return
        self._lease = lease
        if lease.holder and not lease.has_expired and (not before or before.holder != lease.holder):
            log.info("standing by: the lease is held by %s", lease.url)
        if not lease.holder or (lease.has_expired and now >= self._patient_until):
            self._order(elector.Take(lease, self._roles.highest_generation))
        else:
            self._follow_soon()

    def _taken(self, lease: Lease | None, until: float) -> None:
        if lease is None:
            self._follow_soon()
            return
        authority, self._lease = self._authority, lease
        authority.stage, authority.revision, authority.lease_until = "active", lease.revision, until
        authority.is_in_doubt, self._elected_at = not authority.has_lease, authority.clock()
        log.info("active, in epoch %d", authority.epoch)
        self._roles.claim_all(lease.began_after)
        self.standby.take_over(lease)

    def _renewed(self, report: elector.Renewed) -> None:
        authority = self._authority
        authority.revision, authority.lease_until = report.revision, report.until
        self._note_fault("")
        if authority.has_lease:
            authority.is_in_doubt = False
            self._roles.claim_waiting()
        if report.has_written:
            self._written(None)

    def _follow_soon(self) -> None:
        self._next_follow = self._authority.clock() + FOLLOW_S

    def _note_fault(self, cause: str) -> None:
        if cause and not self.fault:
            log.error("%s; no changes are taken until it answers", cause)
        elif self.fault and not cause:
            log.info("the database answers again")
        self.fault = cause


def _refusal(failed: elector.Failed) -> Refusal:
    if failed.kind == "refused":
        return Refusal("storage", "storage-failed", failed.cause)
    reason = "outcome-unknown" if failed.kind == "in-doubt" else "database-unreachable"
    return Refusal("unavailable", reason, failed.cause)
