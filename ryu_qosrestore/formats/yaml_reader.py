"""YAML without its surprises: ``1:1``, ``NO``, ``007`` and dates all stay text."""

import re
from collections.abc import Hashable

import yaml

from ryu_qosrestore.formats.text import line_at
from ryu_qosrestore.formats.values import (
    MAX_NESTING,
    MAX_VALUES,
    Record,
    check_values,
    parse_integer,
    too_deep,
)
from ryu_qosrestore.model.errors import InputError

_TAG = "tag:yaml.org,2002:"
_PLAIN_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(?:0|[1-9][0-9]*)",
    "float": r"[-+]?(?:[0-9]+\.[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?",
    "merge": r"<<",
}
_ALLOWED_TAGS = (None, "!", f"{_TAG}str", f"{_TAG}seq", f"{_TAG}map")


# libyaml is ten times as fast, but PyYAML can be built without it.
class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    yaml_implicit_resolvers = {  # noqa: RUF012
        None: [(_TAG + tag, re.compile(f"(?:{form})\\Z")) for tag, form in _PLAIN_SCALARS.items()]
    }

    def construct_record(self, node: yaml.MappingNode) -> Record:
        line = node.start_mark.line + 1
        pairs, merged = [], []
        for key_node, value_node in node.value:
            value = self.construct_object(value_node, deep=True)
            if key_node.tag == f"{_TAG}merge":
                merged += value if isinstance(value, list) else [value]
            elif isinstance(key := self.construct_object(key_node, deep=True), Hashable):
                pairs.append((key, value))
            else:
                raise InputError(f"line {key_node.start_mark.line + 1}: a key must be plain text")
        record = Record(pairs, line)
        for defaults in merged:
            if not isinstance(defaults, dict):
                raise InputError(f"line {line}: '<<' merges only mappings")
            record.update({key: defaults[key] for key in defaults if key not in record})
        return record


_Loader.add_constructor(f"{_TAG}map", _Loader.construct_record)
_Loader.add_constructor(f"{_TAG}int", lambda _, node: parse_integer(node.value))


def yaml_values(text: str) -> list[object]:
    text = text.replace("\xa0", " ")  # text pasted from a web page is indented with these
    try:
        _check_limits(text)
        return [value for value in yaml.load_all(text, _Loader) if value is not None]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        tabbed = mark and "\t" in text.split("\n")[min(mark.line, text.count("\n"))]
        hint = "; indent with spaces, not tabs" if tabbed else ""
        raise InputError(f"{place}not valid YAML: {error.problem}{hint}") from None
    except yaml.reader.ReaderError as error:
        line = line_at(text, text.find(chr(error.character)))
        raise InputError(f"line {line}: not valid YAML: it holds a control character") from None


def _check_limits(text: str) -> None:
    """Measure the document as if its aliases were written out, before anything is built."""
    anchored: dict[str, tuple[int, int]] = {}  # values, and levels of nesting
    opened: list[tuple[str | None, int]] = []  # anchor, and the count at the start
    deepest = [0]  # the greatest depth reached inside each open collection
    count = 0
    for event in yaml.parse(text, _Loader):
        line = event.start_mark.line + 1 if event.start_mark else 1
        if (tag := getattr(event, "tag", None)) not in _ALLOWED_TAGS:
            raise InputError(f"line {line}: the YAML tag {str(tag)[:100]!r} is not allowed")
        if isinstance(event, yaml.ScalarEvent):
            count += 1
            if event.anchor:
                anchored[event.anchor] = 1, 0
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            deepest.append(len(opened))
            count += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, before), depth = opened.pop(), deepest.pop()
            deepest[-1] = max(deepest[-1], depth)
            if anchor:
                anchored[anchor] = count - before, depth - len(opened)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchored:
                raise InputError(f"line {line}: the alias refers to nothing, or to itself")
            values, levels = anchored[event.anchor]
            deepest[-1] = max(deepest[-1], len(opened) + levels)
            if (count := count + values) > MAX_VALUES:
                raise InputError(f"line {line}: aliases expand past the limit of {MAX_VALUES:,}")
        if deepest[-1] > MAX_NESTING:
            raise too_deep(line)
        check_values(count)
