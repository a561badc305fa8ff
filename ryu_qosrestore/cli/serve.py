"""`qosrestore serve` and `qosrestore check-config`."""

import os
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from ryu_qosrestore.cli.lab import parse_settings
from ryu_qosrestore.model.errors import InputError


def register(app: typer.Typer) -> None:
    app.command()(serve)
    app.command()(check_config)


def serve(
    config_file: Annotated[
        list[Path] | None,
        typer.Option(help="An INI file with a qosrestore section. May be repeated."),
    ] = None,
    topology: Annotated[
        str | None, typer.Option(help="isp18, or a file that names and sizes the network.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="One setting. May be repeated."),
    ] = None,
) -> None:
    """Run the controller, under os-ken."""
    # Both must come before anything imports os-ken or makes a socket.
    os.environ["OSKEN_HUB_TYPE"] = "eventlet"
    os.environ.setdefault("EVENTLET_NO_GREENDNS", "yes")
    warnings.filterwarnings("ignore", r"\s*Eventlet is deprecated")  # Ryu has no other hub
    import eventlet

    eventlet.monkey_patch(thread=False)  # as ryu-manager does
    from ryu_qosrestore.engine.settings import load_settings

    overrides = parse_settings(assignments)
    settings = load_settings(
        config_file or [], overrides | ({"topology": topology} if topology else {})
    )

    from ryu_qosrestore.app import QosRestore
    from ryu_qosrestore.host import framework

    framework.run(QosRestore, settings=settings)


def check_config(
    files: Annotated[list[Path], typer.Argument(help="INI files, as for serve --config-file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the settings as JSON.")] = False,
) -> None:
    """Check the controller's settings, and the topology and classes that they name."""
    from ryu_qosrestore.engine.classes import load_classes
    from ryu_qosrestore.engine.settings import load_settings
    from ryu_qosrestore.formats.topology import load_topology
    from ryu_qosrestore.host.listeners import tls_context

    settings = load_settings(files)
    if settings.topology:
        load_topology(settings.topology, warn=lambda text: print(text, file=sys.stderr))
    if settings.classes:
        load_classes(settings.classes)
    if settings.http_tls or settings.openflow_tls:
        tls_context(settings, settings.openflow_ca)
    if settings.database and not settings.database.parent.is_dir():
        raise InputError(f"database: the folder {settings.database.parent} does not exist")
    if as_json:
        print(settings.model_dump_json(indent=2, exclude={"token", "read_token"}))
    else:
        print("The settings are valid.")
