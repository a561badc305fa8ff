"""`plan` and its result. The planner and its solver load only when it is called."""

import os
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING, Any

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.library import Admitted, RouteNames
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.model import arguments
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Module, Network
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.planning import records as flat
from ryu_qosrestore.planning.checks import check_requests
from ryu_qosrestore.planning.library.books import Books, HasBooks
from ryu_qosrestore.planning.library.files import file_path
from ryu_qosrestore.planning.library.topology import Topology
from ryu_qosrestore.planning.records import Record
from ryu_qosrestore.routing.costs import DEFAULT_COSTS, find_costs
from ryu_qosrestore.routing.protocol import Rejected
from ryu_qosrestore.routing.registry import DEFAULT_ROUTER, find_router

if TYPE_CHECKING:
    from networkx import Graph

    from ryu_qosrestore.planning.plan import planner
    from ryu_qosrestore.planning.plan.stages import Progress


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Plan(HasBooks):
    network: Network  # with the capacities that were chosen
    admitted: dict[str, Admitted]  # by id, in the order of the requests
    rejected: dict[str, Rejected]
    requests: list[Request]  # those that are admitted, with their paths named
    reserved_bps: int  # the sum over both directions of all links
    lower_bound_bps: int
    gap: float
    cost: float | None  # of the capacities, if they were chosen
    ended: str  # optimal, stalled, time-limit or interrupted
    document: dict[str, Any]  # as ``plan --json`` prints it
    _made: "planner.Plan"
    _topology: Topology

    def __repr__(self) -> str:
        counts = f"{len(self.admitted):,} admitted, {len(self.rejected):,} rejected"
        return f"<Plan: {counts}, {self.reserved_bps:,} bit/s reserved, gap {self.gap:.1%}>"

    def records(self) -> list[Record]:
        """A flat record for each request, admitted or not."""
        return flat.connection_records(self.document, self._made.requests)

    def link_records(self) -> list[Record]:
        """A flat record for each direction of each link."""
        return flat.link_records(self.document["links"])

    def capacity_records(self) -> list[Record]:
        """A flat record for each link whose capacity was chosen."""
        return flat.capacity_records(self.document.get("dimensioning", {"links": []}))

    def upgrade_records(self) -> list[Record]:
        """A flat record for each upgrade that would admit more, the best first."""
        return flat.upgrade_records(self.document["upgrades"])

    def html(self, title: str = "") -> str:
        """The page that ``plan --html`` writes."""
        from ryu_qosrestore.planning.failures.ranking import worst_failures
        from ryu_qosrestore.planning.page.report import report_html

        title, made = arguments.text("title", title), self._made
        failures = worst_failures(made.bookings)
        return report_html(
            self.network, self.document, made.requests, title=title, failures=failures
        )

    def save(
        self, path: str | os.PathLike[str], topology: str | os.PathLike[str] | None = None
    ) -> None:
        """Write `requests` for ``apply``, and `network` too if asked, each as JSON or YAML."""
        from ryu_qosrestore.formats.topology import topology_document
        from ryu_qosrestore.formats.writing import document_text, write_file
        from ryu_qosrestore.planning.plan.document import requests_document

        files = [(file_path("path", path), requests_document(self._made))]
        if topology is not None:
            files.append((file_path("topology", topology), topology_document(self.network)))
        for file, _ in files:
            if file.suffix.lower() not in (".json", ".yaml", ".yml") or not file.parent.is_dir():
                raise InputError(f"{file}: expected a .json or .yaml file in a folder that exists")
        if len({file.resolve() for file, _ in files}) < len(files):
            raise InputError("topology: that would overwrite the plan")
        for file, document in files:
            write_file(file, document_text(document, file.suffix).encode())

    @property
    def topology(self) -> Topology:
        return self._topology

    def books(self) -> Books:
        made, results = self._made, self.document["results"]
        left_out = {r["id"]: r.get("reason", "scheduled") for r in results if _is_idle(r)}
        running = [request for request in made.requests if request.id not in left_out]
        return Books(made.bookings, made.settings.admission, made.settings.now, running, left_out)


def plan(
    network: "Network | Graph",
    requests: Iterable[Request],
    *,
    time_limit_s: float | None = None,
    seed: int = 0,
    dimension: bool = False,
    modules: Iterable[float] | Mapping[float, float] | None = None,
    as_controller: bool = False,
    router: str = DEFAULT_ROUTER,
    costs: str = DEFAULT_COSTS,
    progress: "Callable[[Progress], None] | None" = None,
) -> Plan:
    """Place all requests together, to admit the most by priority and then reserve the least.

    It searches for `time_limit_s`. Without one, it ends when it stalls or after about a minute.
    Ctrl-C ends it with its best so far. `modules` are capacities in bit/s, or map each to its cost.
    """
    from ryu_qosrestore.planning.as_controller import controller_network
    from ryu_qosrestore.planning.plan.planner import PlanSettings, make_plan

    topology, now = Topology(network), time.time()
    find_router(router := arguments.text("router", router))
    find_costs(costs := arguments.text("costs", costs))
    time_limit_s = arguments.optional(arguments.seconds, "time_limit_s", time_limit_s)
    if time_limit_s is not None and not 0 < time_limit_s < inf:
        raise InputError("time_limit_s: must be above zero, and finite")
    settings = PlanSettings(
        admission=Admission(router=router, costs=costs, clock=time.perf_counter),
        time_limit_s=time_limit_s,
        seed=arguments.whole("seed", seed),
        dimension=arguments.flag("dimension", dimension),
        modules=arguments.optional(_modules, "modules", modules),
        now=now,
    )
    report = arguments.optional(arguments.function, "progress", progress) or (lambda _: None)
    as_controller = arguments.flag("as_controller", as_controller)
    checked = topology.requests(requests)
    check_requests(topology.network, checked, now)
    planned = controller_network(topology.network) if as_controller else topology.network
    return _result(make_plan(planned, checked, settings, report), topology)


def _result(made: "planner.Plan", topology: Topology) -> Plan:
    from ryu_qosrestore.planning.plan.document import plan_document

    document, names, given = plan_document(made), RouteNames(made.network), topology.network
    decided = list(zip(made.requests, made.decisions, strict=True))
    return Plan(
        # Without what a controller adds, so that it can be planned on again.
        Network(given.nodes, made.network.links, name=given.name, protect=given.protect),
        {one.id: names.admitted(one, *its.found) for one, its in decided if its.found},
        {one.id: its.rejected for one, its in decided if its.rejected},
        list(made.placed),
        made.reserved_bps,
        made.lower_bound_bps,
        made.gap,
        document.get("dimensioning", {}).get("cost"),
        made.ending,
        document,
        made,
        topology,
    )


def _modules(key: str, given: object) -> tuple[Module, ...]:
    """Through the command's own text for them, so that both have the same rules."""
    from ryu_qosrestore.formats.module_list import FREE, parse_modules

    if isinstance(given, Mapping):
        words = [
            f"{arguments.rate(key, bps)}bit/s={arguments.number(key, cost, 'a cost')}"
            for bps, cost in given.items()
        ]
    else:
        sizes = arguments.items(key, given, "a list of capacities in bit/s", ordered=False)
        words = [f"{arguments.rate(key, bps)}bit/s" for bps in sizes]
    with located(key):
        return parse_modules(",".join(words) or FREE)


def _is_idle(result: Mapping[str, Any]) -> bool:
    return not result["admitted"] or result["state"] == "scheduled"
