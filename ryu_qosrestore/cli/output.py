"""What commands print. Results go to standard output, and all else to standard error.

Nothing here reads markup, and control characters are escaped: users' names stay text.
"""

import json
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from ryu_qosrestore.client.rest import Refused

T = TypeVar("T")

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def plain(text: object) -> str:
    """The text with its control characters escaped, so that it cannot drive the terminal."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text))


def say(text: object = "") -> None:
    print(plain(text), flush=True)


def note(text: object) -> None:
    print(plain(text), file=sys.stderr, flush=True)


def warn(text: object) -> None:
    note(f"warning: {text}")


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2 if sys.stdout.isatty() else None), flush=True)


@contextmanager
def refusal_as_json(as_json: bool) -> Iterator[None]:
    """With --json, a refusal's problem document is the result."""
    try:
        yield
    except Refused as refusal:
        if as_json:
            print_json(refusal.problem)
        raise


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """One line a row, never cut or wrapped, so that grep works. ``>Rate`` aligns to the right."""
    titles = [heading.removeprefix(">") for heading in headings]
    lines = [titles, *([plain(cell) for cell in row] for row in rows)]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]
    for line in lines if any(titles) else lines[1:]:
        cells = []
        for cell, heading, width in zip(line, headings, widths, strict=True):
            padding = " " * (width - _width(cell))
            cells.append(padding + cell if heading.startswith(">") else cell + padding)
        print("  ".join(cells).rstrip())


def print_facts(facts: Iterable[tuple[str, object]]) -> None:
    print_table(("", ""), facts)


def with_progress(items: Sequence[T], doing: str) -> Iterable[T]:
    """The items, with a progress bar if a person is watching."""
    if not sys.stderr.isatty():
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, doing, console=Console(stderr=True), transient=True)


def some(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))
