"""What a router answers with."""

from collections.abc import Sequence
from dataclasses import dataclass

from ryu_qosrestore.model.delay import delay_bound, required_rate
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.request import Request


@dataclass(frozen=True, slots=True)
class Path:
    arcs: tuple[int, ...]
    rate_bps: int
    delay_s: float  # the bound at that rate


@dataclass(frozen=True, slots=True)
class Pair:
    """What the ledger books. A pair lacks its backup only after a failure."""

    service: Path
    backup: Path | None
    shared: bool


def make_path(
    network: Network, request: Request, arcs: Sequence[int], rate_bps: int | None = None
) -> Path | None:
    """The path at `rate_bps`, by default the least that will do; None if it misses the bound."""
    latency_s = network.path_latency_s(arcs)
    least = required_rate(request, len(arcs), latency_s)
    if least is None or (rate_bps is not None and rate_bps < least):
        return None
    rate = rate_bps or least
    return Path(tuple(arcs), rate, delay_bound(request, len(arcs), latency_s, rate))
