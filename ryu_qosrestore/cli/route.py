"""``qosrestore route``: admit a file of requests offline, and report what that takes."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ryu_qosrestore.cli import options, request_options
from ryu_qosrestore.cli.output import print_json, with_progress
from ryu_qosrestore.model.errors import InputError

if TYPE_CHECKING:
    from ryu_qosrestore.model.network import Network
    from ryu_qosrestore.model.request import Request


def register(app: typer.Typer) -> None:
    app.command()(route)


def route(
    source: options.Topology,
    requests_file: options.Requests,
    router: options.Router = None,
    costs: Annotated[str | None, typer.Option(metavar="NAME", help="balanced or unit.")] = None,
    static_rate: Annotated[
        str | None, typer.Option(metavar="RATE", help="What the static router reserves.")
    ] = None,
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
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the results as CSV.")
    ] = None,
    links_csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each link's load as CSV.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Admit a file's requests in order, offline. Reports each link's load."""
    from ryu_qosrestore.cli import route_report
    from ryu_qosrestore.formats.writing import write_file
    from ryu_qosrestore.model.quantities import parse_rate, parse_time

    options.check_output("--csv", csv, inputs=[source, requests_file])
    options.check_output("--links-csv", links_csv, inputs=[source, requests_file, str(csv or "")])
    static_rate_bps = options.parsed("--static-rate", static_rate, parse_rate)
    limit_s = options.parsed("--time-limit", time_limit, parse_time)
    if 0 in (static_rate_bps, limit_s):
        raise InputError(f"{'--time-limit' if limit_s == 0 else '--static-rate'}: must be above 0")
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
    report = _admit_in_order(
        network, requests_file, requests, router, costs, static_rate_bps, limit_s, make_room
    )
    for request, fault in faults.items():
        refusal = {"reason": "invalid", "detail": fault, "hints": {}, "compute_ms": 0.0}
        report["results"].append({"id": request.id, "admitted": False, **refusal})
        report["rejected"] += 1
        requests.append(request)
    # The byte-order mark is how Excel knows UTF-8.
    if csv:
        write_file(csv, route_report.results_csv(report, requests).encode("utf-8-sig"))
    if links_csv:
        write_file(links_csv, route_report.links_csv(report).encode("utf-8-sig"))
    if as_json:
        print_json(report)
    else:
        route_report.print_report(report, requests)


def _admit_in_order(
    network: "Network",
    file: str,
    requests: Sequence["Request"],
    router: str | None,
    costs: str | None,
    static_rate_bps: int | None,
    limit_s: float | None,
    make_room: bool,
) -> dict[str, Any]:
    from ryu_qosrestore.admission.admit import Admission
    from ryu_qosrestore.admission.timeline import Timeline
    from ryu_qosrestore.formats.results import decision_document, standing_document
    from ryu_qosrestore.formats.text import located
    from ryu_qosrestore.model.constraints import check_names
    from ryu_qosrestore.model.window import require_not_over
    from ryu_qosrestore.planning.loads import Loads
    from ryu_qosrestore.routing.costs import DEFAULT_COSTS, find_costs
    from ryu_qosrestore.routing.registry import DEFAULT_ROUTER, find_router

    router, costs = router or DEFAULT_ROUTER, costs or DEFAULT_COSTS
    with located("--costs"):
        find_costs(costs)
    routers = {r.router: f"{file}: request {r.id!r}" for r in reversed(requests) if r.router}
    routers[router] = "--router"
    for name, place in routers.items():
        with located(place):
            find_router(name)
    if static_rate_bps and "static" not in routers:
        raise InputError("--static-rate: only --router static uses it")
    now = time.time()  # the whole report is of this one instant
    for request in requests:
        with located(f"{file}: request {request.id!r}"):
            check_names(network, request)
            require_not_over(request.window, now)

    admission = Admission(
        router=router,
        costs=costs,
        static_rate_bps=static_rate_bps,
        time_limit_s=limit_s,
        clock=time.perf_counter,
    )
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
    return {
        "results": results,
        "router": router,
        "costs": costs,
        "admitted": admitted,
        "rejected": len(results) - admitted,
        "bandwidth": loads.bandwidth(),
        "worst_failure": loads.worst_failure(),
        "links": loads.links(),
    }
