"""The options of every command that reads a file of requests or demands."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ryu_qosrestore.cli import options
from ryu_qosrestore.cli.output import warn
from ryu_qosrestore.model.errors import InputError

if TYPE_CHECKING:
    from ryu_qosrestore.formats.plan_mark import PlanMark
    from ryu_qosrestore.model.network import Network
    from ryu_qosrestore.model.request import Request

MaxDelay = Annotated[
    str | None,
    typer.Option(
        "--max-delay", metavar="TIME", help="For demands, and requests that have none: 50ms."
    ),
]
Protection = Annotated[
    str | None,
    typer.Option(
        "--protection",
        metavar="SCHEME",
        help="For demands, and requests that have none: shared (1:1), dedicated (1+1), "
        "partial or none.",
    ),
]
BothWays = Annotated[bool, typer.Option("--both-ways", help="Take each demand in both directions.")]


def open_requests(
    file: str | Path,
    network: "Network | None",
    *,
    live: bool = False,
    encoding: str | None = None,
    ignored_columns: Sequence[str] | None = None,
    time_zone: str | None = None,
    date_order: options.Order | None = None,
    unit: Sequence[str] | None = None,
    max_delay: str | None = None,
    protection: str | None = None,
    both_ways: bool = False,
    left_out: "Callable[[Request, str], None] | None" = None,
    marked: "Callable[[PlanMark], None]" = lambda _: None,
) -> list["Request"]:
    """`load_requests`, given the options as they were typed. Warnings are printed."""
    from ryu_qosrestore.formats.request import parse_protection
    from ryu_qosrestore.formats.requests_file import load_requests
    from ryu_qosrestore.model.quantities import parse_time

    max_delay_s = options.parsed("--max-delay", max_delay, parse_time)
    if max_delay_s == 0:
        raise InputError("--max-delay: must be above 0")
    return load_requests(
        file,
        network=network,
        live=live,
        encoding=encoding,
        ignored_columns=ignored_columns or (),
        time_zone=options.time_zone(time_zone),
        date_order=options.date_order(date_order),
        units=options.units(unit),
        max_delay_s=max_delay_s,
        protection=options.parsed("--protection", protection, parse_protection),
        both_ways=both_ways,
        warn=warn,
        left_out=left_out,
        marked=marked,
    )
