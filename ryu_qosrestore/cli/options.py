"""Arguments and options that several commands share."""

import os
from collections.abc import Callable, Iterable, Sequence
from datetime import tzinfo
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from ryu_qosrestore.cli.output import warn
from ryu_qosrestore.client.rest import Client
from ryu_qosrestore.model.errors import InputError

if TYPE_CHECKING:
    from ryu_qosrestore.formats import local_times
    from ryu_qosrestore.formats.units import Units
    from ryu_qosrestore.model.network import Network

T = TypeVar("T")


def _with_second_url(context: typer.Context, urls: str) -> str:
    """A lab names its standby apart, so that scripts can still give QOSRESTORE_URL to curl."""
    source = context.get_parameter_source("url")
    if urls and source and source.name == "ENVIRONMENT":
        return f"{urls},{os.environ.get('QOSRESTORE_SECOND_URL', '')}"
    return urls


Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Say what would happen; change nothing.")]
Url = Annotated[
    str,
    typer.Option(
        "--url",
        envvar="QOSRESTORE_URL",
        metavar="URL",
        callback=_with_second_url,
        help="The controller, or several that share a database, with commas between them.",
    ),
]
Token = Annotated[
    str | None,
    typer.Option("--token", envvar="QOSRESTORE_TOKEN", metavar="TOKEN", help="Its bearer token."),
]
CaFile = Annotated[
    Path | None,
    typer.Option(
        "--ca-file", envvar="QOSRESTORE_CA_FILE", metavar="FILE", help="Certificates to trust."
    ),
]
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
Unit = Annotated[
    list[str] | None,
    typer.Option(
        "--unit", metavar="UNIT", help="Of bare numbers in files: Mbit/s or ms. May be repeated."
    ),
]
MakeRoom = Annotated[
    bool | None,
    typer.Option(
        "--make-room/--no-make-room",
        help="Move other connections, without loss, to fit. By default, as the controller is set.",
    ),
]
TimeZone = Annotated[
    str | None,
    typer.Option(metavar="ZONE", help="Of times with no offset: Europe/Berlin, UTC or +01:00."),
]


class Order(StrEnum):
    dmy = "dmy"
    mdy = "mdy"
    ymd = "ymd"


DateOrder = Annotated[
    Order | None, typer.Option(help="Of day, month and year in a date such as 03/02/27.")
]


def text_option(metavar: str, about: str) -> Any:
    return typer.Option(metavar=metavar, help=about)


def parsed(option: str, text: str | None, parse: Callable[[str], T]) -> T | None:
    """An option's value, if it was given. A complaint names the option."""
    try:
        return None if text is None else parse(text)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def time_zone(text: str | None) -> tzinfo | None:
    from ryu_qosrestore.formats.local_times import parse_zone

    return parsed("--time-zone", text, parse_zone)


def date_order(order: Order | None) -> "local_times.DateOrder | None":
    return None if order is None else order.value


def window(
    start: str | None, end: str | None, zone: str | None, order: Order | None
) -> dict[str, str]:
    """Those of --start and --end that were given, in RFC 3339."""
    given = {key: text for key, text in (("start", start), ("end", end)) if text is not None}
    if not given:
        return {}
    from ryu_qosrestore.formats.local_times import written_date
    from ryu_qosrestore.formats.request_times import Times
    from ryu_qosrestore.formats.text import located

    times = Times(time_zone(zone), date_order(order))
    for text in given.values():
        times.learn(written_date(text))
    for key, text in given.items():
        with located(f"--{key}"):
            given[key] = times.read(key, text)
    return given


def units(names: Sequence[str] | None) -> "Units":
    from ryu_qosrestore.formats.text import located
    from ryu_qosrestore.formats.units import parse_units

    with located("--unit"):
        return parse_units(names or ())


def open_topology(
    source: str,
    capacity: str | None,
    delay: str | None,
    encoding: str | None = None,
    unit: Sequence[str] | None = None,
    warn: Callable[[str], None] = warn,
) -> "Network":
    from ryu_qosrestore.formats.topology import load_topology

    capacity_bps, delay_s = link_defaults(capacity, delay)
    return load_topology(
        source,
        capacity_bps=capacity_bps,
        delay_s=delay_s,
        encoding=encoding,
        units=units(unit),
        warn=warn,
    )


def link_defaults(capacity: str | None, delay: str | None) -> tuple[int | None, float | None]:
    from ryu_qosrestore.formats.graphs.native import parse_capacity
    from ryu_qosrestore.model.quantities import parse_time

    return parsed("--capacity", capacity, parse_capacity), parsed("--delay", delay, parse_time)


def live_network(client: Client) -> "Network":
    """The controller's network, as far as names and paths go."""
    from ryu_qosrestore.model.network import Link, Network, Node

    topology = client.get("/topology")
    nodes = (Node(node["name"], node["dpid"]) for node in topology["nodes"])
    links = (
        Link(link["id"], link["a"], link["b"], 1, 0.0, risks=tuple(link["risks"]))
        for link in topology["links"]
    )
    return Network(nodes, links)


def check_output(
    option: str, path: Path | None, *, inputs: Iterable[str] = (), suffixes: Sequence[str] = ()
) -> None:
    """Refuse a file to write before any work is done for it."""
    if path is None:
        return
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{option}: {path} must end in {' or '.join(suffixes)}")
    if os.path.isdir(path) or not os.path.isdir(path.parent):
        raise InputError(f"{option}: {path} is not a file in a folder that exists")
    from ryu_qosrestore.formats.workbook import split_sheet

    if any(os.path.realpath(path) == os.path.realpath(split_sheet(each)[0]) for each in inputs):
        raise InputError(f"{option}: that would overwrite {path}, which this command also uses")


def _router_names() -> list[str]:
    from ryu_qosrestore.routing.registry import router_names

    return router_names()


Router = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        autocompletion=_router_names,
        help="exact, lp, decomposed, static, effective, two-step, or a plug-in.",
    ),
]
Requests = Annotated[
    str,
    typer.Argument(
        metavar="REQUESTS", help="CSV, xlsx, JSON, JSON Lines, YAML, or demands; - for stdin."
    ),
]
IgnoredColumns = Annotated[
    list[str] | None,
    typer.Option(
        "--ignore-column", metavar="NAME", help="Leave this column unread. May be repeated."
    ),
]
