"""The links that new paths must stay off, by the time for which they are booked."""

from dataclasses import dataclass
from math import inf

from ryu_qosrestore.model.window import Window


@dataclass(frozen=True, slots=True)
class Outages:
    open_ended: frozenset[int] = frozenset()  # down or drained, and nobody knows for how long
    planned: tuple[tuple[Window, frozenset[int]], ...] = ()  # drains that have a window
    unreachable: frozenset[int] = frozenset()  # at a switch whose rules cannot be changed now

    def during(self, window: Window) -> frozenset[int]:
        """A connection with no end outlasts every drain, and is moved when a later one begins."""
        return self.open_ended.union(
            *(
                links
                for drain, links in self.planned
                if drain.overlaps(window) and (window.end < inf or drain.start <= window.start)
            )
        )


NO_OUTAGES = Outages()
