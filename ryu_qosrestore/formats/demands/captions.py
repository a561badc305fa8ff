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
    r"all|(?:(?:grand|row|column|col) ?)?(?:totals?|sum|summe|gesamt|σ|∑)"
    r"(?:[ _](?:in|out|from|to|sent|received|ingress|egress|traffic|result))*(?: ?[(\[].*)?:?"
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


def is_rate_unit(title: str) -> bool:
    return bool(_UNIT.fullmatch(_plain(title))) and title[:1].isalpha()


def rows_are_targets(
    titles: Iterable[str], above: Iterable[str], corner: Iterable[str], beside: Iterable[str]
) -> bool:
    """From a matrix's titles, and the captions above its columns and beside its rows."""
    titles, above, corner, beside = (
        [_plain(caption).lower() for caption in some] for some in (titles, above, corner, beside)
    )
    if any(map(_ROWS_ARE_TARGETS.search, (*titles, *corner))):
        return True
    # The corner may be about either side, so what stands beside the rows comes first.
    for captions in (beside, corner):
        if any(_is_only(_TARGET, caption) for caption in captions):
            return not any(_is_only(_SOURCE, caption) for caption in captions)
        if any(_is_only(_SOURCE, caption) for caption in captions):
            return False
    return any(_is_only(_SOURCE, caption) for caption in above) and not any(
        _is_only(_TARGET, caption) for caption in above
    )


def _is_only(word: str, caption: str) -> bool:
    return bool(re.fullmatch(rf"{word}(?: node)?[ :↓]*(?:\(.*)?", caption))


def stated_unit(captions: Iterable[tuple[int, str]]) -> tuple[str, int] | None:
    """The unit of rate that these captions name, and its line. Each comes with its line."""
    found: dict[int, tuple[str, int]] = {}
    for line, caption in captions:
        for parts in _UNIT.finditer(_plain(caption)):
            if not parts["number"]:  # "the 10 Gbit/s ring" is about something else
                with located(f"line {line}"):
                    found.setdefault(parse_rate(1, parts["unit"]), (parts["unit"], line))
    if len(found) > 1:
        (one, line), (other, _), *_ = found.values()
        raise InputError(
            f"line {line}: the captions name both {one} and {other}; put the unit in the corner"
        )
    return next(iter(found.values()), None)
