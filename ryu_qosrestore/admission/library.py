"""Admission as a library: the controller's own routine, with no switch."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from ryu_qosrestore.admission.admit import Admission
from ryu_qosrestore.admission.timeline import Timeline
from ryu_qosrestore.model import arguments
from ryu_qosrestore.model.constraints import check_names, exposed_names
from ryu_qosrestore.model.errors import InputError
from ryu_qosrestore.model.network import Network, arcs_of, unknown_name
from ryu_qosrestore.model.paths import Pair, Path
from ryu_qosrestore.model.request import Protection, Request, Type
from ryu_qosrestore.model.standing import State
from ryu_qosrestore.model.window import ALWAYS, Instant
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
    # The ids of the connections that lose a path or a backup for it, and of those that only move.
    preempted: list[str] = field(default_factory=list, hash=False)
    moved: list[str] = field(default_factory=list, hash=False)


@dataclass(frozen=True, slots=True)
class Booked:
    """A connection as it stands now. A path that it has lost is None."""

    request: Request
    state: State
    degraded: bool  # it has less than it was admitted with, or is to lose something
    service: Route | None
    backup: Route | None
    reverse_service: Route | None
    reverse_backup: Route | None
    exposed: list[str] = field(hash=False)
    preempted_by: str | None
    paths_until: Instant | None  # when it is to give way, if that is before its own end
    backup_until: Instant | None


class RouteNames:
    """Gives paths the names of their nodes and links."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._heads = [network.nodes[node].name for node in network.head]  # by arc
        self._link_ids = [link.id for link in network.links for _ in "ab"]

    def admitted(self, request: Request, found: Found, *back: Found) -> Admitted:
        pairs = [] if request.needs_backup else [one.pair for one in (found, *back)]
        return Admitted(
            self._route(found.pair.service),
            self._route(found.pair.backup) if found.pair.backup else None,
            found.cost,
            found.optimal,
            self.admitted(request, *back) if back else None,
            exposed_names(self._network, pairs) if pairs else [],
            request.protection,
            request.type,
        )

    def routes(self, pair: Pair | None) -> tuple[Route | None, Route | None]:
        if pair is None:
            return None, None
        return self._route(pair.service), self._route(pair.backup) if pair.backup else None

    def _route(self, path: Path) -> Route:
        network, arcs = self._network, path.arcs
        nodes = network.nodes[network.tail[arcs[0]]].name, *map(self._heads.__getitem__, arcs)
        links = tuple(map(self._link_ids.__getitem__, arcs))
        return Route(nodes, links, path.rate_bps, path.delay_s)


class Reservations:
    """The connections booked on one network. Not for several threads at once."""

    def __init__(
        self,
        network: Network,
        *,
        router: str = DEFAULT_ROUTER,
        costs: str = DEFAULT_COSTS,
        time_limit_s: float | None = None,
        make_room: bool = False,
        clock: Callable[[], float] = time.time,
    ) -> None:
        arguments.instance("network", network, Network)
        find_router(router := arguments.text("router", router))
        time_limit_s = arguments.optional(arguments.seconds, "time_limit_s", time_limit_s)
        if time_limit_s is not None and not time_limit_s > 0:
            raise InputError("the time limit must be above zero")
        find_costs(costs := arguments.text("costs", costs))
        self._admission = Admission(
            router=router, costs=costs, time_limit_s=time_limit_s, clock=time.perf_counter
        )
        self._network, self._timeline = network, Timeline(network, self._admission)
        self._makes_room = arguments.flag("make_room", make_room)
        self._clock = arguments.function("clock", clock)
        self._names = RouteNames(network)

    def admit(
        self, request: Request, *, dry_run: bool = False, make_room: bool | None = None
    ) -> Admitted | Rejected:
        """Book the request whole, or say why not and what would help."""
        arguments.instance("request", request, Request)
        if dry_run is not False:
            dry_run = arguments.flag("dry_run", dry_run)
        timeline = self._up_to_date()
        if request.id in timeline.entries:
            raise InputError(f"connection {request.id!r} is already booked")
        check_names(self._network, request)
        make_room = (
            self._makes_room if make_room is None else arguments.flag("make_room", make_room)
        )
        decision = timeline.admit(request.id, request, dry_run=dry_run, make_room=make_room)
        if decision.rejected:
            return decision.rejected
        admitted = self._names.admitted(request, *decision.found)
        for step in decision.steps:
            (admitted.preempted if step.is_loss else admitted.moved).append(str(step.key))
        return admitted

    def release(self, connection_id: str) -> None:
        connection_id = arguments.name("connection_id", connection_id)
        self._having(connection_id).release(connection_id)

    def connection(self, connection_id: str) -> Booked:
        """A move or a pre-emption changes the paths that `admit` returned."""
        connection_id = arguments.name("connection_id", connection_id)
        return self._booked(self._having(connection_id), connection_id)

    def connections(self) -> dict[str, Booked]:
        """By id, in order of admission."""
        timeline = self._up_to_date()
        return {str(key): self._booked(timeline, str(key)) for key in timeline.entries}

    def reserved_bps(self) -> dict[str, tuple[int, int]]:
        """For each link, the most that is held at any time from `a` to `b`, and from `b` to `a`."""
        capacity = self._network.bookable_bps
        free = self._up_to_date().bookings.during(ALWAYS).headroom
        reserved = {}
        for number, link in enumerate(self._network.links):
            forward, back = arcs_of(number)
            reserved[link.id] = capacity[forward] - free[forward], capacity[back] - free[back]
        return reserved

    def _up_to_date(self) -> Timeline:
        now = self._clock()
        if type(now) is not float or now != now:
            now = arguments.number("clock", now, "it to return the seconds since 1970")
        self._timeline.advance(now)
        return self._timeline

    def _having(self, connection_id: str) -> Timeline:
        timeline = self._up_to_date()
        if connection_id not in timeline.entries:
            raise InputError(unknown_name("connection", connection_id, map(str, timeline.entries)))
        return timeline

    def _booked(self, timeline: Timeline, connection_id: str) -> Booked:
        standing = timeline.standing(connection_id)
        return Booked(
            timeline.entries[connection_id].request,
            standing.state,
            standing.preempted_by is not None,
            *self._names.routes(standing.pairs[0]),
            *self._names.routes(standing.pairs[1] if len(standing.pairs) > 1 else None),
            standing.exposed,
            standing.preempted_by,
            standing.paths_until,
            standing.backup_until,
        )
