"""Keys as people write them, and the plain values that topologies and requests share."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeVar

from ryu_qosrestore.formats.cells import FULL_WIDTH
from ryu_qosrestore.formats.text import located, readable
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import unknown_name
from ryu_qosrestore.model.quantities import Dimension

MAX_NAME = 128
MAX_LINK_ID = 2 * MAX_NAME + 10  # room for a--b.2
MAX_SWITCH_PORT = 0xFFFFFF00  # OpenFlow reserves the numbers above
REMARKS = ("comment", "comments", "remarks", "note", "notes", "description")  # keys for people

T = TypeVar("T")

_UNIT_IN_BRACKETS = re.compile(r"(.*?)[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]")
_WORD_GAP = re.compile(r"[\s_\-./,:*]+")


def squeezed(key: str) -> str:
    """``Max Delay``, ``max-delay`` and ``maxDelay`` are one key."""
    return _WORD_GAP.sub("", key).casefold()


class Values(dict[str, tuple[Any, str]]):
    """Each value with the unit that its key names, by the key's own name."""

    def parsed(self, name: str, parse: Callable[..., T], *arguments: object) -> T | None:
        if name not in self:
            return None
        with located(name):
            return parse(self[name][0], *arguments)

    def quantity(self, name: str, parse: Callable[[Any, str], T]) -> T | None:
        return self.parsed(name, parse, self[name][1]) if name in self else None

    def required(self, name: str, parse: Callable[[Any], T]) -> T:
        if (value := self.parsed(name, parse)) is None:
            raise InputError(f"{name} is missing")
        return value


@dataclass
class Keys:
    """The keys of one kind of mapping, each with the dimension of its value, if it has one."""

    dimensions: Mapping[str, Dimension | None]
    synonyms: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        names = {**{name: name for name in self.dimensions}, **self.synonyms}
        self._by_spelling = {squeezed(spelling): name for spelling, name in names.items()}
        self._find = lru_cache(256)(self._look_up)  # every row of a file asks the same

    def find(self, key: object) -> tuple[str, str] | None:
        """The key's own name, and the unit that it names: ``Rate (kbit/s)``, ``delay_ms``."""
        return self._find(key) if isinstance(key, str) and len(key) <= MAX_NAME else None

    def _look_up(self, key: str) -> tuple[str, str] | None:
        key = " ".join(unicodedata.normalize("NFKC", key).split())
        if name := self._by_spelling.get(squeezed(key)):
            return name, ""
        if parts := _UNIT_IN_BRACKETS.fullmatch(key):
            name = self._by_spelling.get(squeezed(parts[1]))
            return (name, parts[2] if self.dimensions[name] else "") if name else None
        for gap in reversed(list(re.finditer(rf"{_WORD_GAP.pattern}|(?<=[a-z])(?=[A-Z])", key))):
            name = self._by_spelling.get(squeezed(key[: gap.start()]))
            unit = key[gap.end() :].removeprefix("in ")
            if name and (dimension := self.dimensions[name]) and dimension.factor(unit):
                return name, unit
        return None

    def read(self, mapping: object, *, strict: bool = True) -> Values:
        """Null counts as absent. Unless `strict`, unknown and repeated keys are passed over."""
        if not isinstance(mapping, Mapping):
            raise InputError(f"expected keys and values, not {describe(mapping)}")
        values = Values()
        for key, value in mapping.items():
            if not (found := self.find(key)):
                if strict and squeezed(str(key)) not in REMARKS:
                    raise InputError(unknown_name("key", str(key), self.dimensions))
            elif value is not None:
                if strict and found[0] in values:
                    raise InputError(f"{found[0]} is given twice")
                values.setdefault(found[0], (value, found[1]))
        return values


def describe(value: object) -> str:
    if isinstance(value, Mapping | list):
        return "a list" if isinstance(value, list) else "a mapping"
    if isinstance(value, int) and abs(value) > 10**40:
        return "a huge number"
    return "nothing" if value is None else repr(value)[:60]


def parse_name(value: object, longest: int = MAX_NAME) -> str:
    """An id or a name. It goes into URLs, logs and terminals, so it holds no control character."""
    if type(value) is int and abs(value) < 10**40:
        value = str(value)
    if not isinstance(value, str):
        raise InputError(f"expected a name in quotes, not {describe(value)}")
    name = unicodedata.normalize("NFC", readable(value).strip())
    if not 0 < len(name) <= longest:
        raise InputError(f"a name has 1 to {longest} characters")
    if not name.isprintable() and any(map(is_control, name)):
        raise InputError(f"{name!r} holds a control character")
    if name in (".", ".."):
        raise InputError(f"{name!r} cannot be a name, because no URL can hold it")
    return name


def is_control(character: str) -> bool:
    return unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")


def parse_whole(value: object, least: int, most: int) -> int:
    text = value.strip().translate(FULL_WIDTH) if isinstance(value, str) else ""
    if re.fullmatch(r"[0-9]{1,20}(?:[.,]0{1,2})?", text):
        value = int(re.split("[.,]", text)[0])
    elif parts := re.fullmatch(r"([0-9])[.,]([0-9]+)[eE]\+?([0-9]{1,2})", text):
        # 1.00E+02 is 100, but 1.64E+04 has lost digits.
        places = int(parts[3])
        if len(parts[2]) >= places and not parts[2][places:].strip("0"):
            value = int(parts[1] + parts[2][:places])
    elif isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is not int or not least <= value <= most:
        raise InputError(f"expected a whole number from {least} to {most}, not {describe(value)}")
    return value


def parse_number(value: object, least: float, most: float) -> float:
    with suppress(ValueError, OverflowError):
        if isinstance(value, str | int | float) and not isinstance(value, bool):
            number = float(value.replace(",", ".") if isinstance(value, str) else value)
            if least <= number <= most:
                return number
    raise InputError(f"expected a number from {least:g} to {most:g}, not {describe(value)}")


def parse_list(value: object) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"expected a list, not {describe(value)}")
    return value
