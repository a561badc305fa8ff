"""Quicker pickling for the values that pass to and from a worker with each request."""

from operator import attrgetter
from typing import Any, TypeVar

Value = TypeVar("Value")


def quickly_pickled(kind: type[Value]) -> type[Value]:
    """For a frozen dataclass with slots, whose own methods look its fields up for each object."""
    slotted: Any = kind
    values_of = attrgetter(*slotted.__slots__)
    setters = [getattr(kind, name).__set__ for name in slotted.__slots__]

    def restore(self: Value, values: tuple[object, ...]) -> None:
        for setter, value in zip(setters, values, strict=True):
            setter(self, value)

    slotted.__getstate__, slotted.__setstate__ = lambda self: values_of(self), restore
    return kind
