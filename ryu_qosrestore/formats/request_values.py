"""The values of a request's fields, each read from a document."""

import re
import unicodedata
from functools import lru_cache
from ipaddress import ip_network
from typing import TypeVar

from ryu_qosrestore.formats.fields import (
    MAX_LINK_ID,
    describe,
    is_control,
    parse_list,
    parse_name,
    parse_whole,
)
from ryu_qosrestore.formats.text import readable
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.match import PROTOCOLS, Prefix
from ryu_qosrestore.model.network import unknown_name
from ryu_qosrestore.model.port_ranges import (
    LAST_PORT,
    MOST_PORT_RULES,
    Ports,
    Range,
    ports_of,
    ranges_of,
)
from ryu_qosrestore.model.request import Excess, Protection, Type

MAX_DESCRIPTION = 1000
MAX_NAMES = 256  # in a path, or in one list of `avoid`

PROTECTIONS: dict[str, Protection] = {
    "shared": "shared",
    "1:1": "shared",
    "dedicated": "dedicated",
    "1+1": "dedicated",
    "partial": "partial",
    "none": "none",
}
EXCESSES: tuple[Excess, ...] = ("shape", "drop")
TYPES: tuple[Type, ...] = ("ip", "ethernet")

Word = TypeVar("Word", bound=str)

_RANGE = re.compile(r"\s*([0-9]{1,20})\s*[-‐-—−]\s*([0-9]{1,20})\s*")


def parse_protection(value: object) -> Protection:
    if isinstance(value, str) and (found := PROTECTIONS.get(value.replace(" ", "").lower())):
        return found
    raise InputError(
        f"expected shared (1:1), dedicated (1+1), partial or none, not {describe(value)}"
    )


def parse_excess(value: object) -> Excess:
    return _one_of(EXCESSES, value)


def parse_type(value: object) -> Type:
    return _one_of(TYPES, value)


def _one_of(words: tuple[Word, ...], value: object) -> Word:
    for word in words:
        if isinstance(value, str) and unicodedata.normalize("NFKC", value).strip().lower() == word:
            return word
    raise InputError(f"expected {' or '.join(words)}, not {describe(value)}")


def parse_description(value: object) -> str:
    """It may have several lines, but nothing else that a terminal would act on."""
    if not isinstance(value, str):
        raise InputError(f"expected text in quotes, not {describe(value)}")
    text = re.sub(r"\r\n?", "\n", unicodedata.normalize("NFC", readable(value))).strip()
    if len(text) > MAX_DESCRIPTION:
        raise InputError(f"{len(text):,} characters are above the limit of {MAX_DESCRIPTION:,}")
    if not text.isprintable() and any(is_control(c) and c not in "\n\t" for c in text):
        raise InputError(f"{describe(text)} holds a control character")
    return text


def parse_names(value: object) -> tuple[str, ...]:
    if len(names := parse_list(value)) > MAX_NAMES:
        raise InputError(f"more names than the limit of {MAX_NAMES}")
    return tuple(parse_name(name, MAX_LINK_ID) for name in names)


def parse_ports(value: object) -> Ports:
    """``5060``, ``"16384-32767"``, or a list of those."""
    items = value if isinstance(value, list) else [value]
    if not 0 < len(items) <= MOST_PORT_RULES:
        raise InputError(f"a list has 1 to {MOST_PORT_RULES} ports or ranges")
    return ports_of(map(_port_range, items))


def _port_range(value: object) -> Range:
    ends = _RANGE.fullmatch(value) if isinstance(value, str) else None
    given = ends.groups() if ends else (value, value)
    try:
        first, last = (parse_whole(end, 0, LAST_PORT) for end in given)
    except InputError:
        raise InputError(
            f"expected a whole number from 0 to {LAST_PORT}, a range such as 16384-32767, "
            f"or a list of those, not {describe(value)}"
        ) from None
    if first > last:
        raise InputError(f"the range {first}-{last} runs backwards; did you mean {last}-{first}?")
    return first, last


def ports_document(ports: Ports) -> int | str | list[int | str]:
    items = [first if first == last else f"{first}-{last}" for first, last in ranges_of(ports)]
    return items[0] if len(items) == 1 else items


_prefix = lru_cache(maxsize=1024)(ip_network)  # connections to one network then share it


def parse_prefix(value: object) -> Prefix:
    try:
        if isinstance(value, str) and "%" not in value:
            return _prefix(value.strip())
    except ValueError as error:
        if "host bits" in str(error):
            network = ip_network(str(value).strip(), strict=False)
            raise InputError(f"{value!r} has host bits set; did you mean {network}?") from None
    raise InputError(f"expected an IP address or prefix, not {describe(value)}")


def parse_protocol(value: object) -> int:
    if not isinstance(value, str) or value.strip().isdecimal():
        return parse_whole(value, 0, 255)
    if (number := PROTOCOLS.get(value.strip().lower())) is None:
        raise InputError(f"{unknown_name('protocol', value, PROTOCOLS)} (a number will do)")
    return number


def parse_boolean(value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"expected true or false, not {describe(value)}")
    return value
