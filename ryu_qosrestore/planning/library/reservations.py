"""Adds to admission's `Reservations` what needs the layers above it: graphs and records."""

import time
from collections.abc import Callable
from dataclasses import asdict
from typing import TYPE_CHECKING

from ryu_qosrestore.admission import library
from ryu_qosrestore.model import arguments
from ryu_qosrestore.model.network import Network
from ryu_qosrestore.model.request import Request
from ryu_qosrestore.model.window import format_instant
from ryu_qosrestore.planning.library.books import Books, HasBooks, books_of
from ryu_qosrestore.planning.library.topology import Topology
from ryu_qosrestore.planning.loads import Loads
from ryu_qosrestore.planning.records import Document, Record, connection_record, link_records
from ryu_qosrestore.routing.costs import DEFAULT_COSTS
from ryu_qosrestore.routing.protocol import Rejected
from ryu_qosrestore.routing.registry import DEFAULT_ROUTER

if TYPE_CHECKING:
    from networkx import Graph

_OF_ADMISSION = (
    *("admitted", "reason", "detail", "optimal", "cost", "compute_ms", "preempted", "moved"),
)


class Reservations(library.Reservations, HasBooks):
    """The connections booked on one network. Not for several threads at once."""

    def __init__(
        self,
        network: "Network | Graph",
        *,
        router: str = DEFAULT_ROUTER,
        costs: str = DEFAULT_COSTS,
        time_limit_s: float | None = None,
        make_room: bool = False,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._topology = Topology(network)
        super().__init__(
            self._topology.network,
            router=router,
            costs=costs,
            time_limit_s=time_limit_s,
            make_room=make_room,
            clock=clock,
        )

    @property
    def network(self) -> Network:
        return self._network

    @property
    def topology(self) -> Topology:
        return self._topology

    def books(self) -> Books:
        return books_of(self._up_to_date(), self._admission, {})

    def admit(
        self, request: Request, *, dry_run: bool = False, make_room: bool | None = None
    ) -> library.Admitted | Rejected:
        """Book the request whole, or say why not and what would help."""
        request = self._topology.respelt(arguments.instance("request", request, Request))
        return super().admit(request, dry_run=dry_run, make_room=make_room)

    def records(self) -> list[Record]:
        """A flat record for each connection as it stands now, in order of admission."""
        found = [_record(booked) for booked in self.connections().values()]
        return [{key: one[key] for key in one if key not in _OF_ADMISSION} for one in found]

    def link_records(self) -> list[Record]:
        """A flat record for each direction of each link, when that is fullest."""
        return link_records(Loads(self._up_to_date().bookings).links())


def _record(booked: library.Booked) -> Record:
    request = booked.request
    times = {
        "start": request.start,
        "end": request.end,
        "paths_until": booked.paths_until,
        "backup_until": booked.backup_until,
    }
    result = {
        "admitted": True,
        "service": _path(booked.service),
        "backup": _path(booked.backup),
        "reverse": {
            "service": _path(booked.reverse_service),
            "backup": _path(booked.reverse_backup),
        },
        "exposed": booked.exposed,
        "state": booked.state,
        "priority": request.priority,
        "preempted_by": booked.preempted_by,
        **{key: instant and format_instant(instant) for key, instant in times.items()},
    }
    return connection_record(request, result)


def _path(route: library.Route | None) -> Document | None:
    return {**asdict(route), "delay_ms": round(route.delay_s * 1000, 9)} if route else None
