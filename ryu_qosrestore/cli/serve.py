"""`qosrestore serve`, `check-config` and `alert-rules`."""

import os
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from ryu_qosrestore.cli.apps import Apps, checked_apps
from ryu_qosrestore.cli.lab import parse_settings
from ryu_qosrestore.model.errors import InputError


def register(app: typer.Typer) -> None:
    app.command()(serve)
    app.command()(check_config)
    app.command()(alert_rules)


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
    apps: Apps = None,
) -> None:
    """Run the controller, under os-ken."""
    others = checked_apps(apps)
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
    from ryu_qosrestore.host import standalone

    standalone.run(QosRestore, settings, others)


def check_config(
    files: Annotated[list[Path], typer.Argument(help="INI files, as for serve --config-file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the settings as JSON.")] = False,
) -> None:
    """Check the controller's settings, and the topology and classes that they name."""
    from ryu_qosrestore.engine.classes import load_classes
    from ryu_qosrestore.engine.settings import SECRETS, load_settings, place_of
    from ryu_qosrestore.formats.text import located
    from ryu_qosrestore.formats.topology import load_topology
    from ryu_qosrestore.host.tls import check_certificate, tls_context
    from ryu_qosrestore.store.postgres import PostgresStore

    settings = load_settings(files)
    if settings.topology:
        with located(place_of("topology", files)):
            load_topology(settings.topology, warn=lambda text: print(text, file=sys.stderr))
    if settings.classes:
        with located(place_of("classes", files)):
            load_classes(settings.classes)
    if settings.http_tls or settings.openflow_tls:
        with located(place_of("openflow_tls" if settings.openflow_tls else "http_tls", files)):
            tls_context(settings.tls_cert, settings.tls_key, settings.openflow_ca)
    if isinstance(settings.database, Path):
        with located(place_of("database", files)):
            _check_place_for(settings.database)
    elif settings.database:
        with located(place_of("database", files)):
            PostgresStore(settings.database)  # which checks the URL, and does not connect
    if settings.webhook_ca:
        with located(place_of("webhook_ca", files)):
            check_certificate(settings.webhook_ca)
    for caution in settings.cautions():
        print(f"warning: {caution}", file=sys.stderr)
    if as_json:
        print(settings.model_dump_json(indent=2, exclude=SECRETS))
    else:
        print("The settings are valid.")


def alert_rules() -> None:
    """Print the alert rules for Prometheus."""
    from importlib.resources import files

    print(files("ryu_qosrestore").joinpath("prometheus-alerts.yml").read_text(), end="")


def _check_place_for(database: Path) -> None:
    """The file itself is not opened, since a running controller may have it."""
    if not os.path.isdir(database.parent):
        raise InputError(f"the folder {database.parent} does not exist")
    if os.path.isdir(database):
        raise InputError(f"{database} is a folder, not a file")
