"""Files of requests or demands, for Python."""

import os
import warnings
from collections.abc import Callable, Iterable
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, cast, get_args

from ryu_qosrestore.formats import requests_file
from ryu_qosrestore.formats.local_times import DateOrder, parse_zone
from ryu_qosrestore.formats.request_values import parse_protection
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.formats.units import parse_units
from ryu_qosrestore.model import arguments
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.quantities import MAX_TIME_S
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning.library.topology import Topology

if TYPE_CHECKING:
    from networkx import Graph


def load_requests(
    source: str | os.PathLike[str],
    network: "Network | Graph | None" = None,
    *,
    max_delay_s: float | None = None,
    protection: str | None = None,
    both_ways: bool = False,
    unit: str | Iterable[str] | None = None,
    encoding: str | None = None,
    ignored_columns: str | Iterable[str] = (),
    time_zone: str | tzinfo | None = None,
    date_order: str | None = None,
    warn: Callable[[str], object] | None = None,
) -> list[Request]:
    """Every request of the file, or `InputError`. The keywords are the options of ``route``.

    `warn` hears what was assumed. Without it, each assumption is a Python warning.
    """

    def refuse(_: Request, fault: str) -> None:
        raise InputError(fault)

    path = file_path("source", source)
    max_delay_s = arguments.optional(arguments.seconds, "max_delay_s", max_delay_s)
    if max_delay_s is not None and not 0 < max_delay_s <= MAX_TIME_S:
        raise InputError(f"max_delay_s: must be above zero, and at most {MAX_TIME_S:,}")
    if arguments.optional(arguments.text, "date_order", date_order) not in (
        None,
        *get_args(DateOrder),
    ):
        raise arguments.wrong("date_order", "dmy, mdy or ymd", date_order)
    arguments.optional(arguments.function, "warn", warn)
    unit_names = _one_or_more("unit", unit)
    with located("unit"):
        units = parse_units(unit_names)
    with located("protection"):
        scheme = None if protection is None else parse_protection(protection)
    if not isinstance(time_zone, tzinfo | None):
        zone_name = arguments.text("time_zone", time_zone)
        with located("time_zone"):
            time_zone = parse_zone(zone_name)
    assumed: list[str] = []
    requests = requests_file.load_requests(
        source if isinstance(source, str) else path,  # only text can stand for standard input
        network=None if network is None else Topology(network).network,
        encoding=arguments.optional(arguments.text, "encoding", encoding),
        ignored_columns=_one_or_more("ignored_columns", ignored_columns),
        time_zone=time_zone,
        date_order=cast(DateOrder | None, date_order),
        units=units,
        max_delay_s=max_delay_s,
        protection=scheme,
        both_ways=arguments.flag("both_ways", both_ways),
        warn=assumed.append,
        left_out=refuse,
    )
    for message in assumed:
        if warn:
            warn(message)
        else:
            warnings.warn(message, stacklevel=2)
    return requests


def file_path(key: str, given: object) -> Path:
    path = os.fspath(given) if isinstance(given, os.PathLike) else given
    if not (isinstance(path, str) and path) or "\0" in path:
        raise arguments.wrong(key, "a file's path", given)
    return Path(path)


def _one_or_more(key: str, given: object) -> tuple[str, ...]:
    return arguments.names(key, [given] if isinstance(given, str) else given, ordered=False)
