"""Reading what `export` wrote, which may be larger than any file that a person writes."""

import re
from contextlib import suppress

from ryu_qosrestore.formats.documents import parse_documents
from ryu_qosrestore.model.errors import InputError

EXPORT_VERSION = 1
EXPORT_START = re.compile(r'\s*+\{?\s*+"?version"?: ?[0-9]+[,\r\n]\s*+"?connections"?:')
# Enough for as many requests as a file may hold, each with a match and a short description.
MAX_EXPORT_BYTES = 128 * 2**20
MAX_EXPORT_VALUES = 4_000_000

_YAML_AS_WRITTEN = re.compile(
    r"version: ([0-9]+)\nconnections:\n((?:  - \{.*\n)++)(?:(\w+): (\{.*)\n)?"
)


def parse_export(text: str, suffix: str) -> list[object]:
    """The documents of a file that starts as an export does.

    Our YAML has one JSON object a line. Unless it has been edited into something else, it is read
    as JSON, which takes a fraction of the time and memory.
    """
    if found := _YAML_AS_WRITTEN.fullmatch(text):
        items = ",\n".join(line.removeprefix("  - ") for line in found[2].split("\n")[:-1])
        mark = f',\n"{found[3]}": {found[4]}' if found[3] else ""
        as_json = f'{{"version": {found[1]},\n"connections": [\n{items}]{mark}}}'  # the same lines
        with suppress(InputError):
            return parse_documents(as_json, ".json", MAX_EXPORT_VALUES)
    return parse_documents(text, suffix, MAX_EXPORT_VALUES)
