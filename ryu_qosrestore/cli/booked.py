"""Admits a file's requests for the commands that study failures offline."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ryu_qosrestore.cli import controller_options, offline, options, request_options
from ryu_qosrestore.cli.output import counted, note, some, warn, with_progress
from ryu_qosrestore.model.errors import InputError

if TYPE_CHECKING:
    from ryu_qosrestore.admission.admit import Admission
    from ryu_qosrestore.admission.bookings import Bookings
    from ryu_qosrestore.admission.timeline import Timeline
    from ryu_qosrestore.formats.plan_mark import PlanMark
    from ryu_qosrestore.model.network import Network
    from ryu_qosrestore.model.request import Request

At = Annotated[
    str | None,
    options.text_option("WHEN", "Take the connections that run at this time; by default, now."),
]
Costs = Annotated[str | None, options.text_option("NAME", "balanced or unit.")]

_LESS_ROOM = (
    "note: a controller has less room for backups; for a deployed plan, give --as-controller"
)


@dataclass(frozen=True, slots=True)
class Booked:
    bookings: "Bookings"
    admission: "Admission"
    now: float
    left_out: list[dict[str, Any]]  # the requests that carry no traffic then, and why


@dataclass(frozen=True, slots=True, kw_only=True)
class Inputs:
    """The options as they were typed."""

    topology: str
    requests: str
    router: str | None
    costs: str | None
    at: str | None
    as_controller: bool
    config_files: Sequence[Path] | None
    scheduler: controller_options.Queues | None
    capacity: str | None
    delay: str | None
    max_delay: str | None
    protection: str | None
    both_ways: bool
    unit: Sequence[str] | None
    encoding: str | None
    ignored_columns: Sequence[str] | None
    time_zone: str | None
    date_order: options.Order | None

    def network(self) -> "Network":
        view = controller_options.controller_view(
            self.as_controller, self.config_files, self.scheduler
        )
        network = options.open_topology(
            self.topology, self.capacity, self.delay, self.encoding, self.unit
        )
        return view(network) if view else network

    def book(self, network: "Network") -> Booked:
        """In the file's order, as `route` does. A controller gets a plan in `apply`'s order."""
        from ryu_qosrestore.admission.timeline import Timeline
        from ryu_qosrestore.formats.text import located
        from ryu_qosrestore.planning.as_controller import marked_network, on_links
        from ryu_qosrestore.planning.checks import check_requests
        from ryu_qosrestore.planning.deployment import deployment_order

        now, faults, marks = time.time(), dict["Request", str](), list["PlanMark"]()
        at = self._instant(now)
        requests = request_options.open_requests(
            self.requests,
            network,
            encoding=self.encoding,
            ignored_columns=self.ignored_columns,
            time_zone=self.time_zone,
            date_order=self.date_order,
            unit=self.unit,
            max_delay=self.max_delay,
            protection=self.protection,
            both_ways=self.both_ways,
            left_out=faults.__setitem__,
            marked=marks.append,
        )
        admission = offline.admission_for(requests, self.router, self.costs, None)
        with located(self.requests):
            check_requests(network, requests, now)
        if marks and not self.as_controller:
            note(f"note: {self.requests} was planned --as-controller, so it is counted that way")
            network = marked_network(network, marks[0])
        is_live = self.as_controller or bool(marks)
        is_plan = bool(requests) and all(request.has_named_paths for request in requests)
        if is_plan and not is_live:
            note(_LESS_ROOM)
        timeline, details = Timeline(network, admission, now), dict[str, str]()
        in_order = sorted(requests, key=deployment_order) if is_plan and is_live else requests
        for request in with_progress(in_order, "Routing"):
            booked = on_links(request) if is_live else request
            if rejected := timeline.admit(request.id, booked, explain=False).rejected:
                details[request.id] = rejected.reason
        timeline.advance(at)
        reasons = [(r.id, details.get(r.id) or _absence(timeline, r)) for r in requests]
        reasons += ((request.id, "invalid") for request in faults)
        left_out = [{"id": name, "reason": reason} for name, reason in reasons if reason]
        _warn_of(left_out)
        return Booked(timeline.bookings, admission, at, left_out)

    def _instant(self, now: float) -> float:
        from ryu_qosrestore.model.window import parse_instant

        try:
            given = options.window(self.at, None, self.time_zone, self.date_order)
            at = parse_instant(given["start"]).timestamp() if given else now
        except InputError as error:
            raise InputError(str(error).replace("--start", "--at")) from None
        return max(at, now)


def inputs_of(arguments: Mapping[str, Any]) -> Inputs:
    """From a command's arguments, which have the same names."""
    return Inputs(**{field.name: arguments[field.name] for field in fields(Inputs)})


def write_csv(path: Path, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    from ryu_qosrestore.formats.table import csv_text
    from ryu_qosrestore.formats.writing import write_file

    cells = (["" if cell is None else cell for cell in row] for row in rows)
    write_file(path, csv_text(header, cells).encode("utf-8-sig"))  # which Excel knows as UTF-8


def _absence(timeline: "Timeline", request: "Request") -> str:
    """Why one that was admitted carries no traffic now. Empty if it does."""
    if request.id not in timeline.entries:
        return "ended"
    state = timeline.standing(request.id).state
    return "scheduled" if state == "scheduled" else "preempted" if state == "down" else ""


def _warn_of(left_out: list[dict[str, Any]]) -> None:
    causes = {
        "scheduled": "yet to start (see --at)",
        "ended": "over by then",
        "preempted": "pre-empted",
    }
    groups: dict[str, list[str]] = {}
    for each in left_out:
        groups.setdefault(causes.get(each["reason"], "not admitted"), []).append(each["id"])
    for cause, names in groups.items():
        warn(f"left out, as {cause}: {counted(len(names), 'request')}: {some(names, 6)}")
