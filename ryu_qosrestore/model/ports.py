"""What a switch reports of itself and of its ports."""

from dataclasses import dataclass

from ryu_qosrestore.model.network import Scheduler

End = tuple[int, int]  # dpid, port number

PLENTY_OF_METERS = 0xFFFF


@dataclass(frozen=True, slots=True)
class Features:
    meters: bool = False
    failover_groups: bool = False
    open_vswitch: bool = False
    most_meters: int = PLENTY_OF_METERS


@dataclass(frozen=True, slots=True)
class Port:
    number: int
    mac: bytes
    carrier: bool
    live: bool
    speed_bps: int


@dataclass(frozen=True, slots=True)
class PortFacts:
    """What OVSDB, the queue keeper and the switch's queue counters say of a link's port."""

    name: str = ""
    scheduler: Scheduler | None = None
    unqueued: str = ""  # why its queues are not known to be there
    mtu: int | None = None
    limit_bps: int = 0  # of someone else's shaping, such as Mininet's TCLink; like the delay
    delay_s: float = 0.0
    is_card: bool = False  # a network card, as against a virtual link
