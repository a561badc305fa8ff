"""Writing files whole or not at all."""

import json
import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ryu_qosrestore.formats.documents import YAML_SUFFIXES
from ryu_qosrestore.model.errors import InputError

# Not those above U+FFFF: JSON escapes them as surrogate pairs, which YAML lacks.
_ESCAPABLE = re.compile("[\x7f-\uffff]")


def document_text(document: Mapping[str, Any], suffix: str = ".json") -> str:
    """JSON or YAML with one line for each item of a list, to suit editors and diffs."""
    is_yaml = suffix.lower() in YAML_SUFFIXES
    entries = []
    for key, value in document.items():
        # JSON is also YAML, and its quotes keep any reader from taking 1:1 or NO for other things.
        if not (isinstance(value, list) and value):
            text = f" {_line(value)}"
        elif is_yaml:
            text = "".join(f"\n  - {_line(item)}" for item in value)
        else:
            text = " [" + ",".join(f"\n    {_line(item)}" for item in value) + "\n  ]"
        entries.append(f"{key}:{text}" if is_yaml else f"  {_line(key)}:{text}")
    return "\n".join(entries) + "\n" if is_yaml else "{\n" + ",\n".join(entries) + "\n}\n"


def _line(value: object) -> str:
    """JSON that is also YAML, and that `read_text` and the YAML reader pass on unchanged.

    They refuse or alter some invisible characters, such as U+FFFF, U+FEFF and the no-break space.
    A line that has any is escaped whole, or an accent could combine with an escape's last digit.
    """
    line = json.dumps(value, ensure_ascii=False)
    return line if line.isprintable() else _ESCAPABLE.sub(lambda c: f"\\u{ord(c[0]):04x}", line)


def write_file(path: Path, data: bytes) -> None:
    """An old file stays as it was unless the new one is complete."""
    try:
        if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
            path.write_bytes(data)
        else:
            _replace(path.resolve(), data)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _replace(path: Path, data: bytes) -> None:
    draft = path.with_name(f".qosrestore-{os.urandom(6).hex()}")
    try:
        with draft.open("xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
