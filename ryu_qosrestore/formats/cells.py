"""Undoing what spreadsheets and locales do to values."""

import re

from ryu_qosrestore.model.errors import InputError

_BLANKS = frozenset(("", "-", "–", "—", "n/a", "na", "null", "none", "nan", "\\n"))
_TRUE = "true yes y t 1 1.0 on x ✓ wahr ja vrai oui verdadero sí si vero sim prawda истина"
_FALSE = "false no n f 0 0.0 off falsch nein faux non falso não fałsz ложь"
_BOOLEANS = {**dict.fromkeys(_TRUE.split(), True), **dict.fromkeys(_FALSE.split(), False)}

# One minute past one: as a time, with a date, as a part of a day, or in YAML 1.1's base 60.
_ONE_TO_ONE = re.compile(
    r"(?:[0-9./-]{8,10}[ t])?0?1[:h]0?1(?::00(?:\.0+)?)?(?:\s?a\.?\s?m\.?|z)?"
    r"|shared ?\(1:1\)|0[.,]04(?:2|24|236[0-9]*)?|4[.,]2(?:4|36[0-9]*)e-0?2|(?:61|3660)(?:[.,]0+)?"
)
_ONE_PLUS_ONE = re.compile(r"[=+]1\s?\+\s?1|dedicated ?\(1\+1\)|2(?:[.,]0+)?")

_AMOUNT = re.compile(r"([0-9][0-9.,\s'’_]{0,40}(?<=[0-9]))(.*)", re.DOTALL)
_EITHER = re.compile(r"[1-9][0-9]{0,2}([.,])([0-9]{3})")
_GROUPED = re.compile(
    r"(?P<whole>[1-9][0-9]{0,2}(?=(?P<gap>[.,\s'’_]))(?:(?P=gap)[0-9]{2})*(?:(?P=gap)[0-9]{3})+)"
    r"(?:(?!(?P=gap))(?P<mark>[.,])(?P<part>[0-9]+))?"
)
_DECIMAL = re.compile(r"[0-9]+([.,])[0-9]+")
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_OTHER_MARK = {".": ",", ",": "."}


def clean_cell(cell: str) -> str:
    """Without padding, or the guards that keep a spreadsheet from reading text as a formula."""
    cell = cell.replace("\u200b", "").replace("\u2060", "").strip()
    if len(cell) > 2 and cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    if len(cell) > 1 and cell[0] == cell[-1] == "'":
        return cell[1:-1]
    return cell[1:] if re.match(r"'[-=+@0-9]", cell) else cell


def without_inner_guards(cell: str) -> str:
    """`csv_text` also guards each place in a text where a spreadsheet might start a new cell."""
    return re.sub(r"(^|[;\t\n])'(?=[\s\"]{0,100}[-=+@＝＋－＠])", r"\1", cell)


def is_blank(value: object) -> bool:
    return isinstance(value, str) and value.strip().lower() in _BLANKS


def restored_boolean(value: object) -> object:
    return _BOOLEANS.get(str(value).strip().lower(), value)


def restored_protection(value: object) -> object:
    """Spreadsheets turn ``1:1`` into a time, and work out ``1+1``."""
    text = str(value).strip().lower()
    if _ONE_TO_ONE.fullmatch(text):
        return "shared"
    return "dedicated" if _ONE_PLUS_ONE.fullmatch(text) else value


def has_unit(text: str) -> bool:
    return not text[-1:].isdigit()


def proven_mark(text: str, counts_bytes: bool) -> str | None:
    """The decimal mark that this number shows its writer to use, if it shows one."""
    number = parts[1] if (parts := _AMOUNT.fullmatch(text.translate(FULL_WIDTH))) else ""
    if either := _EITHER.fullmatch(number):
        # Bytes are whole, so 1.512 of them can only be 1512.
        return _OTHER_MARK[either[1]] if counts_bytes and either[2] != "000" else None
    if grouped := _GROUPED.fullmatch(number):
        return grouped["mark"] or _OTHER_MARK.get(grouped["gap"])
    return decimal[1] if (decimal := _DECIMAL.fullmatch(number)) else None


def plain_amount(text: str, decimal_mark: str | None) -> str:
    """``1.234,5 kbit/s`` as ``1234.5 kbit/s``. Only ``1.234`` and ``1,234`` need the mark."""
    text = text.translate(FULL_WIDTH)
    if not (parts := _AMOUNT.fullmatch(text)):
        return text
    number, unit = parts.groups()
    if either := _EITHER.fullmatch(number):
        if decimal_mark is None:
            whole, mark, part = number.partition(either[1])
            decimals = part.rstrip("0") if part.endswith("0") else f"{part}0"
            fraction = f"{whole}{mark}{decimals}".rstrip(mark)
            raise InputError(f"{text!r} is ambiguous; write {whole}{part} or {fraction}")
        return number.replace(either[1], "." if either[1] == decimal_mark else "") + unit
    if grouped := _GROUPED.fullmatch(number):
        whole = grouped["whole"].replace(grouped["gap"], "")
        return f"{whole}.{grouped['part']}{unit}" if grouped["part"] else whole + unit
    return text
