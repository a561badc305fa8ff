"""The `--app` option of `serve` and `lab up`."""

import ast
from pathlib import Path
from typing import Annotated

import typer

from ryu_qosrestore.model.errors import InputError

Apps = Annotated[
    list[str] | None,
    typer.Option(
        "--app", metavar="FILE", help="Another Ryu app to run: a file, or a module. Repeatable."
    ),
]


def checked_apps(names: list[str] | None) -> tuple[str, ...]:
    """Each app once, as a module's name or a file's absolute path. None of them is run."""
    return tuple(dict.fromkeys(map(_checked, names or ())))


def _checked(name: str) -> str:
    path = Path(name).absolute()
    is_dotted = all(part.isidentifier() for part in name.split("."))
    if is_dotted and not name.endswith(".py") and not path.is_file():
        return name
    if "," in str(path):
        raise InputError(f"--app {name}: Ryu cannot load a file with a comma in its path")
    try:
        ast.parse(path.read_bytes(), name)
    except OSError as error:
        raise InputError(f"--app {name}: cannot be read: {error.strerror}") from None
    except SyntaxError as error:  # Ryu would report a missing module
        raise InputError(f"--app {name}: line {error.lineno or 1}: {error.msg}") from None
    except ValueError:
        raise InputError(f"--app {name}: binary data, not Python") from None
    return str(path)
