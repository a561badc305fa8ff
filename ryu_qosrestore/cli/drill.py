"""`qosrestore drill`: break a lab under real traffic, and see whether the promises hold."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ryu_qosrestore.cli.lab import (
    DelayLinks,
    Log,
    QueueKeeper,
    Runtime,
    RuntimeOption,
    Settings,
    parse_settings,
)
from ryu_qosrestore.cli.options import Capacity, Delay, Encoding, Json, Unit, open_topology
from ryu_qosrestore.cli.output import note, plain, print_json, print_table, say
from ryu_qosrestore.model.errors import InputError

if TYPE_CHECKING:
    from mininet_scenarios.drills.runner import Progress

DEFAULT_DRILL = "one-link"


def register(app: typer.Typer) -> None:
    app.command()(drill)


def drill(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME]...",
            help=f"Named drills, YAML files, or all. [default: {DEFAULT_DRILL}]",
        ),
    ] = None,
    show_names: Annotated[bool, typer.Option("--list", help="List the named drills.")] = False,
    topology: Annotated[
        str | None, typer.Option(metavar="FILE", help="In place of the drill's own.")
    ] = None,
    installed: Annotated[
        int | None, typer.Option(min=0, max=2000, help="How many connections to hold in all.")
    ] = None,
    rounds: Annotated[int | None, typer.Option(min=1, max=1000, help="How many rounds.")] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, max=10**9, help="Of the first round's random connections.")
    ] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report.")] = None,
    as_json: Json = False,
    runtime: RuntimeOption = Runtime.OS_KEN,
    settings: Settings = None,
    delay_links: DelayLinks = False,
    queue_keeper: QueueKeeper = True,
    log: Log = None,
    capacity: Capacity = None,
    delay: Delay = None,
    unit: Unit = None,
    encoding: Encoding = None,
) -> None:
    """Run failover drills with real traffic, each in a lab of its own.

    The status is 1 if a promise was broken.
    """
    from mininet_scenarios.drills import runner, spec, targets
    from mininet_scenarios.lab.config import LabConfig
    from mininet_scenarios.lab.launch import start_lab
    from ryu_qosrestore.cli import drill_report
    from ryu_qosrestore.client.rest import Client
    from ryu_qosrestore.formats.text import located

    if show_names:
        about = {name: spec.load_drill(name).about for name in spec.NAMED}
        return print_json(about) if as_json else print_table(("Drill", "About"), about.items())
    wanted = [
        n for name in names or [DEFAULT_DRILL] for n in (spec.NAMED if name == "all" else [name])
    ]
    prepared = []
    for name in wanted:  # all the input is checked before the first lab starts
        found = spec.load_drill(name)
        found = replace(
            found,
            installed=found.installed if installed is None else installed,
            rounds=rounds or found.rounds,
            seed=found.seed if seed is None else seed,
        )
        network = open_topology(topology or found.topology, capacity, delay, encoding, unit)
        with located(name):
            config = LabConfig(
                network=targets.adapt(network, found),
                runtime=runtime.value,
                settings=runner.LAB_SETTINGS | found.settings | parse_settings(settings),
                delay_links=delay_links or found.delay_links,
                queue_keeper=queue_keeper,
                standby=found.standby,
                log=log,
            )
        prepared.append((found, config))
    if html:
        _write(html, "", mode="a")

    signal.signal(signal.SIGINT, signal.default_int_handler)
    results = []
    for found, config in prepared:
        with _progress(found.name) as progress, start_lab(config, port=0) as lab:
            api = Client(lab.urls, config.settings.get("token"))
            results.append(runner.run_drill(lab, api, config.network, found, progress))
        if not as_json:
            drill_report.print_result(results[-1])
        if html:
            _write(html, drill_report.html_report(results), mode="w")
    broken = [result.name for result in results if not result.held]
    if as_json:
        print_json(drill_report.results_document(results))
    else:
        say(f"Promises were broken in: {', '.join(broken)}" if broken else "Every promise held.")
    raise typer.Exit(1 if broken else 0)


def _write(path: Path, text: str, mode: str) -> None:
    try:
        with path.open(mode, encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"--html: {path}: {error.strerror}") from None


@contextmanager
def _progress(name: str) -> Iterator["Progress"]:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda done, total, doing: note(f"{name} [{done + 1}/{total}] {doing}")
        return
    columns = progress.TextColumn("{task.description}", markup=False), progress.BarColumn()
    # Drawn only between rounds, so that it takes no CPU from a failover.
    with progress.Progress(
        *columns, progress.MofNCompleteColumn(), console=console, transient=True, auto_refresh=False
    ) as bar:
        task = bar.add_task(plain(f"{name}: starting the lab"), total=None)
        yield lambda done, total, doing: bar.update(
            task, completed=done, total=total, description=plain(f"{name}: {doing}"), refresh=True
        )
