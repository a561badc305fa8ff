"""Admission as a library: the controller's own routine, with no switch."""

import time
from dataclasses import dataclass, field

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.bookings import Bookings
from ryu_qosrestore.model.constraints import check_names, exposed_names
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network, arcs_of, unknown_name
from ryu_qosrestore.model.paths import Path
from ryu_qosrestore.model.request import Protection, Request, Type
from ryu_qosrestore.routing.costs import DEFAULT_COSTS, find_costs
from ryu_qosrestore.routing.protocol import Found, Rejected
from ryu_qosrestore.routing.registry import DEFAULT_ROUTER, find_router


@dataclass(frozen=True, slots=True)
class Route:
    nodes: tuple[str, ...]
    links: tuple[str, ...]
    rate_bps: int
    delay_s: float  # the bound at that rate


@dataclass(frozen=True, slots=True)
class Admitted:
    service: Route
    backup: Route | None
    cost: float
    optimal: bool
    reverse: "Admitted | None" = None  # the way back, if the request is bidirectional
    exposed: list[str] = field(default_factory=list, hash=False)  # the risks that take it down
    protection: Protection = "shared"
    type: Type = "ip"


class Reservations:
    """The connections booked on one network. Not for several threads at once."""

    def __init__(
        self,
        network: Network,
        *,
        router: str = DEFAULT_ROUTER,
        costs: str = DEFAULT_COSTS,
        time_limit_s: float | None = None,
    ) -> None:
        find_router(router)
        if time_limit_s is not None and not time_limit_s > 0:
            raise InputError("the time limit must be above zero")
        find_costs(costs)
        self._admission = Admission(
            router=router, costs=costs, time_limit_s=time_limit_s, clock=time.perf_counter
        )
        self._network, self._bookings = network, Bookings(network)

    def admit(self, request: Request, *, dry_run: bool = False) -> Admitted | Rejected:
        """Book the request whole, or say why not and what would help."""
        if request.id in self._bookings.reservations:
            raise InputError(f"connection {request.id!r} is already booked")
        check_names(self._network, request)
        decision = self._admission.admit(self._bookings, request.id, request, dry_run=dry_run)
        return decision.rejected or self._admitted(request, *decision.found)

    def release(self, connection_id: str) -> None:
        booked = self._bookings.reservations
        if connection_id not in booked:
            raise InputError(unknown_name("connection", connection_id, map(str, booked)))
        self._bookings.release(connection_id)

    def reserved_bps(self) -> dict[str, tuple[int, int]]:
        """For each link, what is held from `a` to `b`, and from `b` to `a`."""
        capacity, free = self._network.bookable_bps, self._bookings.ledger.headroom
        reserved = {}
        for number, link in enumerate(self._network.links):
            forward, back = arcs_of(number)
            reserved[link.id] = capacity[forward] - free[forward], capacity[back] - free[back]
        return reserved

    def _admitted(self, request: Request, found: Found, *back: Found) -> Admitted:
        return Admitted(
            self._route(found.pair.service),
            self._route(found.pair.backup) if found.pair.backup else None,
            found.cost,
            found.optimal,
            self._admitted(request, *back) if back else None,
            exposed_names(self._network, [one.pair for one in (found, *back)]),
            request.protection,
            request.type,
        )

    def _route(self, path: Path) -> Route:
        network = self._network
        nodes = tuple(network.nodes[node].name for node in network.path_nodes(path.arcs))
        links = tuple(network.links[link].id for link in path.links)
        return Route(nodes, links, path.rate_bps, path.delay_s)
