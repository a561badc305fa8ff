"""What ``route`` and ``plan`` have in common: their router's options, and the files they write."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeVar

import typer

from ryu_qosrestore.cli import options
from ryu_qosrestore.model.errors import InputError

if TYPE_CHECKING:
    from ryu_qosrestore.admission.admit import Admission
    from ryu_qosrestore.admission.bookings import Bookings
    from ryu_qosrestore.model.request import Request

T = TypeVar("T")

StaticRate = Annotated[
    str | None, typer.Option(metavar="RATE", help="What the static router reserves.")
]
Csv = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the results as CSV.")]
LinksCsv = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write each link's load as CSV.")
]
Html = Annotated[
    Path | None,
    typer.Option("--html", metavar="FILE", help="Write the report as one self-contained page."),
]


def positive(option: str, text: str | None, parse: Callable[[str], T]) -> T | None:
    if (amount := options.parsed(option, text, parse)) == 0:
        raise InputError(f"{option}: must be above 0")
    return amount


def admission_for(
    requests: Sequence["Request"],
    router: str | None,
    costs: str | None,
    static_rate_bps: int | None,
    time_limit_s: float | None = None,
) -> "Admission":
    from ryu_qosrestore.admission.admit import Admission
    from ryu_qosrestore.formats.text import located
    from ryu_qosrestore.routing.costs import DEFAULT_COSTS, find_costs
    from ryu_qosrestore.routing.registry import DEFAULT_ROUTER, find_router

    router, costs = router or DEFAULT_ROUTER, costs or DEFAULT_COSTS
    with located("--costs"):
        find_costs(costs)
    with located("--router"):
        find_router(router)
    if static_rate_bps and "static" not in {router, *(request.router for request in requests)}:
        raise InputError("--static-rate: only --router static uses it")
    return Admission(
        router=router,
        costs=costs,
        static_rate_bps=static_rate_bps,
        time_limit_s=time_limit_s,
        clock=time.perf_counter,
    )


def with_left_out(
    report: dict[str, Any], requests: Sequence["Request"], faults: Mapping["Request", str]
) -> list["Request"]:
    """Add the rows that could not be read to the report. Returns the request of each result."""
    for request, fault in faults.items():
        refusal = {"reason": "invalid", "detail": fault, "hints": {}, "compute_ms": 0.0}
        report["results"].append({"id": request.id, "admitted": False, **refusal})
        report["rejected"] += 1
    return [*requests, *faults]


class Reports(NamedTuple):
    csv: Path | None
    links_csv: Path | None
    html: Path | None

    def check(self, others: Iterable[object]) -> None:
        """Before any work. `others` are the files that the command also reads or writes."""
        used = [str(other) for other in others if other]
        for option, path in zip(("--csv", "--links-csv", "--html"), self, strict=True):
            options.check_output(option, path, inputs=used)
            used += [str(path)] if path else []

    def write(
        self, bookings: "Bookings", report: Mapping[str, Any], requests: Sequence["Request"]
    ) -> None:
        from ryu_qosrestore.formats.writing import write_file
        from ryu_qosrestore.planning.records import links_csv, results_csv

        # The byte-order mark is how Excel knows UTF-8.
        if self.csv:
            write_file(self.csv, results_csv(report, requests).encode("utf-8-sig"))
        if self.links_csv:
            write_file(self.links_csv, links_csv(report).encode("utf-8-sig"))
        if self.html:
            from ryu_qosrestore.planning.failures.ranking import worst_failures
            from ryu_qosrestore.planning.page.report import report_html

            network, failures = bookings.ledger.network, worst_failures(bookings)
            page = report_html(network, report, requests, failures=failures)
            write_file(self.html, page.encode())
