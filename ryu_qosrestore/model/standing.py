"""What an admitted connection has at present, where there is no controller."""

from typing import Literal, NamedTuple

from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.window import Instant

State = Literal["scheduled", "protected", "unprotected", "down"]


class Standing(NamedTuple):
    state: State
    pairs: list[Pair | None]  # by direction
    exposed: list[str]
    preempted_by: str | None
    paths_until: Instant | None  # when it is to give way, if that is before its own end
    backup_until: Instant | None
