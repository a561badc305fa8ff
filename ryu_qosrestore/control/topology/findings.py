"""What discovery tells the controller."""

from dataclasses import dataclass

from ryu_qosrestore.control.effects import Effect
from ryu_qosrestore.control.topology.state import LinkState, Switch


@dataclass(frozen=True, slots=True)
class Observed:
    """Something has been seen at this switch that may change its connections' states."""

    switch: Switch


@dataclass(frozen=True, slots=True)
class Watched:
    """The link's failure would be reported again, after a time in which it would not."""

    link: LinkState


@dataclass(frozen=True, slots=True)
class SpeedSeen:
    """The link's ports run at another speed than they did."""

    link: LinkState
    speed_bps: int


Finding = Effect | Observed | Watched | SpeedSeen
