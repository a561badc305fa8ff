"""`qosrestore lab`: an emulated network with its controller, and acting on it."""

import os
import signal
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from ryu_qosrestore.cli.apps import Apps, checked_apps
from ryu_qosrestore.cli.options import (
    Capacity,
    Delay,
    Encoding,
    Json,
    Topology,
    Unit,
    link_defaults,
    open_topology,
    parsed,
    units,
)
from ryu_qosrestore.cli.output import counted, note, print_json, print_table, say
from ryu_qosrestore.model.errors import InputError

if TYPE_CHECKING:
    from mininet_scenarios.lab.client import Lab


class Runtime(StrEnum):
    OS_KEN = "os-ken"
    RYU = "ryu"


class ControllerAction(StrEnum):
    KILL = "kill"
    STOP = "stop"
    START = "start"
    FREEZE = "freeze"
    THAW = "thaw"


class PowerAction(StrEnum):
    STOP = "stop"
    START = "start"


RuntimeOption = Annotated[Runtime, typer.Option(help="Ryu is installed on first use.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A setting for the controller. Repeatable."),
]
Second = Annotated[bool, typer.Option("--second", help="The second controller of --standby.")]
DelayLinks = Annotated[bool, typer.Option("--delay-links", help="Emulate each link's delay.")]
QueueKeeper = Annotated[
    bool, typer.Option(help="Without it, Open vSwitch makes the queues, and fails over later.")
]
Log = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Append the controller's log to this file.")
]
Which = Annotated[
    str | None,
    typer.Option("--url", envvar="QOSRESTORE_URL", help="The lab's address, if several run."),
]
Links = Annotated[list[str], typer.Argument(metavar="LINK...", help="Such as seattle--denver.")]

lab = typer.Typer(no_args_is_help=True, help="Run an emulated network, and break it.")


def register(app: typer.Typer) -> None:
    app.add_typer(lab, name="lab")


def parse_settings(pairs: list[str] | None) -> dict[str, str]:
    settings = {}
    for pair in pairs or ():
        key, equals, value = pair.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"--set {pair!r}: expected KEY=VALUE")
        settings[key.strip().replace("-", "_")] = value.strip()
    return settings


