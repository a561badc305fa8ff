"""The choices that shape the controller's decisions. Rates are bit/s and times seconds."""

from dataclasses import dataclass

from ryu_qosrestore.model.network import Overhead
from ryu_qosrestore.model.overhead import controller_overhead, liveness_bps
from ryu_qosrestore.routing.registry import DEFAULT_ROUTER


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
        return liveness_bps(self.bfd_interval_s)

    @property
    def overhead(self) -> Overhead:
        return controller_overhead(self.bfd_interval_s)
