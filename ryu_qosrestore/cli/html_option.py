"""``--html``, which ``route`` and ``plan`` share."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from ryu_qosrestore.admission.bookings import Bookings
    from ryu_qosrestore.model.request import Request

Html = Annotated[
    Path | None,
    typer.Option("--html", metavar="FILE", help="Write the report as one self-contained page."),
]


def write_html(
    path: Path | None,
    bookings: "Bookings",
    report: Mapping[str, Any],
    requests: Sequence["Request"],
) -> None:
    """Does nothing without a path. Give that to `options.check_output` before the work begins."""
    if path is None:
        return
    from ryu_qosrestore.formats.writing import write_file
    from ryu_qosrestore.planning.failures.ranking import worst_failures
    from ryu_qosrestore.planning.page.report import report_html

    page = report_html(bookings.ledger.network, report, requests, failures=worst_failures(bookings))
    write_file(path, page.encode())
