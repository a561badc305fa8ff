"""JSON and YAML, read safely and within limits, with the line of every mapping."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from ryu_qosrestore.formats.text import located, read_text
from ryu_qosrestore.formats.values import (
    MAX_NESTING,
    MAX_VALUES,
    Record,
    check_values,
    parse_integer,
    too_deep,
)
from ryu_qosrestore.model.errors import InputError

JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")
YAML_SUFFIXES = (".yaml", ".yml")

_NEXT_BRACKET = re.compile(r'(?:[^"\[\]{}]++|"(?:[^"\\]++|\\.)*+")*+([\[\]{}])', re.DOTALL)
_SPACE = re.compile(r"\s*")


def place_of(item: object, kind: str, number: int) -> str:
    """Where an item of a list is. Its number counts too, since a file may be one long line."""
    return f"line {item.line}, {kind} {number}" if isinstance(item, Record) else f"{kind} {number}"


def load_document(path: str | Path) -> object:
    """The one JSON or YAML document in a file."""
    with located(path):
        return parse_document(read_text(path), Path(path).suffix)


def parse_document(text: str, suffix: str = "") -> object:
    documents = parse_documents(text, suffix)
    if len(documents) != 1:
        raise InputError(f"expected one document, and found {len(documents)}")
    return documents[0]


def parse_documents(
    text: str, suffix: str = "", most_json_values: int = MAX_VALUES
) -> list[object]:
    """Every top-level value: JSON Lines and YAML streams have several."""
    if text.lstrip().startswith(("{", "[")) or suffix.lower() in JSON_SUFFIXES:
        try:
            return list(_json_values(text, most_json_values))
        except json.JSONDecodeError as error:
            # YAML would take much broken JSON for something else, so it needs the file's word.
            if suffix.lower() not in YAML_SUFFIXES:
                place = f"line {error.lineno}, column {error.colno}"
                raise InputError(f"{place}: not valid JSON: {_json_cause(error)}") from None
    from ryu_qosrestore.formats.yaml_reader import yaml_values

    return yaml_values(text)


def _json_cause(error: json.JSONDecodeError) -> str:
    before, after = error.doc[: error.pos].rstrip()[-1:], error.doc[error.pos : error.pos + 2]
    if before == "," and after[:1] in ("]", "}"):
        return "a comma may not come last"
    if after in ("//", "/*") or after.startswith("#"):
        return "it has no comments; YAML does"
    return error.msg[0].lower() + error.msg[1:].removesuffix(" at")


def _json_values(text: str, most: int) -> Iterator[object]:
    check_values(max(text.count(","), text.count("{") + text.count("[")), most)
    lines = iter(_object_lines(text))
    decoder = json.JSONDecoder(
        object_pairs_hook=lambda pairs: Record(pairs, next(lines)), parse_int=parse_integer
    )
    offset = count = 0
    while (space := _SPACE.match(text, offset)) and space.end() < len(text):
        value, offset = decoder.raw_decode(text, space.end())
        check_values(count := count + 1)
        yield value


def _object_lines(text: str) -> list[int]:
    """The line on which each object opens, in the order in which they close. Checks the depth."""
    lines: list[int] = []
    opened: list[int] = []
    line, offset = 1, 0
    while found := _NEXT_BRACKET.match(text, offset):
        line += text.count("\n", offset, found.end())
        offset = found.end()
        if found[1] in "[{":
            opened.append(line)
            if len(opened) > MAX_NESTING:
                raise too_deep(line)
        elif not opened:
            break
        elif found[1] == "}":
            lines.append(opened.pop())
        else:
            opened.pop()
    return lines
