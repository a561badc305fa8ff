"""The choices that shape the controller's decisions. Rates are bit/s and times seconds."""

from dataclasses import dataclass
from math import ceil

from ryu_qosrestore.model.network import FRAME_HEADER_BYTES, Overhead
from ryu_qosrestore.model.service import LABEL_BYTES
from ryu_qosrestore.routing.registry import DEFAULT_ROUTER

FAST_PROBE_S = 0.2
# Open vSwitch gives every queue at least one MTU a second.
LEAST_QUEUE_BPS = 12_000
_BFD_FRAME_BYTES = 66
_BFD_JITTER = 0.75  # RFC 5880 lets a sender shorten its interval by a quarter
_LLDP_FRAME_BYTES = 100


@dataclass(frozen=True, slots=True, kw_only=True)
class Policy:
    default_capacity_bps: int = 1_000_000_000
    default_delay_s: float = 0.001
    declared_links_only: bool = False
    probe_interval_s: float = 1.0
    bfd_interval_s: float | None = None
    failover: bool = True
    local_failover: bool = True
    dedicated_in_switches: bool = False
    revert_after_s: float | None = 10.0
    durable: bool = True  # there is a store
    router: str = DEFAULT_ROUTER
    time_limit_s: float | None = None
    make_room: bool = False  # unless a request says otherwise
    max_queued: int = 256
    max_connections: int = 50_000
    ids_per_switch: int = 32_752

    @property
    def reverts(self) -> bool:
        return self.revert_after_s is not None

    def makes_room(self, asked: bool | None) -> bool:
        return self.make_room if asked is None else asked

    @property
    def liveness_bps(self) -> int:
        """What LLDP and BFD may send on one arc."""
        bytes_per_s = _LLDP_FRAME_BYTES / FAST_PROBE_S
        if self.bfd_interval_s:
            bytes_per_s += _BFD_FRAME_BYTES / (_BFD_JITTER * self.bfd_interval_s)
        return max(LEAST_QUEUE_BPS, ceil(8 * bytes_per_s))

    @property
    def overhead(self) -> Overhead:
        # The best-effort queue and the queue for returning packets each keep their least rate.
        return Overhead(FRAME_HEADER_BYTES, LABEL_BYTES, self.liveness_bps + 2 * LEAST_QUEUE_BPS)
