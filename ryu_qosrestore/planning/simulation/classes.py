"""Kinds of traffic that arrive side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

MOST_CLASSES = 100
MOST_BOOK_AHEAD = 1000  # holding times


@dataclass(frozen=True, slots=True)
class TrafficClass:
    id: str
    share: float = 1.0  # of the arrivals, relative to those of the other classes
    fields: Mapping[str, Any] = field(default_factory=dict)  # of `Request`, where it has its own
    # Holding times from a request to its start. With none, it starts at once and tells no end.
    book_ahead: float | None = None


def even_classes(priorities: Sequence[int], leads: Sequence[float]) -> tuple[TrafficClass, ...]:
    """One for each combination, with equal shares."""
    classes = []
    ranks: Sequence[int | None] = priorities or [None]
    times: Sequence[float | None] = leads or [None]
    for priority, lead in product(ranks, times):
        words = [] if priority is None else [f"priority {priority}"]
        words += [] if lead is None else [f"{lead:g} ahead"]
        if words:
            classes.append(TrafficClass(", ".join(words), 1.0, {"priority": priority}, lead))
    return tuple(classes)
