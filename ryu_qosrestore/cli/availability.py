"""``qosrestore availability``: the share of the time for which each connection would be up."""

from math import floor, log10
from typing import Annotated

import typer

from ryu_qosrestore.cli import booked, controller_options, offline, options, request_options
from ryu_qosrestore.cli.output import counted, print_json, print_table, say
from ryu_qosrestore.cli.reports import Document
from ryu_qosrestore.model.errors import InputError

_COLUMNS = (
    *("id", "availability", "availability_at_least", "availability_at_most"),
    *("downtime_s_per_year", "no_room_s_per_year"),
)
_SPANS = (("d", 86_400), ("h", 3600), ("min", 60), ("s", 1))


def register(app: typer.Typer) -> None:
    app.command()(availability)


def availability(
    topology: options.Topology,
    requests: options.Requests,
    mtbf: Annotated[
        str | None,
        options.text_option("TIME", "Mean time between failures, for links with none: 180d."),
    ] = None,
    mttr: Annotated[
        str | None, options.text_option("TIME", "Mean time to repair, for links with none: 12h.")
    ] = None,
    risk_mtbf: Annotated[
        str | None, options.text_option("TIME", "Of each shared risk. By default they never fail.")
    ] = None,
    risk_mttr: Annotated[str | None, options.text_option("TIME", "By default, --mttr.")] = None,
    node_mtbf: Annotated[
        str | None, options.text_option("TIME", "Of each switch. By default they never fail.")
    ] = None,
    node_mttr: Annotated[str | None, options.text_option("TIME", "By default, --mttr.")] = None,
    at: booked.At = None,
    as_controller: controller_options.AsController = False,
    config_files: controller_options.ConfigFiles = None,
    scheduler: controller_options.SchedulerName = None,
    router: options.Router = None,
    costs: booked.Costs = None,
    capacity: options.Capacity = None,
    delay: options.Delay = None,
    max_delay: request_options.MaxDelay = None,
    protection: request_options.Protection = None,
    both_ways: request_options.BothWays = False,
    unit: options.Unit = None,
    encoding: options.Encoding = None,
    ignored_columns: options.IgnoredColumns = None,
    time_zone: options.TimeZone = None,
    date_order: options.DateOrder = None,
    csv: offline.Csv = None,
    as_json: options.Json = False,
) -> None:
    """Give each connection's expected availability, from the links' failure rates."""
    inputs = booked.inputs_of(locals())
    from ryu_qosrestore.formats.units import parse_duration, parse_mtbf
    from ryu_qosrestore.planning.failures.availability import availability_of
    from ryu_qosrestore.planning.failures.components import Rates, components_of

    options.check_output("--csv", csv, inputs=[topology, requests])

    def rates(prefix: str, between: str | None, to_repair: str | None) -> Rates:
        if prefix and to_repair and not between:
            raise InputError(f"--{prefix}mttr needs --{prefix}mtbf")
        if prefix and between and not (to_repair := to_repair or mttr):
            raise InputError(f"--{prefix}mtbf needs --{prefix}mttr or --mttr")
        return Rates(
            options.parsed(f"--{prefix}mtbf", between, parse_mtbf),
            options.parsed(f"--{prefix}mttr", to_repair, parse_duration),
        )

    given = (
        rates("", mtbf, mttr),
        rates("risk-", risk_mtbf, risk_mttr),
        rates("node-", node_mtbf, node_mttr),
    )
    network = inputs.network()
    components = components_of(network, *given)
    books = inputs.book(network)
    answer = availability_of(books.bookings, components) | {"left_out": books.left_out}
    if csv:
        booked.write_csv(
            csv, _COLUMNS, [[*map(row.get, _COLUMNS)] for row in answer["connections"]]
        )
    if as_json:
        print_json(answer)
    else:
        _print(answer)


def _print(answer: Document) -> None:
    rows = answer["connections"]
    if rows:
        cells = (
            (
                *(row["id"], _percent(row["availability"]), _span(row["downtime_s_per_year"])),
                *(_span(row["no_room_s_per_year"]), _percent(row["availability_at_least"])),
            )
            for row in rows
        )
        print_table(("Id", ">Availability", ">Down a year", ">Lacking room", ">At least"), cells)
        worst = min(rows, key=lambda row: row["availability"])
        mean_s = sum(row["downtime_s_per_year"] for row in rows) / len(rows)
        say(
            f"{counted(len(rows), 'connection')}, down for {_span(mean_s)} a year on average; "
            f"the worst is {worst['id']}, at {_percent(worst['availability'])}"
        )
    else:
        say("no connection is running")
    say(answer["method"])
    say("Not counted:")
    for sentence in answer["not_counted"]:
        say(f"  {sentence}")


def _percent(share: float) -> str:
    """Rounded down, with three digits of what is missing from the whole."""
    if share >= 1:
        return "100%"
    digits = min(max(-floor(log10(1 - share)), 2), 12)
    return f"{floor(share * 10 ** (digits + 2)) / 10**digits:.{digits}f}%"


def _span(seconds: float) -> str:
    unit, size = next((each for each in _SPANS if seconds >= 2 * each[1]), _SPANS[-1])
    return f"{seconds / size:.1f} {unit}" if seconds else "0"
