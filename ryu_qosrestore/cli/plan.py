"""``qosrestore plan``: place all requests together, and choose capacities for them."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ryu_qosrestore.cli import controller_options, offline, options, request_options
from ryu_qosrestore.cli.output import counted, note, print_json, warn
from ryu_qosrestore.model.errors import InputError

if TYPE_CHECKING:
    from ryu_qosrestore.model.request import Request
    from ryu_qosrestore.planning.plan.planner import Plan

_DOCUMENTS = ".json", ".yaml", ".yml"
_START_UP_S = 0.5  # what Python takes to start and to end, which the time limit includes


def register(app: typer.Typer) -> None:
    app.command()(plan)


def plan(
    source: options.Topology,
    requests_file: Annotated[
        str | None,
        typer.Argument(
            metavar="[REQUESTS]",
            help="Requests or demands. By default, those in an SNDlib or TopoHub topology.",
        ),
    ] = None,
    time_limit: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="For the whole plan. By default 60s, or until it stalls."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Of the search's random choices.")] = 0,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="PLAN", help="Write the requests with their paths, for apply."
        ),
    ] = None,
    dimension: Annotated[
        bool, typer.Option("--dimension", help="Choose the links' capacities too.")
    ] = False,
    modules: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="What capacity is bought in: 1Gbit/s,10Gbit/s, or 1Gbit/s=100,10Gbit/s=400 with "
            "costs, or free. By default, the topology's own modules.",
        ),
    ] = None,
    output_topology: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the topology with those capacities.")
    ] = None,
    as_controller: controller_options.AsController = False,
    config_files: controller_options.ConfigFiles = None,
    scheduler: controller_options.SchedulerName = None,
    max_delay: request_options.MaxDelay = None,
    protection: request_options.Protection = None,
    both_ways: request_options.BothWays = False,
    router: options.Router = None,
    static_rate: offline.StaticRate = None,
    costs: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="balanced or unit, for the comparison with route."),
    ] = None,
    make_room: Annotated[
        bool, typer.Option("--make-room", help="Compare with route --make-room.")
    ] = False,
    capacity: options.Capacity = None,
    delay: options.Delay = None,
    unit: options.Unit = None,
    encoding: options.Encoding = None,
    ignored_columns: options.IgnoredColumns = None,
    time_zone: options.TimeZone = None,
    date_order: options.DateOrder = None,
    csv: offline.Csv = None,
    links_csv: offline.LinksCsv = None,
    html: offline.Html = None,
    as_json: options.Json = False,
) -> None:
    """Place all requests together, to admit the most and reserve the least."""
    start = time.perf_counter() - _START_UP_S
    from ryu_qosrestore.cli import plan_report
    from ryu_qosrestore.formats.module_list import parse_modules
    from ryu_qosrestore.formats.text import located
    from ryu_qosrestore.model.quantities import parse_rate, parse_time
    from ryu_qosrestore.planning.checks import check_requests
    from ryu_qosrestore.planning.plan.document import plan_document
    from ryu_qosrestore.planning.plan.planner import PlanSettings, make_plan

    inputs = [str(each) for each in (source, requests_file, *(config_files or ())) if each]
    options.check_output("--output", output, inputs=inputs, suffixes=(*_DOCUMENTS, ".csv"))
    inputs += [str(output)] if output else []
    options.check_output("--output-topology", output_topology, inputs=inputs, suffixes=_DOCUMENTS)
    if output_topology and not dimension:
        raise InputError("--output-topology needs --dimension")
    reports = offline.Reports(csv, links_csv, html)
    reports.check([*inputs, output_topology])
    static_rate_bps = offline.positive("--static-rate", static_rate, parse_rate)
    limit_s = offline.positive("--time-limit", time_limit, parse_time)
    offered = options.parsed("--modules", modules, parse_modules)
    view = controller_options.controller_view(as_controller, config_files, scheduler)
    reading = time.perf_counter()
    warning = _warn_unless_of_capacity if dimension else warn
    network = options.open_topology(source, capacity, delay, encoding, unit, warning)
    faults: dict[Request, str] = {}
    requests_file = requests_file or _with_demands(source)
    requests = request_options.open_requests(
        requests_file,
        network,
        encoding=encoding,
        ignored_columns=ignored_columns,
        time_zone=time_zone,
        date_order=date_order,
        unit=unit,
        max_delay=max_delay,
        protection=protection,
        both_ways=both_ways,
        left_out=faults.__setitem__,
    )
    admission, now = offline.admission_for(requests, router, costs, static_rate_bps), time.time()
    with located(requests_file):
        check_requests(network, requests, now)
    # The report takes a few times as long to make as the files took to read.
    aside_s = reading - start + 4 * (time.perf_counter() - reading)
    settings = PlanSettings(
        admission=admission,
        make_room=make_room,
        time_limit_s=limit_s and max(limit_s / 2, limit_s - aside_s),
        seed=seed,
        dimension=dimension,
        modules=offered,
        now=now,
    )
    made = make_plan(view(network) if view else network, requests, settings, plan_report.Progress())
    report = plan_document(made)
    requests = offline.with_left_out(report, requests, faults)
    _write(made, output, output_topology)
    reports.write(made.bookings, report, requests)
    if as_json:
        print_json(report)
    else:
        plan_report.print_report(report, requests)


def _warn_unless_of_capacity(text: str) -> None:
    if "(--capacity sets another)" not in text:
        warn(text)


def _with_demands(source: str) -> str:
    """A sheet of links, with a column for their bandwidth, would also pass for one of demands."""
    from ryu_qosrestore.formats.topology import BUILT_IN
    from ryu_qosrestore.formats.workbook import split_sheet

    is_sheet = Path(split_sheet(source)[0]).suffix.lower() in (".csv", ".tsv", ".xlsx", ".xlsm")
    if source in BUILT_IN or source == "-" or is_sheet:
        raise InputError(
            f"{source}: give a file of requests or a traffic matrix after the topology"
        )
    return source


def _write(made: "Plan", output: Path | None, output_topology: Path | None) -> None:
    from ryu_qosrestore.formats.request_table import requests_csv
    from ryu_qosrestore.formats.topology import topology_document
    from ryu_qosrestore.formats.writing import document_text, write_file
    from ryu_qosrestore.planning.plan.document import requests_document

    if output:
        if output.suffix.lower() == ".csv":
            write_file(output, requests_csv(made.placed))
        else:
            write_file(output, document_text(requests_document(made), output.suffix).encode())
        note(f"wrote {counted(len(made.placed), 'request')} with paths to {output}")
    if output_topology:
        text = document_text(topology_document(made.network), output_topology.suffix)
        write_file(output_topology, text.encode())
        note(f"wrote {output_topology}")
