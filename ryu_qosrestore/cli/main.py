"""The ``qosrestore`` command. Its modules import heavy libraries late, so that it starts fast."""

import io
import sys
from typing import Annotated

import typer

from ryu_qosrestore.cli import (
    apply,
    connection,
    doctor,
    drill,
    lab,
    operate,
    route,
    serve,
    simulate,
    topology,
)
from ryu_qosrestore.cli.errors import CommandFailed
from ryu_qosrestore.cli.output import note, say
from ryu_qosrestore.model.errors import InputError

app = typer.Typer(
    name="qosrestore",
    no_args_is_help=True,
    # Plain help starts in half the time of Rich's, and reads no markup in what users typed.
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say(f"qosrestore {version('ryu-qosrestore')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """OpenFlow connections with a guaranteed rate and delay bound that survive a failure."""


for commands in (lab, drill, doctor, serve, connection, apply, operate, topology, route, simulate):
    commands.register(app)


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not crash an ASCII locale
    try:
        app(arguments, prog_name="qosrestore")
    except (InputError, CommandFailed) as error:
        note(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
