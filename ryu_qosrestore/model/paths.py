"""What a router answers with."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ryu_qosrestore.model.delay import delay_bound, required_rate
from ryu_qosrestore.model.htb import HtbClass, beyond, extra_wait_s
from ryu_qosrestore.model.network import Network, reverse_of
from ryu_qosrestore.model.pickling import quickly_pickled
from ryu_qosrestore.model.request import Request

_NUMBERS = {number: number for number in range(256, 1 << 15)}


def shared_numbers(numbers: Sequence[int]) -> tuple[int, ...]:
    """For arcs and labels, which are few. Python makes a new object of each number over 256."""
    return tuple(map(_NUMBERS.get, numbers, numbers))


def _unpickled_path(arcs: tuple[int, ...], *others: Any) -> "Path":
    return Path(shared_numbers(arcs), *others)


@dataclass(frozen=True, slots=True)
class Path:
    arcs: tuple[int, ...]
    rate_bps: int
    delay_s: float  # the bound at that rate
    # The rest is for a controller's network.
    framing: int = 0  # the most that any of its links adds to a frame, which the rate allows for
    classes: tuple[HtbClass | None, ...] = ()  # by hop, if any is served by HTB
    late: bool = False  # it was booked on links that have changed since, and misses its bound

    def __reduce__(self) -> tuple[Any, ...]:
        others = self.rate_bps, self.delay_s, self.framing, self.classes, self.late
        return _unpickled_path, (self.arcs, *others)

    @property
    def links(self) -> list[int]:
        return [arc >> 1 for arc in self.arcs]

    def crosses(self, links: Collection[int]) -> bool:
        return any(arc >> 1 in links for arc in self.arcs)

    def class_on(self, arc: int) -> HtbClass | None:
        return self.classes[self.arcs.index(arc)] if self.classes and arc in self.arcs else None

    def mirrored(self) -> "Path":
        """The way back over the same links, which has yet to get its classes."""
        return replace(self, arcs=way_back(self.arcs), classes=())


@quickly_pickled
@dataclass(frozen=True, slots=True)
class Pair:
    """What the ledger books. Only the two paths of a `partial` request have risks in common."""

    service: Path
    backup: Path | None
    shared: bool

    def paths(self) -> list[Path]:
        return [self.service, self.backup] if self.backup else [self.service]

    def mirrored(self) -> "Pair":
        return Pair(self.service.mirrored(), self.backup and self.backup.mirrored(), self.shared)


def arcs_of_pairs(pairs: Iterable[Pair]) -> list[int]:
    return [arc for pair in pairs for path in pair.paths() for arc in path.arcs]


def way_back(arcs: Sequence[int]) -> tuple[int, ...]:
    return tuple(map(reverse_of, reversed(arcs)))


def backup_risks(network: Network, pair: Pair) -> Collection[int]:
    """The risks that put a 1:1 backup to use: those that break the service path and spare it."""
    if not (pair.shared and pair.backup):
        return ()
    return network.path_risks(pair.service.arcs) - network.path_risks(pair.backup.arcs)


def backup_needs(pair: Pair) -> dict[int, int]:
    """By arc, the backup's bandwidth. In 1:1 it takes over what its service path has there."""
    if pair.backup is None:
        return {}
    needs = dict.fromkeys(pair.backup.arcs, pair.backup.rate_bps)
    if pair.shared:
        for arc in pair.service.arcs:
            if arc in needs:
                needs[arc] -= pair.service.rate_bps
                if needs[arc] <= 0:
                    del needs[arc]
    return needs


def backup_classes(pair: Pair) -> Sequence[HtbClass | None]:
    """By hop, what the backup adds to the HTB queues, on the same terms."""
    if pair.backup is None:
        return ()
    if not pair.shared or set(pair.service.arcs).isdisjoint(pair.backup.arcs):
        return pair.backup.classes
    hops = zip(pair.backup.arcs, pair.backup.classes, strict=False)
    return [served and beyond(served, pair.service.class_on(arc)) for arc, served in hops]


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
    return _delay_s(network, request, path, path.classes)


def with_classes(
    network: Network, request: Request, path: Path, classes: Sequence[HtbClass | None]
) -> Path:
    classes = tuple(classes) if any(classes) else ()
    delay_s = _delay_s(network, request, path, classes)
    return Path(shared_numbers(path.arcs), path.rate_bps, delay_s, path.framing, classes, path.late)


def _delay_s(
    network: Network, request: Request, path: Path, classes: Sequence[HtbClass | None]
) -> float:
    latency_s = network.path_latency_s(path.arcs)
    for arc, served in zip(path.arcs, classes, strict=False) if classes else ():
        if served:
            latency_s += extra_wait_s(network, arc, served)
    return delay_bound(request.labelled(path.framing), len(path.arcs), latency_s, path.rate_bps)
