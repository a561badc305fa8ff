"""Arguments and options that several commands share."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from ryu_qosrestore.cli.output import warn
from ryu_qosrestore.model.errors import InputError

if TYPE_CHECKING:
    from ryu_qosrestore.model.network import Network

T = TypeVar("T")

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Topology = Annotated[str, typer.Argument(metavar="TOPOLOGY", help="isp18, or a topology file.")]
Capacity = Annotated[
    str | None, typer.Option(metavar="RATE", help="For links that have none, such as 100Mbit/s.")
]
Delay = Annotated[
    str | None, typer.Option(metavar="TIME", help="For links with no delay or length, such as 1ms.")
]
Encoding = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Of files that are not Unicode, such as cp1250."),
]


def parsed(option: str, text: str | None, parse: Callable[[str], T]) -> T | None:
    """An option's value, if it was given. A complaint names the option."""
    try:
        return None if text is None else parse(text)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def open_topology(
    source: str, capacity: str | None, delay: str | None, encoding: str | None = None
) -> "Network":
    from ryu_qosrestore.formats.graphs.native import parse_capacity
    from ryu_qosrestore.formats.topology import load_topology
    from ryu_qosrestore.model.quantities import parse_time

    return load_topology(
        source,
        capacity_bps=parsed("--capacity", capacity, parse_capacity),
        delay_s=parsed("--delay", delay, parse_time),
        encoding=encoding,
        warn=warn,
    )
