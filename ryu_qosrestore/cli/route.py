"""``qosrestore route``: admit a file of requests offline, and report what that takes."""

import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ryu_qosrestore.cli import controller_options, offline, options, request_options
from ryu_qosrestore.cli.output import print_json, with_progress

if TYPE_CHECKING:
    from ryu_qosrestore.admission.admit import Admission
    from ryu_qosrestore.admission.bookings import Bookings
    from ryu_qosrestore.model.network import Network
    from ryu_qosrestore.model.request import Request


def register(app: typer.Typer) -> None:
    app.command()(route)


def route(
    source: options.Topology,
    requests_file: options.Requests,
    router: options.Router = None,
    costs: Annotated[str | None, typer.Option(metavar="NAME", help="balanced or unit.")] = None,
    static_rate: offline.StaticRate = None,
    time_limit: Annotated[
        str | None, typer.Option(metavar="TIME", help="For one search: 250ms, or 10s for lp.")
    ] = None,
    make_room: Annotated[
        bool, typer.Option("--make-room", help="Move earlier connections, without loss, to fit.")
    ] = False,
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
    as_controller: controller_options.AsController = False,
    config_files: controller_options.ConfigFiles = None,
    scheduler: controller_options.SchedulerName = None,
    csv: offline.Csv = None,
    links_csv: offline.LinksCsv = None,
    html: offline.Html = None,
    as_json: options.Json = False,
) -> None:
    """Admit a file's requests in order, offline. Reports each link's load."""
    from ryu_qosrestore.cli import route_report
    from ryu_qosrestore.formats.text import located
    from ryu_qosrestore.model.quantities import parse_rate, parse_time
    from ryu_qosrestore.model.service import on_links
    from ryu_qosrestore.planning.checks import check_requests

    reports = offline.Reports(csv, links_csv, html)
    reports.check([source, requests_file, *(config_files or ())])
    static_rate_bps = offline.positive("--static-rate", static_rate, parse_rate)
    limit_s = offline.positive("--time-limit", time_limit, parse_time)
    view = controller_options.controller_view(as_controller, config_files, scheduler)
    network = options.open_topology(source, capacity, delay, encoding, unit)
    faults: dict[Request, str] = {}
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
    admission = offline.admission_for(requests, router, costs, static_rate_bps, limit_s)
    now = time.time()  # the whole report is of this one instant
    with located(requests_file):
        check_requests(network, requests, now)
    network, booked = (view(network), [*map(on_links, requests)]) if view else (network, requests)
    report, bookings = _admit_in_order(network, booked, admission, now, make_room)
    requests = offline.with_left_out(report, requests, faults)
    reports.write(bookings, report, requests)
    if as_json:
        print_json(report)
    else:
        route_report.print_report(report, requests)


def _admit_in_order(
    network: "Network",
    requests: Sequence["Request"],
    admission: "Admission",
    now: float,
    make_room: bool,
) -> "tuple[dict[str, Any], Bookings]":
    from ryu_qosrestore.admission.timeline import Timeline
    from ryu_qosrestore.formats.results import decision_document, standing_document
    from ryu_qosrestore.planning.loads import Loads

    timeline = Timeline(network, admission, now)
    decisions = [
        timeline.admit(request.id, request, make_room=make_room)
        for request in with_progress(requests, "Routing")
    ]
    results = []
    for request, decision in zip(requests, decisions, strict=True):
        results.append(decision_document(network, request, decision))
        if decision.found:
            results[-1] |= standing_document(network, decision, timeline.standing(request.id))
    loads = Loads(timeline.bookings)
    admitted = sum(result["admitted"] for result in results)
    report = {
        "results": results,
        "router": admission.router,
        "costs": admission.costs,
        "admitted": admitted,
        "rejected": len(results) - admitted,
        "bandwidth": loads.bandwidth(),
        "worst_failure": loads.worst_failure(),
        "links": loads.links(),
    }
    return report, timeline.bookings
