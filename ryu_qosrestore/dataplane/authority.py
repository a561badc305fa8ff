"""What this controller may do to the switches, where several controllers share them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import Literal

from ryu_qosrestore.store.shared import epoch_of, first_revision

STALL_S = 0.5  # after a longer one, a controller without its lease may have a successor


@dataclass(eq=False, slots=True)
class Authority:
    """The engine keeps this up to date. Whatever writes to a switch reads it just before."""

    clock: Callable[[], float]
    # A sole controller shares no database, and so uses neither roles nor fences.
    stage: Literal["sole", "standby", "active", "deposed"] = "sole"
    revision: int = 0  # of its last write to the store
    lease_until: float = -inf
    awake_at: float = -inf  # when the engine last ran
    is_in_doubt: bool = False  # its lease has lapsed, and it is asking whether it has a successor
    keeps_unknown: bool = False  # the switches are ahead of the database, so delete only our own
    claimed: set[int] = field(default_factory=set)  # the dpids of which it has been made master
    outranked_by: int = 0  # the revision that a switch showed when this controller was deposed

    @property
    def epoch(self) -> int:
        """0 unless it has been elected."""
        return epoch_of(self.revision)

    @property
    def has_lease(self) -> bool:
        """Without it, a controller may not raise the epoch or generation that a switch holds."""
        return self.stage == "active" and self.clock() < self.lease_until

    @property
    def may_write(self) -> bool:
        if self.stage == "sole" or self.has_lease:
            return True
        has_stalled = self.clock() - self.awake_at > STALL_S
        return self.stage == "active" and not (self.is_in_doubt or has_stalled)

    def keeps_unknown_at(self, dpid: int) -> bool:
        """Until a switch has told its generation, it may be one that is ahead of the database."""
        return self.keeps_unknown or (self.stage != "sole" and dpid not in self.claimed)

    def depose(self, revision: int = 0) -> None:
        """At a sign of a successor. Nothing more is written, anywhere."""
        if self.stage == "active":
            self.stage, self.outranked_by = "deposed", revision

    def saw_epoch(self, epoch: int) -> None:
        if epoch > self.epoch:
            self.depose(first_revision(epoch))
