"""Libraries that only some formats need, each of which comes with an extra."""

from importlib import import_module
from typing import Any

from ryu_qosrestore.model.errors import InputError


def optional_module(name: str, extra: str, what: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        install = f"pip install 'ryu-qosrestore[{extra}]'"
        raise InputError(f"reading {what} needs {name.partition('.')[0]}: {install}") from None
