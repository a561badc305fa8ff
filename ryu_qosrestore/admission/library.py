"""Admission as a library: the controller's routers and ledger, with no switch."""

import time
from dataclasses import dataclass

from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.ledger import Ledger
from ryu_qosrestore.model.network import Network, unknown_name
from ryu_qosrestore.model.paths import Path
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.routing.admission import route
from ryu_qosrestore.routing.costs import DEFAULT_COSTS, find_costs
from ryu_qosrestore.routing.protocol import Found, Limit, Rejected
from ryu_qosrestore.routing.registry import DEFAULT_ROUTER, default_time_limit_s, find_router


@dataclass(frozen=True, slots=True)
class Route:
    nodes: tuple[str, ...]
    links: tuple[str, ...]
    rate_bps: int
    delay_s: float  # the bound at that rate


@dataclass(frozen=True, slots=True)
class Admitted:
    service: Route
    backup: Route
    cost: float
    optimal: bool
    reverse: "Admitted | None" = None  # the way back, if the request is bidirectional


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
        self._router, self._costs, self._time_limit_s = router, find_costs(costs), time_limit_s
        self._network, self._ledger = network, Ledger(network)
        self._booked: dict[str, tuple[Found, ...]] = {}

    def admit(self, request: Request, *, dry_run: bool = False) -> Admitted | Rejected:
        """Book the request whole, or say why not and what would help."""
        if request.id in self._booked:
            raise InputError(f"connection {request.id!r} is already booked")
        name = request.router or self._router
        limit = Limit(self._time_limit_s or default_time_limit_s(name), time.perf_counter)
        router = find_router(name)
        decision = route(self._ledger, request, router, self._costs, limit=limit, explain=True)
        if decision.rejected:
            return decision.rejected
        if not dry_run:
            self._booked[request.id] = decision.found
            for found in decision.found:
                self._ledger.book(found.pair)
        return self._admitted(*decision.found)

    def release(self, connection_id: str) -> None:
        if connection_id not in self._booked:
            raise InputError(unknown_name("connection", connection_id, self._booked))
        for found in self._booked.pop(connection_id):
            self._ledger.release(found.pair)

    def reserved_bps(self) -> dict[str, tuple[int, int]]:
        """For each link, what is held from `a` to `b`, and from `b` to `a`."""
        capacity, free = self._network.bookable_bps, self._ledger.headroom
        return {
            link.id: (capacity[2 * i] - free[2 * i], capacity[2 * i + 1] - free[2 * i + 1])
            for i, link in enumerate(self._network.links)
        }

    def _admitted(self, found: Found, back: Found | None = None) -> Admitted:
        assert found.pair.backup
        service, backup = self._route(found.pair.service), self._route(found.pair.backup)
        reverse = self._admitted(back) if back else None
        return Admitted(service, backup, found.cost, found.optimal, reverse)

    def _route(self, path: Path) -> Route:
        network = self._network
        nodes = tuple(network.nodes[node].name for node in network.path_nodes(path.arcs))
        links = tuple(network.links[arc >> 1].id for arc in path.arcs)
        return Route(nodes, links, path.rate_bps, path.delay_s)
