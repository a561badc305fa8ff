"""How a link's failure was noticed, and since when it can have been dead."""

from math import inf
from typing import Literal, NamedTuple

from ryu_qosrestore.control.topology.state import LinkState

# "reconnection": a switch said so as it connected. "active": a standby read it in the database.
NoticedBy = Literal["carrier", "bfd", "probes", "reconnection", "bfd-start", "active"]

BFD_DETECT_MULTIPLIER = 3
REPORT_S = 0.01  # for a switch to act on a port's state, and to tell the controller
# When a carrier goes, Open vSwitch first reports the port as it does for BFD, and then corrects it.
CARRIER_FOLLOWS_S = 0.02
LATE_TICK_S = 0.15  # after a longer pause, reports may have waited in the sockets


class Silence(NamedTuple):
    noticed_by: NoticedBy
    since: float  # it worked until then at least; -inf if it has not been heard since the start
    noticed_at: float

    @property
    def switches_know(self) -> bool:
        """Whether their fast-failover groups have seen it too."""
        return self.noticed_by in ("carrier", "bfd", "reconnection")


class Silences:
    def __init__(self, bfd_interval_s: float | None) -> None:
        self.bfd_s = BFD_DETECT_MULTIPLIER * (bfd_interval_s or 0.0)
        self.of: dict[int, Silence] = {}  # each link's last
        self._heard_at: dict[tuple[int, int], float] = {}  # by link and sending side
        self._ticked_at = self._ticked_before = inf

    def tick(self, now: float) -> None:
        self._ticked_before, self._ticked_at = self._ticked_at, now

    def heard(self, link: LinkState, sent_at: float, *sides: int) -> None:
        for side in sides:
            self._heard_at[link.index, side] = sent_at

    def failed(self, link: LinkState, noticed_by: NoticedBy, now: float) -> None:
        heard = [self._heard_at.get((link.index, side), -inf) for side in (0, 1)]
        since = min(heard)
        if noticed_by == "bfd-start":
            since = now
        # A port's state is prompt, but the link may have been losing its probes before that.
        elif noticed_by in ("carrier", "bfd") and (link.bfd or max(link.misses) < 2):
            detection_s = REPORT_S + (self.bfd_s if noticed_by == "bfd" else 0.0)
            since = max(since, self._sent_after(now) - detection_s)
        self.of[link.index] = Silence(noticed_by, since, now)

    def carrier_lost(self, link: LinkState, now: float) -> float | None:
        """If that is what was just taken for BFD: how much later the link failed than was said."""
        was = self.of.get(link.index)
        if not (was and was.noticed_by == "bfd") or now - was.noticed_at > LATE_TICK_S:
            return None
        since = max(was.since, min(was.since + self.bfd_s, was.noticed_at - REPORT_S))
        self.of[link.index] = Silence("carrier", since, was.noticed_at)
        return since - was.since

    def _sent_after(self, now: float) -> float:
        """The earliest time at which a report that is handled now can have been sent."""
        if now - self._ticked_at > LATE_TICK_S:
            return self._ticked_at
        return self._ticked_before if self._ticked_at - self._ticked_before > LATE_TICK_S else now
