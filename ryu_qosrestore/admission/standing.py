"""What a connection on a timeline has at present, in the terms that users see."""

from collections.abc import Hashable
from typing import Literal, NamedTuple

from ryu_qosrestore.admission.returns import pairs_by_direction
from ryu_qosrestore.admission.timeline import Timeline
from ryu_qosrestore.model.constraints import exposed_names
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.window import Instant, instant_at

State = Literal["scheduled", "protected", "unprotected", "down"]


class Standing(NamedTuple):
    state: State
    pairs: list[Pair | None]  # by direction
    exposed: list[str]
    preempted_by: str | None
    paths_until: Instant | None  # when it is to give way, if that is before its own end
    backup_until: Instant | None


def standing_of(timeline: Timeline, key: Hashable) -> Standing:
    entry, held = timeline.entries[key], timeline.bookings.get(key)
    network, (_, end, backups_end) = timeline.bookings.ledger.network, held.span
    pairs, exposed = (
        pairs_by_direction(network, held, entry.request),
        exposed_names(network, held.pairs),
    )
    state: State = "unprotected" if exposed else "protected"
    if not entry.window.has_begun:
        state = "scheduled"
    elif None in pairs:
        state = "down"
    return Standing(
        state,
        pairs,
        exposed,
        None if entry.preempted_by is None else str(entry.preempted_by),
        instant_at(end) if end < entry.window.end else None,
        instant_at(backups_end) if backups_end < min(end, entry.window.end) else None,
    )
