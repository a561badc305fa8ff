"""What the JSON and YAML readers build, and the limits on how much they build."""

from collections.abc import Iterable
from typing import Any

from ryu_qosrestore.model.errors import InputError

MAX_NESTING = 32
MAX_VALUES = 1_000_000


class Record(dict[Any, Any]):
    """A mapping that knows the line on which it starts."""

    __slots__ = ("line",)

    def __init__(self, pairs: Iterable[tuple[Any, Any]], line: int) -> None:
        self.line = line
        for key, value in pairs:
            if key in self:
                raise InputError(f"line {line}: the key {str(key)[:100]!r} appears twice")
            self[key] = value


def too_deep(line: int) -> InputError:
    return InputError(f"line {line}: nested deeper than the limit of {MAX_NESTING}")


def check_values(count: int, most: int = MAX_VALUES) -> None:
    if count > most:
        raise InputError(f"more values than the limit of {most:,}")


def parse_integer(digits: str) -> int | float:
    """Python refuses very long integers with an error of its own. No field takes one anyway."""
    return int(digits) if len(digits) <= 100 else float(digits)
