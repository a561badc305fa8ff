"""The one place where a user's file becomes text."""

import codecs
import re
import sys
import unicodedata
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.quantities import BareNumber

MAX_FILE_BYTES = 16 * 2**20
MAX_LINES = 2**20  # as many as a spreadsheet has rows; it sometimes saves them all
ZIP_START = b"PK\x03\x04"
_START_BYTES = 256

Warn = Callable[[str], None]

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256"),
    *("iso8859-2", "koi8-r", "mac-roman", "cp850", "cp932", "gbk", "cp949", "big5"),
)
_NOT_TEXT = {
    ZIP_START: "a workbook or zip archive; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"%PDF-": "a PDF document",
}
# What other code pages look like when they are read as cp1252.
_ODD = "[£-¦¨©¬¯±¶¸¹³¼-¾÷ƒ†‡ˆ‰‹›˜‚]"
_NOT_WESTERN = re.compile(
    rf"[^\0-\x7f\xa0]{{3,}}|(?<=[^\W\d]){_ODD}|{_ODD}(?=[^\W\d])|(?<=[a-z])[À-ÞŠŒŽŸ]|\ufffd"
)
_UNREADABLE = "\ufdd0"  # not a character, so no file holds it; yet YAML and XML pass it on
_EXPORTED_LINE_OR_MARK = re.compile(r'(?m)^((?:    |  - )\{"id": ".*)|\ufeff')
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]{1,40})["']""")


class NotText(InputError):
    """The file is of some binary format."""


def ignore(_warning: str) -> None:
    """For callers that do not want to hear what was assumed."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put the place in front of any complaint about the input."""
    try:
        yield
    except BareNumber as error:  # it stays one, so that a caller can say how to give the unit
        raise BareNumber(f"{place}: {error}" if place else str(error), error.example) from None
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


def read_text(
    path: str | Path,
    *,
    encoding: str | None = None,
    names: Collection[str] = (),
    warn: Warn = ignore,
    byte_limit: Callable[[bytes], int] = lambda _: MAX_FILE_BYTES,
) -> str:
    """The file, or standard input for ``-``, in composed Unicode with plain line ends.

    `names` are words that the file is likely to hold. They tell one code page from another.
    `byte_limit` says how large a file may be, given its start.
    """
    return decoded(read_bytes(path, byte_limit), encoding, names, warn)


def decoded(data: bytes, encoding: str | None, names: Collection[str], warn: Warn) -> str:
    for magic, what in _NOT_TEXT.items():
        if data.startswith(magic):
            raise NotText(f"the file is {what}")
    if not (encoding or _marked_encoding(data)) and (at := data.rstrip(b"\0\x1a").find(0)) >= 0:
        line = data.count(b"\n", 0, at) + 1
        raise NotText(f"line {line}: binary data, not text")
    text = _decode(data, encoding, names, warn)
    text = _without_marks(text).replace("\r\r\n", "\n").replace("\r\n", "\n")
    text = text.replace("\r", "\n").rstrip("\x00\x1a")  # padding, and DOS's end of file
    if "\x00" in text:
        raise NotText(f"line {line_at(text, text.index(chr(0)))}: binary data, not text")
    if text.count("\n") > MAX_LINES:
        raise InputError(f"more lines than the limit of {MAX_LINES:,}")
    if text.startswith("```"):  # copied from Markdown with its fence; the lines keep their numbers
        text = re.sub(r"(?m)^```.*", "", text)
    if not text.strip():
        raise InputError("the file is empty")
    return unicodedata.normalize("NFC", text)


def readable(name: str) -> str:
    """The name, unless the code page that was assumed for its file has garbled it."""
    if _UNREADABLE in name:
        raise InputError(
            f"{name.replace(_UNREADABLE, '?')[:100]!r} is neither UTF-8 nor Western European; "
            "save the file as UTF-8, or give --encoding, such as cp1250, cp1251 or gbk"
        )
    return name


def line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1


def _without_marks(text: str) -> str:
    """Joining files leaves byte-order marks anywhere. In an older export, one is part of a name."""
    return _EXPORTED_LINE_OR_MARK.sub(r"\1", text) if "\ufeff" in text else text


def read_bytes(path: str | Path, byte_limit: Callable[[bytes], int]) -> bytes:
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            data = file.read(_START_BYTES)
            limit = byte_limit(data)
            if len(data) == _START_BYTES:
                data += file.read(limit + 1 - len(data))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"the file is above the limit of {limit >> 20} MiB")
    return data


def _decode(data: bytes, encoding: str | None, names: Collection[str], warn: Warn) -> str:
    if encoding := _marked_encoding(data) or encoding:
        return _decode_as(data, encoding)
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    declared = _DECLARED.match(data)
    if declared and not declared[1].lower().startswith(b"utf"):
        return _decode_as(data, declared[1].decode())
    return _decode_legacy(data, line, names, warn)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero byte beside each ASCII character.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line}: the text is not valid {encoding}") from None
    except UnicodeError:
        raise InputError(f"the text is not valid {encoding}") from None


def _decode_legacy(data: bytes, line: int, names: Collection[str], warn: Warn) -> str:
    page = _page_that_spells(data, names)
    if page is None and _is_mostly_utf8(data):
        raise InputError(f"line {line} is not UTF-8, though others are (see --encoding)")
    assumed = page or _CODE_PAGES[0]
    warn(f"line {line} is not UTF-8; assumed the code page {assumed} (--encoding sets another)")
    text = data.decode(assumed, "replace")
    # A title or a remark in another script does no harm, so only a name that holds one is refused.
    return text if page else _NOT_WESTERN.sub(_UNREADABLE, text)


def _page_that_spells(data: bytes, names: Collection[str]) -> str | None:
    """The code page in which the file holds most of the names, if it holds any."""
    telling = [name for name in names if not name.isascii()][:200]
    scores = {}
    for page in _CODE_PAGES if telling else ():
        with suppress(UnicodeDecodeError):
            sample = data.decode(page)[:200_000]
            scores[page] = sum(name in sample for name in telling)
    return max(scores, key=scores.__getitem__) if any(scores.values()) else None


def _is_mostly_utf8(data: bytes) -> bool:
    """Such a file is damaged or mixed, and any code page would garble the rest of it."""
    text = data.decode(errors="replace")
    return len(text) - len(text.encode("ascii", "ignore")) >= 2 * text.count("\ufffd")
