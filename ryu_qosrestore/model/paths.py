"""What a router answers with."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from ryu_qosrestore.model.delay import delay_bound, required_rate
from ryu_qosrestore.model.htb import HtbClass, extra_wait_s
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.request import Request


@dataclass(frozen=True, slots=True)
class Path:
    arcs: tuple[int, ...]
    rate_bps: int
    delay_s: float  # the bound at that rate
    # The rest is for a controller's network.
    framing: int = 0  # the most that any of its links adds to a frame, which the rate allows for
    classes: tuple[HtbClass | None, ...] = ()  # by hop, if any is served by HTB
    late: bool = False  # it was booked on links that have changed since, and misses its bound

    @property
    def links(self) -> list[int]:
        return [arc >> 1 for arc in self.arcs]

    def crosses(self, links: Collection[int]) -> bool:
        return any(arc >> 1 in links for arc in self.arcs)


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


def path_delay_s(network: Network, request: Request, path: Path) -> float:
    """The bound on the schedulers that serve the path."""
    latency_s = network.path_latency_s(path.arcs)
    for arc, served in zip(path.arcs, path.classes, strict=False):
        if served:
            latency_s += extra_wait_s(network, arc, served)
    return delay_bound(request.labelled(path.framing), len(path.arcs), latency_s, path.rate_bps)


def with_classes(
    network: Network, request: Request, path: Path, classes: Sequence[HtbClass | None]
) -> Path:
    path = replace(path, classes=tuple(classes) if any(classes) else ())
    return replace(path, delay_s=path_delay_s(network, request, path))
