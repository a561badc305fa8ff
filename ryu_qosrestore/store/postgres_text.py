"""Text as it stands in a statement for PostgreSQL."""

from collections.abc import Iterable


def array(texts: Iterable[str | None]) -> str:
    return f"ARRAY[{','.join(map(literal, texts))}]::text[]"


def literal(text: str | None) -> str:
    """The session has `standard_conforming_strings` and UTF-8, where only a quote is special."""
    if text is None:
        return "NULL"
    if "\0" in text:
        raise ValueError(f"{text[:80]!r} contains a NUL")
    if not text.isascii():
        text.encode()  # a lone surrogate raises a ValueError
    return "'" + text.replace("'", "''") + "'"
