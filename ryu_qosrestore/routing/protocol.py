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


@dataclass(frozen=True, slots=True)
class Problem:
    """One direction of one request. A router reads the ledger and never changes it."""

    ledger: Ledger
    request: Request
    costs: CostPolicy
    avoid: frozenset[int] = frozenset()  # links that are down or drained
    limit: Limit = Limit()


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
