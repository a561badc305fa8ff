"""Lists and ranges of ports as people write them, and as spreadsheets save them."""

import re
from contextlib import suppress

from ryu_qosrestore.formats.cells import FULL_WIDTH
from ryu_qosrestore.formats.fields import parse_whole
from ryu_qosrestore.formats.request_values import parse_ports, ports_document
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.port_ranges import LAST_PORT, MOST_PORT_RULES, Ports

_LONGEST = 20 * MOST_PORT_RULES
_UP_TO = re.compile(r" ?(?:[-‐-—−]|\.\.|\bto\b) ?")
_NUMBER = r"(?:[1-9][0-9]?[,.'’ ][0-9]{3}|[0-9]+)"
_WITH_THOUSANDS = re.compile(rf"{_NUMBER}(?:-{_NUMBER})?")
# A date, the result of a subtraction, or a list that has become one number.
_MANGLED = re.compile(
    r"[0-9]+[-./ ]+[^\W\d]{3,9}\.?(?:[-./ ][0-9]+)?|[^\W\d]{3,9}[-./ ]+[0-9]+"
    r"|[0-9]+([-./])[0-9]+\1[0-9]+(?:[ T][0-9:]+)?|-[0-9]+|[0-9]{5,}|[0-9]+\.[0-9E+-]+"
)


def restored_ports(value: object, *, may_be_number: bool = True) -> object:
    """The ports as a document has them.

    Where a spreadsheet may have taken the text for a number, a comma may also mark thousands.
    """
    if not isinstance(value, str):
        return value
    if len(value) > _LONGEST:
        raise InputError(f"a list has 1 to {MOST_PORT_RULES} ports or ranges")
    text = " ".join(value.translate(FULL_WIDTH).split())
    with suppress(InputError):
        return parse_whole(text, 0, LAST_PORT)
    text = _UP_TO.sub("-", re.sub(r"[\[\]\"“”]|^=|(?<![0-9])'|'(?![0-9])", "", text))
    as_number = _as_number(text) if may_be_number else None
    try:
        as_list = _as_list(text)
    except InputError as error:
        if as_number is not None:
            return ports_document(as_number)
        if may_be_number and _MANGLED.fullmatch(text):
            hint = "if a spreadsheet made this of a range or a list, format the column as text"
            raise InputError(f"{error}; {hint}") from None
        raise
    if as_number not in (None, as_list):
        apart = re.sub("[, ]", ", ", text)
        raise InputError(f"{text!r} is ambiguous; write {re.sub('[, ]', '', text)}, or {apart!r}")
    return ports_document(as_list)


def _as_list(text: str) -> Ports:
    items = [item for item in re.split(r"[,;| ]+", text) if item]
    for item in items:
        # 5,060 is not the ports 5 and 60, and 01-02 was a date.
        if not re.fullmatch(r"(?:0|[1-9][0-9]*)(?:-[1-9][0-9]*)?", item):
            expected = "a port, a range such as 16384-32767, or a list of those"
            raise InputError(f"expected {expected}, not {text[:60]!r}")
    return parse_ports(items)


def _as_number(text: str) -> Ports | None:
    if _WITH_THOUSANDS.fullmatch(text):
        with suppress(InputError):
            return _as_list(re.sub("[,.'’ ]", "", text))
    return None