class _CommandAfterDashes(TyperCommand):
    """Keeps `lab up -- COMMAND` from taking the command's first word for the topology."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        dashes = args.index("--") if "--" in args else len(args)
        ctx.meta["command"] = args[dashes + 1 :]
        return super().parse_args(ctx, args[:dashes])

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*super().collect_usage_pieces(ctx), "[-- COMMAND]"]


@lab.command(cls=_CommandAfterDashes)
def up(
    context: typer.Context,
    topology: Topology = "isp18",
    runtime: RuntimeOption = Runtime.OS_KEN,
    settings: Settings = None,
    apps: Apps = None,
    standby: Annotated[
        bool, typer.Option("--standby", help="Also run PostgreSQL and a second controller.")
    ] = False,
    delay_links: DelayLinks = False,
    queue_keeper: QueueKeeper = True,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="For the page and API. [default: 8080, or a free one]"),
    ] = None,
    log: Log = None,
    wait: Annotated[bool, typer.Option(help="Wait until every link is discovered.")] = True,
    capacity: Capacity = None,
    delay: Delay = None,
    unit: Unit = None,
    encoding: Encoding = None,
) -> None:
    """Start the controller and the network, with Mininet's prompt.

    Given COMMAND, run it with QOSRESTORE_URL set, stop the lab, and return its status.
    """
    from mininet_scenarios.lab.config import LabConfig, TopologySource
    from mininet_scenarios.lab.foreground import wait_for
    from mininet_scenarios.lab.launch import start_lab
    from ryu_qosrestore.formats.topology import BUILT_IN
    from ryu_qosrestore.formats.workbook import split_sheet

    network = open_topology(topology, capacity, delay, encoding, unit)
    defaults = link_defaults(capacity, delay)
    source = TopologySource(Path(topology).absolute(), *defaults, encoding, units(unit))
    is_file = topology not in BUILT_IN and Path(split_sheet(source.path)[0]).is_file()
    config = LabConfig(
        network=network,
        source=source if is_file else None,
        runtime=runtime.value,
        settings=parse_settings(settings),
        apps=checked_apps(apps),
        delay_links=delay_links,
        queue_keeper=queue_keeper,
        standby=standby,
        log=log,
        wait=wait,
    )
    # A shell starts its background jobs with SIGINT ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with start_lab(config, port) as running:
        links = counted(len(network.links), "link")
        note(f"{network.name} is up under {runtime.value}: {len(network.nodes)} switches, {links}")
        note(f"Map and API: {running.url}")
        if standby:
            note(f"Second controller: {running.urls[1]}")
        if command := context.meta["command"]:
            environment = os.environ | {"QOSRESTORE_URL": running.url}
            environment.pop("QOSRESTORE_SECOND_URL", None)  # it may be another lab's
            if standby:
                environment["QOSRESTORE_SECOND_URL"] = running.urls[1]
            environment["PATH"] += os.pathsep + str(Path(sys.executable).parent)
            if token := config.settings.get("token"):
                environment["QOSRESTORE_TOKEN"] = token
            raise typer.Exit(wait_for(running.spawn_beside(command, env=environment), insist=True))
        note("Try `pingall`, `cut LINK`, `mend LINK` or `help`. `exit` or Ctrl-D stops the lab.")
        if sys.stdin.isatty():
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # at the prompt, it stops one command
        raise typer.Exit(running.prompt())


@lab.command("exec")
def run_on_node(
    host: Annotated[str, typer.Argument(metavar="HOST", help="Named after its switch.")],
    command: Annotated[list[str], typer.Argument(metavar="-- COMMAND")],
    switch: Annotated[
        bool, typer.Option("--switch", help="Run on the switch, whose bridge is br0.")
    ] = False,
    url: Which = None,
) -> None:
    """Run a command on a host, and return its status."""
    from mininet_scenarios.lab.foreground import wait_for

    raise typer.Exit(wait_for(_find(url).spawn(host, command, switch=switch), insist=False))


@lab.command()
def cut(
    links: Links,
    silent: Annotated[
        bool, typer.Option("--silent", help="Drop packets, and leave the carrier up.")
    ] = False,
    loss: Annotated[
        str | None,
        typer.Option(metavar="SHARE", help="Stay up, and lose labelled packets. Such as 10%."),
    ] = None,
    url: Which = None,
) -> None:
    """Cut links, or make them lose packets."""
    from ryu_qosrestore.formats.shares import parse_share

    share = parsed("--loss", loss, parse_share)
    for sentence in _find(url).cut(*links, silent=silent, loss=share):
        note(sentence)


@lab.command()
def mend(links: Links, url: Which = None) -> None:
    """Mend links, however they were cut."""
    for sentence in _find(url).mend(*links):
        note(sentence)


@lab.command("links")
def list_links(as_json: Json = False, url: Which = None) -> None:
    """List the links that are cut, lose packets or end at a stopped switch."""
    from ryu_qosrestore.formats.shares import format_share

    links = _find(url).faults()
    if as_json:
        print_json({"links": links})
    elif links:
        rows = (
            (
                link["id"],
                link["cut"] or "-",
                format_share(link["loss"]) if link["loss"] else "-",
                ", ".join(link["dead_ends"]) or "-",
            )
            for link in links
        )
        print_table(("link", "cut", "loss", "stopped switches"), rows)
    else:
        say("Every link is whole.")


@lab.command()
def connect(a: str, b: str, url: Which = None) -> None:
    """Plug a new link in between switches A and B, and print its id."""
    say(_find(url).connect(a, b))


@lab.command()
def controller(action: ControllerAction, second: Second = False, url: Which = None) -> None:
    """Kill, stop or freeze a controller, or bring it back with its connections.

    These are SIGKILL, SIGTERM and SIGSTOP.
    """
    getattr(_find(url), f"{action}_controller")(second=second)


@lab.command()
def database(action: PowerAction, url: Which = None) -> None:
    """Stop the PostgreSQL server of --standby, or start it again."""
    running = _find(url)
    (running.stop_database if action is PowerAction.STOP else running.start_database)()


@lab.command("switch")
def power(action: PowerAction, name: str, url: Which = None) -> None:
    """Stop a switch as a power cut would, or start it again with empty tables."""
    running = _find(url)
    (running.stop_switch if action is PowerAction.STOP else running.start_switch)(name)


@lab.command("log")
def show_log(second: Second = False, url: Which = None) -> None:
    """Print the controller's log."""
    say(_find(url).log(second=second).rstrip())


@lab.command("ryu-env")
def build_ryu(
    folder: Annotated[Path | None, typer.Argument(help="By default, in ~/.cache.")] = None,
) -> None:
    """Install Ryu 4.34 in an environment of its own, and print the path of ryu-manager."""
    from mininet_scenarios import ryu_env

    say(ryu_env.ensure(folder))


@lab.command()
def topos() -> None:
    """Print the path of the file to give to `mn --custom`."""
    import mininet_scenarios

    say(Path(mininet_scenarios.__file__).with_name("topos.py"))


def _find(url: str | None) -> "Lab":
    from mininet_scenarios.lab.client import find_lab

    return find_lab(url)
