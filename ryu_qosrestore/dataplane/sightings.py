"""Which of the stored connections' rules a standby has yet to see in the switches.

The database says what the active meant to install. Only a switch's own listing shows that it did.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Literal

from ryu_qosrestore.dataplane.device import Owner

Sighting = Literal["seen", "unseen", "missing"]

MISSING_AFTER_S = 1.0  # longer than the active takes from storing a change to installing it


class Sightings:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self.unseen: defaultdict[int, dict[bytes, str]] = defaultdict(dict)  # by dpid and key
        self._counts: dict[str, tuple[int, float]] = {}  # how many of its rules, and since when
        self._missing: set[str] = set()
        self._news: dict[str, None] = {}

    @property
    def connections(self) -> list[str]:
        """Those with a rule that has yet to be seen."""
        return list(self._counts)

    def expect(self, connection_id: str) -> None:
        """It has been stored anew, so say how its rules stand even if none of them changes."""
        self._news[connection_id] = None
        self._missing.discard(connection_id)
        if connection_id in self._counts:
            self._counts[connection_id] = self._counts[connection_id][0], self._clock()

    def add(self, dpid: int, key: bytes, owner: Owner) -> None:
        if self.unseen[dpid].get(key) == owner:
            return
        self.discard(dpid, key)
        if isinstance(owner, str):
            self.unseen[dpid][key] = owner
            count, since = self._counts.get(owner) or (0, self._clock())
            self._counts[owner] = count + 1, since
            if not count:
                self._news[owner] = None

    def discard(self, dpid: int, key: bytes) -> None:
        if self._counts and (owner := self.unseen[dpid].pop(key, None)):
            count, since = self._counts.pop(owner)
            if count > 1:
                self._counts[owner] = count - 1, since
            else:
                self._missing.discard(owner)
                self._news[owner] = None

    def listed(self, dpid: int, differing: Mapping[bytes, Owner], asked_at: float) -> None:
        """The switch holds all that it should but these."""
        for key, owner in differing.items():
            self.add(dpid, key, owner)
            if not isinstance(owner, str) or owner in self._missing:
                continue
            if asked_at - self._counts[owner][1] > MISSING_AFTER_S:
                self._missing.add(owner)
                self._news[owner] = None
        for key in [key for key in self.unseen[dpid] if key not in differing]:
            self.discard(dpid, key)

    def take_news(self) -> list[tuple[str, Sighting]]:
        if not self._news:
            return []
        news, self._news = self._news, {}
        return [(owner, self._sighting(owner)) for owner in news]

    def _sighting(self, owner: str) -> Sighting:
        if owner not in self._counts:
            return "seen"
        return "missing" if owner in self._missing else "unseen"
