"""What a controller keeps back on every arc, and adds to every frame."""

from math import ceil

from ryu_qosrestore.model.network import FRAME_HEADER_BYTES, Overhead
from ryu_qosrestore.model.service import LABEL_BYTES

FAST_PROBE_S = 0.2
DEFAULT_BFD_S = 0.05
# Open vSwitch gives every queue at least one MTU a second.
LEAST_QUEUE_BPS = 12_000
_BFD_FRAME_BYTES = 66
_BFD_JITTER = 0.75  # RFC 5880 lets a sender shorten its interval by a quarter
_LLDP_FRAME_BYTES = 100


def liveness_bps(bfd_interval_s: float | None) -> int:
    """What LLDP and BFD may send on one arc."""
    bytes_per_s = _LLDP_FRAME_BYTES / FAST_PROBE_S
    if bfd_interval_s:
        bytes_per_s += _BFD_FRAME_BYTES / (_BFD_JITTER * bfd_interval_s)
    return max(LEAST_QUEUE_BPS, ceil(8 * bytes_per_s))


def controller_overhead(bfd_interval_s: float | None) -> Overhead:
    # The best-effort queue and the queue for returning packets each keep their least rate.
    control_bps = liveness_bps(bfd_interval_s) + 2 * LEAST_QUEUE_BPS
    return Overhead(FRAME_HEADER_BYTES, LABEL_BYTES, control_bps)
