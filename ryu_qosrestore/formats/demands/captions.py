"""What the words around a traffic matrix say: its unit, its direction and its totals."""

import re
import unicodedata
from collections.abc import Iterable

from ryu_qosrestore.formats.text import located
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import parse_rate

_SOURCE = r"\b(?:from|sources?|src|origins?|ingress)\b"
_TARGET = r"\b(?:to|targets?|destinations?|dest|dst|egress)\b"
# Of other captions that start with the target, such as "to/from", either reading is common.
_ROWS_ARE_TARGETS = re.compile(
    rf"{_TARGET}\s*\\+\s*{_SOURCE}|{_TARGET}\s*↓|(?:^|[^\w\s])\s*↓\s*{_TARGET}"
    rf"|\brows?\s*(?:are|is|=|:)\s*(?:the\s+)?{_TARGET}"
)
_TOTAL = re.compile(
    r"(?:(?:grand|row|column|col) ?)?(?:totals?|sum|summe|gesamt|all|σ|∑)(?: ?\(.*\)| [\w/ ]+)?:?"
)
_PREFIX = "(?:[kmgt]i?|kilo|mega|giga|tera)"
_UNIT = re.compile(
    r"(?P<number>[0-9] ?-?)?(?<![^\W\d_])"
    rf"(?P<unit>{_PREFIX}?(?:bits?|bytes?|b)(?:ps|(?: ?/ ?| per |_)s(?:ec|econd)?)|{_PREFIX}bits?)"
    r"(?![^\W_]|/)",
    re.IGNORECASE,
)
_LONGEST = 500


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text[:_LONGEST]).split())


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(_plain(label).lower()))


def rows_are_targets(above: Iterable[str], beside: Iterable[str]) -> bool:
    """From the captions `above` a matrix, and those `beside` its rows or heading their names."""
    words = [_plain(caption).lower() for caption in beside]
    if any(_ROWS_ARE_TARGETS.search(_plain(caption).lower()) for caption in (*above, *words)):
        return True
    if any("→" in caption or re.search(_SOURCE, caption) for caption in words):
        return False
    return any(re.match(rf"{_TARGET}(?: node)?\W*(?:\(.*)?$", caption) for caption in words)


def stated_unit(captions: Iterable[tuple[int, str]]) -> tuple[str, int] | None:
    """The unit of rate that these captions name, and its line. Each comes with its line."""
    found: dict[int, tuple[str, int]] = {}
    for line, caption in captions:
        for parts in _UNIT.finditer(_plain(caption)):
            # "The 10 Gbit/s ring" is about something else, but "March 2027 Gbit/s" is rare.
            if not parts["number"]:
                with located(f"line {line}"):
                    found.setdefault(parse_rate(1, parts["unit"]), (parts["unit"], line))
    if len(found) > 1:
        (one, line), (other, _), *_ = found.values()
        raise InputError(
            f"line {line}: the captions name both {one} and {other}; put the unit in the corner"
        )
    return next(iter(found.values()), None)
