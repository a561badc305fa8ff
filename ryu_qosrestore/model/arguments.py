"""Checks what a Python caller passes, and makes plain values of it, such as 1e6 or numpy's.

Each function takes the argument's name, for the message of its `InputError`.
"""

import reprlib
from collections.abc import Callable, Iterable, Mapping, Set
from decimal import Decimal
from math import isclose, isfinite, isnan
from numbers import Real
from typing import Any, TypeVar

from ryu_qosrestore.model.errors import InputError

T = TypeVar("T")


def wrong(key: str, expected: str, given: object) -> InputError:
    is_huge = isinstance(given, int) and given.bit_length() > 200  # Python may refuse to print it
    return InputError(
        f"{key}: expected {expected}, not {'so large a number' if is_huge else reprlib.repr(given)}"
    )


def instance(key: str, given: object, kind: type[T], expected: str = "") -> T:
    if not isinstance(given, kind):
        raise wrong(key, expected or f"a {kind.__name__}", given)
    return given


def function(key: str, given: T) -> T:
    if not callable(given):
        raise wrong(key, "a function", given)
    return given


def optional(check: Callable[..., T], key: str, given: object, *more: Any) -> T | None:
    return None if given is None else check(key, given, *more)


def number(key: str, given: object, expected: str = "a number") -> float:
    """It may be infinite, but is never NaN."""
    value = _plain(given)
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            if not isnan(result := float(value)):
                return result
        except (OverflowError, ValueError, TypeError):
            pass
    raise wrong(key, expected, given)


def seconds(key: str, given: object) -> float:
    return number(key, given, "a number of seconds")


def whole(
    key: str,
    given: object,
    expected: str = "a whole number",
    rounding: Callable[[float], int] | None = None,
) -> int:
    """A fraction needs a `rounding`, unless it is only the noise of a sum such as 1.1 * 4e5."""
    amount = number(key, given, expected)
    if isinstance(value := _plain(given), int):
        return int(value)
    if isfinite(amount):
        if isclose(amount, round(amount), rel_tol=1e-14):
            return round(amount)
        if rounding:
            return rounding(amount)
    raise wrong(key, expected, given)


def rate(key: str, given: object, rounding: Callable[[float], int] | None = None) -> int:
    return whole(key, given, "a whole number of bit/s", rounding)


def flag(key: str, given: object) -> bool:
    value = _plain(given)
    if value is None or (isinstance(value, int | float) and value in (0, 1)):
        return bool(value)
    raise wrong(key, "True or False", given)


def text(key: str, given: object) -> str:
    if not isinstance(value := _plain(given), str):
        raise wrong(key, "text", given)
    return str.__str__(value)  # of an enumeration, its value


def name(key: str, given: object) -> str:
    """Text, or what networkx and pandas use for a name: a whole number, or a tuple such as 0-1."""
    if type(given) is str:
        return given
    if (value := _name_or_key(given)) is None:
        raise wrong(key, "a name", given)
    return str(value)


def names(key: str, given: object, *, ordered: bool = True) -> tuple[str, ...]:
    if given is None:
        return ()
    found = [name(key, one) for one in items(key, given, "a list of names", ordered=ordered)]
    return tuple(sorted(found) if isinstance(given, Set) else found)


def items(key: str, given: Any, expected: str, *, ordered: bool = True) -> list[Any]:
    """Of a list, an array or a generator. Text is not taken for a list of its letters."""
    refused = not isinstance(given, Iterable) or isinstance(given, str | bytes | Mapping)
    if isinstance(given, Set):  # such as networkx's view of nodes, which is also a mapping
        refused = ordered
    if refused or getattr(given, "ndim", 1) != 1:
        raise wrong(key, expected, given)
    return list(given)


def _name_or_key(given: object) -> object:
    value = _plain(given)
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, tuple):
        parts = tuple(map(_name_or_key, value))
        return "-".join(map(str, parts)) if parts and None not in parts else None
    if type(value).__name__ == "UUID":  # its module is slow to import
        return str(value)
    # In a row of pandas that also holds floats, the node 3 is 3.0.
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e60:
        return int(value) if value == int(value) else None
    return None


def _plain(given: Any) -> object:
    """One of numpy's scalars as Python's own. Its times pass for integers, and are none."""
    if getattr(given, "ndim", None) != 0 or not hasattr(given, "dtype"):
        return given
    return given.item() if given.dtype.kind in "biufU" else NotImplemented
