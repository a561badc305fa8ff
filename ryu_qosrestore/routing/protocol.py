"""What every router is given and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, Protocol

from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.paths import Pair
from ryu_qosrestore.model.request import Request

Reason = Literal["no-disjoint-paths", "delay-unreachable", "no-capacity", "not-found", "timeout"]

# The price of a bit/s on each arc: (newly reserved, taken from shared backup bandwidth).
Prices = tuple[list[float], list[float]]
CostPolicy = Callable[[Ledger], Prices]


@dataclass(frozen=True, slots=True)
class Limit:
    """How long one search may run. The caller supplies the clock; `steps` is repeatable."""

    seconds: float | None = None
    clock: Callable[[], float] | None = None
    steps: int | None = None
    # After this long, `exact` stops as soon as it has a pair. So it never causes a rejection.
    settle_s: float | None = None
    on_step: Callable[[], None] | None = None  # counts each step against a larger budget too


@dataclass(frozen=True, slots=True)
class Terms:
    """How a search differs from that for two disjoint paths in one direction."""

    both_ways: bool = False  # the way back takes the same links, and the cost is that of both
    is_single: bool = False  # one path, with no backup
    forced: frozenset[int] = frozenset()  # the risks that the two paths may share
    service: tuple[int, ...] = ()  # the arcs of a path that is named
    backup: tuple[int, ...] = ()

    @property
    def names_a_path(self) -> bool:
        return bool(self.service or self.backup)


PLAIN = Terms()


@dataclass(frozen=True, slots=True)
class Problem:
    """A request, or one of its `searches`. A router reads the ledger and never changes it."""

    ledger: Ledger
    request: Request
    costs: CostPolicy
    avoid: frozenset[int] = frozenset()  # links that are down or drained; in a search, or avoided
    limit: Limit = Limit()
    terms: Terms = PLAIN


@dataclass(frozen=True, slots=True)
class Found:
    pair: Pair
    cost: float
    optimal: bool


@dataclass(frozen=True, slots=True)
class Rejected:
    reason: Reason
    detail: str
    hints: dict[str, object] = field(default_factory=dict)  # what would help, ready for JSON


class Router(Protocol):
    def __call__(self, problem: Problem, /) -> Found | Rejected: ...
