"""`qosrestore database copy`, and keeping a database's password out of `ps`."""

import re
import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from ryu_qosrestore.cli.options import Json
from ryu_qosrestore.cli.output import counted, note, print_json, say, warn
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.store.url import PostgresUrl, is_url

_PLACE = "An SQLite file, or a postgresql:// URL."


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Copy or back up the controller's database.", no_args_is_help=True)
    group.command()(copy)
    app.add_typer(group, name="database")


def copy(
    source: Annotated[str, typer.Argument(help=f"{_PLACE} A controller may be using it.")],
    target: Annotated[str, typer.Argument(help=_PLACE)],
    replace: Annotated[
        bool, typer.Option("--replace", help="Delete the records that the target has.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Copy every record, with paths and labels, and the history: all or nothing."""
    from ryu_qosrestore.store.copying import HistoryCount, copy_database
    from ryu_qosrestore.store.protocol import StoreError
    from ryu_qosrestore.store.shared import Unreachable

    origin, destination = _place("SOURCE", source), _place("TARGET", target)
    history = HistoryCount()
    try:
        rows = copy_database(origin, destination, replace=replace, history=history)
    except (StoreError, Unreachable) as error:
        note(f"error: {error}")
        raise typer.Exit(1) from None
    except OSError as error:
        note(f"error: {error}. The target has all of the copy or none: repeat it with --replace")
        raise typer.Exit(1) from None
    kinds = dict(sorted(Counter(kind for kind, _, _ in rows).items()))
    if as_json:
        places = {"source": str(origin), "target": str(destination)}
        print_json({**places, "records": len(rows), "kinds": kinds, "history": history.rows})
    else:
        say(f"Copied {origin} to {destination}, and checked the copy.")
        say(f"Records: {len(rows)}" + "".join(f", {kind} {n}" for kind, n in kinds.items()))
        if history.rows:
            say(f"Rows of history: {history.rows:,}")
    if history.damaged:
        warn(f"{counted(history.damaged, 'row')} of the history failed a checksum, and stay so")


def _place(name: str, text: str) -> Path | PostgresUrl:
    try:
        return PostgresUrl(text) if is_url(text) else Path(text)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def hide_passwords_from_ps() -> None:
    shown = [_without_password(argument) for argument in sys.orig_argv]
    if shown != sys.orig_argv:
        try:
            from setproctitle import setproctitle
        except ImportError:
            note("warning: ps shows the password: pip install 'ryu-qosrestore[postgresql]'")
        else:
            setproctitle(" ".join(shown))


def _without_password(argument: str) -> str:
    if not (found := re.search(r"postgres(ql)?://.*", argument, re.IGNORECASE | re.DOTALL)):
        return argument
    try:
        url = PostgresUrl(found[0])
    except InputError:
        return argument[: found.start()]
    return argument[: found.start()] + str(url) if url.secrets else argument
