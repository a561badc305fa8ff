"""The ``qosrestore`` command. Its modules import heavy libraries late, so that it starts fast."""

import io
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from ryu_qosrestore.cli import (
    apply,
    availability,
    connection,
    database,
    doctor,
    drill,
    lab,
    network,
    operate,
    plan,
    queue_keeper,
    report,
    route,
    serve,
    simulate,
    topology,
    what_if,
)
from ryu_qosrestore.cli.errors import FAILURES
from ryu_qosrestore.cli.output import note, say
from ryu_qosrestore.model.errors import InputError

SECTIONS = {
    "Try it on an emulated network": ("lab", "drill", "doctor"),
    "Plan offline": ("topology", "route", "plan", "availability", "simulate"),
    "Run a controller": ("serve", "check-config", "alert-rules", "database", "queue-keeper"),
    "Use a running controller": ("status", "connection", "apply", "export", "events", "report"),
    "Maintain its network": ("what-if", "drain", "undrain", "optimise", "audit"),
    "Change its network": ("link", "node", "reload"),
}


class _InSections(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, names in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl(
                    [(n.ljust(width), self.commands[n].get_short_help_str(100)) for n in names]
                )


app = typer.Typer(
    name="qosrestore",
    cls=_InSections,
    epilog="Start with: qosrestore lab up",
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


for commands in (
    *(lab, drill, doctor),
    *(topology, route, plan, simulate),
    *(what_if, availability),
    *(serve, database, queue_keeper),
    *(connection, apply, operate, report, network),
):
    commands.register(app)


def main(arguments: list[str] | None = None) -> None:
    database.hide_passwords_from_ps()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not crash an ASCII locale
    try:
        app(arguments, prog_name="qosrestore")
    except (InputError, *FAILURES) as error:
        note(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
