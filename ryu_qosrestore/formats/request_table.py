"""Requests written as CSV, for a spreadsheet and for `apply`."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ryu_qosrestore.formats.request import request_body
from ryu_qosrestore.formats.requests_file import load_requests
from ryu_qosrestore.formats.table import csv_text
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.request import Request

_FIRST_COLUMNS = ("id", "source", "target", "rate_bps", "max_delay_ms")


def requests_csv(requests: Sequence[Request]) -> bytes:
    """Refuses what would not be read back the same, since a table has no way to escape it."""
    rows = [_row(request) for request in requests]
    header = list(dict.fromkeys([*_FIRST_COLUMNS, *(key for row in rows for key in row)]))
    text = csv_text(header, ([row.get(key, "") for key in header] for row in rows))
    data = text.encode("utf-8-sig")  # the byte-order mark is how Excel knows UTF-8
    with TemporaryDirectory() as folder:
        (draft := Path(folder, "export.csv")).write_bytes(data)
        try:
            read = set(load_requests(draft, live=True))
        except InputError as error:
            raise _unfit(str(error).removeprefix(f"{draft}: ")) from None
    for request in requests:
        if request not in read:
            raise _unfit(f"the text of {request.id!r} would change")
    return data


def _unfit(cause: str) -> InputError:
    return InputError(f"CSV cannot hold this export ({cause}); write .json or .yaml")


def _row(request: Request) -> dict[str, Any]:
    row = request_body(request)
    if (match := row.pop("match", None)) == {}:
        row["match"] = "{}"
    for key, value in (match or {}).items():
        row[key] = ", ".join(map(str, value)) if isinstance(value, list) else value
    row |= {f"avoid_{key}": names for key, names in row.pop("avoid", {}).items()}
    return {key: _names(value) if isinstance(value, list) else value for key, value in row.items()}


def _names(names: list[str]) -> str:
    """A short name, such as NA, might be read as an empty cell."""
    are_plain = all(re.fullmatch(r"\w[\w.-]{4,}", name) for name in names)
    return ", ".join(names) if are_plain else json.dumps(names, ensure_ascii=False)
